"""The search: first to a certified point, then to one within the limits, then to the best."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import Bounds, direct, minimize

from pdefrf.analysis.optimisation.program import Program, excess
from pdefrf.analysis.optimisation.trials import OutOfTrialsError, Trial, Trials
from pdefrf.arrays import Array
from pdefrf.errors import SolveError

_MARGIN_SAMPLES = 400
_BISECTIONS = 6
_LEAST_REACH = 0.02


def search(trials: Trials, first: Array) -> tuple[Trial, bool]:
    """The best trial that keeps all limits, and whether the search came to its end."""
    problem, scales = trials.problem, trials.scales
    # Aiming a little inside the limits lets the last trials meet them exactly.
    room = problem.tol / 2

    def cost(trial: Trial) -> float:
        return trial.value(problem.objective) if excess(trials, trial) <= 0 else np.inf

    try:
        for x in (first, (scales.lowest + scales.highest) / 2):
            if not (start := trials(_certified_near(trials, x))).failure:
                _descend(trials, start, partial(excess, trials), room, repair=True)
            if (best := _best(trials, cost)) is not None:
                break
        else:
            raise _infeasible(trials, "within the bounds")
        least = _best(trials, partial(excess, trials)) or best
        _descend(trials, best, cost, min(room, -excess(trials, least)), repair=False)
        is_finished = True
    except OutOfTrialsError:
        is_finished = False
    if (best := _best(trials, cost)) is None:
        raise _infeasible(trials, f"in max_trials = {problem.max_trials}")
    return best, is_finished


def _descend(
    trials: Trials, start: Trial, cost: Callable[[Trial], float], room: float, repair: bool
) -> None:
    """Run the optimiser until a fresh start, with fresh scales and curvature, gains nothing.

    After a run that gets stuck, the next stays closer to the best point.
    """
    reach = np.inf
    while reach > _LEAST_REACH and not (repair and cost(start) <= -room):
        program = Program(trials, start, room, repair)
        has_converged = program.run(reach)
        if not (repair or _is_within(trials, program.lead)):
            # Optimisers approach limits from outside, and may stop just short of them.
            Program(trials, program.lead, room, repair=True).run(np.inf)
        best = _best(trials, cost) or start
        if has_converged and cost(start) - cost(best) <= trials.problem.tol * (
            cost(start) + repair
        ):
            return
        start, reach = best, reach if has_converged else min(reach, 2.0) / 4


def _is_within(trials: Trials, trial: Trial) -> bool:
    return trials.is_certified(trial) and excess(trials, trial) <= 0


def _best(trials: Trials, cost: Callable[[Trial], float]) -> Trial | None:
    valid = [t for t in trials.done if t.gains and trials.is_certified(t) and cost(t) < np.inf]
    return min(valid, key=cost, default=None)


def _certified_near(trials: Trials, x: Array) -> Array:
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
            "infeasible",
        )
    for _ in range(_BISECTIONS):
        middle = (x + found) / 2
        x, found = (x, middle) if trials.margin(middle) >= least else (middle, found)
    return found


def _infeasible(trials: Trials, where: str) -> SolveError:
    if (nearest := _best(trials, partial(excess, trials))) is None:
        first = next((trial.failure for trial in trials.done if trial.failure), None)
        return SolveError(
            f"the search has no point to start from {where}" + (f": {first}" if first else ""),
            first.status if first else "unfinished",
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
        "infeasible",
    )


def _point(trials: Trials, x: Array) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in trials.scales.parameters(x).items())
