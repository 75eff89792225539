"""The two ways in which a request fails: bad input, or no trustworthy answer."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pdefrf.base.status import Status


class InputError(ValueError):
    """A model, file or argument is wrong. The command line exits with 2."""


class MissingDependencyError(InputError, ImportError):
    """An optional library is absent or unusable."""


class SolveError(RuntimeError):
    """There is no trustworthy answer to the whole request. The command line exits with 3.

    Attributes:
        status: One word for the cause, as in the ``status`` column of a response.
        partial: The part of the result that was computed, or None.
    """

    def __init__(self, message: str, status: Status = Status.DIVERGED, partial: Any = None) -> None:
        super().__init__(message)
        self.status = status
        self.partial = partial


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or key in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    message = f"unknown {kind} {str(name)[:80]!r}"
    if close := difflib.get_close_matches(str(name)[:80].lower(), by_lower_case, n=1, cutoff=0.5):
        return InputError(f"{message}; did you mean {by_lower_case[close[0]]!r}?")
    listed = ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")
    return InputError(f"{message}; known: {listed}" if choices else f"{message}; there are none")
