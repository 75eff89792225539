"""The `fourier` method of a sweep: Fourier series on grids that double, all amplitudes at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.fourier import upsample
from pdefrf.periodic.resonance import unseen_resonance
from pdefrf.periodic.sweeps.amplitude_continuation import RoughOrbit
from pdefrf.periodic.sweeps.curves import continued_curve
from pdefrf.periodic.sweeps.harmonic_balance import HarmonicBalance
from pdefrf.periodic.sweeps.measurement import GainEstimator, Measurement
from pdefrf.periodic.sweeps.thresholds import (
    ARGUMENT_NOISE,
    FASTEST_KINKED_FALL,
    FASTEST_SMOOTH_FALL,
    FEWEST_KINKED_POINTS,
    FEWEST_SMOOTH_POINTS,
    FOURIER_MOST_ENTRIES,
    FOURIER_MOST_POINTS,
    FOURIER_ROUGH_TOLERANCE,
    GAP_SAFETY,
    LOOSEST_NEWTON_ACCURACY,
    MOST_FAILED_GRIDS,
    NEWTON_SHARE,
    ROUGH_NEWTON_SHARE,
    ROUGH_POINTS,
    TRANSFER_SHARE,
)


def fourier_curves(
    request: SweepRequest, frequencies: Sequence[float]
) -> Iterator[tuple[float, AmplitudeCurve]]:
    solver = HarmonicBalance(
        request.dynamics, TRANSFER_SHARE * _accuracy(request.tol), request.is_patient
    )
    for omega in frequencies:
        estimator = GainEstimator(request.dynamics, omega, request.tol, request.thd_tol, upsample)
        refiner = partial(_refine_all, solver, estimator)
        yield omega, continued_curve(request, omega, partial(_rough, solver, omega), refiner)
        solver.linear.forget(omega)


def _accuracy(tol: float) -> float:
    return min(NEWTON_SHARE * tol, LOOSEST_NEWTON_ACCURACY)


def _width(dynamics: Dynamics) -> int:
    return max(dynamics.size, dynamics.rates.force_count, dynamics.outputs.size)


def _rough(solver: HarmonicBalance, omega: float, amplitude: float, guess: Array) -> Array | None:
    """Double the grid until the nonlinearities' arguments stop changing."""
    dynamics, rates, amplitudes = solver.dynamics, solver.dynamics.rates, np.array([amplitude])
    fewest = FEWEST_KINKED_POINTS if rates.is_kinked else FEWEST_SMOOTH_POINTS
    points = max(len(guess) // 2, fewest * dynamics.excitation.fineness)
    most = max(2 * points, min(ROUGH_POINTS, FOURIER_MOST_ENTRIES // _width(dynamics)))
    states, is_solved, failures = guess[None], False, 0
    while points <= most and failures < MOST_FAILED_GRIDS:
        start = upsample(states, points)
        found = solver.solve(omega, amplitudes, start, ROUGH_NEWTON_SHARE * FOURIER_ROUGH_TOLERANCE)
        if found.converged[0]:
            u = dynamics.inputs(points, amplitudes, omega)
            z = rates.arguments(found.states - dynamics.equilibrium, u)
            gap = np.linalg.norm(rates.arguments(found.states - start), axis=1)
            noise = ARGUMENT_NOISE * rates.argument_sizes(np.linalg.norm(start, axis=1))
            size = np.linalg.norm(z, axis=1) + noise
            if is_solved and np.all(gap <= FOURIER_ROUGH_TOLERANCE * size):
                return found.states[0]
            states = found.states
        is_solved = bool(found.converged[0])
        failures += not is_solved
        points *= 2
    return states[0] if is_solved else None


@dataclass(frozen=True)
class _Level:
    """Orbits on one grid.

    Attributes:
        gaps: How far they lie from those on the grid before, as in `GainEstimator.gaps`.
        errors: Their estimated absolute errors, laid out likewise.
        is_solved: Which of them are solutions on this grid, and not only guesses.
    """

    amplitudes: Array
    states: Array
    gaps: Array
    errors: Array
    is_solved: Array

    def __getitem__(self, which: Array | slice) -> "_Level":
        return _Level(*(values[which] for values in vars(self).values()))


def _refine_all(
    solver: HarmonicBalance, estimator: GainEstimator, guesses: Sequence[RoughOrbit]
) -> Iterator[Measurement]:
    """Refine the guesses in batches of equal length.

    An error estimate needs three grids, so they have a half, all and twice the guess's points.
    """
    for points in sorted({len(guess.states) for guess in guesses}):
        batch = [guess for guess in guesses if len(guess.states) == points]
        amplitudes = np.array([guess.amplitude for guess in batch])
        states = upsample(np.array([guess.states for guess in batch]), points // 4)
        unknown = np.full((len(batch), estimator.width), np.inf)
        unsolved = np.zeros(len(batch), dtype=bool)
        level = _Level(amplitudes, states, unknown, unknown, unsolved)
        last_try = min(ROUGH_POINTS, points * 2**MOST_FAILED_GRIDS)
        yield from _refine(solver, estimator, level, last_try)


def _refine(
    solver: HarmonicBalance, estimator: GainEstimator, level: _Level, last_try: int
) -> Iterator[Measurement]:
    """Measure the orbits that are done, and go on with the others on twice the points.

    A guess that no grid has solved is given up beyond `last_try` points.
    """
    count, points, _ = level.states.shape
    entries = 2 * points * _width(estimator.dynamics)
    if count > 1 and count * entries > FOURIER_MOST_ENTRIES:
        for half in (slice(count // 2), slice(count // 2, None)):
            yield from _refine(solver, estimator, level[half], last_try)
        return
    if 2 * points > FOURIER_MOST_POINTS or entries > FOURIER_MOST_ENTRIES:
        yield from _measured(estimator, level[level.is_solved])
        return
    finer = _doubled(solver, estimator, level)
    # After a failure, go on only if the grid is still coarse and the one before had failed too.
    lost = ~finer.is_solved & (level.is_solved | (points >= last_try))
    yield from _measured(estimator, level[lost & level.is_solved])
    going = ~lost
    ready = np.flatnonzero(going & np.isfinite(finer.errors[:, 0]))
    for found in _measured(estimator, finer[ready]):
        is_done = ~(found.excess > 1)
        going[ready[is_done]] = False
        if is_done.any():
            yield found[is_done]
    if going.any():
        yield from _refine(solver, estimator, finer[going], last_try)


def _measured(estimator: GainEstimator, level: _Level) -> Iterator[Measurement]:
    if len(level.amplitudes):
        yield estimator.measure(level.amplitudes, level.states, level.errors)


def _doubled(solver: HarmonicBalance, estimator: GainEstimator, level: _Level) -> _Level:
    dynamics, amplitudes, points = estimator.dynamics, level.amplitudes, 2 * level.states.shape[1]
    guesses = upsample(level.states, points)
    found = solver.solve(estimator.omega, amplitudes, guesses, _accuracy(estimator.tol))
    states = found.states
    states[~found.converged] = guesses[~found.converged]
    gaps = np.full(level.gaps.shape, np.inf)
    if level.is_solved.any():
        gaps = estimator.gaps(amplitudes, states, guesses)
    gaps[~(found.converged & level.is_solved)] = np.inf
    # The error at a kink depends on where in a step it falls, so two grids can agree by chance.
    fall = FASTEST_KINKED_FALL if dynamics.rates.is_kinked else FASTEST_SMOOTH_FALL
    errors = np.maximum(GAP_SAFETY * gaps, level.gaps / fall)
    if (is_known := np.isfinite(errors[:, 0])).any():
        poles = dynamics.poles_with(found.slopes[is_known])
        errors[is_known] *= unseen_resonance(poles / estimator.omega, points)[:, None]
    return _Level(amplitudes, states, gaps, errors, found.converged)
