"""Sharp resonances with high harmonics, which successive grids can all miss alike."""

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.model.split import Split


def mean_poles(rates: Split, x: Array, u: Array) -> Array:
    """The eigenvalues of the Jacobian's mean along an orbit."""
    few = slice(None, None, max(1, len(x) // 64))
    slopes = rates.slopes(rates.arguments(x[few], u[few]))
    mean = np.where(np.isfinite(slopes), slopes, 0.0).mean(axis=0)
    return np.linalg.eigvals(rates.jacobian_with(mean))


def unseen_resonance(poles: Array, points: int, *, detunes: bool = False) -> Array:
    """By how much such a resonance could magnify the error that a comparison of grids shows.

    Args:
        poles: Those of the mean Jacobian, over ω, along the last axis.
        detunes: Whether the scheme shifts the harmonics that it holds, as the box scheme does.
    """
    harmonic = np.abs(poles.imag)
    width = np.abs(poles - 1j * np.round(poles.imag)) + 1e-8 * harmonic
    # What is left out falls at least as 1/k from the grid's last harmonics to the resonance.
    beyond = ratio(points / 8, width)
    shift = harmonic * (harmonic**2 - 1) * (2 * np.pi / points) ** 2 / 12
    within = np.minimum(ratio(shift, width), beyond) if detunes else 1.0
    return np.where(harmonic > points / 4, beyond, within).max(axis=-1, initial=1.0)
