"""The expression language of models. Text is only ever read, never run."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import reduce
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

import sympy

from pdefrf.base.errors import InputError, unknown
from pdefrf.model.functions import RULES, call, callable_names, power

# Limit: the characters of one expression.
MAX_LENGTH = 200_000
# Limit: its depth, which keeps the parser and SymPy within Python's limit on recursion.
MAX_NESTING = 80
# Limit: its operations. Definitions that use each other can grow exponentially when written out.
MAX_EXPRESSION_SIZE = 20_000

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NAME = rf"[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\ufeff]+|\#[^\n]*)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>{_NAME})
      | (?P<superscript>⁻?[{_SUPERSCRIPTS}]+)
      | (?P<operator>\*\*|[-+*/^(),])""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans("−–‐‑－×·⋅∗÷", "-----****/")
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS + "⁻", "0123456789-")
_CONSTANTS = {"pi": sympy.Float(math.pi), "π": sympy.Float(math.pi)}
_OTHER_SPELLINGS = {"ln": "log", "arctan": "atan", "sat": "saturation", "sgn": "sign"}
_DECIMAL_COMMA = "a decimal comma is ambiguous; write numbers with a point and no separators"


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def identifier(name: object) -> str:
    """The canonical spelling of a name, in which the micro sign and mu, say, are one letter."""
    if not isinstance(name, str) or not re.fullmatch(_NAME, name.strip()):
        raise InputError(
            f"{name!r:.60} is not a name: use letters, digits and underscores, a letter first"
        )
    return unicodedata.normalize("NFKC", name.strip())


def as_text(value: object) -> str:
    """An expression given as text or as a bare number."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}")
    try:
        if math.isfinite(value):
            return repr(float(value))
    except OverflowError:
        raise InputError("the number is too large for double precision") from None
    raise InputError(f"the value must be finite, not {value}")


def number(value: object) -> float:
    """A finite number, given as one or as text such as "1.5e3" or "2*pi*50"."""
    text = as_text(value)
    if text.strip().lstrip("+-").lower() in ("nan", "inf", "infinity"):
        raise InputError(f"the value must be finite, not {text.strip()}")
    if not isinstance(value, str):
        return float(text)
    for name in names_in(text) - _CONSTANTS.keys():
        parse(text, {name: sympy.Symbol(name) for name in names_in(text)})
        raise InputError(f"expected a number, but {text!r:.60} holds the name {name!r}")
    return float(parse(text, {}))


def names_in(text: str) -> set[str]:
    """The names that an expression uses, apart from those of the functions that it calls."""
    tokens = _tokenize(text)
    return {
        token.text
        for token, following in pairwise(tokens)
        if token.kind == "name" and following.text != "("
    }


def parse(text: str, names: Mapping[str, sympy.Expr], waves: Collection[str] = ()) -> sympy.Expr:
    """The SymPy expression for a text, with each name replaced by its entry in ``names``.

    ``waves`` names further functions of one argument, which only the caller knows.
    """
    return _Parser(text, names, waves).parse()


def _tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters")
    text = text.translate(_TYPOGRAPHY)
    tokens, start = [], 0
    while start < len(text):
        if not (match := _TOKEN.match(text, start)):
            raise InputError(f"unexpected {text[start]!r} {_near(text, start)}")
        kind, word = str(match.lastgroup), match.group()
        if kind != "space":
            tokens.append(Token(kind, identifier(word) if kind == "name" else word, start))
        start = match.end()
    return [*tokens, Token("end", "", start)]


def _near(text: str, start: int) -> str:
    return f"in {' '.join(text[max(0, start - 20) : start + 20].split())!r}"


def _finite(expression: sympy.Expr, cause: str) -> sympy.Expr:
    coefficient = expression.as_coeff_Mul()[0]
    if expression is sympy.zoo or not math.isfinite(float(coefficient)):
        raise InputError(cause)
    return expression


