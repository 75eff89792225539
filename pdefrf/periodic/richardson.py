"""The choice of grids, and the error estimate from solutions on successive ones."""

from collections.abc import Callable

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.model.functions import Smoothness
from pdefrf.model.split import Split
from pdefrf.numerics.samples import peak, swing
from pdefrf.periodic.interpolation import resample

MOST_POINTS = 2**16
# By order: how much smaller than the last gap, and than the one before, an error is taken to be.
_MOST_CREDIT = {1: 0.5, 2: 1.0, 4: 7.0}
_FASTEST_FALL = {1: 1.0, 2: 4.0, 4: 256.0}


def order(rates: Split) -> int:
    """The order that the corrected scheme reaches: a kink allows two, and a jump one."""
    return {Smoothness.SMOOTH: 4, Smoothness.KINK: 2, Smoothness.JUMP: 1}[rates.smoothness]


def first_grid(guess: Array, tol: float, kinked: bool, periods: int = 1) -> int:
    """A power of two that resolves the guess, and is not uselessly coarse for the tolerance."""
    least = min(256.0, max(64.0, 0.5 * tol**-0.5) if kinked else max(32.0, tol**-0.25))
    points = 1 << (int(least * periods) - 1).bit_length()
    allowed = 5e-3 * swing(guess) + 1e-9 * peak(guess)
    moving = swing(guess) > 1e-12 * swing(guess).max()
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
            np.all(gap < 1e3 * rounding) and not np.any(fall[gap > rounding] > 2)
        )
        # At order p the error is gap / (2^p - 1). Twice that leaves a margin.
        error = gap / np.clip((fall - 1) / 2, 0.25, _MOST_CREDIT[self._order])
        # A kink's error depends on where in a step it falls, so two grids can agree by chance.
        by_chance = before / _FASTEST_FALL[self._order]
        return np.maximum(error, by_chance) + rounding
