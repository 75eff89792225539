"""Steps along a branch, with Fey's checks on each (1992, §3.4), on a grid that adapts."""

import math
from dataclasses import dataclass, field

from pdefrf.base.arrays import Array
from pdefrf.periodic.continuation.corrector import CorrectedPoint, Point, correct, tangent_at
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.grids import coarsened, finer, finest_grid, next_metric, refined
from pdefrf.periodic.continuation.metric import Metric

_LONGEST_STEP, _FIRST_STEP, _SHORTEST_STEP = 0.15, 0.02, 1e-8
_WIDEST_ANGLE = math.radians(10)
# A kink gives the discrete branch corners, which no step is short enough to round.
_CORNER_STEP, _CORNER_ANGLE = 1e-3, math.radians(80)


@dataclass
class StepController:
    """Where path following stands, and what it remembers.

    Attributes:
        stops: Positions on which a step lands exactly rather than passing them, in rising order.
        is_stuck: Whether no step is short enough, on any grid.
    """

    family: Family
    corrected_point: CorrectedPoint
    stops: list[float]
    tol: float
    is_stuck: bool = False
    _step: float = _FIRST_STEP
    _count: int = 0
    _recent: list[CorrectedPoint] = field(default_factory=list)
    _errors: list[float] = field(default_factory=list)

    def attempt(self) -> Point | None:
        """The next point, or None if the step was refused and will be tried differently."""
        family, corrected_point, step, tol = self.family, self.corrected_point, self._step, self.tol
        metric = next_metric(family, corrected_point.point, afresh=self._count % 8 == 7)
        behind = self._recent[-1] if self._recent else None
        found, bend = _advance(family, metric, corrected_point, behind, step, self.stops, tol)
        is_kinked = family.dynamics.rates.is_kinked
        if found is None and step < _CORNER_STEP / 8 and is_kinked:
            found, bend = (
                _round_corner(family, metric, corrected_point, step, self.stops, tol),
                math.inf,
            )
        if found is None:
            self._step /= 2 if bend > 4 else max(1.4, 1.5 * bend)
            # At a kink, the scheme's branch can end where the model's does not.
            if self._step < _SHORTEST_STEP:
                self.is_stuck = not (is_kinked and self._refine(_FIRST_STEP))
            return None
        accurate = refined(family, found, tol, hold=found.point.position in self.stops)
        # What no finer grid confirms is not on the model's branch.
        if accurate.point.error > tol and len(accurate.point.states) < finest_grid(family):
            self._step = step / 2
            self.is_stuck = not self._refine(step / 2) and step < _SHORTEST_STEP
            return None
        self._step = min(
            _LONGEST_STEP, max(step / max(0.5, bend / 0.7), min(2 * step, _CORNER_STEP))
        )
        self._recent = [*self._recent[-3:], corrected_point]
        self.corrected_point, self._count = accurate, self._count + 1
        self._errors = [*self._errors[-3:], found.point.error] if accurate is found else []
        self._coarsen()
        return accurate.point

    def _refine(self, step: float) -> bool:
        """Go on from a finer grid: a step back, if this one has stepped over a contact."""
        points = 2 * len(self.corrected_point.point.states)
        for corrected_point in (self.corrected_point, *reversed(self._recent)):
            if found := finer(self.family, corrected_point, points, self.tol):
                self.corrected_point, self._step, self._errors, self._recent = found, step, [], []
                return True
        return False

    def _coarsen(self) -> None:
        if len(self._errors) < 4:
            return
        if found := coarsened(self.family, self.corrected_point, max(self._errors), self.tol):
            self.corrected_point = found if found.point.error <= self.tol else self.corrected_point
            self._errors = []


def _advance(
    family: Family,
    metric: Metric,
    corrected_point: CorrectedPoint,
    behind: CorrectedPoint | None,
    step: float,
    stops: list[float],
    tol: float,
) -> tuple[CorrectedPoint | None, float]:
    """One step, if it passes the checks, and its largest angle as a fraction of the limit."""
    here, point = corrected_point.vector, corrected_point.point
    before = metric.embed(corrected_point.tangent)
    length = math.sqrt(before.dot(before))
    tangent, before = corrected_point.tangent / length, before / length
    target, found = here + step * tangent, None
    if behind is not None and behind.vector.shape == here.shape and step > _CORNER_STEP:
        # A parabola through the point before saves most steps a second factorisation.
        back = behind.vector - here
        if (distance := -metric.embed(back).dot(before)) > step / 3:
            target += (step / distance) ** 2 * (back + distance * tangent)
    end = point.position + target[-1] - here[-1]
    if not _passed(stops, point.position, end):
        found = correct(family, metric, target, tangent, tol)
        if found is None:
            return None, math.inf
        target, end = found.vector, found.point.position
    if passed := _passed(stops, point.position, end):
        target = here + (target - here) * (passed[0] - point.position) / (end - point.position)
        target[-1] = passed[0]
        found = correct(family, metric, target, tangent, tol, hold=True)
    if found is None:
        return None, math.inf
    after, chord = metric.embed(found.tangent), metric.embed(found.vector - here)
    if passed and metric.length(found.point.vector - point.vector) < _CORNER_STEP:
        return found, 0.0
    angle = max(_angle(before, chord), _angle(after, chord))
    # Without the position, which can hide a narrow peak: Fey's second angle.
    if chord[:-1] @ chord[:-1] > 1e-4 * step**2:
        angle = max(angle, _angle(before[:-1], chord[:-1]), _angle(after[:-1], chord[:-1]))
    is_corner = step <= _CORNER_STEP and found.orientation == corrected_point.orientation
    limit = _CORNER_ANGLE if is_corner else _WIDEST_ANGLE
    is_near = chord @ chord < 4 * max(step, _CORNER_STEP) ** 2
    return (found if angle <= limit and is_near else None), angle / _WIDEST_ANGLE


def _round_corner(
    family: Family,
    metric: Metric,
    corrected_point: CorrectedPoint,
    step: float,
    stops: list[float],
    tol: float,
) -> CorrectedPoint | None:
    """A step along the tangent from just beyond a corner, however sharp, whichever way works."""
    beyond = corrected_point.vector + step * corrected_point.tangent
    tangent = tangent_at(family, metric, beyond)
    for direction in (tangent, -tangent):
        found = correct(family, metric, beyond + 8 * step * direction, direction, tol)
        if found and not _passed(stops, corrected_point.point.position, found.point.position):
            is_near = metric.length(found.vector - beyond) < 16 * step
            if is_near and found.orientation == corrected_point.orientation:
                return found
    return None


def _passed(stops: list[float], start: float, end: float) -> list[float]:
    """The stops in (start, end], nearest first."""
    between = [stop for stop in stops if start < stop <= end or end <= stop < start]
    return between if end > start else between[::-1]


def _angle(first: Array, second: Array) -> float:
    norms = math.sqrt(first.dot(first) * second.dot(second))
    return math.acos(min(1.0, max(-1.0, float(first.dot(second)) / norms))) if norms else 0.0
