"""The grid of a branch: its first one, and the changes that keep its error within a tolerance."""

from dataclasses import replace

import numpy as np

from pdefrf.arrays import Array
from pdefrf.errors import SolveError
from pdefrf.periodic.box import peak, sine
from pdefrf.periodic.branches.corrector import Footing, Point, correct
from pdefrf.periodic.branches.family import Family
from pdefrf.periodic.branches.metric import Metric, pack
from pdefrf.periodic.cyclic import longest
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.jumps import switch_sizes
from pdefrf.periodic.newton import solve_on_grid
from pdefrf.periodic.refinement import first_grid, order

_MOST_POINTS = 2**15


def finest_grid(family: Family) -> int:
    return min(_MOST_POINTS, longest(family.dynamics.size))


def _metric_at(family: Family, x: Array, position: float, switches: Array | None = None) -> Metric:
    member = family.at(position)
    if switches is None:
        u = member.amplitude * sine(len(x), family.periods)
        switches = switch_sizes(member.dynamics.rates, x, u)
    return Metric.around(x, family, member.box(len(x), switches), switches)


def next_metric(family: Family, point: Point, afresh: bool) -> Metric:
    """All but the sizes change slowly and cost much, so they are found afresh only now and then."""
    old = point.metric
    new = _metric_at(family, point.states, point.position, old.switches) if afresh else old
    return new.resized(point.states, old)


def first_footing(family: Family, orbit: Array, tol: float) -> Footing:
    """The start of a branch, from an orbit at position 0."""
    points = min(first_grid(orbit, 1.0, False, family.periods), finest_grid(family))
    while points <= finest_grid(family):
        x = resample(orbit, points)
        metric, onward = _metric_at(family, x, 0.0), pack(np.zeros_like(x), 1.0)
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


def refined(family: Family, footing: Footing, tol: float, hold: bool = False) -> Footing:
    """The same point on a grid that meets the tolerance, or on the finest that has a solution."""
    points = len(footing.point.states)
    if len(switches := footing.point.metric.switches):
        now = _metric_at(family, footing.point.states, footing.point.position).switches
        if np.abs(np.log(now / switches)).max() > 0.5:
            footing = _on_grid(family, footing, points, tol, hold, now) or footing
    while footing.point.error > tol and (points := 2 * points) <= finest_grid(family):
        if points > 4 * len(footing.point.states):
            break
        footing = _on_grid(family, footing, points, tol, hold) or footing
    return footing


def finer(family: Family, footing: Footing, points: int, tol: float) -> Footing | None:
    hold = footing.point.position == 0
    return _on_grid(family, footing, points, tol, hold) if points <= finest_grid(family) else None


def coarsened(family: Family, footing: Footing, error: float, tol: float) -> Footing | None:
    """The same point on half the points, if the worst recent error leaves room for that."""
    points = len(footing.point.states) // 2
    worst = error * 2 ** order(family.dynamics.rates)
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
    found = correct(family, metric, guess, tangent, tol, hold)
    if not family.dynamics.rates.is_kinked:
        return found
    # A ramp or a stiff contact changes with the grid by more than the corrector can make up.
    box = family.at(guess[-1]).box(points, metric.switches)
    if not found and (near := solve_on_grid(box, metric.states(guess), 1e-2 * tol)):
        found = correct(family, metric, pack(near.states, guess[-1]), tangent, tol, hold)
    # Across a corner, the old tangent may point back along the branch.
    return found if found and found.orientation == footing.orientation else None
