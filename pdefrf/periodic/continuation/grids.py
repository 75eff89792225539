"""The changes of grid that keep the error along a branch within a tolerance."""

from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.metric import Metric
from pdefrf.periodic.continuation.problem import ContinuationProblem, CorrectedPoint
from pdefrf.periodic.continuation.thresholds import COARSEN_BELOW, FURTHEST_GRID


def refined(
    problem: ContinuationProblem, here: CorrectedPoint, tol: float, hold: bool = False
) -> CorrectedPoint:
    """The same point on a grid that meets the tolerance, or on the finest that has a solution."""
    points = len(here.point.states)
    if metric := problem.retuned(here.point):
        here = _on_grid(problem, here, points, tol, hold, metric) or here
    while here.point.error > tol and (points := 2 * points) <= problem.grids.finest:
        if points > FURTHEST_GRID * len(here.point.states):
            break
        here = _on_grid(problem, here, points, tol, hold) or here
    return here


def finer(
    problem: ContinuationProblem, here: CorrectedPoint, points: int, tol: float
) -> CorrectedPoint | None:
    """The same point on so many points, if the problem allows as many and has a solution there."""
    hold = here.point.position == 0
    return _on_grid(problem, here, points, tol, hold) if points <= problem.grids.finest else None


def coarsened(
    problem: ContinuationProblem, here: CorrectedPoint, error: float, tol: float
) -> CorrectedPoint | None:
    """The same point on half the points, if the worst recent error leaves room for that."""
    points, expected = len(here.point.states) // 2, error * 2**problem.grids.order
    if (
        points < problem.grids.coarsest
        or expected > COARSEN_BELOW * tol
        or here.point.position == 0
    ):
        return None
    return _on_grid(problem, here, points, tol, hold=False)


def _on_grid(
    problem: ContinuationProblem,
    here: CorrectedPoint,
    points: int,
    tol: float,
    hold: bool,
    metric: Metric | None = None,
) -> CorrectedPoint | None:
    point, metric = here.point, metric or here.point.metric
    # The discrete solution lies off the improved one by an error of second order.
    expected = point.vector + (here.vector - point.vector) * (len(point.states) / points) ** 2
    guess, tangent = metric.regrid(expected, points), metric.regrid(here.tangent, points)
    found = correct(problem, metric, guess, tangent, tol, hold)
    if not problem.is_kinked:
        return found
    # A ramp or a stiff contact changes with the grid by more than the corrector can make up.
    if not found and (near := problem.settled(guess, metric, tol)) is not None:
        found = correct(problem, metric, near, tangent, tol, hold)
    # Across a corner, the old tangent may point back along the branch.
    return found if found and found.orientation == here.orientation else None
