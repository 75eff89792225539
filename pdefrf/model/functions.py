"""The functions of the model language: their values, derivatives and symmetry.

They are SymPy functions of our own because SymPy's rewrite themselves: exp(1000*x - 700) would
become 1e-304*exp(1000*x), which overflows where the original does not.
"""

import math
import types
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
import sympy
from scipy.special import erf

# Derived: the factor between f(−x) and f(x), so that parities multiply.
ODD, EVEN = -1, 1
# Limit: the largest whole power that SymPy may multiply into its base.
_LARGEST_PLAIN_POWER = 4
# Derived: this times a number up to one changes no digit of a sum with 1, but NaN stays NaN.
_UNFELT = 1e-100


class Smoothness(IntEnum):
    """The lowest derivative that can jump. It sets the order that a discretisation reaches."""

    JUMP = 0
    KINK = 1
    SMOOTH = 2


@dataclass(frozen=True)
class Rule:
    """What pdefrf knows about one function.

    Attributes:
        value: The function on NumPy arrays.
        partials: Its partial derivatives, as SymPy expressions of its arguments.
        arity: The number of arguments.
        parity: ODD or EVEN in the first argument, or None.
        definition: The function in terms of others. UFL, intervals and power series evaluate
            this, so they need to know only the functions that have none.
        width: A function of the arguments that must not be negative, if there is one.
        spelling: What a model's text calls it, if not its own name; empty if no text can.
    """

    value: Callable[..., Any]
    partials: Callable[..., tuple[Any, ...]]
    arity: int = 1
    parity: int | None = None
    smoothness: Smoothness = Smoothness.SMOOTH
    definition: Callable[..., sympy.Expr] | None = None
    width: Callable[..., sympy.Expr] | None = None
    spelling: str | None = None


class ModelFunction(sympy.Function):
    """A call to the function in RULES that has this class's name."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One * RULES[type(self).__name__].partials(*self.args)[argindex - 1]


def call(name: str, *arguments: Any) -> sympy.Expr:
    """The expression name(arguments), folded to a number when all arguments are numbers."""
    operands = [sympy.S.One * argument for argument in arguments]
    if all(operand.is_Number for operand in operands):
        with np.errstate(all="ignore"):
            return sympy.Float(float(RULES[name].value(*map(np.float64, operands))))
    return _class_of(name)(*operands, evaluate=False)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. SymPy may only rearrange small whole powers, where that cannot overflow."""
    if (
        exponent.is_Number
        and float(exponent).is_integer()
        and abs(exponent) <= _LARGEST_PLAIN_POWER
    ):
        return base ** int(exponent)
    return call("power", base, exponent)


def _clip(x: Any, limit: Any) -> Any:
    return np.asarray(x).clip(-limit, limit)


def _beyond(x: sympy.Expr, limit: sympy.Expr) -> sympy.Expr:
    return call("step", call("abs", x) - limit)


def _ramps(x: sympy.Expr, *points: sympy.Expr) -> sympy.Expr:
    """A table as the line through x = 0 and ramps away from it, so that small x keep their digits.

    It is flat beyond its ends.
    """
    knots, values = (np.array(points[first::2], dtype=float) for first in (0, 1))
    slopes = np.pad(np.diff(values) / np.diff(knots), 1)
    ramps = [
        bend * call("max", x - knot, 0) if knot >= 0 else -bend * call("min", x - knot, 0)
        for knot, bend in zip(knots.tolist(), np.diff(slopes).tolist(), strict=True)
        if bend
    ]
    line = float(np.interp(0, knots, values)) + float(slopes[np.searchsorted(knots, 0)]) * x
    return sympy.Add(line, *ramps)


_X = sympy.Dummy("x")

