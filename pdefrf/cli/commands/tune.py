"""pdefrf tune"""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdefrf.base.parallel import on_root
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.tuning import Tuning


def tune(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM.toml", help="A problem file.")],
    assignments: options.Set = None,
    out: options.Out = options.DEFAULT_OUT,
    no_plots: options.NoPlots = False,
    hz: options.Hz = False,
    debug: options.Debug = False,
) -> None:
    """Tune parameters to minimise a measure, within limits and with convergence proved.

    The problem file names the model, the measures, the bounds and the limits. An infeasible
    problem exits with 3.
    """
    with running("tune", out, hz=hz, debug=debug, distributed=True) as job:
        from pdefrf.tuning.problemfile import read_problem
        from pdefrf.tuning.tune import solve_problem

        changes = options.read_assignments("--set", assignments or [])
        stated = on_root(job.comm, partial(read_problem, problem, changes))
        job.summary.update(problem=str(problem), start=stated.system.parameters)
        compute = partial(
            solve_problem, stated, job.comm, partial(print, file=sys.stderr, flush=True)
        )
        job.deliver(compute, partial(_report, job, no_plots=no_plots))


def _report(job: Job, tuning: "Tuning", no_plots: bool) -> None:
    job.show(tuning)
    job.identify(tuning.system)
    names = ("bounds", "tol", "margin", "margin_reached", "confirmed_by", "trials", "failed_trials")
    columns = {key: getattr(tuning, key) for key in ("before", "after", "confirmed")}
    job.summary.update(
        {name: getattr(tuning, name) for name in names},
        converged=tuning.converged,
        parameters=tuning.system.parameters,
        objective=tuning.objective.name,
        measures={
            measure.name: {
                **{key: values.get(measure) for key, values in columns.items()},
                "limit": tuning.limits.get(measure),
            }
            for measure in tuning.after
        },
    )
    job.save("tuning", tuning, "tuned.toml", "tuning.npz")
    if not no_plots:
        job.report("tuning", tuning)
        job.write_figure("tuning.png", lambda: tuning.plot(Hz=job.hz))
