"""Path following with Fey's checks on each step (1992, §3.4), on a grid that adapts as it goes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pdefrf.arrays import Array
from pdefrf.periodic.corrector import Footing, Point, correct
from pdefrf.periodic.family import Family
from pdefrf.periodic.grids import coarsened, next_metric, refined
from pdefrf.periodic.interpolation import interpolate, resample
from pdefrf.periodic.metric import Metric, pack
from pdefrf.progress import Progress, silent
from pdefrf.waveform import phases

_MOST_STORED = 2**26
_LONGEST_STEP, _FIRST_STEP, _SHORTEST_STEP = 0.15, 0.02, 1e-8
_WIDEST_ANGLE = math.radians(10)
# A kink gives the discrete branch corners, which no step is short enough to round.
_CORNER_STEP, _CORNER_ANGLE = 1e-3, math.radians(80)


@dataclass
class Path:
    """The points of a branch in order, and why it ends.

    Attributes:
        ending: "reached", "returned", "closed" or "joined"; or else a failure: "diverged",
            "unbounded" or "too-long".
    """

    family: Family
    points: list[Point] = field(default_factory=list)
    ending: str = ""


def follow(
    family: Family,
    footing: Footing,
    tol: float,
    *,
    joins: Callable[[Point, Point], bool] | None = None,
    most_steps: int = 5000,
    progress: Progress = silent,
) -> Path:
    """Follow a branch until it reaches position 1, closes, leaves the range or fails.

    Args:
        joins: For a branch that grows out of another, whether it meets one between two points.
    """
    path = Path(family, [footing.point])
    stops = [0.0, 1.0] if joins else [family.lowest, 0.0, 1.0]
    step, behind, stored, furthest, settled = _FIRST_STEP, None, 0, 0.0, 0
    while not path.ending:
        metric = next_metric(family, footing.point, afresh=len(path.points) % 8 == 0)
        found, bend = _advance(family, metric, footing, behind, step, stops, tol)
        if found is None:
            step /= 2 if bend > 4 else max(1.4, 1.5 * bend)
            path.ending = "diverged" if step < _SHORTEST_STEP else ""
            continue
        if joins and joins(footing.point, found.point):
            path.ending = "joined"
            break
        step = min(_LONGEST_STEP, max(step / max(0.5, bend / 0.7), min(2 * step, _CORNER_STEP)))
        settled, behind = settled + 1, footing
        footing = refined(family, found, tol, hold=found.point.position in stops)
        path.points.append(footing.point)
        if footing is not found:
            settled = 0
        elif settled >= 4 and (coarser := coarsened(family, footing, path.points[-4:], tol)):
            footing, settled = (coarser if coarser.point.error <= tol else footing), 0
        stored += path.points[-1].vector.size
        is_full = stored > _MOST_STORED or len(path.points) >= most_steps
        path.ending = _ending(path, stops[0]) or ("too-long" if is_full else "")
        progress(furthest := min(1.0, max(furthest, footing.point.position)))
    if path.ending in ("diverged", "too-long") and _is_unbounded(path.points):
        path.ending = "unbounded"
    return _without_excursion(path)


def _advance(
    family: Family,
    metric: Metric,
    footing: Footing,
    behind: Footing | None,
    step: float,
    stops: list[float],
    tol: float,
) -> tuple[Footing | None, float]:
    """One step, if it passes the checks, and its largest angle as a fraction of the limit."""
    here, point = footing.vector, footing.point
    tangent = footing.tangent / metric.length(footing.tangent)
    target, found = _predict(metric, here, tangent, behind, step), None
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
    before, after, chord = map(metric.embed, (tangent, found.tangent, found.vector - here))
    if passed and metric.length(found.point.vector - point.vector) < _CORNER_STEP:
        return found, 0.0
    angle = max(_angle(before, chord), _angle(after, chord))
    # Without the position, which can hide a narrow peak: Fey's second angle.
    if chord[:-1] @ chord[:-1] > 1e-4 * step**2:
        angle = max(angle, _angle(before[:-1], chord[:-1]), _angle(after[:-1], chord[:-1]))
    limit = _WIDEST_ANGLE if step > _CORNER_STEP else _CORNER_ANGLE
    is_near = chord @ chord < 4 * max(step, _CORNER_STEP) ** 2
    return (found if angle <= limit and is_near else None), angle / _WIDEST_ANGLE


def _predict(
    metric: Metric, here: Array, tangent: Array, behind: Footing | None, step: float
) -> Array:
    """Along the tangent, bent through the point before: that saves most steps a factorisation."""
    target = here + step * tangent
    if behind is not None and behind.vector.shape == here.shape and step > _CORNER_STEP:
        back = behind.vector - here
        distance = -metric.embed(back).dot(metric.embed(tangent))
        if distance > step / 3:
            target += (step / distance) ** 2 * (back + distance * tangent)
    return target


def _passed(stops: list[float], start: float, end: float) -> list[float]:
    """The stops in (start, end], nearest first."""
    between = [stop for stop in stops if start < stop <= end or end <= stop < start]
    return between if end > start else between[::-1]


def _angle(first: Array, second: Array) -> float:
    norms = math.sqrt((first @ first) * (second @ second))
    return math.acos(min(1.0, max(-1.0, first @ second / norms))) if norms else 0.0


def _ending(path: Path, lowest: float) -> str:
    first, last = path.points[0], path.points[-1]
    if last.position == 1:
        return "reached"
    if last.position == 0 == first.position and last.slope > 0:
        x = resample(last.states, len(first.states))
        # A subharmonic orbit is the same orbit a period of the input later.
        for shift in np.arange(path.family.periods) * (2 * np.pi / path.family.periods):
            shifted = interpolate(x, phases(len(x)) + shift)
            if first.metric.length(pack(shifted, 0.0) - first.vector) < 0.01 + 3 * first.error:
                return "closed"
    return "returned" if last.position == lowest else ""


def _is_unbounded(points: list[Point]) -> bool:
    earlier, last = points[max(0, len(points) - 150)], points[-1]
    grown = (last.metric.means / earlier.metric.means).max()
    return bool(grown > 1e4 and abs(last.position - earlier.position) < 1e-2)


def _without_excursion(path: Path) -> Path:
    """A branch that went back past its start and stayed there ends where it left the range."""
    if path.points[-1].position >= 0:
        return path
    inside = max(i for i, point in enumerate(path.points) if point.position >= 0)
    return Path(path.family, path.points[: inside + 1], "returned")
