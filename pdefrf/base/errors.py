"""The two ways in which a request fails: bad input, or no trustworthy answer."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pdefrf.base.status import Status

# Limit: the characters of an unknown name that a message repeats, and the known names it lists.
_LONGEST_NAME, _MOST_LISTED = 80, 12
# Fitted: the similarity, by difflib's ratio, from which a name is suggested. Wording only.
_LEAST_SIMILARITY = 0.5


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
    given = str(name)[:_LONGEST_NAME]
    message = f"unknown {kind} {given!r}"
    close = difflib.get_close_matches(given.lower(), by_lower_case, n=1, cutoff=_LEAST_SIMILARITY)
    if close:
        return InputError(f"{message}; did you mean {by_lower_case[close[0]]!r}?")
    listed = ", ".join(choices[:_MOST_LISTED]) + (", ..." if len(choices) > _MOST_LISTED else "")
    return InputError(f"{message}; known: {listed}" if choices else f"{message}; there are none")
