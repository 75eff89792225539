"""Linear blocks with one output, in any of the forms in which users have them."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import sympy

from pdefrf.base.errors import InputError, located
from pdefrf.builders.loops.control_systems import names_of, require_continuous
from pdefrf.builders.loops.rational import Polynomial, Rational, S
from pdefrf.builders.loops.wiring import Wiring, products
from pdefrf.model.functions import ModelFunction, call, derivative
from pdefrf.model.measured import MeasuredPlant

_FORMS = 'text in s such as "1/(s + 1)", (num, den), (A, B, C, D) or a python-control system'
_NOT_A_DELAY = "s may stand in an exponential only as a delay, exp(-tau*s)"


def add_block(
    wiring: Wiring,
    name: str,
    block: Any,
    signal: sympy.Expr,
    further: Sequence[str] = (),
    rough_excess: int = 0,
) -> sympy.Expr:
    """Write a block's states, named after it, and return its output for these inputs.

    Args:
        rough_excess: With at most so many more poles than zeros, and at least one, its output is
            too rough for a history. Its delays then act on its input.
    """
    with located(name):
        if isinstance(block, MeasuredPlant):
            return _fit(wiring, name, block, wiring.link(name, signal))
        block = _plain(block, 1 + len(further))
        if not isinstance(block, Sequence) or isinstance(block, str):
            function = wiring.expression(block, "s")
            return _realised(wiring, name, *_early_delays(function, signal, rough_excess))
        if len(block) == 2:
            num, den = (
                Rational.of_polynomial(list(wiring.matrix(title, values, (1, None)))[::-1])
                for title, values in zip(("num", "den"), block, strict=True)
            )
            return _in_series(wiring, name, num * den**-1, signal)
        if len(block) in (3, 4):
            return _state_space(wiring, name, [signal, *map(sympy.Symbol, further)], *block)
        raise InputError(f"expected {_FORMS}")


def _early_delays(
    function: sympy.Expr, signal: sympy.Expr, rough_excess: int
) -> tuple[sympy.Expr, sympy.Expr]:
    """The rest of a function and its signal, once any delays that come first are taken."""
    delays = [f for f in sympy.Mul.make_args(function) if _is_exponential(f) and _has_delay(f)]
    if not (rough_excess and delays):
        return function, signal
    rest = function / sympy.Mul(*delays)
    if _has_delay(rest) or not 0 < Rational.of_expression(rest).excess <= rough_excess:
        return function, signal
    # Term by term, so that a load does not make a second signal of the control.
    for factor in delays:
        signal = sympy.Add(*(_delay(factor.args[0], term) for term in sympy.Add.make_args(signal)))
    return rest, signal


def _fit(wiring: Wiring, name: str, plant: MeasuredPlant, signal: sympy.Expr) -> sympy.Expr:
    total = sympy.S.Zero
    for pair in plant.polynomials:
        numerator, denominator = (tuple(map(sympy.Float, own)) for own in pair)
        total += _section(wiring, name, numerator, denominator, signal)
    return sympy.Function("delay")(total, plant.delay) if plant.delay else total


def further_inputs(plant: Any) -> list[str]:
    """Names for the inputs after the first, of a python-control system or of its matrices."""
    if hasattr(plant, "input_labels"):
        return names_of(plant.input_labels[1:])
    is_table = isinstance(plant, Mapping)
    if not (is_table and "B" in plant) and not (isinstance(plant, list | tuple) and len(plant) > 2):
        return []
    with suppress(ValueError, KeyError):
        A, B = (np.array(plant[key], object) for key in ("AB" if is_table else (0, 1)))
        is_wide = B.ndim == 2 and len(B) == math.isqrt(A.size)
        return [f"u{index}" for index in range(1, B.shape[1])] if is_wide else []
    return []


def _shared_poles(block: Any) -> tuple[Any, ...]:
    """A row of transfer functions in observer form, so that a common denominator counts once."""
    from scipy.signal import tf2ss

    paths = [
        (num / den[0], tuple(den / den[0]))
        for num, den in zip(block.num[0], block.den[0], strict=True)
    ]
    distinct = list(dict.fromkeys(den for _, den in paths))
    nums = [reduce(np.polymul, (d for d in distinct if d != den), num) for num, den in paths]
    den = reduce(np.polymul, distinct[1:], np.array(distinct[0]))
    if max(map(len, nums)) > len(den):
        raise InputError("it has more zeros than poles")
    A, B, C, D = tf2ss([np.pad(num, (max(map(len, nums)) - len(num), 0)) for num in nums], den)
    return A.T, C.T, B.T, D.T


def _plain(block: Any, inputs: int) -> Any:
    """A python-control or SciPy system, or a table, as text or as a tuple of its arrays."""
    if isinstance(block, Mapping):
        for keys in (("num", "den"), ("A", "B", "C"), ("A", "B", "C", "D")):
            if block.keys() == set(keys):
                return tuple(block[key] for key in keys)
        raise InputError("expected the keys num and den, or A, B, C and optionally D")
    # [1, 2] could be 1/2 or s + 2.
    if isinstance(block, list | tuple) and all(map(np.isscalar, block)):
        raise InputError(f"a flat list is ambiguous; expected {_FORMS}")
    if hasattr(block, "omega"):
        raise InputError("only the plant may be measured")
    if not hasattr(block, "dt"):
        return block
    require_continuous(block)
    if (getattr(block, "ninputs", 1), getattr(block, "noutputs", 1)) != (inputs, 1):
        raise InputError("it must have one input and one output; only a plant may have more inputs")
    if inputs > 1 and hasattr(block, "den"):
        return _shared_poles(block)
    if hasattr(block, "A") and (inputs == 1 or np.size(block.A)):
        return (block.A, block.B, block.C, block.D) if np.size(block.A) else block.D.item()
    block = block.to_tf() if hasattr(block, "gain") else block
    if hasattr(block, "den"):
        return tuple(np.squeeze(part) for part in (block.num, block.den))
    raise InputError(f"expected a linear model: {_FORMS}; for a nonlinear one, use from_function")


def _state_space(
    wiring: Wiring, name: str, inputs: list[sympy.Expr], A: Any, B: Any, C: Any, D: Any = 0
) -> sympy.Expr:
    A = wiring.square("A", A)
    B, C = wiring.matrix("B", B, (A.rows, len(inputs))), wiring.matrix("C", C, (1, A.rows))
    states = wiring.states(name, A.rows)
    D = wiring.matrix("D", [D] * len(inputs) if np.isscalar(D) else D, (1, len(inputs)))
    wiring.set_rates(states, products(A.row_join(B), [*states, *inputs]))
    return products(C.row_join(D), [*states, *inputs])[0]


def _realised(wiring: Wiring, name: str, function: sympy.Expr, signal: sympy.Expr) -> sympy.Expr:
    """Sums of modes side by side, and everything else as sections in series."""
    factors = sympy.Mul.make_args(function)
    if delayed := [factor for factor in factors if _has_delay(factor)]:
        # The delays come last, so that they act on a state and not on an input that may jump.
        others = sympy.Mul(*(factor for factor in factors if factor not in delayed))
        signal = _realised(wiring, name, others, signal)
        for factor in delayed:
            signal = _with_delays(wiring, name, factor, wiring.link(name, signal))
        return signal
    sums = [factor for factor in factors if _is_parallel(factor)]
    rest = Rational.of_expression(sympy.Mul(*(f for f in factors if f not in sums)))
    if rest.excess < 0:
        sums, rest = [], Rational.of_expression(function)
    for factor in sums:
        terms = [_realised(wiring, name, term, signal) for term in factor.args]
        signal = wiring.link(name, sympy.Add(*terms))
    return _in_series(wiring, name, rest, signal)


def _has_delay(function: sympy.Expr) -> bool:
    return any(_is_exponential(node) and node.has(S) for node in function.atoms(ModelFunction))


def _is_exponential(node: sympy.Expr) -> bool:
    return type(node).__name__ == "exp"


def _with_delays(wiring: Wiring, name: str, factor: sympy.Expr, signal: sympy.Expr) -> sympy.Expr:
    """A delay, a sum of paths that have delays, or a whole power of either."""
    if factor.is_Add:
        return sympy.Add(*(_realised(wiring, name, term, signal) for term in factor.args))
    if _is_exponential(factor):
        return _delay(factor.args[0], signal)
    base, exponent = factor.args if factor.is_Pow else (factor, None)
    if exponent is None:
        raise InputError(_NOT_A_DELAY)
    if _is_exponential(base):
        return _delay(exponent * base.args[0], signal)
    for _ in range(abs(exponent)):
        step = _realised if exponent > 0 else _fed_back
        signal = wiring.link(name, step(wiring, name, base, signal))
    return signal


def _delay(exponent: sympy.Expr, signal: sympy.Expr) -> sympy.Expr:
    slope = derivative(exponent, S)
    if slope.has(S):
        raise InputError(_NOT_A_DELAY)
    if slope.is_positive:
        raise InputError(f"the delay is negative ({float(-slope):g}); write exp(-tau*s), tau >= 0")
    constant = exponent.xreplace({S: sympy.S.Zero})
    delayed = sympy.Function("delay")(signal, -slope)
    return delayed if constant.is_zero else call("exp", constant) * delayed


def _fed_back(wiring: Wiring, name: str, total: sympy.Expr, signal: sympy.Expr) -> sympy.Expr:
    """1 / (a + b), where b has the delays, as the loop y = (signal − b y) / a."""
    terms = sympy.Add.make_args(total)
    direct = sympy.Add(*(term for term in terms if not _has_delay(term)))
    if direct.is_zero:
        raise InputError("a denominator has a delay in every term, which would predict the future")
    result = wiring.new_signal(name)
    paths = [_realised(wiring, name, t / direct, result) for t in terms if _has_delay(t)]
    if wiring.depends(sympy.Add(*paths), result):
        raise InputError(
            "a delay in a denominator makes an algebraic loop; its term needs more poles than zeros"
        )
    return wiring.define(str(result), _realised(wiring, name, 1 / direct, signal) - sum(paths))


def _is_parallel(function: sympy.Expr) -> bool:
    """Whether this is a sum of proper terms. A pole that two share must be realised only once."""
    if not (function.is_Add and function.has(S)):
        return False
    terms = [Rational.of_expression(term) for term in function.args]
    poles = [factor for term in terms for factor in term.denominator]
    return all(term.excess >= 0 for term in terms) and len(poles) == len(set(poles))


def _in_series(wiring: Wiring, name: str, function: Rational, signal: sympy.Expr) -> sympy.Expr:
    if function.excess < 0:
        raise InputError(
            f"it is improper, with {-function.excess} more zero(s) than poles; add a roll-off, "
            "as in kd*s/(tau*s + 1)"
        )
    for numerator, denominator in function.sections():
        signal = _section(wiring, name, numerator, denominator, wiring.link(name, signal))
    return function.gain * signal


def _section(
    wiring: Wiring, name: str, numerator: Polynomial, denominator: Polynomial, signal: sympy.Expr
) -> sympy.Expr:
    """The controller form: the states are signal/denominator and its derivatives."""
    *lower, leading = denominator
    states = wiring.states(name, len(lower))
    highest = (signal - sympy.Add(*(a * x for a, x in zip(lower, states, strict=True)))) / leading
    wiring.set_rates(states, [*states[1:], highest])
    return sympy.Add(*(b * x for b, x in zip(numerator, [*states, highest], strict=False)))
