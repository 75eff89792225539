"""pdefrf attractor"""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import pdefrf
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.attractor import Attractor

Guess = Annotated[
    str | None, typer.Option(metavar="x=0.1,v=0", help="The state at t = 0; by default rest.")
]
Transient = Annotated[int, typer.Option(metavar="N", help="Periods of the input to discard.")]
Periods = Annotated[int, typer.Option(metavar="N", help="The longest run, in periods.")]
Basins = Annotated[
    list[str] | None,
    typer.Option(
        metavar="STATE=LO:HI", help="Once for each of two states: map where each start ends up."
    ),
]
Cells = Annotated[int, typer.Option(metavar="N", help="The cells along each side of that map.")]
Tol = Annotated[
    float,
    typer.Option(metavar="T", help="Stop a chaotic run at this relative error of its exponent."),
]


def attractor(
    model: options.Model,
    amplitude: options.Amplitude,
    omega: options.FreeOmega = None,
    guess: Guess = None,
    transient: Transient = 500,
    periods: Periods = 5000,
    tol: Tol = 0.05,
    basins: Basins = None,
    cells: Cells = 100,
    input: options.Input = None,
    assignments: options.Set = None,
    force: options.Force = None,
    spectrum: options.Spectrum = False,
    out: options.Out = options.DEFAULT_OUT,
    hz: options.Hz = False,
    no_plots: options.NoPlots = False,
    debug: options.Debug = False,
) -> None:
    """Tell periodic, quasi-periodic and chaotic motion apart."""
    with running("attractor", out, hz=hz, debug=debug) as job:
        compute = partial(
            pdefrf.attractor,
            job.load(model, assignments, force, no_plots),
            omega=job.optional_omega(omega),
            amplitude=job.amplitude(amplitude),
            guess=options.read_guess(guess),
            transient=transient,
            periods=periods,
            tol=tol,
            basins=options.read_ranges("--basins", basins) if basins else None,
            cells=cells,
            input=input,
        )
        job.deliver(
            compute, partial(_report, job, no_plots=no_plots, spectrum=spectrum), "Simulating"
        )


def _report(job: Job, result: "Attractor", no_plots: bool, spectrum: bool) -> None:
    names = ("input", "omega", "amplitude", "kind", "subharmonic", "period", "dimension")
    job.summary.update({name: getattr(result, name) for name in names})
    job.summary.update(
        lyapunov_exponents=result.lyapunov_exponents,
        exponent_error=result.exponent_error,
        exponent_unit="bit/s",
        points=result.section.shape[1],
    )
    job.show(result.table(Hz=job.hz))
    job.save("attractor", result, "section.csv", "attractor.npz")
    if not no_plots:
        job.report("attractor", result)
        job.write_figure("attractor.png", lambda: result.plot(Hz=job.hz))
    if basins := result.basins:
        job.show(basins)
        job.summary["basins"] = {"subharmonic": basins.subharmonic, "share": basins.share}
        job.save("basins", basins, "basins.csv")
        if not no_plots:
            job.write_figure("basins.png", lambda: basins.plot(Hz=job.hz))
    if spectrum:
        job.write_spectrum(result.spectrum(), no_plots)
