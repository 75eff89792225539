"""The choice of grids, and the error estimate from solutions on successive ones."""

from collections.abc import Callable

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.model.functions import Smoothness
from pdefrf.model.split import Split
from pdefrf.numerics.samples import next_power_of_two, peak, swing
from pdefrf.periodic.interpolation import resample

# Limit: the points of an orbit, unless the caller sets another limit.
MOST_POINTS = 2**16
# Fitted: the fewest points in a period of the first grid, for a smooth and a kinked model (cost).
_FEWEST_SMOOTH_POINTS, _FEWEST_KINKED_POINTS = 32.0, 64.0
# Fitted: the most that the tolerance alone may ask of the first grid (cost).
_MOST_FIRST_POINTS = 256.0
# Fitted: the first grid holds the guess to this share of its swing plus this of its peak (cost).
_GUESS_TOLERANCE, _GUESS_NOISE = 5e-3, 1e-9
# Fitted: a state that swings less than this fraction of the largest is ignored in that (cost).
_AT_REST = 1e-12
# Fitted: by order p, the most that a gap is divided by to give the error. It is (2^p − 1) / 2 or
# a little less.
_MOST_CREDIT = {1: 0.5, 2: 1.0, 4: 7.0}
# Fitted: the least that it is divided by, where the gaps barely fall (error).
_LEAST_CREDIT = 0.25
# Fitted: by order, an error counts as at least the gap before the last, divided by this.
_FASTEST_FALL = {1: 1.0, 2: 4.0, 4: 256.0}
# Fitted: an error of this many rounding errors is accepted, whatever the tolerance.
ROUNDING_MARGIN = 4
# Fitted: refinement ends when all gaps are below this many rounding errors, and none has fallen by
# more than the second factor. The result may then miss its tolerance.
_STALLED_ROUNDINGS, _STALLED_FALL = 1e3, 2


def order(rates: Split) -> int:
    """The order that the corrected scheme reaches: a kink allows two, and a jump one."""
    return {Smoothness.SMOOTH: 4, Smoothness.KINK: 2, Smoothness.JUMP: 1}[rates.smoothness]


def first_grid(guess: Array, tol: float, kinked: bool, periods: int = 1) -> int:
    """A power of two that resolves the guess, and is not uselessly coarse for the tolerance."""
    # At order p, an error of tol takes about tol^(−1/p) points.
    if kinked:
        wanted = max(_FEWEST_KINKED_POINTS, tol ** (-1 / 2) / 2)
    else:
        wanted = max(_FEWEST_SMOOTH_POINTS, tol ** (-1 / 4))
    least = min(_MOST_FIRST_POINTS, wanted)
    points = next_power_of_two(int(least * periods))
    allowed = _GUESS_TOLERANCE * swing(guess) + _GUESS_NOISE * peak(guess)
    moving = swing(guess) > _AT_REST * swing(guess).max()
    while points < len(guess):
        kept = resample(resample(guess, points), len(guess))
        if np.all((peak(kept - guess) <= allowed)[moving]):
            break
        points *= 2
    return points


class ErrorEstimate:
    """Bounds on the errors of a solution, from its distance to those on coarser grids.

    Attributes:
        latest: The states that were last taken in.
        has_stalled: Whether the distances have stopped falling, close to rounding.
    """

    def __init__(self, rates: Split) -> None:
        self._order = order(rates)
        self.latest: Array | None = None
        self._gaps: list[Array] = []
        self.has_stalled = False

    def update(self, x: Array, distance: Callable[[Array], Array], rounding: Array) -> Array:
        """Take in the next grid's states, and return the errors of the signals.

        Args:
            distance: For other states on this grid, how far each signal is from its value at x.
            rounding: The least error that each signal can have.
        """
        coarser, self.latest = self.latest, x
        if coarser is None:
            return np.full(len(rounding), np.inf)
        gap = distance(resample(coarser, len(x)))
        self._gaps.append(gap)
        if len(self._gaps) == 1:
            # Without an observed order, only an exact match counts.
            return np.where(gap <= rounding, 2 * rounding, np.inf)
        before = self._gaps[-2]
        fall = ratio(before, gap)
        self.has_stalled = bool(
            np.all(gap < _STALLED_ROUNDINGS * rounding)
            and not np.any(fall[gap > rounding] > _STALLED_FALL)
        )
        # Richardson's error is gap / (2^p − 1), with 2^p the observed fall. Twice that is a margin.
        error = gap / np.clip((fall - 1) / 2, _LEAST_CREDIT, _MOST_CREDIT[self._order])
        # A kink's error depends on where in a step it falls, so two grids can agree by chance.
        by_chance = before / _FASTEST_FALL[self._order]
        return np.maximum(error, by_chance) + rounding
