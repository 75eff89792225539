"""The `periodic` method of a sweep: one finite-difference orbit for each amplitude."""

from functools import partial

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.periodic.orbits import solve_orbit
from pdefrf.periodic.sweeps.amplitude_continuation import RoughOrbit
from pdefrf.periodic.sweeps.curves import continued_curve, frequency_by_frequency, one_by_one
from pdefrf.periodic.sweeps.measurement import GainEstimator, Measurement

MOST_POINTS = 2**18
_ROUGH_POINTS = 2**12
_ROUGH_TOLERANCE = 2e-3
_ATTEMPTS = 6


def periodic_curve(
    dynamics: Dynamics, omega: float, amplitudes: Array, tol: float
) -> AmplitudeCurve:
    """The response at one frequency, for increasing amplitudes."""
    refiner = one_by_one(partial(_refine, GainEstimator(dynamics, omega, tol), omega))
    return continued_curve(
        dynamics, omega, amplitudes, tol, partial(_rough, dynamics, omega), refiner
    )


periodic_curves = frequency_by_frequency(periodic_curve)


def _rough(dynamics: Dynamics, omega: float, amplitude: float, guess: Array) -> Array | None:
    try:
        return solve_orbit(
            dynamics, omega, amplitude, guess, tol=_ROUGH_TOLERANCE, most_points=_ROUGH_POINTS
        ).states
    except SolveError:
        return None


def _refine(estimator: GainEstimator, omega: float, guess: RoughOrbit) -> Measurement | None:
    """The solver's tolerance is relative to swings; it is tightened until the gains meet ours."""
    dynamics, amplitudes = estimator.dynamics, np.array([guess.amplitude])
    solve = partial(solve_orbit, dynamics, omega, guess.amplitude, most_points=MOST_POINTS)
    jumps = np.append(np.zeros(dynamics.size, dtype=bool), dynamics.outputs.jumps)
    found, states, tol, excess = None, guess.states, estimator.tol / 3, 0.0
    for _ in range(_ATTEMPTS):
        try:
            # An error without a bound, as of an output that seems to be zero, lies in the states.
            orbit = solve(states, tol=tol, outputs_only=excess < np.inf)
        except SolveError:
            break
        # A signal that is nowhere above e has a first harmonic of at most 4e/π.
        errors = np.append(orbit.state_error, 4 / np.pi * orbit.output_error)[None]
        if jumps.any():
            gaps = estimator.gaps(amplitudes, orbit.states[None], orbit.coarser[None])
            errors = np.where(jumps, 2 * gaps, errors)
        found = estimator.measure(amplitudes, orbit.states[None], errors)
        excess = found.error.max() / estimator.tol
        if not (excess > 1 and orbit.converged):
            break
        states, tol = orbit.states, tol / min(3 * excess, 100.0)
    return found
