"""Intervals for an expression and for its derivative, by forward differentiation.

The model's own derivatives will not do: they give sign(x) the slope zero, which would prove that
x' = -x + sign(x) is convergent. Here a jump is an infinite slope.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from pdefrf.certificates import intervals as iv
from pdefrf.certificates.intervals import Interval, point
from pdefrf.model.functions import NUMPY, call, rule_of

# Derived: the slopes of a constant and of the variable. `is` finds them, and skips their rounding.
ZERO, ONE = point(0), point(1)
_ON_NUMBERS: dict[str, Any] = {"Add": np.add, "Mul": np.multiply, "Pow": np.power, **NUMPY}


class Dual(NamedTuple):
    """A value and its derivative; the derivative is ZERO itself where nothing varies."""

    value: Interval
    slope: Interval = ZERO

    def negated(self) -> "Dual":
        return Dual(-self.value, ZERO if self.slope is ZERO else -self.slope)


def differentiate(expression: sympy.Expr, known: Mapping[sympy.Expr, Dual | float]) -> Dual:
    """The expression on cells, given its symbols there. Parameters are plain numbers."""
    values = dict(known)

    def visit(node: sympy.Expr) -> Dual | float:
        if node not in values:
            if node.is_Atom:
                values[node] = np.float64(node if node.is_real else "nan")
            elif (rewritten := _as_tanh(node)) is not None:
                values[node] = visit(rewritten)
            elif (rule := rule_of(node)) and rule.definition:
                values[node] = visit(rule.definition(*node.args))
            else:
                values[node] = _apply(type(node).__name__, [visit(part) for part in node.args])
        return values[node]

    return _dual(visit(expression))


def add(a: Dual, b: Dual) -> Dual:
    return Dual(a.value + b.value, _sum(a.slope, b.slope))


def multiply(a: Dual, b: Dual) -> Dual:
    return Dual(
        a.value * b.value, _sum(_chain_rule(b.value, a.slope), _chain_rule(a.value, b.slope))
    )


def _dual(operand: Dual | float) -> Dual:
    return operand if isinstance(operand, Dual) else Dual(point(operand))


def _sum(a: Interval, b: Interval) -> Interval:
    return b if a is ZERO else a if b is ZERO else a + b


def _chain_rule(outer: Interval, inner: Interval) -> Interval:
    return ZERO if inner is ZERO else outer if inner is ONE else outer * inner


def _apply(name: str, operands: list[Dual | float]) -> Dual | float:
    if not any(isinstance(operand, Dual) for operand in operands):
        function = _ON_NUMBERS[name]
        return reduce(function, operands) if len(operands) > 1 else function(operands[0])
    duals = [_dual(operand) for operand in operands]
    if name in ("Add", "Mul"):
        return reduce(add if name == "Add" else multiply, duals)
    if name in ("Pow", "power"):
        if isinstance(exponent := operands[1], Dual):
            return _apply("exp", [multiply(exponent, _dual(_apply("log", operands[:1])))])
        return _power(duals[0], exponent)
    if name in _UNARY:
        value, slope = _UNARY[name](duals[0].value)
        return Dual(value, _chain_rule(slope, duals[0].slope))
    return _OTHERS[name](*duals)


def _power(x: Dual, exponent: float) -> Dual:
    slope = point(exponent) * iv.power(x.value, exponent - 1, pole=exponent > 0)
    return Dual(iv.power(x.value, exponent), _chain_rule(slope, x.slope) if exponent else ZERO)


def _maximum(a: Dual, b: Dual) -> Dual:
    gap = a.value - b.value
    first, second = a.value.plain(), b.value.plain()
    either = Interval(np.maximum(first.low, second.low), np.maximum(first.high, second.high))

    def larger(of_a: Interval, of_b: Interval, undecided: Interval) -> Interval:
        return iv.select(gap.low >= 0, of_a, iv.select(gap.high <= 0, of_b, undecided))

    return Dual(
        larger(a.value, b.value, either), larger(a.slope, b.slope, iv.hull(a.slope, b.slope))
    )


def _minimum(a: Dual, b: Dual) -> Dual:
    return _maximum(a.negated(), b.negated()).negated()


def _angle(y: Dual, x: Dual) -> Dual:
    """As atan(y / x), which holds for x > 0. Elsewhere it may jump, and counts as undefined."""
    low = np.where(x.value.low > 0, x.value.low, np.nan)
    right = Dual(replace(x.value, low=low), x.slope)
    return _dual(_apply("atan", [multiply(y, _power(right, -1))]))


def _log(x: Interval) -> tuple[Interval, Interval]:
    slope = iv.power(x, -1)
    defined = Interval(np.where(x.low > 0, x.low, np.nan), x.high, x.order, x.weight)
    return iv.increasing(np.log, defined), slope


def _sin(x: Interval) -> Interval:
    return iv.wave(np.sin, np.pi / 2, x)


def _cos(x: Interval) -> Interval:
    return iv.wave(np.cos, 0.0, x)


def _sign(x: Interval) -> tuple[Interval, Interval]:
    jumps = (x.low <= 0) & (x.high >= 0)
    value = Interval(np.sign(x.low), np.sign(x.high))
    return value, Interval(np.float64(0), np.where(jumps, np.inf, 0.0))


def _abs(x: Interval) -> tuple[Interval, Interval]:
    low = np.where(x.low >= 0, 1.0, -1.0)
    return abs(x), Interval(low, np.where(x.high > 0, 1.0, low))


def _as_tanh(node: sympy.Expr) -> sympy.Expr | None:
    """1/(c + k exp(a)) as (1 - tanh((a + log(k/c))/2)) / 2c, whose slope is never ∞/∞."""
    if not (node.is_Pow and node.exp == -1 and node.base.is_Add):
        return None
    constant, rest = node.base.as_coeff_Add()
    factor, exponential = rest.as_coeff_Mul()
    if type(exponential).__name__ != "exp" or not (constant > 0 and factor > 0):
        return None
    shifted = exponential.args[0] + call("log", factor / constant)
    return (1 - call("tanh", shifted / 2)) / (2 * constant)


# Derived: the slope of erf at zero, widened by its rounding.
_ERF_SLOPE = ONE * point(2 / np.sqrt(np.pi))

# The value and the derivative of each function of one argument.
_UNARY: dict[str, Callable[[Interval], tuple[Interval, Interval]]] = {
    "sin": lambda x: (_sin(x), _cos(x)),
    "cos": lambda x: (_cos(x), -_sin(x)),
    "tan": lambda x: (_sin(x) * iv.power(_cos(x), -1), iv.power(_cos(x), -2)),
    "atan": lambda x: (iv.increasing(np.arctan, x), iv.power(ONE + iv.power(x, 2), -1)),
    "asinh": lambda x: (iv.increasing(np.arcsinh, x), iv.power(ONE + iv.power(x, 2), -0.5)),
    "erf": lambda x: (iv.increasing(NUMPY["erf"], x), _ERF_SLOPE * iv.exp(-iv.power(x, 2))),
    "sinh": lambda x: (iv.increasing(np.sinh, x), iv.cosh(x)),
    "cosh": lambda x: (iv.cosh(x), iv.increasing(np.sinh, x)),
    "tanh": lambda x: (iv.increasing(np.tanh, x), iv.sech_squared(x)),
    "exp": lambda x: (iv.exp(x), iv.exp(x)),
    "log": _log,
    "abs": _abs,
    "sign": _sign,
}
_OTHERS: dict[str, Callable[..., Dual]] = {
    "sqrt": lambda x: _power(x, 0.5),
    "atan2": _angle,
    "max": _maximum,
    "min": _minimum,
}
