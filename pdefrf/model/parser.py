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
from pdefrf.model.elements import SETTINGS
from pdefrf.model.functions import RULES, call, callable_names, power
from pdefrf.model.lookup import FILE_NAME, checked_points
from pdefrf.model.unit_advice import unit_advice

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
      | (?P<file>{FILE_NAME})
      | (?P<operator>\*\*|[-+*/^(),])""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans("−–‐‑－×·⋅∗÷", "-----****/")
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS + "⁻", "0123456789-")
_CONSTANTS = {"pi": sympy.Float(math.pi), "π": sympy.Float(math.pi)}
_OTHER_SPELLINGS = {
    "ln": "log",
    "arctan": "atan",
    "arctan2": "atan2",
    "arcsinh": "asinh",
    "clip": "saturation",
    "sat": "saturation",
    "sgn": "sign",
}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD][+-]?\d")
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
    for name in sorted(names_in(text) - _CONSTANTS.keys()):
        tokens = [token for token in _tokenize(text) if token.text != "*"]
        for pair in pairwise(tokens):
            _refuse_unit(*pair)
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


def parse(
    text: str,
    names: Mapping[str, sympy.Expr],
    waves: Collection[str] = (),
    *,
    has_elements: bool = False,
) -> sympy.Expr:
    """The SymPy expression for a text, with each name replaced by its entry in ``names``.

    ``waves`` names further functions of one argument, which only the caller knows. Delays and
    elements with memory, where they are allowed, are left as calls for `Elements` to replace.
    """
    return _Parser(text, names, waves, has_elements).parse()


def elements_in(text: str) -> set[str]:
    """The delays and elements with memory that an expression calls."""
    calls = {token.text for token, following in pairwise(_tokenize(text)) if following.text == "("}
    return calls & SETTINGS.keys()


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


def _refuse_unit(value: Token, word: Token) -> None:
    is_quantity = value.kind == "number" and word.kind == "name"
    if is_quantity and (advice := unit_advice(value.text, word.text)):
        raise InputError(advice)


def _near(text: str, start: int) -> str:
    return f"in {' '.join(text[max(0, start - 20) : start + 20].split())!r}"


def _finite(expression: sympy.Expr, cause: str) -> sympy.Expr:
    coefficient = expression.as_coeff_Mul()[0]
    if expression is sympy.zoo or not math.isfinite(float(coefficient)):
        raise InputError(cause)
    return expression


class _Parser:
    """Recursive descent. Powers bind tightest and group to the right, so -x^2 is -(x^2)."""

    def __init__(
        self, text: str, names: Mapping[str, sympy.Expr], waves: Collection[str], has_elements: bool
    ) -> None:
        self._text, self._names, self._waves = text, names, waves
        self._has_elements = has_elements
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
        if token.text not in self._names:
            _refuse_unit(previous, token)
        if previous.kind == "number" and _FORTRAN_EXPONENT.match(self._text, token.start):
            return InputError(f"an operator is missing {near}; write an exponent as in 1.5e3")
        if previous.kind == token.kind == "number":
            return InputError(f"an operator is missing {near}; write a number without separators")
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
        if token.kind == "file":
            raise InputError(
                f"unexpected {token.text:.60}: a name in quotes can only be the file of a table "
                'in the equations, as in table(x, "file.csv")'
            )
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
        self._require_known(name)
        arguments, are_tight = [self._sum()], []
        has_decimal_comma = False
        while self._next.text == ",":
            has_decimal_comma |= self._is_decimal_comma(self._next)
            are_tight.append(self._tokens[self._position + 1].start == self._next.start + 1)
            self._position += 1
            arguments.append(self._sum())
        self._expect(")")
        if name == "table":
            return _table(*arguments)
        arity = 1 + len(SETTINGS[name]) if name in SETTINGS else RULES[name].arity
        # saturation(x,0,5) has two limits, but saturation(x, 0,5) may have one of a half.
        is_two_sided = name == "saturation" and len(arguments) == 3
        if len(arguments) > arity and has_decimal_comma and not (is_two_sided and all(are_tight)):
            raise InputError(f"{_DECIMAL_COMMA}, in the arguments of {name}")
        if is_two_sided:
            return _two_sided(*arguments)
        if name in ("min", "max") and len(arguments) > arity:
            return reduce(lambda first, second: call(name, first, second), arguments)
        if len(arguments) != arity:
            counts = "2 or 3" if name == "saturation" else arity
            raise InputError(f"{name} takes {counts} argument(s), not {len(arguments)}")
        if name in SETTINGS:
            return sympy.Function(name)(*arguments)
        return _finite(call(name, *arguments), f"{name} of this constant is not a finite number")

    def _require_known(self, name: str) -> None:
        known = [*callable_names(), *self._waves, *(SETTINGS if self._has_elements else ())]
        if name in known:
            return
        if name in self._names:
            raise InputError(f"{name!r} is not a function; for a product, write {name}*(...)")
        if name in SETTINGS:
            raise InputError(f"{name}() depends on the past, so it can stand only in the equations")
        if name in _OTHER_SPELLINGS:
            raise InputError(f"unknown function {name!r}; did you mean {_OTHER_SPELLINGS[name]!r}?")
        raise unknown("function", name, known)


def _two_sided(x: sympy.Expr, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
    if (high - low).is_negative:
        raise InputError("in saturation(x, low, high), low is above high")
    # The solvers know that the symmetric one is odd.
    return call("saturation", x, high) if (low + high).is_zero else call("clip", x, low, high)


def _table(x: sympy.Expr, *points: sympy.Expr) -> sympy.Expr:
    if not all(value.is_Number for value in points):
        raise InputError('expected table(x, "file.csv"), or numbers: table(x, x1, y1, x2, y2, ...)')
    return call("table", x, *checked_points([float(value) for value in points]))
