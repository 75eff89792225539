"""The grid of a branch: its first one, and the changes that keep its error within a tolerance."""

from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.numerics.samples import peak
from pdefrf.periodic.box import Box
from pdefrf.periodic.continuation.corrector import CorrectedPoint, Point, correct
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.cyclic import longest
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.jumps import switch_sizes
from pdefrf.periodic.newton import solve_on_grid
from pdefrf.periodic.richardson import first_grid, order

_MOST_POINTS = 2**15


def finest_grid(family: Family) -> int:
    return min(_MOST_POINTS, longest(family.dynamics.size))


def _metric_at(family: Family, x: Array, position: float, switches: Array | None = None) -> Metric:
    problem = family.at(position)
    if switches is None:
        switches = switch_sizes(problem.dynamics.rates, x, problem.inputs(len(x)))
    return Metric.around(x, family, Box.ramped(problem, len(x), switches), switches)


def next_metric(family: Family, point: Point, afresh: bool) -> Metric:
    """All but the sizes change slowly and cost much, so they are found afresh only now and then."""
    old = point.metric
    new = _metric_at(family, point.states, point.position, old.switches) if afresh else old
    return new.resized(point.states, old)


def first_point(family: Family, orbit: Array, tol: float) -> CorrectedPoint:
    """The start of a branch, from an orbit at position 0."""
    points = min(first_grid(orbit, 1.0, False, family.periods), finest_grid(family))
    while points <= finest_grid(family):
        x = resample(orbit, points)
        metric, onward = _metric_at(family, x, 0.0), pack(np.zeros_like(x), 1.0)
        corrected_point = correct(family, metric, pack(x, 0.0), onward, tol, hold=True)
        if corrected_point and metric.length(corrected_point.vector - pack(x, 0.0)) < 0.05:
            if not family.log_range:
                # What starts from nothing, as at zero amplitude, is measured by where it is going.
                reach = peak(metric.states(corrected_point.tangent)) / abs(
                    corrected_point.tangent[-1]
                )
                least = np.where(metric.waves < 1e-3 * reach, 0.1 * reach, 0.0)
                metric = replace(metric, waves=metric.waves + least, means=metric.means + least)
                corrected_point = (
                    correct(family, metric, corrected_point.vector, onward, tol, hold=True)
                    or corrected_point
                )
            return refined(family, corrected_point, tol, hold=True)
        points *= 2
    raise SolveError("the branch cannot start here, at a singular orbit; move its start a little")


def refined(
    family: Family, corrected_point: CorrectedPoint, tol: float, hold: bool = False
) -> CorrectedPoint:
    """The same point on a grid that meets the tolerance, or on the finest that has a solution."""
    points = len(corrected_point.point.states)
    if len(switches := corrected_point.point.metric.switches):
        now = _metric_at(
            family, corrected_point.point.states, corrected_point.point.position
        ).switches
        if np.abs(np.log(now / switches)).max() > 0.5:
            corrected_point = (
                _on_grid(family, corrected_point, points, tol, hold, now) or corrected_point
            )
    while corrected_point.point.error > tol and (points := 2 * points) <= finest_grid(family):
        if points > 4 * len(corrected_point.point.states):
            break
        corrected_point = _on_grid(family, corrected_point, points, tol, hold) or corrected_point
    return corrected_point


def finer(
    family: Family, corrected_point: CorrectedPoint, points: int, tol: float
) -> CorrectedPoint | None:
    hold = corrected_point.point.position == 0
    return (
        _on_grid(family, corrected_point, points, tol, hold)
        if points <= finest_grid(family)
        else None
    )


def coarsened(
    family: Family, corrected_point: CorrectedPoint, error: float, tol: float
) -> CorrectedPoint | None:
    """The same point on half the points, if the worst recent error leaves room for that."""
    points = len(corrected_point.point.states) // 2
    worst = error * 2 ** order(family.dynamics.rates)
    if points < 32 * family.periods or worst > 0.5 * tol or corrected_point.point.position == 0:
        return None
    return _on_grid(family, corrected_point, points, tol, hold=False)


def _on_grid(
    family: Family,
    corrected_point: CorrectedPoint,
    points: int,
    tol: float,
    hold: bool,
    switches: Array | None = None,
) -> CorrectedPoint | None:
    point = corrected_point.point
    metric = point.metric if switches is None else replace(point.metric, switches=switches)
    # The scheme's own error goes with the square of the step.
    expected = (
        point.vector + (corrected_point.vector - point.vector) * (len(point.states) / points) ** 2
    )
    guess, tangent = metric.regrid(expected, points), metric.regrid(corrected_point.tangent, points)
    found = correct(family, metric, guess, tangent, tol, hold)
    if not family.dynamics.rates.is_kinked:
        return found
    # A ramp or a stiff contact changes with the grid by more than the corrector can make up.
    box = Box.ramped(family.at(guess[-1]), points, metric.switches)
    if not found and (near := solve_on_grid(box, metric.states(guess), 1e-2 * tol)):
        found = correct(family, metric, pack(near.states, guess[-1]), tangent, tol, hold)
    # Across a corner, the old tangent may point back along the branch.
    return found if found and found.orientation == corrected_point.orientation else None
