"""Path following from a first orbit to wherever the branch ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import takewhile

from pdefrf.base.progress import Progress, silent
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.continuation.corrector import CorrectedPoint, Point
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.stepping import StepController
from pdefrf.periodic.interpolation import interpolate, resample

# In unknowns, summed over all attempted steps; and in attempts, back past the start.
_MOST_WORK, _MOST_STRAYING = 2**26, 400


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
    corrected_point: CorrectedPoint,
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
    path = Path(family, [corrected_point.point])
    stops = [0.0, 1.0] if joins else [family.lowest, 0.0, 1.0]
    controller, work, strayed, furthest = (
        StepController(family, corrected_point, stops, tol),
        0,
        0,
        0.0,
    )
    while not path.ending:
        point = controller.attempt()
        if point and joins and joins(path.points[-1], point):
            path.ending = "joined"
        elif point:
            path.points.append(point)
            path.ending = _ending(path, stops[0])
            progress(furthest := min(1.0, max(furthest, point.position)))
        elif controller.is_stuck:
            path.ending = "diverged"
        # A refused step takes many iterations.
        work += controller.corrected_point.vector.size * (1 if point else 8)
        strayed = strayed + 1 if path.points[-1].position < 0 else 0
        if work > _MOST_WORK or strayed > _MOST_STRAYING or len(path.points) >= most_steps:
            path.ending = path.ending or "too-long"
    if path.ending in ("diverged", "too-long") and _is_unbounded(path.points):
        path.ending = "unbounded"
    return _without_excursion(path)


def _ending(path: Path, lowest: float) -> str:
    first, last = path.points[0], path.points[-1]
    if last.position == 1:
        return "reached"
    if last.position == 0 == first.position:
        x, periods = resample(last.states, len(first.states)), path.family.periods
        # A subharmonic orbit is the same orbit a period of the input later.
        for shift in phases(periods) if last.slope > 0 else [0.0]:
            shifted = interpolate(x, phases(len(x)) + shift)
            gap = first.metric.length(pack(shifted, 0.0) - first.vector)
            # Arriving backwards, away from any fold, the path has only retraced its steps.
            if gap < 0.01 + 3 * first.error and (
                last.slope > 0 or min(first.slope, -last.slope) > 0.1
            ):
                return "closed" if last.slope > 0 else "diverged"
    if abs(last.slope) < 1e-10 and _is_unbounded(path.points):
        return "unbounded"
    return "returned" if last.position == lowest else ""


def _is_unbounded(points: list[Point]) -> bool:
    last = points[-1]
    near = takewhile(lambda point: abs(point.position - last.position) < 1e-2, reversed(points))
    return any((last.metric.means / point.metric.means).max() > 1e4 for point in near)


def _without_excursion(path: Path) -> Path:
    """A branch that went back past its start and stayed there ends where it left the range."""
    if path.points[-1].position >= 0:
        return path
    inside = max(i for i, point in enumerate(path.points) if point.position >= 0)
    return Path(path.family, path.points[: inside + 1], "returned")
