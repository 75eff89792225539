"""The search: first to a certified point, then to one within the limits, then to the best."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import Bounds, direct, minimize

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.tuning.evaluations import MARGIN_STEP, Evaluation, Evaluations, OutOfTrialsError
from pdefrf.tuning.program import Program, excess

# Limit: the certificates that the global search for a certified point may compute.
_MARGIN_SAMPLES = 400
# Fitted: that search aims at this multiple of the margin asked for, so that it ends above it.
_MARGIN_AIM = 1.1
# Fitted: bisections that move the certified point back towards the start. They only set a start.
_BISECTIONS = 6
# Fitted: a result must keep this share of the room inside the limits that the optimiser aims at.
_ROOM_KEPT = 0.8
# Fitted: after a run that gets stuck, the reach is capped at the first and divided by the second.
_REACH_CAP, _REACH_DIVISOR = 2.0, 4
# Fitted: at this reach the search ends as "stalled", which is after four stuck runs.
_LEAST_REACH = 0.02


def search(evaluations: Evaluations, first: Array) -> tuple[Evaluation, str]:
    """The best evaluation within all limits, and "converged", "stalled" or "unfinished"."""
    try:
        start = _within_limits(evaluations, first)
        # Where it can, the search stays inside the limits by the error of the gains.
        room = min(evaluations.problem.tol, -excess(evaluations, start))
        cost = partial(_cost, evaluations, room)
        has_converged = _descend(
            evaluations, _best(evaluations, cost) or start, cost, room, repair=False
        )
        return _best(evaluations, cost) or start, "converged" if has_converged else "stalled"
    except OutOfTrialsError:
        if (best := _best(evaluations, partial(_cost, evaluations, 0.0))) is None:
            raise _infeasible(
                evaluations, f"in max_trials = {evaluations.problem.max_trials}"
            ) from None
        return best, "unfinished"


def _cost(evaluations: Evaluations, room: float, evaluation: Evaluation) -> float:
    """The objective, or inf for a point with too little room inside the limits.

    The start needs no room, so that tuning never returns anything worse than it.
    """
    allowed = 0.0 if evaluation is evaluations.start else -_ROOM_KEPT * room
    return (
        evaluation.value(evaluations.problem.objective)
        if excess(evaluations, evaluation) <= allowed
        else np.inf
    )


def _within_limits(evaluations: Evaluations, first: Array) -> Evaluation:
    """A certified evaluation that keeps the limits, with room if there is any."""
    over = partial(excess, evaluations)
    for x in (first, (evaluations.scales.lowest + evaluations.scales.highest) / 2):
        if not (start := evaluations(_certified_near(evaluations, x))).failure:
            _descend(evaluations, start, over, evaluations.problem.tol, repair=True)
        if (best := _best(evaluations, over)) is not None and over(best) <= 0:
            return best
    raise _infeasible(evaluations, "within the bounds")


def _descend(
    evaluations: Evaluations,
    start: Evaluation,
    cost: Callable[[Evaluation], float],
    room: float,
    repair: bool,
) -> bool:
    """Run the optimiser until a fresh start, with fresh scales and curvature, gains nothing.

    After a run that gets stuck, the next stays closer to the best point. Returns whether the last
    run converged.
    """
    reach = np.inf
    while reach > _LEAST_REACH and not (repair and cost(start) <= -room):
        program = Program(evaluations, start, room, repair)
        has_converged = program.run(reach)
        if not (repair or (evaluations.is_certified(program.lead) and cost(program.lead) < np.inf)):
            # Optimisers approach limits from outside, and may stop just short of them.
            Program(evaluations, program.lead, room, repair=True).run(np.inf)
        best = _best(evaluations, cost) or start
        # In a repair the cost is measure / limit - 1, so adding 1 keeps the test relative.
        negligible = evaluations.problem.tol * (cost(start) + repair)
        if has_converged and cost(start) - cost(best) <= negligible:
            return True
        start, reach = best, reach if has_converged else min(reach, _REACH_CAP) / _REACH_DIVISOR
    return False


def _best(evaluations: Evaluations, cost: Callable[[Evaluation], float]) -> Evaluation | None:
    valid = [
        t for t in evaluations.done if t.gains and evaluations.is_certified(t) and cost(t) < np.inf
    ]
    return min(valid, key=cost, default=None)


def _certified_near(evaluations: Evaluations, x: Array) -> Array:
    """A point with the margin asked for. Certificates are cheap, so this search can be global."""
    if (least := evaluations.problem.margin) is None or evaluations.margin(x) >= least:
        return x

    def shortfall(x: Array) -> float:
        return max(_MARGIN_AIM * least - evaluations.margin(x), 0.0)

    box = Bounds(evaluations.scales.lowest, evaluations.scales.highest)
    found = minimize(shortfall, x, method="L-BFGS-B", bounds=box, options={"eps": MARGIN_STEP}).x
    if evaluations.margin(found) < least:
        other = direct(shortfall, box, maxfun=_MARGIN_SAMPLES, f_min=0.0, locally_biased=False).x
        found = max(found, other, key=evaluations.margin)
    if evaluations.margin(found) < least:
        raise SolveError(
            f"the problem is infeasible as far as the search can tell: no parameters within the "
            f"bounds were found that prove convergence with the margin {least:g}. The best margin "
            f"is {evaluations.margin(found):.3g}, at {_point(evaluations, found)}; "
            "`pdefrf certify` says what stands in the way. Widen the bounds, lower the margin, or "
            "set it to false to tune with local stability only",
            Status.INFEASIBLE,
        )
    for _ in range(_BISECTIONS):
        middle = (x + found) / 2
        x, found = (x, middle) if evaluations.margin(middle) >= least else (middle, found)
    return found


def _infeasible(evaluations: Evaluations, where: str) -> SolveError:
    if (nearest := _best(evaluations, partial(excess, evaluations))) is None:
        first = next(
            (evaluation.failure for evaluation in evaluations.done if evaluation.failure), None
        )
        return SolveError(
            f"the search has no point to start from {where}" + (f": {first}" if first else ""),
            first.status if first else Status.UNFINISHED,
        )
    broken = [
        f"{measure.name} is {nearest.value(measure):.5g} against a limit of {limit:.5g}"
        for measure, limit in evaluations.limits.items()
        if nearest.value(measure) > limit
    ]
    return SolveError(
        f"the problem is infeasible as far as the search can tell: no parameters were found "
        f"{where} that keep the limits. At the nearest, {_point(evaluations, nearest.x)}, "
        f"{' and '.join(broken)}. Relax the limits, widen the bounds, or start elsewhere",
        Status.INFEASIBLE,
    )


def _point(evaluations: Evaluations, x: Array) -> str:
    return ", ".join(
        f"{name} = {value:.5g}" for name, value in evaluations.scales.parameters(x).items()
    )
