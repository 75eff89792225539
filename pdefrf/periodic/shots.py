"""One orbit of a model with events by Newton's method on the flow, and records of its outputs."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import EPSILON, TINY, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.base.threads import stop_if_cancelled
from pdefrf.numerics.newton import undamped_newton
from pdefrf.numerics.samples import peak, swing
from pdefrf.numerics.scaling import state_scales
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.flow import Flow
from pdefrf.periodic.multiple_shooting import (
    Factors,
    Segments,
    Units,
    free_offsets,
    integrator_tolerance,
)
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import Record
from pdefrf.periodic.resting import rest_or_origin
from pdefrf.periodic.stability.floquet import NEAR_ONE, Stability
from pdefrf.periodic.stability.fold_distance import distances

# Fitted (cost): the samples in each wave of the forcing, by which orbits are sized and compared.
SAMPLES = 32
# Fitted (cost): an orbit from which rings start is sampled this many times as finely.
_FINER = 8
# Limit: the steps of Newton's method. One may be this many times the last, as when it changes the
# elements that slip.
_NEWTON_STEPS, _STEP_GROWTH = 15, 3
# Fitted (cost): it stops when this many times the integrator's tolerance is left. What is left
# once the steps have stalled is the integrator's error, and may be larger by the second number.
_LAST_STEP, _NOISE = 10, 100
# Fitted (cost): a mass may be creeping to where it sticks if a multiplier is this near to +1.
_CREEPING = 1e-2
# Derived: a double root is four steps away with the last derivative, and a tenth more passes it.
_LEAP = 4.4
# Limit: the leaps towards one orbit.
_MOST_LEAPS = 3
# Fitted (verdict): a state is at rest if it swings by less than this share of what drives it.
_AT_REST = 1e-9
# Fitted (error): an offset is moved to its place if it is this share of its scale away.
_OFF_CENTRE = 1e-9
# Fitted (error): where an offset stops being free is found to this share of the way to its place.
_EDGE_ACCURACY = 1e-6
# Fitted (error): an orbit is solved again if a swing differs from its guess by this share.
_RESIZED = 0.3
# Fitted (cost): the first record is made as for a tolerance that is this many times as large.
_TRUST = 100
# Fitted (cost): the tolerance of a simulation. Limit: its evaluations for each period.
_SETTLING_TOLERANCE, _SETTLING_EVALUATIONS = 1e-7, 200_000
# Limit: the records of one orbit, each with half the steps and a tighter tolerance.
_MOST_RECORDS = 5
# Fitted (verdict): a signal is constant if it varies by less than this share of its terms.
FLAT = 1e4 * EPSILON


@dataclass(frozen=True, eq=False)
class Shot:
    """An orbit with its equations.

    Attributes:
        starts: Those of the segments.
        states: At equal steps over the orbit.
        sizes: Of the states: their swings, or for those at rest what they are driven by.
    """

    segments: Segments
    starts: Array
    factors: Factors
    states: Array
    sizes: Array

    @property
    def amplitude(self) -> float:
        return self.segments.problem.amplitude

    @property
    def fine_states(self) -> Array:
        """As a start for the rings."""
        return self.segments.sampled(self.starts, _FINER * len(self.states))[0]

    @property
    def resting(self) -> list[int]:
        """The plays that never slip."""
        return self.factors.resting.rows if self.factors.resting else []

    @property
    def is_at_rest(self) -> bool:
        """Whether no element leaves the mode that it has at rest."""
        rates = self.segments.problem.dynamics.rates
        plays = int(rates.is_play.sum())
        if len(self.resting) < plays:
            return False
        # A play that stays has an event at each reversal, and a mass that sticks one at the start.
        is_stuck = plays > 0 or self.verdict.has_offset[0]
        return is_stuck or not self.segments.record(self.starts).has_event.any()

    @cached_property
    def distances(self) -> Array:
        """Those of the multipliers from +1, without those of free offsets."""
        logarithms = self.factors.logarithms
        return distances(
            self.segments.logarithms(self.starts)[0] if logarithms is None else logarithms
        )

    @cached_property
    def verdict(self) -> Stability:
        logarithms = self.factors.logarithms
        if logarithms is None or not (growth := logarithms.real.max()) < -NEAR_ONE:
            return self.segments.spectrum(self.starts).verdict
        values = growth, NEAR_ONE, np.exp(growth), True, bool(self.resting)
        return Stability(*(np.array([value]) for value in values))

    @property
    def is_stable(self) -> bool:
        return bool(self.verdict.stable[0])


def first_tolerance(tol: float) -> float:
    """That of the integrator for an orbit's. The records go on from there as far as they must."""
    return integrator_tolerance(_TRUST * tol)


