"""Curves that begin inside the range: following them, recognising them, and filling them in."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.path import Path, follow
from pdefrf.periodic.continuation.problem import ContinuationProblem, CorrectedPoint, Point, turned
from pdefrf.periodic.continuation.thresholds import (
    BESIDE_CHORD,
    CHORD_SHARE,
    LONGEST_STEP,
    MOST_ADDED,
    MOST_HALVINGS,
    SAME_CURVE,
)

FAILURES = ("diverged", "unbounded", "too-long")


def both_ways(
    problem: ContinuationProblem, start: CorrectedPoint, tol: float, **options: Any
) -> Path:
    """The whole curve through a point, with the ending of a half that has failed, if any."""
    ahead = one_way(problem, start, tol, **options)
    if ahead.ending == "closed":
        return ahead
    behind = one_way(problem, turned(start), tol, **options)
    ending = (behind if behind.ending in FAILURES else ahead).ending
    return Path(backwards(behind.points[1:]) + ahead.points, ending)


def backwards(points: list[Point]) -> list[Point]:
    return [replace(point, slope=-point.slope) for point in reversed(points)]


def one_way(
    problem: ContinuationProblem,
    start: CorrectedPoint,
    tol: float,
    joins: Callable[[Point, Point], bool] | None = None,
    until: Callable[[list[Point]], bool] | None = None,
    **options: Any,
) -> Path:
    """As `follow`, but the curve ends at either end of the range, or where it closes."""
    first = start.point
    if first.position == (first.slope > 0):
        return Path([first], "reached" if first.position else "returned")

    def closes(points: list[Point]) -> bool:
        return len(points) > 3 and _is_back(problem, start, *points[-2:])

    def stops(points: list[Point]) -> bool:
        return closes(points) or bool(until and until(points))

    path = follow(problem, start, tol, joins=joins or (lambda *_: False), until=stops, **options)
    if path.ending == "stopped" and closes(path.points):
        # The start itself, or the same orbit some periods later.
        a, b = path.points[-2:]
        end = min(_equivalents(problem, first, first.vector), key=lambda v: _place(a, b, v)[1])
        return Path([*path.points[:-1], replace(first, vector=end)], "closed")
    return path


def _is_back(problem: ContinuationProblem, start: CorrectedPoint, a: Point, b: Point) -> bool:
    first = start.point
    if abs(b.position - first.position) * b.metric.ranges[0] > 2 * LONGEST_STEP:
        return False
    metric, points = b.metric, len(b.states)
    chord = metric.embed(b.vector - metric.regrid(a.vector, points))
    vectors, tangents = (_equivalents(problem, first, v) for v in (start.vector, start.tangent))
    return any(
        chord @ metric.embed(metric.regrid(tangent, points)) > 0
        and _meets(problem, a, b, vector, reach=0.0)
        for vector, tangent in zip(vectors, tangents, strict=True)
    )


def passes_through(
    problem: ContinuationProblem, points: list[Point], x: Array, position: float
) -> bool:
    """Whether a curve in one parameter holds the orbit with these samples."""
    return any(
        _meets(problem, a, b, pack(same, position), reach=BESIDE_CHORD)
        for a, b in pairwise(points)
        if abs(2 * position - a.position - b.position)
        <= 2 * (abs(b.position - a.position) + BESIDE_CHORD * LONGEST_STEP / b.metric.ranges[0])
        for same in problem.equivalents(x)
    )


def _equivalents(problem: ContinuationProblem, point: Point, vector: Array) -> list[Array]:
    metric = point.metric
    return [pack(x, *vector[metric.axis :]) for x in problem.equivalents(metric.states(vector))]


def _on_grid_of(point: Point, vector: Array) -> Array:
    return point.metric.regrid(vector, len(point.states))


def _place(a: Point, b: Point, vector: Array) -> tuple[float, float, float]:
    """The fraction of the chord that is nearest to a vector, that distance, and its length."""
    first = _on_grid_of(b, a.vector)
    chord, offset = (b.metric.embed(v - first) for v in (b.vector, _on_grid_of(b, vector)))
    fraction = float(chord @ offset / (chord @ chord + TINY))
    return fraction, float(np.linalg.norm(offset - fraction * chord)), float(np.linalg.norm(chord))


def _meets(problem: ContinuationProblem, a: Point, b: Point, vector: Array, reach: float) -> bool:
    fraction, gap, length = _place(a, b, vector)
    if not (-reach <= fraction <= 1 + reach and gap < BESIDE_CHORD * length + SAME_CURVE):
        return False
    if gap < SAME_CURVE:
        return True
    found = between(problem, a, b, fraction, SAME_CURVE)
    return found is not None and b.metric.length(found.vector - _on_grid_of(b, vector)) < SAME_CURVE


def between(
    problem: ContinuationProblem, a: Point, b: Point, fraction: float, tol: float
) -> Point | None:
    """The point of the curve across from a fraction of the chord."""
    first = _on_grid_of(b, a.vector)
    found = correct(problem, b.metric, first + fraction * (b.vector - first), b.vector - first, tol)
    return found.point if found else None


def filled_in(
    problem: ContinuationProblem,
    points: list[Point],
    shown: Callable[[Point], tuple[Array, Array]],
    tol: float,
) -> list[Point]:
    """More points, until straight lines between them are good to the tolerance.

    Args:
        shown: The values that are to be joined by lines, and the size of each.
    """
    for _ in range(MOST_HALVINGS if len(points) > 2 else 0):
        values, sizes = np.array([shown(point) for point in points]).swapaxes(0, 1)
        lengths = np.array([_place(a, b, b.vector)[2] for a, b in pairwise(points)]) + TINY
        slopes = np.diff(values, axis=0) / lengths[:, None]
        bends = 2 * np.diff(slopes, axis=0) / (lengths[1:] + lengths[:-1])[:, None] / sizes[1:-1]
        chords = np.diff(values, axis=0) / sizes[1:]
        # A chord of length h misses the curve by h²/8 of the second derivative across it.
        ends = np.pad(bends, ((1, 1), (0, 0)), "edge")
        gaps = np.maximum(_across(ends[:-1], chords), _across(ends[1:], chords)) * lengths**2 / 8
        rough = np.flatnonzero(gaps > CHORD_SHARE * tol)
        if not len(rough) or len(points) > MOST_ADDED:
            break
        added = {i: between(problem, points[i], points[i + 1], 1 / 2, tol) for i in rough.tolist()}
        points = [p for i, point in enumerate(points) for p in (point, added.get(i)) if p]
    return points


def _across(vectors: Array, chords: Array) -> Array:
    shares = np.sum(vectors * chords, axis=1) / (np.sum(chords**2, axis=1) + TINY)
    return np.linalg.norm(vectors - shares[:, None] * chords, axis=1)
