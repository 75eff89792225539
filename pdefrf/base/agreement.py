"""Ranks that share one computation must have asked for the same one."""

import hashlib
import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import wraps
from numbers import Real
from typing import Any, ParamSpec, TypeVar

from pdefrf.base.errors import InputError
from pdefrf.base.parallel import Comm, launched_world

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# These change no result, so each rank may have its own.
_PRIVATE = {"comm", "progress", "report", "threads"}
# Fitted: ranks on different processors may build the same model with other last digits.
_DIGITS = 10
_DECIMAL = re.compile(r"\d\.\d{10,}")


def collective(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compare the arguments over the ranks of ``comm``, by default all, before anything else.

    It comes before their checks, so that a rank with a bad argument leaves none waiting.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        comm: Any = named.get("comm")
        if (comm := launched_world() if comm is None else comm) is not None and comm.size > 1:
            bound = signature.bind(*positional, **named)
            bound.apply_defaults()
            request = {k: v for k, v in bound.arguments.items() if k not in _PRIVATE}
            agree(comm, function=function.__name__, **request)
        return function(*positional, **named)

    return checked


def agree(comm: Comm | None, /, **request: object) -> None:
    """Raise InputError on all ranks unless all give the same values. Collective."""
    if comm is None or comm.size == 1:
        return
    first, *others = comm.allgather({name: _digest(value) for name, value in request.items()})
    for rank, other in enumerate(others, start=1):
        if names := [name for name in first if first[name] != other.get(name)]:
            raise InputError(
                f"ranks 0 and {rank} differ in {names[0].replace('self', 'the measure')}, but the "
                "ranks of a collective call share one computation. To give each its own, pass "
                "comm=MPI.COMM_SELF"
            )


def _digest(value: object) -> str:
    return hashlib.sha256("\0".join(_words(value)).encode(errors="replace")).hexdigest()


def _words(value: Any) -> Iterator[str]:
    """Its content, whatever the container: 1, [1.0] and an array of one are the same grid."""
    if isinstance(value, str | os.PathLike):
        yield _DECIMAL.sub(lambda digits: f"{float(digits[0]):.{_DIGITS}g}", str(value))
    elif isinstance(value, Real):
        yield f"{value if isinstance(value, int) else float(value):.{_DIGITS}g}"
    elif hasattr(value, "tolist"):
        yield from _words(value.tolist())
    elif hasattr(value, "to_dict"):
        yield from _words(value.to_dict())
    elif is_dataclass(value):
        yield from _words([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, Mapping | Sequence):
        for entry in value.items() if isinstance(value, Mapping) else value:
            yield from _words(entry)
    else:
        yield type(value).__name__
