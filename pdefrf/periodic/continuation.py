"""Path following with Fey's checks on each step (1992, §3.4), on a grid that adapts as it goes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pdefrf.arrays import Array
from pdefrf.errors import SolveError
from pdefrf.periodic.box import peak, sine
from pdefrf.periodic.corrector import Footing, Metric, Point, correct, pack
from pdefrf.periodic.cyclic import longest
from pdefrf.periodic.family import Family
from pdefrf.periodic.interpolation import interpolate, resample
from pdefrf.periodic.jumps import switch_sizes
from pdefrf.periodic.newton import solve_on_grid
from pdefrf.periodic.refinement import first_grid, order
from pdefrf.progress import Progress, silent
from pdefrf.waveform import phases

_MOST_POINTS, _MOST_STORED = 2**15, 2**26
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


def finest_grid(family: Family) -> int:
    return min(_MOST_POINTS, longest(family.dynamics.size))


def metric_at(family: Family, x: Array, position: float, before: Metric | None = None) -> Metric:
    member = family.at(position)
    if before is not None:
        switches = before.switches
    else:
        u = member.amplitude * sine(len(x), family.periods)
        switches = switch_sizes(member.dynamics.rates, x, u)
    return Metric.around(x, family, member.box(len(x), switches), switches, before)


def first_footing(family: Family, orbit: Array, tol: float) -> Footing:
    """The start of a branch, from an orbit at position 0."""
    points = min(first_grid(orbit, 1.0, False, family.periods), finest_grid(family))
    while points <= finest_grid(family):
        x = resample(orbit, points)
        metric, onward = metric_at(family, x, 0.0), pack(np.zeros_like(x), 1.0)
        footing = correct(family, metric, pack(x, 0.0), onward, tol, hold=True)
        if footing and metric.length(footing.vector - pack(x, 0.0)) < 0.05:
            if not family.log_range:
                # What starts from nothing, as at zero amplitude, is measured by where it is going.
                reach = peak(metric.states(footing.tangent)) / abs(footing.tangent[-1])
                least = np.where(metric.waves < 1e-3 * reach, 0.1 * reach, 0.0)
                metric = replace(metric, waves=metric.waves + least, means=metric.means + least)
                footing = correct(family, metric, footing.vector, onward, tol, hold=True) or footing
            return refined(family, footing, tol, hold=True)
        points *= 2
    raise SolveError("the branch cannot start here, at a singular orbit; move its start a little")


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
    step, stored, furthest, settled = _FIRST_STEP, 0, 0.0, 0
    while not path.ending:
        found, bend = _advance(family, footing, step, stops, tol)
        if found is None:
            step /= 2 if bend > 4 else max(1.4, 1.5 * bend)
            path.ending = "diverged" if step < _SHORTEST_STEP else ""
            continue
        if joins and joins(footing.point, found.point):
            path.ending = "joined"
            break
        step = min(_LONGEST_STEP, max(step / max(0.5, bend / 0.7), min(2 * step, _CORNER_STEP)))
        settled += 1
        footing = refined(family, found, tol, hold=found.point.position in stops)
        path.points.append(footing.point)
        if footing is not found:
            settled = 0
        elif settled >= 4 and (coarser := _coarsened(family, footing, path.points[-4:], tol)):
            footing, settled = coarser if coarser.point.error <= tol else footing, 0
        stored += path.points[-1].vector.size
        is_full = stored > _MOST_STORED or len(path.points) >= most_steps
        path.ending = _ending(path, stops[0]) or ("too-long" if is_full else "")
        progress(furthest := min(1.0, max(furthest, footing.point.position)))
    if path.ending in ("diverged", "too-long") and _is_unbounded(path.points):
        path.ending = "unbounded"
    return _without_excursion(path)


def _advance(
    family: Family, footing: Footing, step: float, stops: list[float], tol: float
) -> tuple[Footing | None, float]:
    """One step, if it passes the checks, and its largest angle as a fraction of the limit."""
    here, point = footing.vector, footing.point
    metric = metric_at(family, point.states, point.position, point.metric)
    tangent = footing.tangent / metric.length(footing.tangent)
    target = here + step * tangent
    found = None
    if not _passed(stops, point.position, point.position + step * tangent[-1]):
        found = correct(family, metric, target, tangent, tol)
        if found is None:
            return None, math.inf
        target = found.vector
    end = found.point.position if found else point.position + step * tangent[-1]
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
    return found if angle <= limit and is_near else None, angle / _WIDEST_ANGLE


def _passed(stops: list[float], start: float, end: float) -> list[float]:
    """The stops in (start, end], nearest first."""
    between = [stop for stop in stops if start < stop <= end or end <= stop < start]
    return between if end > start else between[::-1]


def _angle(first: Array, second: Array) -> float:
    norms = math.sqrt((first @ first) * (second @ second))
    return math.acos(min(1.0, max(-1.0, first @ second / norms))) if norms else 0.0


def refined(family: Family, footing: Footing, tol: float, hold: bool = False) -> Footing:
    """The same point on a grid that meets the tolerance, or on the finest that has a solution."""
    points = len(footing.point.states)
    if len(switches := footing.point.metric.switches):
        now = metric_at(family, footing.point.states, footing.point.position).switches
        if np.abs(np.log(now / switches)).max() > 0.5:
            footing = _on_grid(family, footing, points, tol, hold, now) or footing
    while footing.point.error > tol and (points := 2 * points) <= finest_grid(family):
        if points > 4 * len(footing.point.states):
            break
        footing = _on_grid(family, footing, points, tol, hold) or footing
    return footing


def _coarsened(family: Family, footing: Footing, recent: list[Point], tol: float) -> Footing | None:
    points = len(footing.point.states) // 2
    worst = max(point.error for point in recent) * 2 ** order(family.dynamics.rates)
    if points < 32 * family.periods or worst > 0.5 * tol or footing.point.position == 0:
        return None
    return _on_grid(family, footing, points, tol, hold=False)


def _on_grid(
    family: Family,
    footing: Footing,
    points: int,
    tol: float,
    hold: bool,
    switches: Array | None = None,
) -> Footing | None:
    point = footing.point
    metric = point.metric if switches is None else replace(point.metric, switches=switches)
    # The scheme's own error goes with the square of the step.
    expected = point.vector + (footing.vector - point.vector) * (len(point.states) / points) ** 2
    guess, tangent = metric.regrid(expected, points), metric.regrid(footing.tangent, points)
    if found := correct(family, metric, guess, tangent, tol, hold):
        return found
    # A ramp changes with the grid, by more than undamped steps can make up.
    box = family.at(guess[-1]).box(points, metric.switches)
    if len(metric.switches) and (near := solve_on_grid(box, metric.states(guess), 1e-2 * tol)):
        return correct(family, metric, pack(near.states, guess[-1]), tangent, tol, hold)
    return None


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
