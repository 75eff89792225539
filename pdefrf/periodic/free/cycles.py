"""Limit cycles: the search for one, by simulation or from a mode at rest, and its refinement."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.threads import stop_if_cancelled
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.samples import peak, swing
from pdefrf.numerics.scaling import balancing
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.continuation.metric import Metric
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.problem import CorrectedPoint
from pdefrf.periodic.flow import Flow
from pdefrf.periodic.free.family import FreeFamily, unknown_frequency
from pdefrf.periodic.interpolation import interpolate
from pdefrf.periodic.multiple_shooting import SEGMENTS, integrator_tolerance
from pdefrf.periodic.orbits import PeriodicSolution
from pdefrf.periodic.polishing import from_records
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import Record
from pdefrf.periodic.resting import rest_or_origin
from pdefrf.periodic.shots import FLAT, units_for
from pdefrf.periodic.stability.floquet import Spectrum

# Fitted (cost): the samples of a rough orbit, and of a simulation in each period of the guess.
SAMPLES = 64
# Limit: a simulation has so many rounds, of so many periods each. So many evaluations end it.
_ROUNDS, _PERIODS, _MOST_EVALUATIONS = 24, 24, 5_000_000
# Fitted (cost): the tolerance of the simulation, and of the search's orbits.
_SIMULATION_TOLERANCE, _ROUGHLY = 1e-7, 1e-4
# Fitted (cost): a motion is tried as a cycle when it returns to within this share of its swing.
_RETURN = 0.1
# Limit: the loops of the leading state in one cycle.
_MOST_LOOPS = 8
# Fitted (verdict): a motion has died out, or an orbit is at rest, at this share of its size.
_DEAD = 1e-5
# Fitted: the sizes of the starts, in balanced units: from an unstable rest, and in any case.
_NUDGE, _KICKS = 1e-9, (1.0, 1e-2, 1e2, 1e-4, 1e4)
# Fitted: the sizes of a mode at rest from which an unstable cycle is sought.
_SIZES = 2.0 ** np.array([k * side for k in range(12) for side in (1, -1)][1:])
# Fitted (verdict): an orbit is one of a continuum if a second multiplier is this close to 1.
_NEUTRAL = 1e-6
# Limit: the records of one orbit, and the samples of its states.
_MOST_RECORDS, _MOST_SAMPLES = 5, 2**16


@dataclass(frozen=True, kw_only=True)
class CycleFamily(FreeFamily):
    """The phase condition is gauge · x = 0 on the segments' starts. The leader tells the size."""

    leader: int
    gauge: Array = field(compare=False)

    def conditions(self, vector: Array, metric: Metric) -> tuple[Array, Array]:
        return self.gauge[None], np.zeros(1)

    def harmonic(self, x: Array) -> complex:
        """The leader's first."""
        return complex(2 * np.mean(x[:, self.leader] * np.exp(-1j * phases(len(x)))))

    def size_after(self, before: Array, x: Array) -> float:
        """That of this harmonic; negative if the equilibrium lies between the two cycles."""
        return (self.harmonic(x) * np.exp(-1j * np.angle(self.harmonic(before)))).real


class Rough(NamedTuple):
    """The samples of what may be a cycle, and its frequency."""

    states: Array
    omega: float


class Cycle(NamedTuple):
    family: CycleFamily
    found: CorrectedPoint

    @property
    def rough(self) -> Rough:
        point = self.found.point
        return Rough(self.family.samples(point, SAMPLES), self.family.values(point.vector)[-1])

    @property
    def spectrum(self) -> Spectrum:
        return next(self.family.spectra([self.found.point], self.family.tol))