def units_for(problem: OrbitProblem, x: Array) -> tuple[Units, Array]:
    """Those for an orbit like these samples, and the sizes of its states."""
    coupling, sizes = problem.coupling(x), problem.sizes(x, swing(x))
    driven, omega = _driven(problem, x, coupling), problem.omega
    sizes = np.where(sizes > _AT_REST * driven + FLAT * peak(x), sizes, driven)
    sizes = state_scales(sizes, coupling, omega)
    return Units.around(problem, x, sizes, coupling), sizes


def unhindered_sizes(problem: OrbitProblem, x: Array) -> Array:
    """About those that the forcing would give the states if nothing stuck."""
    coupling = problem.coupling(x)
    sizes = state_scales(_driven(problem, x, coupling), coupling, problem.omega)
    with suppress(SolveError):
        linear = problem.dynamics.linear_orbit(problem.omega, problem.amplitude, phases(len(x)))
        sizes = np.fmin(sizes, swing(linear))
    return sizes


def _driven(problem: OrbitProblem, x: Array, coupling: Array) -> Array:
    """How far the inputs alone would move each state."""
    rates, u = problem.dynamics.rates, problem.inputs(len(x))
    forced = peak(rates(x[:1].repeat(len(x), axis=0), u) - rates(x[0]))
    return np.where(np.isfinite(forced), forced, 0.0) / (problem.omega + coupling.diagonal())


