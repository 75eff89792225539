"""One orbit by multiple shooting, for when no uniform grid of the box scheme is accurate enough."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.numerics.newton import undamped_newton
from pdefrf.numerics.samples import peak, swing
from pdefrf.numerics.scaling import state_scales
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.box import ROUNDING
from pdefrf.periodic.interpolation import resample, resample_between
from pdefrf.periodic.multiple_shooting import SEGMENTS, Segments, Units, integrator_tolerance
from pdefrf.periodic.orbits import PeriodicSolution
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import Record
from pdefrf.periodic.richardson import ROUNDING_MARGIN
from pdefrf.periodic.shots import first_tolerance, output_noise, records, shot_from
from pdefrf.periodic.stability.floquet import Spectrum

# Limit: the Newton steps from the box scheme's orbit.
_NEWTON_STEPS = 12
# Fitted: a first step longer than this, in units of the states' sizes, may lead to another orbit.
_LONGEST_STEP = 0.3
# Fitted: Newton's method stops at this many times the integrator's tolerance.
_LAST_STEP = 1e3
# Fitted: the error of the tighter of two solutions, in multiples of the gap between them.
_GAP_SAFETY = 2
# Fitted: the samples in each segment at first. Limit: those of the whole orbit.
_FIRST_SAMPLES, _MOST_SAMPLES = 128, 2**18
# Fitted (error): a sample this close to an event, in half its phase, may lie on either side of it.
_BESIDE_EVENT = 1e-6


def polished(
    problem: OrbitProblem, rough: Array, tol: float
) -> tuple[PeriodicSolution, Spectrum] | None:
    """The orbit near a rough one and its multipliers, or None. ``tol`` applies to its outputs."""
    if problem.dynamics.rates.has_events:
        with np.errstate(all="ignore"):
            return _recorded(problem, rough, tol)
    segments = _segments(problem, rough, tol)
    tighter = segments.tighter()
    with np.errstate(all="ignore"):
        first = _solved(segments, resample(rough, SEGMENTS * problem.periods))
        if first is None or (second := _solved(tighter, first)) is None:
            return None
        points = _FIRST_SAMPLES * len(second) * problem.dynamics.excitation.fineness
        while True:
            x, other = tighter.sampled(second, points)[0], segments.sampled(first, points)[0]
            found = _judged(problem, x, other, tol)
            if found.converged or (points := 4 * points) > _MOST_SAMPLES:
                break
        is_defined = np.isfinite(found.state_error).all() and np.isfinite(found.outputs).all()
        return (found, segments.spectrum(second)) if is_defined else None


def polished_spectrum(problem: OrbitProblem, rough: Array) -> Spectrum | None:
    """Only the multipliers of the orbit near a rough one, or None."""
    with np.errstate(all="ignore"):
        segments = _segments(problem, rough, np.inf)
        starts = _solved(segments, resample(rough, SEGMENTS * problem.periods))
        found = None if starts is None else segments.spectrum(starts)
    return found if found and np.isfinite(found.error).all() else None


def _recorded(
    problem: OrbitProblem, rough: Array, tol: float
) -> tuple[PeriodicSolution, Spectrum] | None:
    """The outputs come from records. No sample is compared that an event may have passed."""
    count = SEGMENTS * problem.periods
    points = _FIRST_SAMPLES * count * problem.dynamics.excitation.fineness
    if not (shot := shot_from(problem, resample(rough, points), first_tolerance(tol), count)):
        return None
    segments, starts = shot.segments, []

    def sampled() -> Iterator[tuple[Array, Record]]:
        for x, record in records(segments, shot.starts, shot.factors):
            starts.append(x)
            finest = segments if len(starts) == 1 else segments.tighter()
            yield finest.sampled(x, points)[0], record

    found = from_records(segments, shot.states, pairwise(sampled()), tol)
    return (found, segments.spectrum(starts[-1])) if found else None


def from_records(
    segments: Segments,
    rough: Array,
    pairs: Iterable[tuple[tuple[Array, Record], tuple[Array, Record]]],
    tol: float,
) -> PeriodicSolution | None:
    """From the first pair of an orbit's samples and records that agree, or else from the last."""
    problem, noise = segments.problem, output_noise(segments, rough)
    for both in pairs:
        (other, coarse), (x, record) = ((x, own.without_noise(noise)) for x, own in both)
        corners, angles = np.union1d(record.events, problem.corners), phases(len(x))
        is_clear = np.abs(np.sin((angles[:, None] - corners) / 2)).min(1, initial=1) > _BESIDE_EVENT
        y, lines = record.at(angles), (problem.periods * problem.dynamics.excitation.cycles,)
        shifts = np.abs(record.summary(lines) - coarse.summary(lines)).max(axis=1)
        error = _GAP_SAFETY * np.maximum(peak((y - coarse.at(angles))[is_clear]), shifts) + noise
        if is_met := bool(np.all(error <= tol * swing(y) + 2 * noise)):
            break
    between = resample_between(x[::2], len(x), corners)
    state_error = peak((_GAP_SAFETY * np.abs(x - other) + np.abs(x - between))[is_clear])
    if not np.isfinite([*error, *state_error]).all():
        return None
    state_error += ROUNDING * peak(x) + TINY
    return PeriodicSolution(x, y, state_error, error, is_met, other, record)


def _segments(problem: OrbitProblem, rough: Array, tol: float) -> Segments:
    sizes = state_scales(swing(rough), problem.coupling(rough), problem.frequency)
    return Segments(problem, Units.around(problem, rough, sizes), integrator_tolerance(tol))


def _solved(segments: Segments, x: Array) -> Array | None:
    def newton_step(x: Array) -> tuple[Array, float, None]:
        residual, factors = segments.linearised(x)
        step = -factors.solve(residual)
        return step, float((peak(step) / segments.units.scales).max()), None

    steps = undamped_newton(newton_step, x, _NEWTON_STEPS, lambda last: min(last, _LONGEST_STEP))
    return next((step.x for step in steps if step.size <= _LAST_STEP * segments.tol), None)


def _judged(problem: OrbitProblem, x: Array, other: Array, tol: float) -> PeriodicSolution:
    """The error is the gap to a rougher solution, plus that of interpolating the samples."""
    outputs, u, n = problem.dynamics.outputs, problem.inputs(len(x)), x.shape[1]
    y = outputs(x, u)

    def distance(states: Array) -> Array:
        return np.append(peak(states - x), peak(outputs(states, u) - y))

    rounding = ROUNDING * np.append(peak(x), peak(outputs.term_sizes(x, u))) + TINY
    error = (
        _GAP_SAFETY * distance(other)
        + distance(resample_between(x[::2], len(x), problem.corners))
        + rounding
    )
    is_met = error <= tol * np.append(swing(x), swing(y)) + ROUNDING_MARGIN * rounding
    judged = np.append(np.full(n, outputs.jumps.any()), ~outputs.jumps)
    return PeriodicSolution(x, y, error[:n], error[n:], bool(is_met[judged].all()), other)
