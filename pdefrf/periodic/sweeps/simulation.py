"""The `simulate` method of a sweep: integration in time (Stenbro 2009, §4.2)."""

from dataclasses import replace
from functools import partial

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.periodic.interpolation import WIDTH, resample
from pdefrf.periodic.sweeps.amplitude_continuation import RoughOrbit
from pdefrf.periodic.sweeps.curves import continued_curve, frequency_by_frequency, one_by_one
from pdefrf.periodic.sweeps.measurement import GainEstimator, Measurement
from pdefrf.periodic.sweeps.shooting import finest_tolerance, shoot

# Of the model, in one period.
MOST_EVALUATIONS, _ROUGH_EVALUATIONS = 500_000, 100_000
MOST_POINTS, _ROUGH_POINTS = 2**16, 2**12
# The samples of all states of the orbit and its neighbours.
_MOST_ENTRIES = 2**24
_ROUGH_TOLERANCE = 1e-6
_TIGHTENING = 30.0


def simulated_curve(
    dynamics: Dynamics, omega: float, amplitudes: Array, tol: float
) -> AmplitudeCurve:
    """The response at one frequency, for increasing amplitudes."""
    refiner = one_by_one(partial(_refine, GainEstimator(dynamics, omega, tol), omega))
    return continued_curve(
        dynamics, omega, amplitudes, tol, partial(_rough, dynamics, omega), refiner
    )


simulated_curves = frequency_by_frequency(simulated_curve)


def _rough(dynamics: Dynamics, omega: float, amplitude: float, guess: Array) -> Array | None:
    points = min(_points_for(dynamics, guess, 1e-3), _ROUGH_POINTS)
    orbit = RoughOrbit(amplitude, guess)
    return shoot(dynamics, omega, orbit, _ROUGH_TOLERANCE, points, _ROUGH_EVALUATIONS)


def _refine(estimator: GainEstimator, omega: float, guess: RoughOrbit) -> Measurement | None:
    """Tighten the integrator's tolerance and add samples, until two results agree."""
    dynamics, amplitudes = estimator.dynamics, np.array([guess.amplitude])
    found, coarser, growth = None, None, 1
    tolerances = finest_tolerance(dynamics, omega, guess) * _TIGHTENING ** np.arange(7)
    levels = max(
        3, np.count_nonzero(tolerances <= min(0.03 * estimator.tol, 10 * _ROUGH_TOLERANCE))
    )
    for tol in tolerances[:levels][::-1]:
        points = _points_for(dynamics, guess.states, 0.1 * estimator.tol, growth)
        try:
            states = shoot(dynamics, omega, guess, tol, points, MOST_EVALUATIONS)
        except SolveError:
            unknown = np.full((1, dynamics.size + dynamics.outputs.size), np.inf)
            return found or estimator.measure(amplitudes, guess.states[None], unknown)
        if states is None:
            continue
        if coarser is not None:
            errors = 2 * estimator.gaps(amplitudes, states[None], coarser[None])
            found = estimator.measure(amplitudes, states[None], errors)
            if not found.error.max() > estimator.tol:
                break
        guess, coarser, growth = replace(guess, states=states), states, 4 if found else 2
    return found


def _points_for(dynamics: Dynamics, states: Array, error: float, growth: int = 1) -> int:
    """Samples to interpolate such an orbit to this error: at least ``growth`` times its own."""
    gap = np.abs(resample(states[::2], len(states)) - states).max(axis=0)
    roughness = np.nan_to_num(
        ratio(gap, np.ptp(states, axis=0) + 1e-6 * np.abs(states).max(axis=0))
    )
    order = 3 if dynamics.rates.is_kinked else WIDTH
    wanted = len(states) * np.clip((roughness.max() / error) ** (1 / order) / 2, growth, 16)
    room = _MOST_ENTRIES // (dynamics.size * (dynamics.size + 1))
    return min(1 << (int(wanted) - 1).bit_length(), MOST_POINTS, 1 << room.bit_length() - 1)