def shot_from(
    problem: OrbitProblem, guess: Array, tol: float, count: int = 1, centre: Array | None = None
) -> Shot | None:
    """The orbit near some samples, on so many segments.

    Any free offset has its mean as in the state ``centre``, or else as at rest.
    """
    units, sizes = units_for(problem, guess)
    segments = Segments(problem, units, tol)
    found = _solved(segments, segments.starts(guess[:: len(guess) // count]), len(guess), sizes)
    # A guess of another size, as rest is, has given the integrator the wrong tolerances.
    if found and _is_resized(found, guess):
        units, sizes = units_for(problem, found.states)
        found = _solved(Segments(problem, units, tol), found.starts, len(guess), sizes)
    return found and (_centred(found, centre) or found)


def _is_resized(found: Shot, guess: Array) -> bool:
    now, plays = swing(found.states), found.segments.problem.dynamics.rates.is_play
    sizes = np.where(plays, found.sizes, np.minimum(found.sizes, now))
    return bool((np.abs(now - swing(guess)) > _RESIZED * sizes + _AT_REST * found.sizes).any())


def _solved(
    segments: Segments, x: Array, samples: int, sizes: Array, leaps: int = _MOST_LEAPS
) -> Shot | None:
    """A mass that is pushed until it just sticks is a double root, which takes a leap."""
    scales = segments.units.scales

    def newton_step(x: Array) -> tuple[Array, float, Factors]:
        residual, factors = segments.linearised(x)
        step = -factors.solve(residual)
        return step, float((peak(step) / scales).max()), factors

    enough, found, step = _LAST_STEP * segments.tol, None, None
    for step in undamped_newton(newton_step, x, _NEWTON_STEPS, lambda last: _STEP_GROWTH * last):
        # The samples show the residual, and so whether the last step has left anything.
        has_stalled = 2 * step.size > step.previous or step.size <= enough
        allowed = enough * (_NOISE if has_stalled else 1)
        if step.size**2 <= allowed * min(step.previous, 1.0) or np.isinf(step.previous):
            states, residual = segments.sampled(step.x, samples)
            if (peak(step.extra.solve(residual)) / scales).max() <= allowed:
                found = Shot(segments, step.x, step.extra, states, sizes)
                break
    if not (step and segments.problem.dynamics.rates.may_stick):
        return found
    if found and (held := found if found.factors.free else _held(found)):
        return held
    if not (leaps and _creeps(step.extra)):
        return found
    x = step.x - _LEAP * step.extra.solve(segments.residual(step.x))
    beyond = _solved(segments, x, samples, sizes, leaps - 1)
    return beyond if not found or (beyond and beyond.factors.free) else found


def _held(found: Shot) -> Shot | None:
    """With the factors of a mass that sticks, if one is still. It may lie exactly on the edge."""
    segments, x = found.segments, found.starts
    nudges = _EDGE_ACCURACY * np.diag(np.minimum(segments.units.scales, peak(x)))
    is_still = swing(found.states) <= _AT_REST * segments.units.scales
    for nudge in (0.0, *nudges[is_still], *-nudges[is_still]) if is_still.any() else ():
        if (factors := segments.linearised(x + nudge)[1]).free:
            return replace(found, starts=x + nudge, factors=factors, states=found.states + nudge)
    return None


def _creeps(factors: Factors) -> bool:
    return factors.logarithms is not None and bool(np.abs(factors.logarithms).min() < _CREEPING)


def _centred(found: Shot, centre: Array | None) -> Shot | None:
    """Shifted until the mean of each free offset is in its place, or as far as it stays free."""
    if found.factors.logarithms is not None:
        return None
    segments, x = found.segments, found.starts
    problem, scales = segments.problem, segments.units.scales
    if not (free := free_offsets(problem, scales, x, segments.maps(x))):
        return None
    centre = rest_or_origin(problem.dynamics) if centre is None else centre
    offsets = free.gauges @ ((found.states.mean(axis=0) - centre) / scales)
    if np.abs(offsets).max() < _OFF_CENTRE:
        return None
    shift = scales * (free.shifts @ offsets)
    share = _free_share(lambda share: bool(segments.linearised(x - share * shift)[1].free))
    shifted = _solved(segments, x - share * shift, len(found.states), found.sizes)
    is_as_free = shifted and shifted.verdict.has_offset[0] and shifted.resting == found.resting
    return shifted if is_as_free else None


def _free_share(is_free: Callable[[float], bool]) -> float:
    """The largest up to 1, by bisection. It keeps clear of the edge, where rounding decides."""
    if is_free(1.0):
        return 1.0
    low, high = 0.0, 1.0
    while high - low > _EDGE_ACCURACY:
        middle = (low + high) / 2
        low, high = (middle, high) if is_free(middle) else (low, middle)
    return low - _EDGE_ACCURACY


def simulated(problem: OrbitProblem, x: Array, periods: int) -> Array | None:
    """The samples of the motion from the start of x, so many periods on; None if it is unbounded.

    Raises:
        SolveError: If that motion is undefined, or cannot be integrated.
    """
    stop_if_cancelled()
    origin, scales = units_for(problem, x)[0]
    flow = Flow(problem, origin, scales, stride_for=_SETTLING_TOLERANCE)
    angles = np.append(0.0, 2 * np.pi * periods + phases(len(x)))
    most = _SETTLING_EVALUATIONS * periods
    path = flow.paths((x[:1] - origin) / scales, angles, _SETTLING_TOLERANCE, most)
    if path is None and not flow.escaped:
        raise SolveError("the model is undefined along the motion", Status.UNDEFINED)
    return None if path is None else origin + scales * path[0, 1:]


def records(segments: Segments, x: Array, factors: Factors) -> Iterator[tuple[Array, Record]]:
    """The starts of an orbit and its outputs, more accurately each time."""
    for level in range(_MOST_RECORDS):
        record = segments.record(x, level)
        # A stiff motion may be too slow to integrate so finely.
        if level > 1 and np.isnan(record.values).all():
            return
        yield x, record
        segments = segments.tighter()
        x = x - factors.solve(segments.residual(x))


def output_noise(segments: Segments, x: Array) -> Array:
    """What rounding leaves in each output, for some samples of an orbit."""
    outputs, u = segments.problem.dynamics.outputs, segments.problem.inputs(len(x))
    slopes = np.abs(outputs.finite_jacobian(x, u)).max(axis=0)
    return (
        FLAT * (peak(outputs.term_sizes(x, u)) + slopes @ (peak(x) + segments.units.scales)) + TINY
    )
