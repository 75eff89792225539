"""Curves of folds, flips, Neimark-Sacker points and branch points in two parameters.

Each is a branch with one more condition: a test function of the multipliers is zero.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.eigenvalues import log_eigenvalues, partial_products
from pdefrf.periodic.continuation.both_ways import both_ways
from pdefrf.periodic.continuation.extended import ExtendedFamily
from pdefrf.periodic.continuation.metric import Metric
from pdefrf.periodic.continuation.nodes import crossing_test
from pdefrf.periodic.continuation.path import Path
from pdefrf.periodic.continuation.problem import CorrectedPoint, Point
from pdefrf.periodic.continuation.thresholds import CORNER_STEP
from pdefrf.periodic.multiple_shooting import Segments

# Fitted (error): the tolerance of the tangent maps is this many times that of the states.
_TANGENTS = 10
# Fitted (cost): the step of the differences of the maps, in scaled states.
_NUDGE = 1e-5
# Fitted (verdict): a pair of multipliers is complex if the sine of its angle is above this. Where a
# Neimark-Sacker curve is lost with less than the second number, it has ended at a strong resonance.
_COMPLEX, _RESONANT = 1e-6, 0.05
# Limit: the points of one curve, each way.
_MOST_POINTS = 1500
# Fitted (cost): with events, a curve is given up after so many points that are as close as those in
# a corner, or at an error of the second multiple of its tolerance.
_CRAWLING, _LOST = 30, 10


@dataclass(frozen=True, kw_only=True)
class BifurcationFamily(ExtendedFamily):
    """Attributes:
    kind: "fold", "flip", "neimark-sacker" or "branch-point".
    """

    kind: str

    def equations(self, segments: Segments, vector: Array, metric: Metric) -> Array:
        residual, maps = segments.with_maps(x := metric.states(vector), _TANGENTS * segments.tol)
        test = self._test(partial_products(maps)[-1], self._offsets(segments, x, maps))
        return np.append(residual / metric.scheme.scales, test)

    def by_states(self, segments: Segments, vector: Array, metric: Metric) -> tuple[Array, Array]:
        """Each segment's map depends on its own start alone, so all are nudged at once."""
        x, scales, tol = metric.states(vector), metric.scheme.scales, _TANGENTS * segments.tol
        residual, matrix, maps = segments.matrix(x, self.may_have_offsets, tol)
        before, offsets = partial_products(maps), self._offsets(segments, x, maps)
        after = partial_products(maps[::-1].swapaxes(1, 2))[-2::-1].swapaxes(1, 2)
        nudged = np.array([segments.with_maps(x + s, tol)[1] for s in np.diag(_NUDGE * scales)])
        test = self._test(before[-1], offsets)
        slopes = (self._test(after @ nudged @ before[:-1], offsets) - test) / _NUDGE
        return np.append(residual / scales, test), np.vstack([matrix, slopes.T.ravel()])

    def regularised(self, matrix: Array) -> tuple[Array, Array | None]:
        """At a branch point one equation is empty. In its place, no step may break the symmetry."""
        if self.kind != "branch-point":
            return matrix, None
        left, _, right = np.linalg.svd(matrix[:-1, :-2])
        empty, breaking = np.append(left[:, -1], 0.0), np.append(right[-1], [0.0, 0.0])
        projection = np.eye(len(matrix)) - np.outer(empty, empty)
        return projection @ matrix + np.outer(empty, breaking), projection

    def _offsets(self, segments: Segments, x: Array, maps: Array) -> int:
        is_needed = self.may_have_offsets and np.isfinite(maps).all()
        return segments.offsets(x, maps).count if is_needed else 0

    def _test(self, monodromies: Array, offsets: int) -> Array:
        if not np.isfinite(monodromies).all():
            return np.full(monodromies.shape[:-2], np.nan)
        logarithms = log_eigenvalues(monodromies)
        if self.kind == "neimark-sacker":
            growths = np.where(np.sin(logarithms.imag) > _COMPLEX, logarithms.real, np.inf)
            return np.take_along_axis(growths, np.abs(growths).argmin(-1)[..., None], -1)[..., 0]
        if offsets:
            others = np.abs(logarithms).argsort(-1)[..., offsets:]
            logarithms = np.take_along_axis(logarithms, others, -1)
        return crossing_test(logarithms, -1.0 if self.kind == "flip" else 1.0)

    def curve(self, start: CorrectedPoint, tol: float, most_points: int = _MOST_POINTS) -> Path:
        """As far as both parameters stay in their ranges."""

        def has_left(points: list[Point]) -> bool:
            return not 0 <= points[-1].vector[-1] <= 1

        has_events, is_lost = self.dynamics.rates.has_events, False

        def stops(points: list[Point]) -> bool:
            nonlocal is_lost
            if has_events:
                is_lost |= points[-1].error > _LOST * tol
                is_lost |= len(points) > _CRAWLING and _crawls(points[-_CRAWLING:])
            return is_lost or has_left(points)

        path = both_ways(self, start, tol, until=stops, most_steps=most_points)
        if is_lost or (has_events and path.ending == "closed" and _crawls(path.points)):
            return Path(path.points, "diverged")
        points, ends = path.points, []
        for end, inner in ((0, 1), (-1, -2)) if len(points) > 1 else ():
            if has_left([points[end]]):
                edge = float(points[end].vector[-1] > 0)
                ends.append((end, self.at_value(points[inner], points[end], 1, edge, tol)))
        for end, point in ends:
            points = _with_end(points, end, point)
        if path.ending == "diverged" and all(map(self._may_end_at, (points[0], points[-1]))):
            return Path(points, "reached")
        return Path(points, path.ending)

    def _may_end_at(self, point: Point) -> bool:
        positions = point.vector[-2:]
        if np.minimum(positions, 1 - positions).min() < _RESONANT**2:
            return True
        logarithms = self.logarithms(point, 1)
        critical = logarithms[np.abs(logarithms.real).argmin()]
        return self.kind == "neimark-sacker" and abs(np.sin(critical.imag)) < _RESONANT


def _crawls(points: list[Point]) -> bool:
    """Where the multipliers jump across the circle, steps go back and forth along the jump."""
    steps = (b.metric.length(b.vector - a.vector) for a, b in pairwise(points))
    return sum(steps) < 2 * _CRAWLING * CORNER_STEP


def _with_end(points: list[Point], end: int, point: Point | None) -> list[Point]:
    kept = [point] if point else []
    return kept + points[1:] if end == 0 else points[:-1] + kept
