"""Sharp resonances with high harmonics, which successive grids can all miss alike."""

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.model.dynamics import Dynamics
from pdefrf.periodic.low_rank import suits_low_rank
from pdefrf.periodic.stability.small_gain import small_gain

# Fitted: the points of an orbit over which the Jacobian is averaged to locate the resonances.
_JACOBIAN_SAMPLES = 64
# Fitted: the least width of a resonance, over its frequency. It caps the magnified error.
_LEAST_WIDTH = 1e-8
# Fitted: a grid resolves the harmonics that have at least this many points in a cycle (error).
_POINTS_PER_CYCLE = 4
# Fitted: a comparison of grids shows the harmonic k = N over this number (error).
_SEEN_DIVISOR = 8


def hidden_by_resonance(dynamics: Dynamics, x: Array, u: Array, fundamental: float) -> float:
    """`unseen_resonance` for an orbit of the box scheme, from its mean Jacobian."""
    rates, few = dynamics.rates, slice(None, None, max(1, len(x) // _JACOBIAN_SAMPLES))
    slopes = rates.slopes(rates.arguments(x[few], u[few]))
    mean = np.where(np.isfinite(slopes), slopes, 0.0).mean(axis=0)
    # If the loop gain ρ of the change in slope is small, no response is more than 1 / (1 − ρ) times
    # that at rest. A large model then needs no eigenvalue problem for each orbit.
    gain = small_gain(dynamics, mean - dynamics.rest_slopes) if suits_low_rank(dynamics) else np.inf
    if gain < 1:
        poles, factor = dynamics.linearised.poles, 1 / (1 - gain)
    else:
        poles, factor = dynamics.poles_with(mean), 1.0
    return float(factor * unseen_resonance(poles / fundamental, len(x), detunes=True))


def unseen_resonance(poles: Array, points: int, *, detunes: bool = False) -> Array:
    """By how much such a resonance could magnify the error that a comparison of grids shows.

    Args:
        poles: The eigenvalues of the mean Jacobian, over ω, along the last axis.
        detunes: Whether the scheme shifts the harmonics that it holds, as the box scheme does.
    """
    harmonic = np.abs(poles.imag)
    width = np.abs(poles - 1j * np.round(poles.imag)) + _LEAST_WIDTH * harmonic
    # The forces do not grow with k, and their gain is 1/k on the grid but 1/width at the resonance.
    beyond = ratio(points / _SEEN_DIVISOR, width)
    # The box scheme moves harmonic k to tan(kπ/N) / tan(π/N) ≈ k + shift.
    shift = harmonic * (harmonic**2 - 1) * (2 * np.pi / points) ** 2 / 12
    within = np.minimum(ratio(shift, width), beyond) if detunes else 1.0
    return np.where(harmonic > points / _POINTS_PER_CYCLE, beyond, within).max(axis=-1, initial=1.0)
