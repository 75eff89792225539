"""Periodic orbits as a chain of motions, each of which ends where the next one starts.

    φ[i](x[i]) − x[i + 1] = 0

The integrator locates every contact and adapts its steps, so this has full order at a stiff stop,
where a uniform grid needs tens of thousands of points. The multipliers are the eigenvalues of the
product of the segments' tangent maps.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array, frozen
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.functions import Smoothness
from pdefrf.numerics.bordered import Bordered
from pdefrf.numerics.cyclic import CyclicLU
from pdefrf.numerics.eigenvalues import chained, distance_between, log_eigenvalues
from pdefrf.numerics.offsets import Deflation, Pins, deflation, pins
from pdefrf.numerics.samples import average, swing
from pdefrf.periodic.flow import FINEST_TOLERANCE, Chain, Flow, tolerable
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import NODES, Record
from pdefrf.periodic.resting import Resting
from pdefrf.periodic.stability.floquet import (
    NEAR_ONE,
    Spectrum,
    largest_first,
    without_offsets,
)

# Limit: with a tangent vector for each state, a step costs n² or more.
_MOST_STATES = 32
# Fitted: the segments in each period of the input. More cope with faster growth, but each start
# that moves through a brief contact bends a branch sharply (cost).
SEGMENTS = 8
# Limit: the evaluations of the model in one period of the input, and in all that shares a `Budget`.
_MOST_IN_A_PERIOD, _MOST_IN_ALL = 1_000_000, 500_000_000
# Derived: a stiff motion takes a step for each sample, of about this many evaluations at most.
_PER_SAMPLE = 50
# Fitted: the integrator's tolerance is this share of the orbit's, and at most the second number.
# The error of an orbit is estimated all the same (cost).
_TOLERANCE_SHARE, _LOOSEST = 1e-5, 1e-9
# Fitted: an error is the gap to an integration that is this many times as accurate.
TIGHTENING = 30
# Fitted: the tolerance of the tangent maps in Newton's method (cost).
_NEWTON_TANGENTS = 1e-5
# Fitted: that of the multipliers' rougher pass is this many times the states' (error).
_MULTIPLIER_TANGENTS = 1e3
# Fitted: a growth within this many of its errors from zero is computed again, as finely as can be.
_CLEAR_GROWTH = 10
# Fitted: a branch counts as one of mirrored orbits if Newton's iterates are so to this tolerance.
_NEARLY_MIRRORED = 1e-5
# Fitted: a state that nothing drives is constant if it swings by less than this share of its scale.
_STILL = 1e-4


@dataclass
class Budget:
    """The evaluations of the model that are left."""

    left: float = _MOST_IN_ALL

    def __post_init__(self) -> None:
        self._whole = self.left

    def renew(self) -> None:
        self.left = self._whole


class SpentError(SolveError):
    """A `Budget` has run out."""

    def __init__(self, budget: Budget) -> None:
        super().__init__("the integration has taken too many steps", Status.TOLERANCE)
        self.budget = budget


class Units(NamedTuple):
    """What the integrator measures the states from, and in."""

    origin: Array
    scales: Array

    @classmethod
    def around(
        cls, problem: OrbitProblem, x: Array, sizes: Array, coupling: Array | None = None
    ) -> "Units":
        """For an orbit whose states swing by these sizes, with its coupling if that is known."""
        coupling = problem.coupling(x) if coupling is None else coupling
        return cls(average(x), tolerable(sizes, coupling, problem.omega))


def suits_shooting(dynamics: Dynamics) -> bool:
    """Whether a model is without delays, and small or with elements that nothing else takes."""
    return not dynamics.rates.delays and (bool(dynamics.rates.memory) or is_small(dynamics))


def is_small(dynamics: Dynamics) -> bool:
    """Whether a tangent vector for each state is cheap."""
    return dynamics.size <= _MOST_STATES


def integrator_tolerance(tol: float) -> float:
    return max(min(_TOLERANCE_SHARE * tol, _LOOSEST), TIGHTENING * FINEST_TOLERANCE)


@dataclass(frozen=True)
class Segments:
    """The equations, for states x of shape (segments, n) at equal steps over the orbit.

    Where a motion is undefined, unbounded or too slow to integrate, the results are NaN. Only the
    end of the whole budget raises SolveError.
    """

    problem: OrbitProblem
    units: Units
    tol: float
    budget: Budget = field(default_factory=Budget)

    def tighter(self, factor: float = TIGHTENING) -> "Segments":
        tol = max(self.tol / factor, FINEST_TOLERANCE)
        return Segments(self.problem, self.units, tol, self.budget)

    def residual(self, x: Array) -> Array:
        return self._chain(x, 1, None).residual

    def sampled(self, x: Array, points: int) -> tuple[Array, Array]:
        """The orbit on a multiple of the segments' points, and the residual."""
        samples, residual = self._chain(x, points // len(x), None)[:2]
        if not (is_driven := self.problem.is_driven).all():
            is_noise = ~is_driven & (swing(samples) <= _STILL * self.units.scales)
            samples[:, is_noise] = samples[0, is_noise]
        return samples, residual

    def settled(self, x: Array) -> Array:
        """With each element's starts where the motions before them end."""
        count = self.problem.dynamics.rates.memory_count
        is_element = np.arange(x.shape[1]) >= x.shape[1] - count
        return x + is_element * np.roll(self.residual(x), 1, axis=0)

    def starts(self, x: Array) -> Array:
        """From the samples there, which lie after a jump of the input where a start lies before."""
        dynamics = self.problem.dynamics
        can_jump = dynamics.rates.memory and Smoothness.JUMP in dynamics.excitation.smoothness
        return self.settled(x) if can_jump else x

    def is_mirrored(self, x: Array, tol: float) -> bool:
        return self._flow.is_mirrored(x, tol)

    def record(self, x: Array, level: int = 0) -> Record:
        """The outputs, in 2^level times as many steps. They are NaN if the motion fails."""
        (origin, scales), most = self.units, self._most_evaluations(len(x))
        is_half = self.problem.dynamics.observed.is_odd and self.is_mirrored(x, self.tol)
        count, span = len(x) // (1 + is_half), 2 * np.pi * self.problem.periods / len(x)
        starts, phases = (x[:count] - origin) / scales, _ends(count) * span
        with suppress(SolveError):
            if found := self._flow.record(starts, phases, self.tol, most, 2**level):
                return found.mirrored() if is_half else found
        unknown = np.full((self.problem.dynamics.outputs.size, 1, len(NODES)), np.nan)
        return Record(np.zeros(1), np.array([2 * np.pi]), np.zeros(1, bool), unknown)

    def linearised(self, x: Array) -> tuple[Array, "Factors"]:
        """The residual, and the factors of its derivative."""
        found = self._chain(x, 1, _NEWTON_TANGENTS)
        return found.residual, Factors(self, x, found.maps, Resting.of(*found.plays))

    def with_maps(self, x: Array, tangent_tol: float) -> tuple[Array, Array]:
        """The residual, and the segments' tangent maps."""
        return self._chain(x, 1, tangent_tol)[1:3]

    def matrix(
        self, x: Array, may_have_offsets: bool, tangent_tol: float = _NEWTON_TANGENTS
    ) -> tuple[Array, Array, Array]:
        """The residual, its whole derivative in scaled states, and the segments' tangent maps."""
        found, (count, n) = self._chain(x, 1, tangent_tol), x.shape
        maps, resting, own = found.maps, Resting.of(*found.plays), np.arange(count)
        blocks = np.zeros((count, n, count, n))
        blocks[own, :, own] = maps
        if resting:
            blocks[-1, resting.rows] = 0.0
            for row, segment, slopes in resting.pushes:
                blocks[-1, row, segment] += slopes
        elif may_have_offsets and np.isfinite(maps).all():
            free = free_offsets(self.problem, self.units.scales, x, maps)
            if free:
                # The means are held. The pins' own gauges would let them creep along a curve.
                blocks[-1] -= (free.forces @ np.linalg.pinv(free.shifts) / count)[:, None]
        blocks[own, :, (own + 1) % count] -= np.eye(n)
        return found.residual, blocks.reshape(x.size, x.size), maps

    def offsets(self, x: Array, maps: Array) -> Deflation:
        return _deflation(self.problem, self.units.scales, x, maps)

    def maps(self, x: Array) -> Array:
        """Each segment's tangent map, in scaled states."""
        return self._chain(x, 1, _MULTIPLIER_TANGENTS * self.tol).maps

    def logarithms(self, x: Array) -> tuple[Array, int]:
        """Those of the multipliers as in a `Spectrum`, and the number of free offsets."""
        product, logarithm = chained(maps := self.maps(x))
        logarithms = log_eigenvalues(product, logarithm)
        if _is_near_one(logarithms) and (found := self.offsets(x, maps)).count:
            return largest_first(without_offsets(found, product, logarithm)), found.count
        return logarithms, 0

    def spectrum(self, x: Array) -> Spectrum:
        return spectra([self], [x])

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.problem, *self.units, stride_for=self.tol)

    def _most_evaluations(self, samples: int) -> int:
        return _MOST_IN_A_PERIOD * self.problem.periods + 2 * _PER_SAMPLE * samples

    def _chain(self, x: Array, parts: int, tangent_tol: float | None) -> Chain:
        if self.budget.left < 0:
            raise SpentError(self.budget)
        flow, most = self._flow, self._most_evaluations(len(x) * parts)
        found = flow.chain(x, parts, self.tol, tangent_tol, most)
        self.budget.left -= flow.evaluations
        return found


