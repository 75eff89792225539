"""Steps along a branch, with Fey's checks on each (1992, §3.4), on a grid that adapts.

A step's bend is the largest angle between its chord and the tangents at its ends, as a fraction of
the widest that is allowed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.numerics.samples import swing
from pdefrf.periodic.continuation.corrector import correct, unit_tangent
from pdefrf.periodic.continuation.grids import coarsened, finer, refined
from pdefrf.periodic.continuation.metric import Metric
from pdefrf.periodic.continuation.problem import ContinuationProblem, CorrectedPoint, Point, turned
from pdefrf.periodic.continuation.thresholds import (
    AIMED_BEND,
    COARSEN_AFTER,
    CORNER_ANGLE,
    CORNER_REACH,
    CORNER_STEP,
    CUT_PER_BEND,
    FIRST_STEP,
    LEAST_CUT,
    LONGEST_STEP,
    POINTS_REMEMBERED,
    REFRESH_EVERY,
    SHORTEST_STEP,
    STATES_SHARE,
    STEP_ACCURACY,
    VANISHING_RANGE,
    VANISHING_SIZE,
    WIDEST_ANGLE,
    WILD_BEND,
)

Strain = Callable[[Point, Point, float], float]
"""From a step's ends and its length, a bend of another kind: the step is refused above 1."""


def after_success(step: float, bend: float) -> float:
    """The next step. The bend is proportional to the step, which at most doubles."""
    aimed = step / max(0.5, bend / AIMED_BEND)
    # The angle at a corner does not shrink with the step, so it must not shorten the next one.
    return min(LONGEST_STEP, max(aimed, min(2 * step, CORNER_STEP)))


def after_refusal(step: float, bend: float) -> float:
    """The step to try instead. The bend is infinite if the corrector failed."""
    return step / (2 if bend > WILD_BEND else max(LEAST_CUT, CUT_PER_BEND * bend))


