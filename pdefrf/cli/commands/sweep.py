"""pdefrf sweep"""

import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import pdefrf
from pdefrf.analysis.methods import METHODS
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import reporting
from pdefrf.base.status import Status
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.response import Response

# Fitted: map.png is drawn if both axes of the grid have this many points. It changes no result.
_FEWEST_MAP_POINTS = 5
_GRID = "1,2.5,4 or LO:HI:N or LO:HI:N:log"


def sweep(
    model: options.Model,
    omega: Annotated[
        str, typer.Option(metavar="GRID", help=f"Frequencies in rad/s (Hz with --hz): {_GRID}.")
    ],
    amplitude: Annotated[str, typer.Option(metavar="GRID", help="Amplitudes of the input.")],
    tol: options.Tol = 1e-3,
    thd_tol: Annotated[float, typer.Option(help="The relative error to reach in thd.")] = 1e-2,
    method: Annotated[str, typer.Option(metavar="NAME", help=f"{', '.join(METHODS)}.")] = "auto",
    past_folds: options.PastFolds = False,
    refine: Annotated[
        bool, typer.Option("--refine", help="Add frequencies where the curves need them.")
    ] = False,
    no_search: Annotated[
        bool, typer.Option("--no-search", help="Do not look for a second stable state.")
    ] = False,
    threads: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="By default one for each core; under MPI, one for each rank."
        ),
    ] = None,
    input: options.Input = None,
    assignments: options.Set = None,
    force: options.Force = None,
    spectrum: options.Spectrum = False,
    out: options.Out = options.DEFAULT_OUT,
    no_plots: options.NoPlots = False,
    hz: options.Hz = False,
    debug: options.Debug = False,
) -> None:
    """Map the gains over frequency and amplitude: a nonlinear Bode plot.

    If a sweep is interrupted, the same command goes on from the last finished frequency.
    """
    with running("sweep", out, hz=hz, debug=debug, distributed=True) as job:
        from pdefrf.builders.grids import read_grid

        frequencies = read_grid("--omega", omega) * job.radians
        amplitudes = read_grid("--amplitude", amplitude)
        system, checkpoint = job.load(model, assignments, force, no_plots), out / ".resume"
        with reporting(sys.stderr.isatty(), "Sweeping") as progress:
            response = pdefrf.sweep(
                system,
                frequencies,
                amplitudes,
                tol=tol,
                thd_tol=thd_tol,
                method=method,
                past_folds=past_folds,
                refine=refine,
                search=not no_search,
                input=input,
                checkpoint=checkpoint,
                comm=job.comm,
                threads=threads,
                progress=progress,
            )
        failures = _report(job, response, no_plots)
        if spectrum:
            _report_spectra(job, response, no_plots)
        job.scratch = checkpoint
        if failures:
            raise SolveError("\n".join(failures.values()), next(iter(failures)))


def _report(job: Job, response: "Response", no_plots: bool) -> dict[Status, str]:
    import numpy as np

    from pdefrf.files.archive import GRID, RESPONSE_SETTINGS
    from pdefrf.results.response import refusals

    job.show(response.table(Hz=job.hz))
    statuses, errors = (np.array(list(t.values())) for t in (response.status, response.error))
    words, counts = np.unique(statuses, return_counts=True)
    names = (*RESPONSE_SETTINGS, *GRID)
    job.summary.update(
        {name: getattr(response, name) for name in names},
        rows_by_status=dict(zip(words, counts, strict=True)),
        coexists=bool(response.coexists.any()),
        escapes=bool(response.escapes.any()),
        free_offset=bool(response.free_offset.any()),
        error=errors[statuses == Status.OK].max() if Status.OK in words else None,
    )
    job.save("response", response, "response.npz", "response.csv", "response.mat")
    if not no_plots:
        job.report("response", response)
        job.write_figure("bode.png", lambda: response.plot(Hz=job.hz))
        if min(len(response.omega), len(response.amplitude)) >= _FEWEST_MAP_POINTS:
            job.write_figure("map.png", lambda: response.plot(kind="map", Hz=job.hz))
    return refusals(response, job.hz)


def _report_spectra(job: Job, response: "Response", no_plots: bool) -> None:
    from pdefrf.results.response_lines import spectra

    job.save("spectra", spectra(response), "spectrum.csv")
    if not no_plots and any(Status.OK in status for status in response.status.values()):
        for kind in ("spectrum", "torus") if response._has_two_tones else ("spectrum",):
            job.write_figure(f"{kind}.png", partial(response.plot, kind=kind, Hz=job.hz))