RULES: dict[str, Rule] = {
    "sin": Rule(np.sin, lambda x: (call("cos", x),), parity=ODD),
    "cos": Rule(np.cos, lambda x: (-call("sin", x),), parity=EVEN),
    "tan": Rule(np.tan, lambda x: (1 + call("tan", x) ** 2,), parity=ODD),
    "atan": Rule(np.arctan, lambda x: (1 / (1 + x**2),), parity=ODD),
    "atan2": Rule(np.arctan2, lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)), arity=2),
    "asinh": Rule(np.arcsinh, lambda x: (1 / call("sqrt", 1 + x**2),), parity=ODD),
    "erf": Rule(erf, lambda x: (2 / math.sqrt(math.pi) * call("exp", -(x**2)),), parity=ODD),
    "sinh": Rule(np.sinh, lambda x: (call("cosh", x),), parity=ODD),
    "cosh": Rule(np.cosh, lambda x: (call("sinh", x),), parity=EVEN),
    "tanh": Rule(np.tanh, lambda x: (1 - call("tanh", x) ** 2,), parity=ODD),
    "exp": Rule(np.exp, lambda x: (call("exp", x),)),
    "log": Rule(np.log, lambda x: (1 / x,)),
    "sqrt": Rule(np.sqrt, lambda x: (1 / (2 * call("sqrt", x)),)),
    "abs": Rule(np.abs, lambda x: (call("sign", x),), parity=EVEN, smoothness=Smoothness.KINK),
    "sign": Rule(np.sign, lambda x: (0,), parity=ODD, smoothness=Smoothness.JUMP),
    "min": Rule(
        np.minimum,
        lambda x, y: (call("step", y - x), call("step", x - y)),
        arity=2,
        smoothness=Smoothness.KINK,
    ),
    "max": Rule(
        np.maximum,
        lambda x, y: (call("step", x - y), call("step", y - x)),
        arity=2,
        smoothness=Smoothness.KINK,
    ),
    "deadzone": Rule(
        lambda x, half_width: x - _clip(x, half_width),
        lambda x, half_width: (_beyond(x, half_width), -call("sign", x) * _beyond(x, half_width)),
        arity=2,
        parity=ODD,
        smoothness=Smoothness.KINK,
        definition=lambda x, width: call("max", x - width, call("min", x + width, 0)),
        width=lambda _, half_width: half_width,
    ),
    "saturation": Rule(
        _clip,
        lambda x, limit: (1 - _beyond(x, limit), call("sign", x) * _beyond(x, limit)),
        arity=2,
        parity=ODD,
        smoothness=Smoothness.KINK,
        definition=lambda x, limit: call("min", call("max", x, -limit), limit),
        width=lambda _, limit: limit,
    ),
    "clip": Rule(
        np.clip,
        lambda x, low, high: (
            call("step", x - low) - call("step", x - high),
            call("step", low - x),
            call("step", x - high),
        ),
        arity=3,
        smoothness=Smoothness.KINK,
        definition=lambda x, low, high: call("min", call("max", x, low), high),
        width=lambda _, low, high: (high - low) / 2,
        spelling="saturation",
    ),
    "table": Rule(
        lambda x, *points: np.interp(x, points[::2], points[1::2]),
        lambda x, *points: (derivative(_ramps(_X, *points), _X).xreplace({_X: x}),),
        smoothness=Smoothness.KINK,
        definition=_ramps,
    ),
    "within": Rule(
        lambda x, limit: np.where(np.abs(x) <= limit, 1.0, np.nan),
        lambda x, limit: (0, 0),
        arity=2,
        parity=EVEN,
        definition=lambda x, limit: 1 + _UNFELT * call("sqrt", 1 - (x / limit) ** 2),
        width=lambda _, limit: limit,
    ),
    "power": Rule(
        np.power,
        lambda x, y: (y * power(x, y - 1), call("log", x) * power(x, y)),
        arity=2,
        spelling="",
    ),
    "step": Rule(
        lambda x: 0.5 + 0.5 * np.sign(x), lambda x: (0,), smoothness=Smoothness.JUMP, spelling=""
    ),
    # A factor on both sides of a delay's equation, whose solution therefore does not depend on it.
    "lag_rate": Rule(lambda time: 1 / np.where(time > 0, time, 1.0), lambda _: (0,), spelling=""),
}
NUMPY = {name: rule.value for name, rule in RULES.items()}


def callable_names() -> list[str]:
    """The functions that a model's text may call."""
    return [name for name in RULES if RULES[name].spelling is None]


@cache
def _class_of(name: str) -> type:
    return types.new_class(name, (ModelFunction,))


def rule_of(node: sympy.Expr) -> Rule | None:
    """The rule of a call; None for any other expression."""
    return RULES[type(node).__name__] if isinstance(node, ModelFunction) else None


def written_out(expression: sympy.Expr) -> sympy.Expr:
    """The expression with each function that has a definition replaced by it."""
    if not any(RULES[type(node).__name__].definition for node in expression.atoms(ModelFunction)):
        return expression
    arguments = [written_out(argument) for argument in expression.args]
    if (rule := rule_of(expression)) and rule.definition:
        return written_out(rule.definition(*arguments))
    return expression.func(*arguments)


def derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """Like SymPy's diff, which takes ten times as long on its assumptions and simplifications."""
    if not expression.args:
        return sympy.S.One if expression == symbol else sympy.S.Zero
    terms, arguments = [], expression.args
    for i, argument in enumerate(arguments):
        if (inner := derivative(argument, symbol)) is sympy.S.Zero:
            continue
        if expression.is_Add:
            terms.append(inner)
        elif expression.is_Mul:
            terms.append(sympy.Mul(*arguments[:i], inner, *arguments[i + 1 :]))
        elif expression.is_Pow:
            terms.append(expression.exp * expression.base ** (expression.exp - 1) * inner)
        else:
            terms.append(expression.fdiff(i + 1) * inner)
    return sympy.Add(*terms)


def smoothness_of(expression: sympy.Expr, variables: set[sympy.Symbol]) -> Smoothness:
    """That of the roughest function in an expression that depends on the variables."""
    calls = [node for node in expression.atoms(ModelFunction) if node.free_symbols & variables]
    return min((RULES[type(node).__name__].smoothness for node in calls), default=Smoothness.SMOOTH)


def switches(expression: sympy.Expr, variables: set[sympy.Symbol]) -> set[sympy.Expr]:
    """The calls of sign() in an expression that depend on the variables."""
    return {node for node in expression.atoms(_class_of("sign")) if node.free_symbols & variables}


def parity(expression: sympy.Expr, variables: set[sympy.Symbol]) -> int | None:
    """ODD or EVEN if the form of the expression proves it so in all variables at once, or None."""
    if not expression.args:
        return ODD if expression in variables else EVEN
    parts: list[Any] = [parity(argument, variables) for argument in expression.args]
    if None in parts:
        return None
    if ODD not in parts:
        return EVEN
    if expression.is_Add:
        return None if EVEN in parts else ODD
    if expression.is_Mul:
        return ODD ** parts.count(ODD)
    if ODD in parts[1:]:
        return None
    name = type(expression).__name__
    if expression.is_Pow or name == "power":
        exponent = expression.args[1]
        whole = exponent.is_Number and float(exponent).is_integer()
        return ODD ** (int(exponent) % 2) if whole else None
    return RULES[name].parity
