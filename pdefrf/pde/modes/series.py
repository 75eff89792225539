"""Truncated power series in one variable, as operands for a Tape."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.functions import NUMPY


class Series:
    """Σ terms[k] r^k. Each term may be an array, for many series at once."""

    # This makes NumPy's scalars leave mixed arithmetic to this class.
    __array_ufunc__ = None

    def __init__(self, terms: Array) -> None:
        self.terms = terms

    def like(self, other: Any) -> "Series":
        """A number as a series of this length; a series as it is."""
        if isinstance(other, Series):
            return other
        terms = np.zeros_like(self.terms)
        terms[0] = other
        return Series(terms)

    def __add__(self, other: Any) -> "Series":
        return Series(self.terms + self.like(other).terms)

    def __mul__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series(self.terms * other)
        a, b = self.terms, other.terms
        return Series(np.array([(a[: k + 1] * b[k::-1]).sum(axis=0) for k in range(len(a))]))

    __radd__, __rmul__ = __add__, __mul__

    def __rtruediv__(self, number: float) -> "Series":
        return number * _power(self, -1.0)


def _solution(x: Series, start: Array, slope: Callable[[Series], Series]) -> Series:
    """The y(x) with dy/dx = slope(y), term by term."""
    y, dx = x.like(start).terms, _derivative(x)
    for k in range(1, len(y)):
        y[k] = (dx[:k] * slope(Series(y[:k])).terms[k - 1 :: -1]).sum(axis=0) / k
    return Series(y)


def _integral(x: Series, start: Array, slope: Series) -> Series:
    """The y(x) whose derivative dy/dx is known beforehand."""
    return _solution(x, start, lambda _: slope)


def _derivative(x: Series) -> Array:
    return (x.terms[1:].T * np.arange(1, len(x.terms))).T


def _exp(x: Series) -> Series:
    return _solution(x, np.exp(x.terms[0]), lambda y: y)


def _log(x: Series) -> Series:
    return _integral(x, np.log(x.terms[0]), 1.0 / x)


def _sine_and_cosine(x: Series, sign: float) -> tuple[Series, Series]:
    """Circular for sign −1 and hyperbolic for +1: s' = c and c' = sign s."""
    functions = (np.sin, np.cos) if sign < 0 else (np.sinh, np.cosh)
    s, c = (x.like(function(x.terms[0])).terms for function in functions)
    dx = _derivative(x)
    for k in range(1, len(s)):
        s[k] = (dx[:k] * c[k - 1 :: -1]).sum(axis=0) / k
        c[k] = (dx[:k] * s[k - 1 :: -1]).sum(axis=0) / k * sign
    return Series(s), Series(c)


def _power(x: Any, exponent: Any) -> Series:
    if isinstance(exponent, Series):
        return _exp(exponent * FUNCTIONS["log"](x))
    if float(exponent).is_integer() and exponent >= 0:
        # The recurrence below divides by the constant term, which a whole power may lack.
        if exponent == 0:
            return x.like(1.0)
        half = _power(x, exponent // 2)
        return half * half * x if exponent % 2 else half * half
    a, dx = x.terms, _derivative(x)
    y = x.like(a[0] ** exponent).terms
    for k in range(1, len(y)):
        # From x y' = exponent x' y.
        weighted = (exponent + 1) * dx[:k] - k * a[1 : k + 1]
        y[k] = (weighted * y[k - 1 :: -1]).sum(axis=0) / (k * a[0])
    return Series(y)


def _atan2(y: Any, x: Any) -> Series:
    """The angle at r = 0, and that by which the point has turned from there."""
    like = (y if isinstance(y, Series) else x).like
    y, x = like(y), like(x)
    y0, x0 = y.terms[0], x.terms[0]
    turn = _SMOOTH["atan"]((y * x0 + x * -y0) * (1.0 / (x * x0 + y * y0)))
    return turn + np.arctan2(y0, x0)


_SMOOTH: dict[str, Callable[..., Series]] = {
    "sin": lambda x: _sine_and_cosine(x, -1)[0],
    "cos": lambda x: _sine_and_cosine(x, -1)[1],
    "sinh": lambda x: _sine_and_cosine(x, 1)[0],
    "cosh": lambda x: _sine_and_cosine(x, 1)[1],
    "tan": lambda x: _solution(x, np.tan(x.terms[0]), lambda y: 1.0 + y * y),
    "tanh": lambda x: _solution(x, np.tanh(x.terms[0]), lambda y: 1.0 + -1.0 * y * y),
    "atan": lambda x: _integral(x, np.arctan(x.terms[0]), 1.0 / (1.0 + x * x)),
    "atan2": _atan2,
    "asinh": lambda x: _integral(x, np.arcsinh(x.terms[0]), _power(1.0 + x * x, -0.5)),
    "erf": lambda x: _integral(
        x, NUMPY["erf"](x.terms[0]), 2 / np.sqrt(np.pi) * _exp(-1.0 * x * x)
    ),
    "exp": _exp,
    "log": _log,
    "sqrt": lambda x: _power(x, 0.5),
    "power": _power,
}


def _on_series_or_numbers(name: str) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        has_series = any(isinstance(operand, Series) for operand in operands)
        return (_SMOOTH if has_series else NUMPY)[name](*operands)

    return function


# The kinked functions take numbers only.
FUNCTIONS = {name: _on_series_or_numbers(name) for name in NUMPY}