class _Parser:
    """Recursive descent. Powers bind tightest and group to the right, so -x^2 is -(x^2)."""

    def __init__(self, text: str, names: Mapping[str, sympy.Expr], waves: Collection[str]) -> None:
        self._text, self._names, self._waves = text, names, waves
        self._tokens = _tokenize(text)
        self._position = self._depth = 0

    def parse(self) -> sympy.Expr:
        if self._next.kind == "end":
            raise InputError("the expression is empty")
        expression = self._sum()
        self._expect("")
        return expression

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _take(self, *texts: str) -> str | None:
        if (text := self._next.text) not in texts:
            return None
        self._position += 1
        return text

    def _expect(self, text: str) -> None:
        if self._take(text) is None:
            raise self._unexpected()

    def _unexpected(self) -> InputError:
        token, previous = self._next, self._tokens[self._position - 1]
        near = _near(self._text, token.start)
        if token.kind == "end":
            return InputError(f"the expression ends early {near}: an operand or ')' is missing")
        if self._is_decimal_comma(token):
            return InputError(f"{_DECIMAL_COMMA}, {near}")
        if token.kind in ("name", "number") or token.text == "(":
            return InputError(
                f"an operator is missing {near}; for a product, write {previous.text}*{token.text}"
            )
        return InputError(f"unexpected {token.text!r} {near}")

    def _is_decimal_comma(self, token: Token) -> bool:
        before = self._tokens[self._position - 1]
        around = self._text[token.start - 1 : token.start + 2]
        return before.kind == "number" and bool(re.fullmatch(r"\d,\d", around))

    def _sum(self) -> sympy.Expr:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else -self._product())
        return _finite(sympy.Add(*terms), "a sum overflows double precision")

    def _product(self) -> sympy.Expr:
        factors = [self._signed()]
        while operator := self._take("*", "/"):
            factor = self._signed()
            if operator == "/" and factor.is_Number and factor.is_zero:
                raise InputError(f"division by zero {_near(self._text, self._next.start)}")
            factors.append(factor if operator == "*" else 1 / factor)
        return _finite(sympy.Mul(*factors), "a product overflows double precision")

    def _signed(self) -> sympy.Expr:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise InputError(f"the expression is nested deeper than the limit of {MAX_NESTING}")
        sign = self._take("+", "-")
        operand = self._signed() if sign else self._power()
        self._depth -= 1
        return -operand if sign == "-" else operand

    def _power(self) -> sympy.Expr:
        base = self._operand()
        if self._next.kind == "superscript":
            exponent = self._literal(self._next.text.translate(_FROM_SUPERSCRIPT))
        elif self._take("^", "**"):
            exponent = self._signed()
        else:
            return base
        near = _near(self._text, self._next.start)
        if base.is_Number and base.is_zero and exponent.is_Number and exponent < 0:
            raise InputError(f"division by zero {near}")
        cause = f"a constant power is too large for double precision, or not real, {near}"
        return _finite(power(base, exponent), cause)

    def _literal(self, text: str) -> sympy.Expr:
        self._position += 1
        value = float(text)
        if not math.isfinite(value):
            raise InputError(f"the number {text:.30} is too large for double precision")
        # Small integers stay exact, so that x - 1*x cancels.
        return sympy.Integer(int(value)) if value in (0, 1, 2) else sympy.Float(value)

    def _operand(self) -> sympy.Expr:
        token = self._next
        if token.kind == "number":
            return self._literal(token.text)
        if self._take("("):
            inner = self._sum()
            self._expect(")")
            return inner
        if token.kind != "name":
            raise self._unexpected()
        self._position += 1
        if self._take("("):
            return self._call(token.text)
        if token.text in self._names:
            return self._names[token.text]
        if token.text in _CONSTANTS:
            return _CONSTANTS[token.text]
        if token.text == "t":
            raise InputError(
                "unknown name 't': time enters a model only through its inputs, in [forcing]"
            )
        raise unknown("name", token.text, self._names)

    def _call(self, name: str) -> sympy.Expr:
        if name in self._waves:
            phase = self._sum()
            if self._next.text == ",":
                raise InputError(f"{name} takes one argument, its phase")
            self._expect(")")
            return sympy.Function(name)(phase)
        if name not in callable_names():
            if name in self._names:
                raise InputError(f"{name!r} is not a function; for a product, write {name}*(...)")
            if name in _OTHER_SPELLINGS:
                raise InputError(
                    f"unknown function {name!r}; did you mean {_OTHER_SPELLINGS[name]!r}?"
                )
            raise unknown("function", name, [*callable_names(), *self._waves])
        arguments, decimal_comma = [self._sum()], False
        while self._next.text == ",":
            decimal_comma |= self._is_decimal_comma(self._next)
            self._position += 1
            arguments.append(self._sum())
        self._expect(")")
        arity = RULES[name].arity
        if len(arguments) > arity and decimal_comma:
            raise InputError(f"{_DECIMAL_COMMA}, in the arguments of {name}")
        if name in ("min", "max") and len(arguments) > arity:
            return reduce(lambda first, second: call(name, first, second), arguments)
        if len(arguments) != arity:
            raise InputError(f"{name} takes {arity} argument(s), not {len(arguments)}")
        return _finite(call(name, *arguments), f"{name} of this constant is not a finite number")
