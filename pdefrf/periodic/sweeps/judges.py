"""The two ways to decide whether the orbits of a sweep are stable."""

from collections.abc import Callable

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.periodic.multiple_shooting import Segments, Units, integrator_tolerance
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.stability.floquet import Stability
from pdefrf.periodic.stability.small_gain import quick_stability
from pdefrf.periodic.sweeps.sizes import orbit_scales

Judge = Callable[[Dynamics, float, Array, Array], Stability]
"""From a frequency, amplitudes, and their orbits (orbits, points, states)."""


def sampled_stability(
    dynamics: Dynamics, omega: float, amplitudes: Array, states: Array
) -> Stability:
    """From the slopes along the samples."""
    u = dynamics.inputs(states.shape[1], amplitudes, omega)
    return quick_stability(dynamics, omega, dynamics.rates.arguments(states, u))


def integrated_stability(
    dynamics: Dynamics, omega: float, amplitudes: Array, states: Array
) -> Stability:
    """From the tangent map. Samples of a motion that sticks lie on a jump, and have no slope."""
    u, rows = dynamics.inputs(states.shape[1], amplitudes, omega), []
    sizes = orbit_scales(dynamics, omega, states, u)
    for amplitude, x, size in zip(amplitudes, states, sizes, strict=True):
        problem = OrbitProblem(dynamics, omega, amplitude)
        period = Segments(problem, Units.around(problem, x, size), integrator_tolerance(np.inf))
        rows.append(vars(period.spectrum(x[:1]).verdict).values())
    return Stability(*map(np.concatenate, zip(*rows, strict=True)))