def cycle_near(
    dynamics: Dynamics,
    rough: Rough,
    tol: float,
    parameter: FreeParameter | None = None,
    position: float = 0.0,
    is_held: bool = True,
) -> Cycle | None:
    """At a position of a parameter, if one is to be varied; or else at the size of the guess."""
    x = np.roll(rough.states, -unrest(rough.states).argmin(), axis=0)
    leader = _leader(dynamics, x)
    gauge = gauge_of(
        x, at_starts(differences(x)), np.eye(dynamics.size)[leader] / (swing(x) + TINY)
    )
    own = dynamics, parameter or FreeParameter("", 0.0, 1.0), rough.omega, 0.0, 1
    further = (unknown_frequency(rough.omega),)
    family = CycleFamily(
        *own,
        integrator_tolerance(tol),
        further=further,
        leader=leader,
        gauge=gauge,
    )
    outward = np.append(at_starts(x - x.mean(axis=0)), [0.0, 0.0])
    found = family.start(x, np.array([position, 0.0]), tol, None if is_held else outward)
    if found is None or family.size_after(x, found.point.states) < _DEAD * abs(family.harmonic(x)):
        return None
    return Cycle(family, found)


def unrest(x: Array) -> Array:
    """For each shift of the samples: the most that a state moves beside the start of a segment.

    It is relative to the state's swing, and large beside a switch or within a fast jump.
    """
    changes = np.abs(differences(x)) / (swing(x) + TINY)
    return changes.max(axis=1).reshape(SEGMENTS, -1).max(axis=0)


def differences(x: Array) -> Array:
    """Central ones, round the cycle."""
    return np.roll(x, -1, axis=0) - np.roll(x, 1, axis=0)


