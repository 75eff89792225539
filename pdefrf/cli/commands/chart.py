"""pdefrf chart"""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import pdefrf
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.chart import Chart


def chart(
    model: options.Model,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=FROM:TO", help="Twice. NAME is omega, amplitude or a parameter."
        ),
    ],
    omega: Annotated[
        str | None, typer.Option(metavar="W", help="Frequency, in rad/s (Hz with --hz).")
    ] = None,
    amplitude: Annotated[
        str | None, typer.Option(metavar="A", help="Amplitude of the input.")
    ] = None,
    tol: options.Tol = 1e-3,
    input: options.Input = None,
    assignments: options.Set = None,
    force: options.Force = None,
    out: options.Out = options.DEFAULT_OUT,
    hz: options.Hz = False,
    no_plots: options.NoPlots = False,
    debug: options.Debug = False,
) -> None:
    """Map in two quantities where the response jumps or loses its stability."""
    with running("chart", out, hz=hz, debug=debug) as job:
        compute = partial(
            pdefrf.chart,
            job.load(model, assignments, force, no_plots),
            vary=options.read_ranges("--vary", vary, job.radians),
            omega=job.optional_omega(omega),
            amplitude=None if amplitude is None else job.positive("--amplitude", amplitude),
            tol=tol,
            input=input,
        )
        job.deliver(compute, partial(_report, job, no_plots=no_plots), "Following the curves")


def _report(job: Job, result: "Chart", no_plots: bool) -> None:
    points = zip(result.special.tolist(), result.first, result.second, strict=True)
    job.summary.update(
        {
            name: getattr(result, name)
            for name in ("input", "vary", "omega", "amplitude", "tol", "search")
        },
        curves=len(set(result.curve.tolist())),
        special=[{"kind": kind, "first": x, "second": y} for kind, x, y in points if kind],
    )
    job.show(result.table(Hz=job.hz))
    job.save("chart", result, "chart.csv", "chart.npz")
    if not no_plots:
        job.report("chart", result)
        job.write_figure("chart.png", lambda: result.plot(Hz=job.hz))