def spectra(equations: Sequence[Segments], orbits: Sequence[Array]) -> Spectrum:
    """The multipliers of some orbits, with the gap to a rougher integration as their error."""
    passes = zip(*map(_two_passes, equations, orbits), strict=True)
    fine, rough, offsets, least, growth_error = map(np.array, passes)
    error = distance_between(fine, rough) + least
    return Spectrum(fine, growth_error, error, growth_error, np.ones(len(fine), int), offsets)


def _two_passes(segments: Segments, x: Array) -> tuple[Array, Array, int, float, float]:
    """The fine and the rough logarithms, the free offsets, the least error, and the growth's."""
    tighter = segments.tighter()
    (fine, offsets), rough = tighter.logarithms(x), segments.logarithms(x)[0]
    least = _MULTIPLIER_TANGENTS * tighter.tol
    error = growth_error_of(fine, rough, least)
    if abs(fine[0].real) < _CLEAR_GROWTH * error and tighter.tol > TIGHTENING * FINEST_TOLERANCE:
        return _two_passes(replace(segments, tol=TIGHTENING * FINEST_TOLERANCE), x)
    return fine, rough, offsets, least, error


def growth_error_of(fine: Array, rough: Array, least: float) -> float:
    """A multiplier below the least error of the maps is zero, and its logarithm is noise."""
    growths = np.maximum([fine[0].real, rough[0].real], math.log(least))
    return abs(growths[0] - growths[1]) + least


