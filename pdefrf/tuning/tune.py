"""pdefrf.tune: the parameters that minimise a measure, within limits and with a proof."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import MappingProxyType

import numpy as np

from pdefrf.base.agreement import collective
from pdefrf.base.arguments import SMALLEST_TOLERANCE
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.parallel import Comm, launched_world, on_root, one_thread, world
from pdefrf.base.progress import Progress, ProgressOption, reporting, silent
from pdefrf.base.status import Status
from pdefrf.model.system import System
from pdefrf.pde.stack import require_dolfinx_on
from pdefrf.results.tuning import Tuning
from pdefrf.tuning.confirmation import independent_gains, objection
from pdefrf.tuning.measure import Measure
from pdefrf.tuning.problem import Problem
from pdefrf.tuning.problemfile import read_problem
from pdefrf.tuning.term import Term

# Fitted: if the optimum is not confirmed, the search is repeated with tol over this factor.
_RETRY_DIVISOR = 10


@collective
def tune(
    system: System | str | os.PathLike[str],
    objective: Measure | None = None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    limits: Mapping[Measure, float | str] | None = None,
    margin: float | None = None,
    tol: float | None = None,
    optimiser: str | None = None,
    max_trials: int | None = None,
    comm: Comm | None = None,
    report: Callable[[str], object] | None = None,
    progress: ProgressOption = None,
) -> Tuning:
    """Minimise a measure over some parameters, starting from their present values. Collective.

    Args:
        system: A system, or the path of a problem file, which then states the whole problem.
        bounds: The parameters to tune, each with its lowest and highest value.
        limits: The highest value of other measures: a number, or an expression in ``start``, the
            measure of the system as given. "start" means "no worse".
        margin: The least margin of `pdefrf.certify`, by default 0.01; False asks for no proof.
        tol: The relative error of the gains, by default 1e-3.
        optimiser: SciPy's "SLSQP" with adjoint gradients (the default), or its "COBYQA" without.
        max_trials: How many sets of parameters may be solved, by default 200.
        comm: The MPI ranks among which the frequencies are dealt out, by default all.
        report: Called on rank 0 with a line of text after each trial; ``print`` will do.
        progress: As in `pdefrf.sweep`, for the share of ``max_trials`` that is used. With
            ``report`` there is no bar by default.

    Raises:
        SolveError: With the status "infeasible" if no point keeps the limits, "unconfirmed" if a
            second method disagrees, or "unfinished" after max_trials; ``partial`` then holds the
            best result so far.
    """
    settings = (objective, bounds, limits, margin, tol, optimiser, max_trials)
    if not isinstance(system, str | os.PathLike):
        problem = Problem.checked(system, *settings)
    elif any(setting is not None for setting in settings):
        raise InputError(
            f"{system} is read as a problem file, which holds all the settings; to give them "
            "here, pass a system from pdefrf.load_model"
        )
    else:
        problem = on_root(comm or launched_world(), partial(read_problem, Path(system)))
    with reporting(False if report and progress is None else progress, "Tuning") as used:
        return solve_problem(problem, comm, report, used)


def solve_problem(
    problem: Problem,
    comm: Comm | None,
    report: Callable[[str], object] | None,
    progress: Progress = silent,
) -> Tuning:
    """Search and confirm. If the methods disagree, the search goes on once with finer meshes."""
    require_dolfinx_on(comm)
    from pdefrf.tuning.evaluations import Evaluations
    from pdefrf.tuning.search import search

    comm = world() if comm is None else comm
    say = report if report and comm.rank == 0 else lambda line: None
    attempts: list[Evaluations] = []
    first = np.zeros(len(problem.bounds))
    for tol in (problem.tol, max(problem.tol / _RETRY_DIVISOR, SMALLEST_TOLERANCE)):
        with one_thread():
            attempts.append(
                evaluations := Evaluations(replace(problem, tol=tol), comm, say, progress)
            )
            best, end = search(evaluations, first)
        method, independent = independent_gains(problem.terms, best.system, tol, comm)
        if not (fault := objection(best.gains, independent, evaluations.limits, problem.tol)):
            break
        say(f"not confirmed at tol {tol:g}: {fault}")
        first = best.x
    else:
        raise SolveError(
            f"the optimum is not confirmed: {fault}. Lower tol, or ask for a margin if several "
            "steady states may coexist",
            Status.UNCONFIRMED,
        )
    result = Tuning(
        system=best.system,
        start=problem.system,
        objective=problem.objective,
        bounds=MappingProxyType(problem.bounds),
        limits=MappingProxyType(evaluations.limits),
        margin=problem.margin or False,
        tol=problem.tol,
        before=_values(problem, evaluations.start.gains),
        after=_values(problem, best.gains),
        confirmed=_values(problem, independent),
        confirmed_by=method,
        margin_reached=None if problem.margin is None else best.margin,
        converged=end == "converged",
        trials=sum(len(attempt.done) for attempt in attempts),
        failed_trials=sum(attempt.failures for attempt in attempts),
        _gains=(evaluations.start.gains, best.gains),
        _comm=comm,
    )
    if end == "unfinished":
        raise SolveError(
            f"the search was still going after max_trials = {problem.max_trials}. The best point "
            "so far keeps the limits but may not be an optimum; raise max_trials, or go on from it",
            Status.UNFINISHED,
            result,
        )
    return result


def _values(problem: Problem, gains: Mapping[Term, Array]) -> Mapping[Measure, float]:
    return MappingProxyType({m: m._of(gains) for m in problem.measures} if gains else {})
