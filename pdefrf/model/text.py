"""Pieces of expression text, for code that writes a model's equations."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pdefrf.errors import InputError, located
from pdefrf.model.parser import identifier

# A number, or an expression in the parameters.
Coefficient = float | str


def combination(coefficients: Iterable[Coefficient], names: Iterable[str]) -> str:
    """The text of a sum of coefficients times names, with every digit kept and zeros left out."""
    terms = []
    for coefficient, name in zip(coefficients, names, strict=True):
        if isinstance(coefficient, str):
            terms.append(f"+ {grouped(coefficient)}*{name}")
        elif coefficient != 0:
            factor = "" if abs(coefficient) == 1 else f"{abs(float(coefficient))!r}*"
            terms.append(f"{'-' if coefficient < 0 else '+'} {factor}{name}")
    text = " ".join(terms) or "+ 0"
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def grouped(text: str) -> str:
    """An expression that can stand as a factor."""
    if text.isidentifier():
        return text
    # A comment would swallow the closing bracket.
    return f"({text}\n)" if "#" in text else f"({text})"


def named_entries(title: str, entries: object) -> dict[str, Any]:
    """A user's table of name = value, with the names in their canonical spelling."""
    if not isinstance(entries, Mapping | None):
        raise InputError(f"{title}: expected a table of name = value, not {entries!r:.60}")
    with located(title):
        table = {identifier(name): value for name, value in (entries or {}).items()}
        if len(table) < len(entries or {}):
            raise InputError("a name is given twice")
    return table


def merged(title: str, generated: Mapping[str, str], entries: object) -> dict[str, Any]:
    """Generated entries followed by the user's, who may not reuse their names."""
    table = named_entries(title, entries)
    for name in table.keys() & generated.keys():
        raise InputError(f"{title}.{name}: the model already uses this name; choose another")
    return {**generated, **table}


@contextmanager
def renamed_definitions(keys: Mapping[str, str]) -> Iterator[None]:
    """Report an error in a generated definition under the key at which the user wrote its text."""
    try:
        yield
    except InputError as error:
        place, _, cause = str(error).partition(": ")
        if place.startswith("definitions.") and (key := keys.get(place.partition(".")[2])):
            raise InputError(f"{key}: {cause}") from None
        raise
