"""The bifurcation curves in a rectangle of two parameters, found on lines across it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.periodic.continuation.both_ways import FAILURES, between, filled_in
from pdefrf.periodic.continuation.choice import rough_family
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.path import Path
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.shooting_family import ShootingFamily
from pdefrf.periodic.continuation.thresholds import FIRST_DOUBLING
from pdefrf.periodic.continuation.tracing import Segment
from pdefrf.periodic.multiple_shooting import integrator_tolerance
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.search.all_curves import MOST_CURVES
from pdefrf.periodic.search.bifurcation_curves import BifurcationFamily
from pdefrf.periodic.search.crossings import null_vector
from pdefrf.periodic.search.net import Line, Net
from pdefrf.periodic.search.seeds import gap_to, seed_of
from pdefrf.periodic.search.slices import Slices

# Fitted (verdict): a bifurcation is on a known curve if it is within this many times tol.
_SAME_CURVE = 3
# Fitted (cost): a curve is solved at least this finely, since a tongue's tip needs short steps.
_ACCURACY = 1e-5
# Limit: the parabolas that close in on a special point.
_PARABOLAS = 3
# Fitted (verdict): a turn of a curve is special only if it stands out by this share of the range.
_LEAST_TURN = 1e-5


class Curve(NamedTuple):
    """Its values and errors by point, and the names of those that are special."""

    kind: str
    values: Array
    error: Array
    special: dict[int, str]
    family: BifurcationFamily
    points: list[Point]
    ending: str


class ChartSearch:
    """Attributes:
    lost: The bifurcations from which no curve could be followed, each with its two values.
    """

    def __init__(
        self, problem: OrbitProblem, parameters: tuple[FreeParameter, FreeParameter], tol: float
    ) -> None:
        self._problem, self._parameters, self._tol = problem, parameters, tol
        self.net = Net(problem, parameters)
        self.curves: list[Curve] = []
        self.lost: list[tuple[str, Array]] = []
        self.is_spent = False

    def run(self, progress: Progress) -> None:
        self.net.scan(lambda share: progress(share / 2))
        lines = self.net.branches
        for i, (line, branches) in enumerate(lines.items()):
            self._follow_all(line, branches.segments)
            progress((1 + (i + 1) / len(lines)) / 2)
        # A branch through one curve may lead to further ones, which join this list.
        for curve in self.curves:
            for line in lines:
                self._follow_all(line, self.net.through(line, curve.family, curve.points))
        self.is_spent |= any(branches.is_spent for branches in lines.values())
        self.lost = [(k, values) for k, values in self.lost if not self._is_known(k, values)]

    def _follow_all(self, line: Line, segments: list[Segment]) -> None:
        for segment in segments:
            for index in (i for i, node in enumerate(segment.nodes) if node.kind):
                self._follow(line, segment, index)

    def _follow(self, line: Line, segment: Segment, index: int) -> None:
        problem, (first, second), tol = self._problem, self._parameters, self._tol
        kind, point = segment.nodes[index].kind, segment.nodes[index].point
        positions = np.roll([point.position, line.position], line.axis)
        own = problem.dynamics, first, problem.omega, problem.amplitude, problem.periods
        family = BifurcationFamily(*own, integrator_tolerance(tol), further=(second,), kind=kind)
        if self._is_known(kind, values := family.values(positions)):
            return
        x = seed_of(segment.family, point).states
        across = np.append(np.zeros(family.grids.finest * x.shape[1]), np.eye(2)[1 - line.axis])
        start = None
        with suppress(SolveError):
            start = family.start(x, positions, tol, across)
        # A grid's orbits cannot start the short branches of `Slices`.
        may_jump = problem.dynamics.rates.has_events and isinstance(segment.family, ShootingFamily)
        if may_jump:
            # From a jump of the multipliers, Newton's method may reach another bifurcation.
            gap = np.abs(family.values(start.vector) - values) if start else np.inf
            start = start if np.all(gap < _SAME_CURVE * tol * self._sizes(values)) else None
        if start and self._is_known(kind, family.values(start.vector)):
            return
        if len(self.curves) >= MOST_CURVES:
            self.is_spent = True
            return
        path = start and family.curve(start, min(tol, _ACCURACY))
        if may_jump and (not path or path.ending in FAILURES):
            path = Slices(self.net, family, self._sizes, tol).curve(line, segment.nodes, index)
            self._add(family, path, {})
        elif path:
            points, special = self._with_special(family, path)
            points = filled_in(family, points, partial(self._shown, family), tol)
            self._add(family, Path(points, path.ending), special)
        else:
            self.lost.append((kind, values))

    def _add(self, family: BifurcationFamily, path: Path, special: dict[int, str]) -> None:
        points = path.points
        values = np.array([family.values(point.vector) for point in points])
        names = {i: special[id(p)] for i, p in enumerate(points) if id(p) in special}
        errors = np.array([point.error for point in points])
        self.curves.append(Curve(family.kind, values, errors, names, family, points, path.ending))

    def _sizes(self, values: Array) -> Array:
        """Each value's own, or its range if that is less."""
        pairs = zip(self._parameters, values.tolist(), strict=True)
        return np.array([min(abs(p.last - p.first), p.size(p.position(v))) for p, v in pairs])

    def _shown(self, family: BifurcationFamily, point: Point) -> tuple[Array, Array]:
        return (values := family.values(point.vector)), self._sizes(values)

    def _is_known(self, kind: str, values: Array) -> bool:
        sizes, reach = self._sizes(values), _SAME_CURVE * self._tol
        lines = (curve.values / sizes for curve in self.curves if curve.kind == kind)
        return any(gap_to(line, values / sizes) < reach for line in lines)

    def _with_special(
        self, family: BifurcationFamily, path: Path
    ) -> tuple[list[Point], dict[int, str]]:
        """A curve of folds turns in the other parameter at a cusp, and where an isola begins."""
        axis, special, points = -1 - self.net.axis, {}, list(path.points)
        if path.ending == "closed":
            # Its two ends must not meet at a turn, so they are moved to the steepest step.
            seam = int(np.abs(np.diff([point.vector[axis] for point in points])).argmax())
            points = points[seam:-1] + points[: seam + 1]
        heights = np.array([point.vector[axis] for point in points])
        rises = np.diff(heights)
        turns = (rises[:-1] * rises[1:] < 0) & (np.abs(np.diff(rises)) > _LEAST_TURN)
        for i in np.flatnonzero(turns)[::-1].tolist() if family.kind == "fold" else ():
            before, tip, after = _turning_point(family, points[i : i + 3], axis, self._tol)
            along = [point.vector[-2 + self.net.axis] for point in (before, tip, after)]
            is_cusp = (along[1] - along[0]) * (along[2] - along[1]) < 0
            special[id(tip)] = "cusp" if is_cusp else self._isola(tip, rises[i] < 0)
            points[i + 1] = tip
        return points, special

    def _isola(self, tip: Point, is_lowest: bool) -> str:
        """The surface of orbits is level there. Isolas are born at summits and merge at passes."""
        axis = 1 - self.net.axis
        family = rough_family(self.net.box(Line(axis, float(tip.vector[-1 - axis]))))
        position = float(tip.vector[-2 + axis])
        metric = replace(tip.metric, ranges=tip.metric.ranges[[axis]])
        mode = null_vector(family, vector := pack(tip.states, position), metric)
        sides = [
            correct(family, metric, vector + side * FIRST_DOUBLING * mode, mode, self._tol)
            for side in (-1, 1)
        ]
        rise = sum(found.point.position - position for found in sides if found)
        return "isola" if (rise > 0) == is_lowest else "merge"


def _turning_point(
    family: BifurcationFamily, three: list[Point], axis: int, tol: float
) -> list[Point]:
    """The extreme of one position between the outer two, with a point to either side of it."""
    outer = three[::2]
    for _ in range(_PARABOLAS):
        a, b, c = three
        back, ahead = (b.metric.length(point.vector - b.vector) for point in (a, c))
        bend, slope, _ = np.polyfit([-back, 0, ahead], [p.vector[axis] for p in three], 2)
        share = -slope / (2 * bend)
        side, length = (a, back) if share < 0 else (c, ahead)
        if not (found := between(family, b, side, abs(share) / length, tol)):
            break
        is_better = bend * (found.vector[axis] - b.vector[axis]) < 0
        if not is_better or abs(share) < tol * length:
            break
        three = [a, found, b] if share < 0 else [b, found, c]
    return [outer[0], three[1], outer[1]]
