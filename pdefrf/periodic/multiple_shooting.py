"""Periodic orbits as a chain of motions, each of which ends where the next one starts.

    φ[i](x[i]) − x[i + 1] = 0

The integrator locates every contact and adapts its steps, so this has full order at a stiff stop,
where a uniform grid needs tens of thousands of points. The multipliers are the eigenvalues of the
product of the segments' tangent maps.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.bordered import Bordered
from pdefrf.numerics.cyclic import CyclicLU
from pdefrf.numerics.offsets import Deflation, Pins, deflation, pins
from pdefrf.numerics.samples import following
from pdefrf.periodic.flow import FINEST_TOLERANCE, Flow, Motions, tolerable
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import NODES, Record
from pdefrf.periodic.resting import Resting
from pdefrf.periodic.stability.floquet import (
    NEAR_ONE,
    Spectrum,
    distance_between,
    largest_first,
    logarithms_of,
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


@dataclass
class Budget:
    """The evaluations of the model that are left."""

    left: float = _MOST_IN_ALL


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
        return cls(x.mean(axis=0), tolerable(sizes, coupling, problem.omega))


def suits_shooting(dynamics: Dynamics) -> bool:
    """Whether a model is small and without delays, or has elements that nothing else takes."""
    rates = dynamics.rates
    return bool(rates.memory) or (dynamics.size <= _MOST_STATES and not rates.delays)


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
        return replace(self, tol=max(self.tol / factor, FINEST_TOLERANCE))

    def residual(self, x: Array) -> Array:
        return self.sampled(x, len(x))[1]

    def sampled(self, x: Array, points: int) -> tuple[Array, Array]:
        """The orbit on a multiple of the segments' points, and the residual."""
        (origin, scales), found = self.units, self._motions(x, points // len(x), None)
        samples = origin + scales * found.states[:, :-1].reshape(points, -1)
        return samples, self._residual(x, found, self._resting(found))

    def record(self, x: Array, level: int = 0) -> Record:
        """The outputs, in 2^level times as many steps. They are NaN if the motion fails."""
        phases, most = self._phases(len(x), 1)
        with suppress(SolveError):
            if found := self._flow.record(self._scaled(x), phases, self.tol, most, 2**level):
                return found
        unknown = np.full((self.problem.dynamics.outputs.size, 1, len(NODES)), np.nan)
        return Record(np.zeros(1), np.array([2 * np.pi]), np.zeros(1, bool), unknown)

    def linearised(self, x: Array) -> tuple[Array, "Factors"]:
        """The residual, and the factors of its derivative."""
        found = self._motions(x, 1, _NEWTON_TANGENTS)
        factors = Factors(self, x, found.maps[:, 0], resting := self._resting(found))
        return self._residual(x, found, resting), factors

    def matrix(
        self, x: Array, may_have_offsets: bool, tangent_tol: float = _NEWTON_TANGENTS
    ) -> tuple[Array, Array, Array]:
        """The residual, its whole derivative in scaled states, and the segments' tangent maps."""
        found, (count, n) = self._motions(x, 1, tangent_tol), x.shape
        maps, resting, own = found.maps[:, 0], self._resting(found), np.arange(count)
        blocks = np.zeros((count, n, count, n))
        blocks[own, :, own] = maps
        if resting:
            blocks[-1, resting.rows] = 0.0
            for row, segment, slopes in resting.pushes:
                blocks[-1, row, segment] += slopes
        elif may_have_offsets and np.isfinite(maps).all():
            free = free_offsets(self.problem, self.units.scales, x, maps)
            if free:
                blocks[-1, :, 0] -= free.forces @ free.gauges
        blocks[own, :, (own + 1) % count] -= np.eye(n)
        return self._residual(x, found, resting), blocks.reshape(x.size, x.size), maps

    def offsets(self, x: Array, maps: Array) -> Deflation:
        return _deflation(self.problem, self.units.scales, x, maps)

    def maps(self, x: Array) -> Array:
        """Each segment's tangent map, in scaled states."""
        found = self._motions(x, 1, tol := _MULTIPLIER_TANGENTS * self.tol)
        if (resting := self._resting(found)) and resting.pushes:
            # Such a play just touches one side, and rounding would decide whether it is pushed.
            (held := replace(self))._flow.hold(resting.rows)
            found = held._motions(x, 1, tol)
        return found.maps[:, 0]

    def logarithms(self, x: Array) -> tuple[Array, int]:
        """Those of the multipliers as in a `Spectrum`, and the number of free offsets."""
        product, logarithm = monodromy(maps := self.maps(x))
        if not np.isfinite(product).all():
            return np.full(len(product), np.nan, dtype=complex), 0
        logarithms = logarithms_of(product, logarithm)
        if np.abs(logarithms).min() < NEAR_ONE:
            found = self.offsets(x, maps)
            return largest_first(without_offsets(found, product, logarithm)), found.count
        return largest_first(logarithms), 0

    def spectrum(self, x: Array) -> Spectrum:
        """The multipliers, with the gap to a rougher integration as their error."""
        tighter = self.tighter()
        fine, offsets = tighter.logarithms(x)
        rough, fine = self.logarithms(x)[0][None], fine[None]
        least = _MULTIPLIER_TANGENTS * tighter.tol
        growth_error = np.abs(fine[:, 0].real - rough[:, 0].real) + least
        is_unclear = abs(fine[0, 0].real) < _CLEAR_GROWTH * growth_error[0]
        if is_unclear and tighter.tol > TIGHTENING * FINEST_TOLERANCE:
            return replace(self, tol=TIGHTENING * FINEST_TOLERANCE).spectrum(x)
        error = distance_between(fine, rough) + least
        return Spectrum(
            fine, growth_error, error, growth_error, np.ones(1, int), np.array([offsets])
        )

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.problem, *self.units)

    def _scaled(self, x: Array) -> Array:
        return (x - self.units.origin) / self.units.scales

    def _resting(self, found: Motions) -> Resting | None:
        return Resting.of(self.problem.dynamics, *self.units, found.reach)

    def _residual(self, x: Array, found: Motions, resting: Resting | None) -> Array:
        ends = found.states[:, -1].copy()
        if resting:
            ends[-1, resting.rows] = resting.values
        return self.units.origin + self.units.scales * ends - following(x)

    def _phases(self, count: int, parts: int) -> tuple[Array, int]:
        """Those of so many equal parts of each segment, and the evaluations that they may take."""
        steps, periods = (
            parts * np.arange(count)[:, None] + np.arange(parts + 1),
            self.problem.periods,
        )
        most = _MOST_IN_A_PERIOD * periods + _PER_SAMPLE * steps.size
        return steps * (2 * np.pi * periods / (count * parts)), most

    def _motions(self, x: Array, parts: int, tangent_tol: float | None) -> Motions:
        """From each start, at so many equal parts of its segment."""
        (count, n), flow = x.shape, self._flow
        if self.budget.left < 0:
            raise SolveError("the integration has taken too many steps", Status.TOLERANCE)
        phases, most = self._phases(count, parts)
        try:
            found = flow.motions(self._scaled(x), phases, self.tol, tangent_tol, most)
        except SolveError:
            found = None
        self.budget.left -= flow.evaluations
        if found:
            return found
        shapes = (parts + 1, n), (parts, n, n), (self.problem.dynamics.rates.memory_count, 2, n + 1)
        return Motions(*(np.full((count, *shape), np.nan) for shape in shapes))


