"""pdefrf branch"""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import pdefrf
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.branch import Branch


def branch(
    model: options.Model,
    vary: Annotated[
        str, typer.Option(metavar="NAME=FROM:TO", help="NAME is omega, amplitude or a parameter.")
    ],
    omega: options.FreeOmega = None,
    amplitude: Annotated[
        str | None,
        typer.Option(metavar="A", help="Amplitude of the input, or several; 0 for limit cycles."),
    ] = None,
    all: Annotated[
        bool,
        typer.Option("--all", help="Also search for isolas, crossing and subharmonic branches."),
    ] = False,
    guess: options.Guess = None,
    subharmonic: options.Subharmonic = 1,
    doublings: Annotated[
        int, typer.Option(metavar="N", help="Also follow doubled branches from flips, N deep.")
    ] = 0,
    tol: options.Tol = 1e-4,
    input: options.Input = None,
    assignments: options.Set = None,
    force: options.Force = None,
    out: options.Out = options.DEFAULT_OUT,
    hz: options.Hz = False,
    no_plots: options.NoPlots = False,
    debug: options.Debug = False,
) -> None:
    """Follow periodic solutions round folds, and locate their bifurcations."""
    with running("branch", out, hz=hz, debug=debug) as job:
        system = job.load(model, assignments, force, no_plots)
        name, span = options.read_range("--vary", vary, job.radians)
        compute = partial(
            pdefrf.branch,
            system,
            vary=name,
            span=span,
            omega=job.optional_omega(omega),
            amplitude=None if amplitude is None else _read_amplitudes(job, amplitude),
            all=all,
            guess=options.read_guess(guess),
            subharmonic=subharmonic,
            doublings=doublings,
            tol=tol,
            input=input,
        )
        job.deliver(compute, partial(_report, job, no_plots=no_plots), "Following the branch")


def _read_amplitudes(job: Job, text: str) -> list[float]:
    from pdefrf.builders.grids import read_grid

    is_grid = "," in text or ":" in text
    return read_grid("--amplitude", text).tolist() if is_grid else [job.amplitude(text)]


def _report(job: Job, result: "Branch", no_plots: bool) -> None:
    job.summary.update(
        {name: getattr(result, name) for name in ("input", "vary", "tol", "ending", "search")},
        points=len(result.value),
        bifurcations=[found._asdict() for found in result.bifurcations],
    )
    job.show(result.table(Hz=job.hz))
    job.save("branch", result, "branch.csv", "branch.npz")
    job.save("bifurcations", result, "bifurcations.csv")
    if not no_plots:
        job.report("branch", result)
        job.write_figure("branch.png", lambda: result.plot(Hz=job.hz))