@dataclass
class StepController:
    """Where path following stands, and what it remembers.

    Attributes:
        stops: Positions on which a step lands exactly rather than passing them, in rising order.
        is_wary: Whether to take any change of orientation for a leap onto a curve that passes close
            by, until the step is as short as at a corner.
        is_stuck: Whether no step is short enough, on any grid.
    """

    problem: ContinuationProblem
    here: CorrectedPoint
    stops: list[float]
    tol: float
    strain: Strain | None = None
    is_wary: bool = False
    is_stuck: bool = False
    _step: float = FIRST_STEP
    _was_refused: bool = False
    _count: int = 0
    _largest: Array | float = 0.0
    _recent: list[CorrectedPoint] = field(default_factory=list)
    _errors: list[float] = field(default_factory=list)

    def attempt(self) -> Point | None:
        """The next point, or None if the step was refused and will be tried differently."""
        problem, step, tol, metric = self.problem, self._step, self.tol, self._next_metric()
        found, bend = (pushed, 0.0) if (pushed := self._pushed(metric)) else self._advance(metric)
        if found is None and step < CORNER_STEP / CORNER_REACH and problem.is_kinked:
            found, bend = self._round_corner(metric), math.inf
        if found is None:
            self._step, self._was_refused = after_refusal(step, bend), True
            # At a kink, the scheme's branch can end where the model's does not.
            if self._step < SHORTEST_STEP:
                self.is_stuck = not (problem.is_kinked and self._refine(FIRST_STEP))
            return None
        accurate = refined(problem, found, tol, hold=found.point.position in self.stops)
        # A point that no finer grid confirms is not on the model's branch.
        if accurate.point.error > tol and len(accurate.point.states) < problem.grids.finest:
            self._step = step / 2
            self.is_stuck = not self._refine(step / 2) and step < SHORTEST_STEP
            return None
        # What has just refused a longer step lies ahead, and is now nearer.
        self._step = min(after_success(step, bend), step if self._was_refused else math.inf)
        self._was_refused = False
        self._recent = [*self._recent, self.here][-POINTS_REMEMBERED:]
        self.here, self._count = accurate, self._count + 1
        errors = [*self._errors, found.point.error]
        self._errors = errors[-COARSEN_AFTER:] if accurate is found else []
        self._coarsen()
        return accurate.point

    def _next_metric(self) -> Metric:
        point = self.here.point
        is_due = (self._count + 1) % REFRESH_EVERY == 0
        metric = self.problem.metric_at(point) if is_due else point.metric
        metric = metric.resized(point.states, point.metric)
        # A response that passes through zero would shrink by the same share in every step, for
        # ever. So a state that is about to vanish is measured by what it has been.
        self._largest = np.maximum(self._largest, metric.waves)
        rates, speed = swing(metric.states(self.here.tangent)), abs(self.here.tangent[metric.axis])
        floor = np.minimum(VANISHING_SIZE * self._largest, ratio(VANISHING_RANGE * rates, speed))
        return metric.at_least(floor)

    def _pushed(self, metric: Metric) -> CorrectedPoint | None:
        """A step in the parameter alone, if that only pushes a free offset along."""
        here = self.here.point
        end = here.position + math.copysign(self._step / metric.ranges[0], here.slope)
        end = [*_passed(self.stops, here.position, end), end][0]
        if (vector := self.problem.pushed(here, end, self._step)) is None:
            return None
        return correct(self.problem, metric, vector, vector - self.here.vector, self.tol, hold=True)

    def _advance(self, metric: Metric) -> tuple[CorrectedPoint | None, float]:
        """One step, if it passes the checks, and its bend."""
        here, step = self.here, self._step
        before = metric.embed(here.tangent)
        length = math.sqrt(before.dot(before))
        tangent, before = here.tangent / length, before / length
        found, has_stopped = self._corrected(
            metric, self._predicted(metric, tangent, before), tangent
        )
        if found is None:
            return None, math.inf
        if has_stopped and metric.length(found.point.vector - here.point.vector) < CORNER_STEP:
            return found, 0.0
        if self.is_wary and step > CORNER_STEP and found.orientation != here.orientation:
            return None, math.inf
        after, chord = metric.embed(found.tangent), metric.embed(found.vector - here.vector)
        angle, square = _widest_angle(np.array((chord, before, after)), metric.axis, step)
        is_corner = step <= CORNER_STEP and found.orientation == here.orientation
        limit = CORNER_ANGLE if is_corner else WIDEST_ANGLE
        is_near = square < (2 * max(step, CORNER_STEP)) ** 2
        if not (angle <= limit and is_near):
            return None, angle / WIDEST_ANGLE
        strain = self.strain(here.point, found.point, step) if self.strain else 0.0
        return (found if strain <= 1 else None), max(angle / WIDEST_ANGLE, strain)

    def _predicted(self, metric: Metric, tangent: Array, embedded_tangent: Array) -> Array:
        """Along the parabola through the point before, which saves most steps a factorisation."""
        here, step = self.here.vector, self._step
        target = here + step * tangent
        if self._recent and self._recent[-1].vector.shape == here.shape and step > CORNER_STEP:
            back = self._recent[-1].vector - here
            # From a point that is much nearer than the step, the parabola would be noise.
            if (distance := -metric.embed(back).dot(embedded_tangent)) > step / 3:
                target += (step / distance) ** 2 * (back + distance * tangent)
        return target

    def _corrected(
        self, metric: Metric, target: Array, tangent: Array
    ) -> tuple[CorrectedPoint | None, bool]:
        """The solution near a prediction, and whether a stop before it was taken instead."""
        here, start, axis = self.here.vector, self.here.point.position, metric.axis
        found, end = None, start + target[axis] - here[axis]
        # The direction of a short step would be lost in what Newton's method leaves.
        solve = partial(correct, self.problem, metric, accuracy=STEP_ACCURACY * self._step)
        if not _passed(self.stops, start, end):
            if (found := solve(target, tangent, self.tol)) is None:
                return None, False
            target, end = found.vector, found.point.position
        if passed := _passed(self.stops, start, end):
            target = here + (target - here) * (passed[0] - start) / (end - start)
            target[axis] = passed[0]
            found = solve(target, tangent, self.tol, hold=True)
        return found, bool(passed)

    def _settle(self, metric: Metric) -> None:
        """Solve here as finely as the step needs: the last Jacobian may be from past a corner."""
        here, accuracy = self.here, STEP_ACCURACY * self._step
        if here.point.position in self.stops:
            return
        if found := correct(
            self.problem, metric, here.vector, here.tangent, self.tol, accuracy=accuracy
        ):
            self.here = found if found.orientation == here.orientation else turned(found)

    def _round_corner(self, metric: Metric) -> CorrectedPoint | None:
        self._settle(metric)
        beyond = self.here.vector + self._step * self.here.tangent
        found = self._from_beyond(beyond, metric)
        if found or len(self.here.point.states) < self.problem.grids.finest:
            return found
        better = self.problem.settled(beyond, metric, self.tol)
        return None if better is None else self._from_beyond(better, metric)

    def _from_beyond(self, beyond: Array, metric: Metric) -> CorrectedPoint | None:
        """A step along the tangent from just beyond a corner, however sharp, in either sense."""
        here, start, reach = self.here, self.here.point.position, CORNER_REACH * self._step
        tangent, _ = unit_tangent(self.problem.linearise(beyond, metric), metric)

        def along(direction: Array) -> CorrectedPoint | None:
            target, accuracy = beyond + reach * direction, STEP_ACCURACY * reach
            found = correct(self.problem, metric, target, direction, self.tol, accuracy=accuracy)
            return found if found and found.orientation == here.orientation else None

        def is_near(found: CorrectedPoint) -> bool:
            return metric.length(found.vector - beyond) < 2 * reach

        for direction in (tangent, -tangent):
            # The first tangent is taken off the branch, and that of a solution is truer.
            if (found := along(direction)) and not is_near(found):
                found = along(found.tangent)
            if found and is_near(found) and not _passed(self.stops, start, found.point.position):
                return found
        return None

    def _refine(self, step: float) -> bool:
        """Go on with a finer grid; from an earlier point, if a contact was stepped over."""
        points = 2 * len(self.here.point.states)
        for start in (self.here, *reversed(self._recent)):
            if found := finer(self.problem, start, points, self.tol):
                self.here, self._step, self._errors, self._recent = found, step, [], []
                return True
        return False

    def _coarsen(self) -> None:
        if len(self._errors) < COARSEN_AFTER:
            return
        if found := coarsened(self.problem, self.here, max(self._errors), self.tol):
            self.here = found if found.point.error <= self.tol else self.here
            self._errors = []


def _passed(stops: list[float], start: float, end: float) -> list[float]:
    """The stops in (start, end], nearest first."""
    between = [stop for stop in stops if start < stop <= end or end <= stop < start]
    return between if end > start else between[::-1]


def _widest_angle(vectors: Array, axis: int, step: float) -> tuple[float, float]:
    """That between a chord and two tangents, and the chord's square.

    Fey's second angle leaves out the parameters, whose change can hide a narrow peak.
    """
    states = vectors[:, :axis]
    whole, own = vectors.dot(vectors.T).tolist(), states.dot(states.T).tolist()
    angles = (
        math.acos(min(1.0, max(-1.0, products[0][k] / norms)))
        for products in ((whole, own) if own[0][0] > STATES_SHARE * step**2 else (whole,))
        for k in (1, 2)
        if (norms := math.sqrt(products[0][0] * products[k][k]))
    )
    return max(angles, default=0.0), whole[0][0]
