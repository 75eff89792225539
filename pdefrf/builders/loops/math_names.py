"""While a function is traced, `math` and a few other names are made to take traced values.

The stand-ins give every plain number to the original, so other code sees no change, and each name
gets its own value back afterwards.
"""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import sympy

from pdefrf.builders.loops.tracer import Traced, TracedArray, expression_of

# Limit: the user's functions that are searched for such names.
_MOST_FUNCTIONS = 500

_LIBRARIES = {"numpy", "scipy", "sympy", "control", "pdefrf", *sys.stdlib_module_names}
_IN_NUMPY = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt")},
    **{name: name for name in ("fabs", "hypot", "copysign", "radians", "degrees")},
    **{name: name for name in ("log10", "log2", "log1p", "expm1")},
    **{name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "atan2", "asinh")},
    "pow": "power",
}
_TRACED: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, other) for name, other in _IN_NUMPY.items()},
    "log": lambda x, *base: np.log(x) / np.log(*base) if base else np.log(x),
    "erf": lambda x: x.erf(),
    "erfc": lambda x: 1 - x.erf(),
}
# python-control's describing-function objects that have a memory. Its backlash has the whole width.
_ELEMENTS: dict[str, Callable[[Any, sympy.Expr], sympy.Expr]] = {
    "relay_hysteresis_nonlinearity": lambda own, x: (
        expression_of(own.b) * sympy.Function("relay")(x, expression_of(own.c))
    ),
    "friction_backlash_nonlinearity": lambda own, x: sympy.Function("backlash")(
        x, expression_of(own.b / 2)
    ),
}

_LOCK = threading.RLock()


class _ObjectArrays:
    """NumPy, whose new arrays can hold traced values in the thread that traces."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        original = getattr(np, name)
        is_maker = name in ("zeros", "ones", "empty", "array", "asarray")
        if not is_maker or threading.get_ident() != self._thread:
            return original

        def make(first: Any, dtype: Any = None, **options: Any) -> Any:
            if name.endswith("array") and np.asarray(first).dtype != object:
                return original(first, dtype, **options)
            made = (np.zeros if name == "empty" else original)(first, object, **options)
            return made.view(TracedArray)

        return make


@contextmanager
def with_elements() -> Iterator[None]:
    """python-control's relay and backlash become elements."""
    with _LOCK, ExitStack() as stack:
        for name, element in _ELEMENTS.items():
            if kind := getattr(sys.modules.get("control.descfcn"), name, None):
                stack.callback(setattr, kind, "__call__", original := kind.__call__)
                kind.__call__ = _as_element(original, element)
        yield


@contextmanager
def with_math(function: Any, arrays: bool) -> Iterator[None]:
    """For this function and those that it calls. With ``arrays``, also for `np.zeros` and so on."""
    with _LOCK, ExitStack() as stack:
        stand_ins: dict[int, Any] = {id(np): _ObjectArrays()} if arrays else {}
        for name, traced in _TRACED.items():
            original = getattr(math, name)
            stand_ins[id(original)] = partial(_either, original, traced)
        found = _reached(function)
        for names in [vars(math), *(own.__globals__ for own in found)]:
            for name, value in list(names.items()):
                if id(value) in stand_ins:
                    stack.callback(names.__setitem__, name, value)
                    names[name] = stand_ins[id(value)]
        for cell in (cell for own in found for cell in own.__closure__ or ()):
            if id(value := _contents(cell)) in stand_ins:
                stack.callback(setattr, cell, "cell_contents", value)
                cell.cell_contents = stand_ins[id(value)]
        yield


def _single(value: Any) -> Any:
    """As for `math`, an array of one number is that number."""
    is_boxed = isinstance(value, np.ndarray) and value.dtype == object and value.size == 1
    return value.item() if is_boxed else value


def _either(original: Callable[..., Any], traced: Callable[..., Any], *operands: Any) -> Any:
    operands = tuple(map(_single, operands))
    return (traced if any(isinstance(x, Traced) for x in operands) else original)(*operands)


def _as_element(original: Callable[..., Any], element: Callable[..., Any]) -> Callable[..., Any]:
    def call(own: Any, x: Any) -> Any:
        is_traced = isinstance(_single(x), Traced)
        return Traced(element(own, expression_of(x))) if is_traced else original(own, x)

    return call


def _reached(start: Any) -> list[FunctionType]:
    """The user's functions that can be found from this one by name."""
    found: list[FunctionType] = []
    waiting, seen = [start], set()
    while waiting and len(found) < _MOST_FUNCTIONS:
        if id(value := waiting.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, partial):
            waiting.append(value.func)
        elif hasattr(value, "__func__"):
            waiting += [value.__func__, getattr(value, "__self__", None)]
        elif isinstance(value, FunctionType):
            waiting += map(_contents, value.__closure__ or ())
            if _is_users(value.__module__):
                found.append(value)
                waiting += _named_in(value)
        elif _is_users(type(value).__module__):
            waiting += [member for kind in type(value).__mro__ for member in vars(kind).values()]
    return found


def _named_in(function: FunctionType) -> list[Any]:
    codes, names = [function.__code__], set()
    while codes:
        names |= set((code := codes.pop()).co_names)
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    values = [function.__globals__.get(name) for name in names]
    modules = [value for value in values if isinstance(value, ModuleType)]
    return values + [vars(m).get(name) for m in modules if _is_users(m.__name__) for name in names]


def _is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None
