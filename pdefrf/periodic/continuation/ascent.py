"""Path following up in amplitude, which tells every method of a sweep where the response folds.

The amplitude turns back where det(I − M) changes sign and no other branch crosses. Steps are kept
so short that no multiplier can reach +1 and leave it again within one.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.choice import quick_families
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.first_point import first_point
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.path import follow
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.thresholds import (
    ASCENT_EVALUATIONS,
    ASCENT_FLOQUET_STEPS,
    ASCENT_INTEGRATOR_TOLERANCE,
    ASCENT_LENGTH,
    ASCENT_POINTS,
    ASCENT_STEPS,
    ASCENT_TOLERANCES,
    ERROR_MARGIN,
    NEUTRAL_MODE,
)
from pdefrf.periodic.multiple_shooting import Budget
from pdefrf.periodic.stability.fold_distance import LEAST_JUMP, distances, strain


@dataclass(frozen=True)
class Ascent:
    """Orbits of increasing amplitude, after the one that it began with.

    Attributes:
        status: "ok" if the last has the amplitude asked for, "fold" if it lies at a fold, and
            "diverged" if neither could be shown.
    """

    family: Family
    points: list[Point]
    status: Status

    @property
    def amplitudes(self) -> list[float]:
        return [self.family.parameter.value(point.position) for point in self.points]

    @property
    def limit(self) -> float:
        return max(self.amplitudes, default=self.family.parameter.first)

    def states(self, index: int, points: int) -> Array:
        """One of the orbits, on at least so many points."""
        return self.family.samples(self.points[index], points)


def ascend(dynamics: Dynamics, omega: float, amplitude: float, orbit: Array, goal: float) -> Ascent:
    """Follow the response from a rough orbit (N, states) up to the goal, or to its first fold."""
    tol = ASCENT_TOLERANCES[dynamics.rates.smoothness]
    growing = FreeParameter("amplitude", amplitude, goal, ASCENT_LENGTH)
    box = BoxFamily(dynamics, growing, omega, goal, 1, ASCENT_POINTS)
    budget = Budget(ASCENT_EVALUATIONS)
    quick = quick_families(box, ASCENT_INTEGRATOR_TOLERANCE, budget=budget, is_rough=True)
    for family in [*quick, box]:
        with suppress(SolveError), np.errstate(all="ignore"):
            if found := _ascent(family, orbit, tol):
                return found
    return Ascent(box, [], Status.DIVERGED)


def _ascent(family: Family, orbit: Array, tol: float) -> Ascent | None:
    path = follow(
        family,
        first_point(family, orbit, tol),
        tol,
        strain=_MultiplierStrain(family),
        until=partial(_has_folded, family, tol),
        most_steps=ASCENT_STEPS,
        is_strict=True,
    )
    if path.ending != "reached" and (path.ending != "stopped" or _has_slid(family, path.points)):
        return None
    highest = np.maximum.accumulate([point.position for point in path.points])
    rising = [p for p, below in zip(path.points[1:], highest, strict=False) if p.position > below]
    return Ascent(family, rising, Status.OK if path.ending == "reached" else Status.FOLD)


def _has_folded(family: Family, tol: float, points: list[Point]) -> bool:
    """Whether the amplitude has stopped growing."""
    last, parameter = points[-1], family.parameter
    if not family.is_kinked:
        # At a cusp, d log(amplitude) / d(length) only touches zero. The response still jumps, and
        # a change of the model within tol would decide the sign.
        speed = parameter.speed(last.position) / parameter.length
        return last.slope * speed < tol * parameter.value(last.position)
    if last.slope >= 0:
        return False
    # Every grazing of a kink makes a minute fold, so the path must go back some way.
    top, metric = max(points, key=lambda point: point.position), last.metric
    back = metric.length(last.vector - metric.regrid(top.vector, len(last.states)))
    return back > max(LEAST_JUMP / 2, ERROR_MARGIN * last.error)


def _has_slid(family: Family, points: list[Point]) -> bool:
    """Whether noise has moved the path along a mode that barely decays, as a bristle's creep.

    It then turns back, although no multiplier has clearly passed +1.
    """
    ends = np.array([family.logarithms(points[i], ASCENT_FLOQUET_STEPS) for i in (0, -1)])
    before, after = np.count_nonzero(ends.real > NEUTRAL_MODE, axis=1)
    return bool(before == after and np.all(np.abs(ends).min(axis=1) < NEUTRAL_MODE))


class _MultiplierStrain:
    """How much a step has changed the multipliers' distances from +1, over what is allowed."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._known: dict[int, tuple[Point, Array]] = {}

    def __call__(self, before: Point, after: Point, step: float) -> float:
        # Where a multiplier crosses +1 the distance is zero, so a short step is always allowed.
        return min(float(strain(self._of(before), self._of(after))), step / (2 * LEAST_JUMP))

    def _of(self, point: Point) -> Array:
        if id(point) not in self._known:
            found = distances(self._family.logarithms(point, ASCENT_FLOQUET_STEPS))
            self._known[id(point)] = point, found
        return self._known[id(point)][1]