def at_starts(x: Array) -> Array:
    """The samples at which the segments start."""
    return x[:: len(x) // SEGMENTS]


def gauge_of(x: Array, velocities: Array, weights: Array) -> Array:
    """The part of the velocities at the starts that no change of the means or the size imitates.

    It has length 1 in the states times their weights.
    """
    starts, own = ((v - v.mean(axis=0)) * weights for v in (at_starts(x), velocities))
    across = own - starts * np.vdot(own, starts) / (np.vdot(starts, starts) + TINY)
    return weights * across / (np.linalg.norm(across) + TINY)


def _leader(dynamics: Dynamics, x: Array) -> int:
    """The ordinary state that is most like a sine."""
    lines = np.abs(np.fft.rfft(x, axis=0))
    purity = lines[1] / (lines[1:].sum(axis=0) + _DEAD * lines[0] + TINY)
    return int(purity[: dynamics.size - dynamics.rates.memory_count].argmax())


def find_cycle(dynamics: Dynamics, omega: float | None, state: Array | None) -> Rough | None:
    """An isolated cycle: the one through a state, or else a stable one if any is found."""
    rest = rest_or_origin(dynamics)
    pole, shape = _mode(dynamics, rest, omega)
    omega, is_ordinary = omega or abs(pole) or 1.0, ~dynamics.rates.is_relay
    if state is not None:
        ways = [FreeMotion(dynamics, omega, state).returns(is_patient=False)]
    else:
        sizes = (_NUDGE,) * (pole.real > 0) + _KICKS
        starts = [rest + size * (shape.real + shape.imag / 2) for size in sizes]
        # A mode may never leave a plane, as that of a prey without its predator.
        every = balancing(dynamics.rates.finite_jacobian(rest)) * is_ordinary
        starts += [rest + size * every for size in _KICKS]
        ways = [FreeMotion(dynamics, omega, start).returns() for start in starts]
    if state is None and pole.imag:
        wave = np.outer(np.exp(1j * phases(SAMPLES)), shape).imag
        ways.append(Rough(rest + size * wave, omega) for size in _SIZES)
    for way in ways:
        with suppress(SolveError):
            if found := first_cycle(dynamics, way):
                return found.rough
    return None


def leaving_rest(dynamics: Dynamics, omega: float | None, state: Array | None) -> "FreeMotion":
    """The motion from a state, or else from just beside rest."""
    rest = rest_or_origin(dynamics)
    pole, shape = _mode(dynamics, rest, omega)
    # A play keeps any nudge, which then acts as a constant force.
    nudge = _NUDGE * (shape.real + shape.imag / 2) * ~dynamics.rates.is_play
    start = rest + nudge if state is None else state
    return FreeMotion(dynamics, omega or abs(pole) or 1.0, start)


def first_cycle(dynamics: Dynamics, guesses: Iterator[Rough]) -> Cycle | None:
    """The first isolated one that follows from these guesses."""
    for guess in guesses:
        found = cycle_near(dynamics, guess, _ROUGHLY)
        found = found and _once_round(dynamics, found)
        if found and np.abs(found.spectrum.logarithms).min() > _NEUTRAL:
            return found
    return None


def _once_round(dynamics: Dynamics, cycle: Cycle) -> Cycle | None:
    """Newton's method may have run round a shorter cycle several times.

    That number divides the strongest harmonic, so a multiple of it in samples shows it exactly.
    """
    (states, omega), leader = cycle.rough, cycle.family.leader
    strongest = 1 + int(np.abs(np.fft.rfft(states[:, leader]))[1:].argmax())
    if strongest == 1:
        return cycle
    x = cycle.family.samples(cycle.found.point, strongest * SAMPLES)
    v = x[:, leader]
    for rounds in (k for k in range(strongest, 1, -1) if strongest % k == 0):
        if np.abs(v - np.roll(v, len(v) // rounds)).max() < _ROUGHLY * np.ptp(v):
            first = x[: len(x) // rounds : strongest // rounds]
            return cycle_near(dynamics, Rough(first, rounds * omega), _ROUGHLY)
    return cycle


def modes_at(dynamics: Dynamics, rest: Array) -> tuple[Array, Array]:
    """The poles, and as columns their shapes, which have length 1 in balanced units."""
    jacobian = dynamics.rates.finite_jacobian(rest)
    scales = balancing(jacobian)
    poles, shapes = np.linalg.eig(jacobian * scales / scales[:, None])
    return poles, scales[:, None] * shapes


def _mode(dynamics: Dynamics, rest: Array, omega: float | None) -> tuple[complex, Array]:
    """The one that grows, or else the one nearest to omega, or else the least damped."""
    poles, shapes = modes_at(dynamics, rest)
    merit = np.where(poles == 0, -np.inf, poles.real / (np.abs(poles) + TINY))
    if omega and merit.max() <= 0:
        merit = -np.abs(poles - 1j * omega)
    # Of real poles, the fastest: a simulation can lengthen its span, but not survive a long one.
    index = np.lexsort((np.abs(poles), merit, poles.imag >= 0))[-1]
    is_ordinary = ~dynamics.rates.is_relay
    return complex(poles[index]), shapes[:, index].astype(complex) * is_ordinary


class FreeMotion:
    """A simulation that keeps its scales and its time span suited to the motion.

    Attributes:
        state: Where the motion is now.
        stillness: Once it has come to rest, how little each state had to move for that verdict.
    """

    def __init__(self, dynamics: Dynamics, omega: float, state: Array) -> None:
        self._dynamics, self.omega, self.state = dynamics, omega, state
        self.stillness: Array | None = None

    def returns(self, is_patient: bool = True) -> Iterator[Rough]:
        """The loops that nearly close as the motion goes on; if impatient, the first too."""
        x, largest = np.array([self.state, rest_or_origin(self._dynamics)]), np.zeros(1)
        for count in range(_ROUNDS):
            stop_if_cancelled()
            x = self._advanced(x)
            sizes = swing(x[len(x) // 2 :])
            largest = np.maximum(largest, peak(x - x[-1]))
            terms = np.abs(self.state) + self._dynamics.rates.term_sizes(self.state) / self.omega
            if np.all(sizes <= (stillness := _DEAD * largest + FLAT * terms)):
                self.stillness = stillness
                return
            if not (is_patient or count) and (first := self._loop(x, is_last=False)):
                yield first
            loop = self._loop(x, is_last=True)
            x = x[len(x) // 2 :]
            if loop:
                yield loop

    def _advanced(self, before: Array) -> Array:
        problem = OrbitProblem(self._dynamics, self.omega, 0.0)
        origin, scales = units_for(problem, np.ascontiguousarray(before))[0]
        flow, self._step = Flow(problem, origin, scales), 2 * np.pi / (SAMPLES * self.omega)
        angles = np.arange(_PERIODS * SAMPLES + 1) * (2 * np.pi / SAMPLES)
        start = (self.state[None] - origin) / scales
        if (path := flow.paths(start, angles, _SIMULATION_TOLERANCE, _MOST_EVALUATIONS)) is None:
            raise SolveError("the free motion is unbounded or undefined")
        self.state = origin + scales * path[0, -1]
        return origin + scales * path[0]

    def _loop(self, x: Array, is_last: bool) -> Rough | None:
        """From one rise of a state through its middle to the first that repeats it."""
        x = x[len(x) // 2 :] if is_last else x[: len(x) // 4]
        sizes, levels = swing(x), (x.max(axis=0) + x.min(axis=0)) / 2
        rises = [np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0)) for v in (x - levels).T]
        counts = np.array([len(own) for own in rises])
        usable = (counts > 1) & ~self._dynamics.rates.is_relay & (sizes > _DEAD * np.abs(levels))
        if not usable.any():
            self.omega /= 4 if is_last else 1
            return None
        state = int(np.where(usable, counts, len(x)).argmin())
        v, at = x[:, state] - levels[state], rises[state]
        times = at + v[at] / (v[at] - v[at + 1])
        if is_last:
            self.omega = 2 * np.pi / (np.diff(times).mean() * self._step)

        def sampled(at: Array) -> Array:
            return np.transpose([np.interp(at, np.arange(len(x)), column) for column in x.T])

        times = times[::-1][: _MOST_LOOPS + 1] if is_last else times[:2]
        gaps = np.abs(sampled(times[1:]) - sampled(times[:1])) / (sizes + _DEAD * peak(x) + TINY)
        gaps = gaps[:, ~self._dynamics.rates.is_relay].max(axis=1)
        if is_last and gaps.min() > _RETURN:
            return None
        # A longer loop counts only if it closes far better, as after a period doubling.
        loops = 1 + int((gaps <= max(gaps.min() / _RETURN, _RETURN**2)).argmax())
        first, last = sorted(times[[0, loops]])
        states = sampled(np.linspace(first, last, SAMPLES, endpoint=False))
        states = np.where(self._dynamics.rates.is_relay, np.copysign(1, states), states)
        return Rough(states, 2 * np.pi / ((last - first) * self._step))


def refined_cycle(
    dynamics: Dynamics, rough: Rough, tol: float
) -> tuple[OrbitProblem, PeriodicSolution, Spectrum]:
    """With the gaps between integrations that are ever tighter as its errors."""
    if (cycle := cycle_near(dynamics, rough, tol)) is None:
        raise SolveError("the limit cycle that was found is lost as it is refined; raise tol")
    levels = [cycle]

    def recorded() -> Iterator[tuple[Array, Record]]:
        for level in range(_MOST_RECORDS):
            family, point = levels[-1].family, levels[-1].found.point
            segments = family.segments(point.vector, point.metric).tighter()
            yield segments.sampled(point.states, count)[0], segments.record(point.states, level)
            family = replace(family, tol=segments.tol)
            x, positions = family.samples(point, SAMPLES), point.vector[point.metric.axis :]
            levels.append(Cycle(family, family.start(x, positions, tol) or levels[-1].found))

    family, point = cycle.family, cycle.found.point
    count, segments = 16 * SAMPLES, family.segments(point.vector, point.metric)
    while count < _MOST_SAMPLES:
        x = segments.sampled(point.states, count)[0]
        between = interpolate(x[::2], phases(count))
        if dynamics.rates.is_kinked or np.all(peak(x - between) <= tol * swing(x) + TINY):
            break
        count *= 2
    found = from_records(segments, family.samples(point, SAMPLES), pairwise(recorded()), tol)
    if found is None:
        raise SolveError("the limit cycle cannot be integrated as finely as tol asks; raise tol")
    family, point = levels[-1].family, levels[-1].found.point
    return family.problem(point.vector), found, levels[-1].spectrum
