"""pdefrf solve"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pdefrf
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.surface import Surface


def solve(
    model: options.Model,
    omega: options.Omega,
    amplitude: Annotated[str, typer.Option(metavar="A", help="The largest amplitude.")],
    tol: options.Tol = 1e-3,
    all_states: Annotated[
        bool, typer.Option("--all-states", help="Hold every state to tol, not only the outputs.")
    ] = False,
    past_folds: options.PastFolds = False,
    degree: Annotated[
        int | None, typer.Option(metavar="P", help="Element degree, 1 to 6; by default adaptive.")
    ] = None,
    mesh: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Gmsh disk (.msh or .geo) to solve on.")
    ] = None,
    input: options.Input = None,
    assignments: options.Set = None,
    force: options.Force = None,
    out: options.Out = options.DEFAULT_OUT,
    no_plots: options.NoPlots = False,
    hz: options.Hz = False,
    debug: options.Debug = False,
) -> None:
    """Compute the steady state at one frequency, for every amplitude up to A."""
    with running("solve", out, hz=hz, debug=debug, distributed=True) as job:
        frequency, largest = job.omega(omega), job.positive("--amplitude", amplitude)
        system = job.load(model, assignments, force, no_plots)
        job.summary.update(omega=frequency, amplitude=largest, tol=tol)
        compute = partial(
            pdefrf.solve,
            system,
            frequency,
            largest,
            tol=tol,
            all_states=all_states,
            past_folds=past_folds,
            input=input,
            degree=degree,
            mesh=mesh,
            comm=job.comm,
        )
        job.deliver(compute, partial(_report, job, no_plots=no_plots), "Solving")


def _report(job: Job, surface: "Surface", no_plots: bool) -> None:
    job.summary["tears"] = surface.tears
    for tear in surface.tears:
        job.show(f"The response jumps, so the surface has a tear at amplitude {tear:.5g}.")
    from pdefrf.results.response import uniqueness_line

    check = surface.check
    assert check is not None
    job.show(surface.table(Hz=job.hz))
    job.show("")
    job.show(check)
    job.show(uniqueness_line(surface.proved_unique))
    names = ("input", "error", "degree", "unknowns", "path", "proved_unique")
    job.summary.update(
        {name: getattr(surface, name) for name in names},
        amplitude_reached=surface.amplitude,
        cross_check={
            "amplitude": check.amplitude,
            "error": check.error,
            "state_error": check.state_error,
        },
    )
    job.save("surface", surface, "surface.npz", "surface.mat", "surface.vtu")
    if not no_plots:
        job.report("surface", surface)
        job.write_figure("surface.png", lambda: surface.plot(Hz=job.hz))
