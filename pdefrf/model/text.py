"""Pieces of expression text, for code that writes a model's equations."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sympy

from pdefrf.base.errors import InputError, located
from pdefrf.model.functions import rule_of
from pdefrf.model.parser import MAX_EXPRESSION_SIZE, identifier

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


def text_of(expression: sympy.Expr) -> str:
    """Text that the parser reads back as this expression, with every digit kept."""
    remaining = MAX_EXPRESSION_SIZE

    def write(node: sympy.Expr, is_factor: bool = False) -> str:
        nonlocal remaining
        if (remaining := remaining - 1) < 0:
            raise InputError(
                f"an expression passes the limit of {MAX_EXPRESSION_SIZE:,} operations"
            )
        if node.is_Symbol:
            return str(node)
        if node.is_Atom:
            if not (node.is_real and math.isfinite(node)):
                raise InputError("a coefficient is not a finite number in double precision")
            text = repr(float(node)).removesuffix(".0")
            return f"({text})" if is_factor and node < 0 else text
        if node.is_Add:
            text = " + ".join(map(write, node.args)).replace("+ -", "- ")
        elif node.is_Mul:
            first, *rest = node.args
            factors = "*".join(write(part, part.is_Add) for part in rest)
            text = f"-{factors}" if first == -1 else f"{write(first, first.is_Add)}*{factors}"
        elif node.is_Pow or type(node).__name__ == "power":
            text = "^".join(write(part, True) for part in node.args)
        else:
            name = ((rule := rule_of(node)) and rule.spelling) or type(node).__name__
            return f"{name}({', '.join(map(write, node.args))})"
        return f"({text})" if is_factor else text

    return write(expression)


def named_entries(title: str, entries: object) -> dict[str, Any]:
    """A user's table of name = value, with the names in their canonical spelling."""
    if not isinstance(entries, Mapping | None):
        raise InputError(f"{title}: expected a table of name = value, not {entries!r:.60}")
    with located(title):
        table = {identifier(name): value for name, value in (entries or {}).items()}
        if len(table) < len(entries or {}):
            raise InputError("a name is given twice")
    return table


def name_list(title: str, names: object) -> list[str]:
    """A user's name or list of distinct names, in their canonical spelling."""
    listed = [names] if isinstance(names, str) else names
    with located(title):
        if not isinstance(listed, Iterable):
            raise InputError(f"expected a list of names, not {names!r:.60}")
        spelled = [identifier(name) for name in listed]
        if len(set(spelled)) < len(spelled):
            raise InputError("a name is given twice")
    return spelled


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
