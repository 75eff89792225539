"""The `simulate` method of a sweep: integration in time (Stenbro 2009, §4.2)."""

from dataclasses import replace
from functools import partial

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.samples import next_power_of_two
from pdefrf.periodic.interpolation import WIDTH, resample_between
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.sweeps.amplitude_continuation import RoughOrbit
from pdefrf.periodic.sweeps.centring import centred
from pdefrf.periodic.sweeps.curves import continued_curve, frequency_by_frequency, one_by_one
from pdefrf.periodic.sweeps.delayed import delayed_curve
from pdefrf.periodic.sweeps.event_driven import event_driven_curve
from pdefrf.periodic.sweeps.measurement import GainEstimator, Measurement
from pdefrf.periodic.sweeps.shooting import finest_tolerance, shoot
from pdefrf.periodic.sweeps.thresholds import (
    FEWEST_RUNS,
    FIRST_POINT_GROWTH,
    FIRST_RUN_SHARE,
    GAP_SAFETY,
    INTERPOLATION_SHARE,
    KINKED_INTERPOLATION_ORDER,
    LATER_POINT_GROWTH,
    LEAST_SWING,
    LOOSEST_FIRST_RUN,
    MOST_EVALUATIONS,
    MOST_POINT_GROWTH,
    MOST_RUNS,
    ROUGH_EVALUATIONS,
    ROUGH_INTEGRATOR_TOLERANCE,
    ROUGH_INTERPOLATION_ERROR,
    ROUGH_POINTS,
    SIMULATION_MOST_ENTRIES,
    SIMULATION_MOST_POINTS,
    TIGHTENING,
)


def simulated_curve(request: SweepRequest, omega: float) -> AmplitudeCurve:
    """The response at one frequency."""
    dynamics = request.dynamics
    if dynamics.rates.delays:
        return delayed_curve(request, omega)
    if dynamics.rates.has_events:
        return event_driven_curve(request, omega)
    estimator = GainEstimator(dynamics, omega, request.tol, request.thd_tol)
    refiner = one_by_one(partial(_refine, estimator, omega))
    return continued_curve(request, omega, partial(_rough, dynamics, omega), refiner)


simulated_curves = frequency_by_frequency(simulated_curve)


def _rough(dynamics: Dynamics, omega: float, amplitude: float, guess: Array) -> Array | None:
    problem = OrbitProblem(dynamics, omega, amplitude)
    points = min(
        _points_for(problem, guess, ROUGH_INTERPOLATION_ERROR), max(ROUGH_POINTS, len(guess))
    )
    orbit = RoughOrbit(amplitude, guess)
    return shoot(dynamics, omega, orbit, ROUGH_INTEGRATOR_TOLERANCE, points, ROUGH_EVALUATIONS)


def _refine(estimator: GainEstimator, omega: float, guess: RoughOrbit) -> Measurement | None:
    """Tighten the integrator's tolerance and add samples, until two results agree."""
    dynamics, amplitudes = estimator.dynamics, np.array([guess.amplitude])
    problem = OrbitProblem(dynamics, omega, guess.amplitude)
    found, coarser, growth = None, None, 1
    tolerances = finest_tolerance(dynamics, omega, guess) * TIGHTENING ** np.arange(MOST_RUNS)
    levels = max(
        FEWEST_RUNS,
        np.count_nonzero(tolerances <= min(FIRST_RUN_SHARE * estimator.tol, LOOSEST_FIRST_RUN)),
    )
    for tol in tolerances[:levels][::-1]:
        points = _points_for(problem, guess.states, INTERPOLATION_SHARE * estimator.tol, growth)
        try:
            states = shoot(dynamics, omega, guess, tol, points, MOST_EVALUATIONS)
        except SolveError:
            unknown = np.full((1, estimator.width), np.inf)
            return found or estimator.measure(amplitudes, guess.states[None], unknown)
        if states is None:
            continue
        states = centred(dynamics, omega, guess.amplitude, states)
        if coarser is not None:
            errors = GAP_SAFETY * estimator.gaps(amplitudes, states[None], coarser[None])
            found = estimator.measure(amplitudes, states[None], errors)
            if not found.excess[0] > 1:
                break
        guess, coarser = replace(guess, states=states), states
        growth = LATER_POINT_GROWTH if found else FIRST_POINT_GROWTH
    return found


def _points_for(problem: OrbitProblem, states: Array, error: float, growth: int = 1) -> int:
    """The points, a power of two, on which such an orbit can be interpolated to this error.

    If N/2 of its N points leave the error r, at order p it needs (N/2) (r / error)^(1/p). Within
    the size limits, the result is at least ``growth`` times N.
    """
    dynamics = problem.dynamics
    gap = np.abs(resample_between(states[::2], len(states), problem.corners) - states).max(axis=0)
    roughness = np.nan_to_num(
        ratio(gap, np.ptp(states, axis=0) + LEAST_SWING * np.abs(states).max(axis=0))
    )
    order = KINKED_INTERPOLATION_ORDER if dynamics.rates.is_kinked else WIDTH
    wanted = len(states) * np.clip(
        (roughness.max() / error) ** (1 / order) / 2, growth, MOST_POINT_GROWTH
    )
    room = SIMULATION_MOST_ENTRIES // dynamics.size
    return min(next_power_of_two(int(wanted)), SIMULATION_MOST_POINTS, 1 << room.bit_length() - 1)
