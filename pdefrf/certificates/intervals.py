"""Interval arithmetic on many cells at once, rounded outwards. NaN means "may be undefined".

Plain intervals lose x/(1 + x²) on [1, ∞) to ∞/∞. So an interval may carry a power of w = |x| as a
factor, and such powers cancel exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdefrf.base.arrays import EPSILON, TINY

# Fitted: cells that reach infinity begin here. Any value gives valid bounds, if _DECAYING suits it.
FAR = 2.0**70
# Derived: the largest double.
_HUGE = float(np.finfo(float).max)
# Fitted: the relative widening after each operation. Proofs assume that it covers NumPy's
# elementary functions: it is twice an error of four units in the last place.
_ROUNDING = 8 * EPSILON
# Fitted: the order given to zero and to exp(-c w), low enough to outweigh a model's powers of w.
_DECAYED = -64.0
# Derived: below this exponent, exp is under TINY FAR^_DECAYED = e^-3796, with room to spare.
_DECAYING = -1e4
# Fitted: stands for the size of a crest's position in `wave`, whose rounding counts as well as x's.
_PHASE_SIZE = 4


@dataclass(frozen=True, eq=False)
class Interval:
    """The numbers w^order * [low, high], for w in the positive range `weight`."""

    low: Any
    high: Any
    order: Any = 0.0
    weight: tuple[Any, Any] | None = None

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, self.order, self.weight)

    def __add__(self, other: "Interval") -> "Interval":
        weight = self.weight or other.weight
        order = np.maximum(self.order, other.order) if weight else 0.0
        a, b = self._in_order(order, weight), other._in_order(order, weight)
        return _outwards(a.low + b.low, a.high + b.high, order, weight)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        ends = np.broadcast_arrays(self.low, self.high, other.low, other.high)
        a, b = np.array(ends[:2])[:, None], np.array(ends[2:])
        signs = np.sign(a) * np.sign(b)
        # Zero times an infinite end is zero, and no other product may underflow to zero.
        products = np.where(signs == 0, 0.0, signs * np.maximum(np.abs(a * b), TINY))
        low, high = products.min(axis=(0, 1)), products.max(axis=(0, 1))
        weight, order = self.weight or other.weight, self.order + other.order
        if weight:
            order = np.where((low == 0) & (high == 0), _DECAYED, order)
        return _outwards(low, high, order, weight)

    def __abs__(self) -> "Interval":
        low = np.maximum(np.maximum(self.low, -self.high), 0.0)
        return Interval(low, np.maximum(-self.low, self.high), self.order, self.weight)

    def plain(self) -> "Interval":
        """The same numbers without a factor."""
        flat = self._in_order(0.0, self.weight)
        return Interval(flat.low, flat.high)

    def _in_order(self, order: Any, weight: tuple[Any, Any] | None) -> "Interval":
        if weight is None or not np.any(excess := self.order - order):
            return self
        first, second = (np.maximum(end**excess, TINY) for end in weight)
        factor = _outwards(np.minimum(first, second), np.maximum(first, second))
        return Interval(self.low, self.high) * factor


def point(value: float) -> Interval:
    return Interval(np.float64(value), np.float64(value))


def select(condition: Any, chosen: Interval, other: Interval) -> Interval:
    """Cell by cell, the first interval where the condition holds."""
    return Interval(
        np.where(condition, chosen.low, other.low),
        np.where(condition, chosen.high, other.high),
        np.where(condition, chosen.order, other.order),
        chosen.weight or other.weight,
    )


def hull(first: Interval, second: Interval) -> Interval:
    a, b = first.plain(), second.plain()
    return Interval(np.minimum(a.low, b.low), np.maximum(a.high, b.high))


def increasing(function: Callable[[Any], Any], x: Interval) -> Interval:
    """The range of an increasing function."""
    x = x.plain()
    return _outwards(function(x.low), function(x.high))


def power(x: Interval, exponent: float, *, pole: bool = False) -> Interval:
    """x^exponent. With `pole`, a negative power of zero is infinite rather than undefined."""
    if exponent == 0:
        return Interval(np.where(np.isnan(x.low), np.nan, 1.0), np.float64(1))
    is_whole = float(exponent).is_integer()
    base = abs(x) if exponent % 2 == 0 else x
    first, second = (
        np.where((end == 0) & (exponent > 0), 0.0, np.maximum(np.abs(end) ** exponent, TINY))
        * np.where(end < 0, -1.0, 1.0)
        for end in (base.low, base.high)
    )
    undefined = (base.low < 0) & (not is_whole)
    if exponent < 0:
        undefined = undefined | ((base.low < 0 if pole else base.low <= 0) & (base.high >= 0))
    low = np.where(undefined, np.nan, np.minimum(first, second))
    return _outwards(low, np.maximum(first, second), x.order * exponent, x.weight)


def exp(x: Interval) -> Interval:
    flat = x.plain()
    result = increasing(lambda end: np.maximum(np.exp(end), TINY), flat)
    if x.weight is None:
        return result
    # Far out, exp(-c w) is below TINY w^_DECAYED, so powers of w that multiply it leave it small.
    decays = (x.weight[0] >= FAR) & (x.order >= 1) & (flat.high < _DECAYING)
    return select(decays, Interval(0.0, TINY, _DECAYED, x.weight), result)


def cosh(x: Interval) -> Interval:
    return increasing(np.cosh, abs(x))


def sech_squared(x: Interval) -> Interval:
    """The slope of tanh."""
    decay = exp(point(-2) * abs(x))
    is_far = decay.order == _DECAYED
    return select(is_far, point(4) * decay, power(cosh(x), -2))


def wave(function: Callable[[Any], Any], crest: float, x: Interval) -> Interval:
    """The range of sin or cos, given the position of one of its maxima."""
    x = x.plain()
    ends = [function(np.clip(end, -_HUGE, _HUGE)) for end in (x.low, x.high)]
    slack = _ROUNDING * (np.abs(x.low) + np.abs(x.high) + _PHASE_SIZE)

    def reaches(position: float) -> Any:
        first = np.ceil((x.low - slack - position) / (2 * np.pi))
        return first <= (x.high + slack - position) / (2 * np.pi)

    inner = _outwards(np.minimum(*ends), np.maximum(*ends))
    return Interval(
        np.where(reaches(crest + np.pi), -1.0, np.maximum(inner.low, -1.0)),
        np.where(reaches(crest), 1.0, np.minimum(inner.high, 1.0)),
    )


def _outwards(low: Any, high: Any, order: Any = 0.0, weight: Any = None) -> Interval:
    """Widen by the rounding error. An end never changes sign, so what is monotone stays so."""
    # NaN if either end is NaN, and zero otherwise.
    either = 0.0 * np.sign(low) * np.sign(high)
    low, high = np.minimum(low + either, _HUGE), np.maximum(high + either, -_HUGE)
    return Interval(
        np.where((low > 0) & (low <= TINY), 0.0, low - _ROUNDING * np.abs(low)),
        np.where((high < 0) & (high >= -TINY), 0.0, high + _ROUNDING * np.abs(high)),
        order,
        weight,
    )