class Factors:
    """The factorised derivative of the equations. Solutions leave the mean of a free offset alone.

    Attributes:
        sign: As that of a `CyclicLU`.
        logarithms: Those of rough multipliers, with zero for each resting play; None if an offset
            is free or a resting play is pushed, since they then tell nothing about stability.
    """

    def __init__(self, segments: Segments, x: Array, maps: Array, resting: Resting | None) -> None:
        self.resting, self._carriers = resting, len(resting.pushes) if resting else 0
        maps = resting.maps(maps) if resting else maps
        scales = np.append(segments.units.scales, np.ones(self._carriers))
        logarithms = _logarithms(maps)
        free = free_offsets(segments.problem, scales, x, maps, logarithms)
        self.logarithms = None if free or self._carriers else logarithms
        ahead = np.tile(-np.eye(len(scales)), (len(maps), 1, 1))
        if free:
            ahead[-1] -= free.forces @ free.gauges
        self._lu, self._free = CyclicLU(maps, ahead, 1 / scales, scales), free
        # Each carrier's own equations have the determinant −1.
        self.sign = self._lu.sign * (-1) ** self._carriers
        if free:
            self._free = free = free.in_units(scales)
            impulses = np.zeros((len(free.gauges), *maps.shape[:2]))
            impulses[:, -1] = free.forces.T
            self._shifts = Bordered(self._lu.solve(impulses), lambda x: x.mean(-2) @ free.gauges.T)

    def solve(self, right: Array) -> Array:
        size = right.shape[1]
        change = self._lu.solve(
            np.pad(right, ((0, 0), (0, self._carriers))) if self._carriers else right
        )
        if self._free:
            # The pin holds the offset at the first start. What it leaves there is a drift.
            change = self._shifts.solve(change, self._free.gauges @ change[0])
        return change[:, :size]


def free_offsets(
    problem: OrbitProblem, scales: Array, x: Array, maps: Array, logarithms: Array | None = None
) -> Pins | None:
    """The pins in scaled states, if any offset is free, from an orbit and its tangent maps."""
    logarithms = _logarithms(maps) if logarithms is None else logarithms
    if not np.abs(logarithms).min() <= NEAR_ONE:
        return None
    count = _deflation(problem, scales, x, maps).count
    return pins(maps.mean(axis=0) - np.eye(len(scales)), count) if count else None


def _logarithms(maps: Array) -> Array:
    product, logarithm = monodromy(maps)
    if not np.isfinite(product).all():
        return np.full(len(product), np.nan, dtype=complex)
    return logarithms_of(product, logarithm)


def _deflation(problem: OrbitProblem, scales: Array, x: Array, maps: Array) -> Deflation:
    """The maps show a contact between the samples, and the Jacobians a decay below their rounding.

    A motion that sticks on a jump has no Jacobian.
    """
    matrices, terms = maps - np.eye(len(scales)), np.abs(maps) + 1
    if not (rates := problem.dynamics.rates).has_events:
        jacobians = rates.finite_jacobian(x, problem.inputs(len(x))) * (scales / scales[:, None])
        matrices, terms = np.vstack([matrices, jacobians]), np.vstack([terms, np.abs(jacobians)])
    return deflation(matrices, terms)


def monodromy(maps: Array) -> tuple[Array, float]:
    """The maps' product, last one first, as a matrix of size 1 and the logarithm of its factor."""
    product, logarithm = np.eye(maps.shape[1]), 0.0
    for matrix in maps:
        product = matrix @ product
        size = np.abs(product).max() + TINY
        product, logarithm = product / size, logarithm + math.log(size)
    return product, logarithm
