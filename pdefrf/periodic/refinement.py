"""The choice of grids, and the error estimate from solutions on successive ones."""

from collections.abc import Callable

import numpy as np

from pdefrf.arrays import Array, ratio
from pdefrf.periodic.box import peak
from pdefrf.periodic.interpolation import resample


def swing(samples: Array) -> Array:
    """Each column's largest deviation from its mean."""
    return peak(samples - samples.mean(axis=0))


def first_grid(guess: Array, tol: float, kinked: bool, periods: int = 1) -> int:
    """A power of two that resolves the guess, and is not uselessly coarse for the tolerance."""
    spectrum = np.abs(np.fft.rfft(guess - guess.mean(axis=0), axis=0))
    swinging = spectrum.max(axis=0) > 1e-9 * len(guess) * peak(guess)
    strong = (spectrum > 3e-2 * spectrum.max(axis=0))[:, swinging].any(axis=1)
    harmonic = min(np.flatnonzero(strong).max(initial=1), 64 * periods)
    least = min(256.0, max(64.0, 0.5 * tol**-0.5) if kinked else max(32.0, tol**-0.25))
    return 1 << (int(max(least * periods, 8 * harmonic)) - 1).bit_length()


class ErrorEstimate:
    """Bounds on the errors of a solution, from its distance to those on coarser grids.

    Attributes:
        has_stalled: Whether the distances have stopped falling, close to rounding.
    """

    def __init__(self, kinked: bool) -> None:
        self._kinked = kinked
        self._coarser: Array | None = None
        self._gaps: list[Array] = []
        self.has_stalled = False

    def update(self, x: Array, distance: Callable[[Array], Array], rounding: Array) -> Array:
        """Take in the next grid's states, and return the errors of the signals.

        Args:
            distance: For other states on this grid, how far each signal is from its value at x.
            rounding: The least error that each signal can have.
        """
        coarser, self._coarser = self._coarser, x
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
        # At order p the error is gap / (2^p - 1). Half the observed fall leaves a margin.
        error = gap / np.clip(fall / 2 - 0.75, 0.25, 1.0 if self._kinked else 7.0)
        # A kink's error depends on where in a step it falls, so two grids can agree by chance.
        by_chance = before / (4 if self._kinked else 256)
        return np.maximum(error, by_chance) + rounding