class Factors:
    """The factorised derivative of the equations. Solutions leave the mean of a free offset alone.

    Attributes:
        sign: As that of a `CyclicLU`.
        free: The pins of the free offsets, if there are any.
        logarithms: Those of rough multipliers, with zero for each resting play; None if an offset
            is free or a resting play is pushed, since they then tell nothing about stability.
    """

    def __init__(self, segments: Segments, x: Array, maps: Array, resting: Resting | None) -> None:
        self._segments, self._x, self._maps = segments, x, maps
        self.resting, self._carriers = resting, len(resting.pushes) if resting else 0
        maps = resting.maps(maps) if resting else maps
        scales = segments.units.scales
        if self._carriers:
            scales = np.append(scales, np.ones(self._carriers))
        logarithms = log_eigenvalues(*chained(maps))
        free = free_offsets(segments.problem, scales, x, maps, logarithms)
        self.logarithms = None if free or self._carriers else logarithms
        ahead = _minus_identities(*maps.shape[:2])
        if free:
            ahead = ahead.copy()
            ahead[-1] -= free.forces @ free.gauges
        self._lu, self.free = CyclicLU(maps, ahead, 1 / scales, scales), free
        # Each carrier's own equations have the determinant −1.
        self.sign = self._lu.sign * (-1) ** self._carriers
        if free:
            self.free = free = free.in_units(scales)
            impulses = np.zeros((len(free.gauges), *maps.shape[:2]))
            impulses[:, -1] = free.forces.T
            self._shifts = Bordered(self._lu.solve(impulses), lambda x: x.mean(-2) @ free.gauges.T)

    @property
    def symmetric_sign(self) -> float:
        """As `sign`, but for a mirrored orbit that of det(I + H), with the half period's map H.

        det(I − M) is that times det(I − H), whose zeros only break the symmetry. Where multipliers
        jump, both factors can change sign at once.
        """
        if not self._segments.is_mirrored(self._x, _NEARLY_MIRRORED):
            return self.sign
        logarithms = log_eigenvalues(*chained(self._maps[: len(self._x) // 2]))
        flips = np.count_nonzero((logarithms.real > 0) & (np.abs(logarithms.imag) > np.pi / 2))
        return _stable_sign(*self._x.shape) * (-1) ** flips

    def solve(self, right: Array) -> Array:
        size = right.shape[1]
        change = self._lu.solve(
            np.pad(right, ((0, 0), (0, self._carriers))) if self._carriers else right
        )
        if self.free:
            # The pin holds the offset at the first start. What it leaves there is a drift.
            change = self._shifts.solve(change, self.free.gauges @ change[0])
        return change[:, :size]


def free_offsets(
    problem: OrbitProblem, scales: Array, x: Array, maps: Array, logarithms: Array | None = None
) -> Pins | None:
    """The pins in scaled states, if any offset is free, from an orbit and its tangent maps."""
    logarithms = log_eigenvalues(*chained(maps)) if logarithms is None else logarithms
    if not _is_near_one(logarithms):
        return None
    count = _deflation(problem, scales, x, maps).count
    return pins(maps.mean(axis=0) - np.eye(len(scales)), count) if count else None


def _is_near_one(logarithms: Array) -> bool:
    return bool(np.abs(logarithms).min() <= NEAR_ONE)


@lru_cache(maxsize=8)
def _ends(count: int) -> Array:
    return frozen(np.arange(count)[:, None] + (0, 1))


@lru_cache(maxsize=8)
def _minus_identities(count: int, size: int) -> Array:
    return frozen(np.tile(-np.eye(size), (count, 1, 1)))


@lru_cache(maxsize=8)
def _stable_sign(count: int, size: int) -> float:
    return CyclicLU(np.zeros((count, size, size)), _minus_identities(count, size)).sign


def _deflation(problem: OrbitProblem, scales: Array, x: Array, maps: Array) -> Deflation:
    """The maps show a contact between the samples, and the Jacobians a decay below their rounding.

    A motion that sticks on a jump has no Jacobian.
    """
    matrices, terms = maps - np.eye(len(scales)), np.abs(maps) + 1
    if not (rates := problem.dynamics.rates).has_events:
        jacobians = rates.finite_jacobian(x, problem.inputs(len(x))) * (scales / scales[:, None])
        matrices, terms = np.vstack([matrices, jacobians]), np.vstack([terms, np.abs(jacobians)])
    return deflation(matrices, terms)
