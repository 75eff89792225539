"""The search: first to a certified point, then to one within the limits, then to the best."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import Bounds, direct, minimize

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.tuning.evaluations import Evaluation, Evaluations, OutOfTrialsError
from pdefrf.tuning.program import Program, excess

_MARGIN_SAMPLES = 400
_BISECTIONS = 6
_LEAST_REACH = 0.02


def search(trials: Evaluations, first: Array) -> tuple[Evaluation, str]:
    """The best trial that keeps all limits, and the end: "converged", "stalled" or "unfinished"."""
    try:
        start = _within_limits(trials, first)
        # Where it can, the search stays inside the limits by the error of the gains.
        room = min(trials.problem.tol, -excess(trials, start))
        cost = partial(_cost, trials, room)
        has_converged = _descend(trials, _best(trials, cost) or start, cost, room, repair=False)
        return _best(trials, cost) or start, "converged" if has_converged else "stalled"
    except OutOfTrialsError:
        if (best := _best(trials, partial(_cost, trials, 0.0))) is None:
            raise _infeasible(trials, f"in max_trials = {trials.problem.max_trials}") from None
        return best, "unfinished"


def _cost(trials: Evaluations, room: float, trial: Evaluation) -> float:
    """The start needs no room, so that tuning never returns anything worse than it."""
    allowed = 0.0 if trial is trials.start else -0.8 * room
    return trial.value(trials.problem.objective) if excess(trials, trial) <= allowed else np.inf


def _within_limits(trials: Evaluations, first: Array) -> Evaluation:
    """A certified trial that keeps the limits, with room if there is any."""
    over = partial(excess, trials)
    for x in (first, (trials.scales.lowest + trials.scales.highest) / 2):
        if not (start := trials(_certified_near(trials, x))).failure:
            _descend(trials, start, over, trials.problem.tol, repair=True)
        if (best := _best(trials, over)) is not None and over(best) <= 0:
            return best
    raise _infeasible(trials, "within the bounds")


def _descend(
    trials: Evaluations,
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
        program = Program(trials, start, room, repair)
        has_converged = program.run(reach)
        if not (repair or (trials.is_certified(program.lead) and cost(program.lead) < np.inf)):
            # Optimisers approach limits from outside, and may stop just short of them.
            Program(trials, program.lead, room, repair=True).run(np.inf)
        best = _best(trials, cost) or start
        if has_converged and cost(start) - cost(best) <= trials.problem.tol * (
            cost(start) + repair
        ):
            return True
        start, reach = best, reach if has_converged else min(reach, 2.0) / 4
    return False


def _best(trials: Evaluations, cost: Callable[[Evaluation], float]) -> Evaluation | None:
    valid = [t for t in trials.done if t.gains and trials.is_certified(t) and cost(t) < np.inf]
    return min(valid, key=cost, default=None)


def _certified_near(trials: Evaluations, x: Array) -> Array:
    """A point with the margin asked for. Certificates are cheap, so this search can be global."""
    if (least := trials.problem.margin) is None or trials.margin(x) >= least:
        return x

    def shortfall(x: Array) -> float:
        return max(1.1 * least - trials.margin(x), 0.0)

    box = Bounds(trials.scales.lowest, trials.scales.highest)
    found = minimize(shortfall, x, method="L-BFGS-B", bounds=box, options={"eps": 1e-4}).x
    if trials.margin(found) < least:
        other = direct(shortfall, box, maxfun=_MARGIN_SAMPLES, f_min=0.0, locally_biased=False).x
        found = max(found, other, key=trials.margin)
    if trials.margin(found) < least:
        raise SolveError(
            f"the problem is infeasible as far as the search can tell: no parameters within the "
            f"bounds were found that prove convergence with the margin {least:g}. The best margin "
            f"is {trials.margin(found):.3g}, at {_point(trials, found)}; `pdefrf certify` says "
            "what stands in the way. Widen the bounds, lower the margin, or set it to false to "
            "tune with local stability only",
            Status.INFEASIBLE,
        )
    for _ in range(_BISECTIONS):
        middle = (x + found) / 2
        x, found = (x, middle) if trials.margin(middle) >= least else (middle, found)
    return found


def _infeasible(trials: Evaluations, where: str) -> SolveError:
    if (nearest := _best(trials, partial(excess, trials))) is None:
        first = next((trial.failure for trial in trials.done if trial.failure), None)
        return SolveError(
            f"the search has no point to start from {where}" + (f": {first}" if first else ""),
            first.status if first else Status.UNFINISHED,
        )
    broken = [
        f"{measure.name} is {nearest.value(measure):.5g} against a limit of {limit:.5g}"
        for measure, limit in trials.limits.items()
        if nearest.value(measure) > limit
    ]
    return SolveError(
        f"the problem is infeasible as far as the search can tell: no parameters were found "
        f"{where} that keep the limits. At the nearest, {_point(trials, nearest.x)}, "
        f"{' and '.join(broken)}. Relax the limits, widen the bounds, or start elsewhere",
        Status.INFEASIBLE,
    )


def _point(trials: Evaluations, x: Array) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in trials.scales.parameters(x).items())
