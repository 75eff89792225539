"""pdefrf backbone"""

from functools import partial
from typing import TYPE_CHECKING

import pdefrf
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.backbone import Backbone


def backbone(
    model: options.Model,
    amplitude: options.MasterAmplitude,
    mode: options.Mode = 1,
    master: options.Master = None,
    tol: options.Tol = 1e-4,
    assignments: options.Set = None,
    force: options.Force = None,
    out: options.Out = options.DEFAULT_OUT,
    no_plots: options.NoPlots = False,
    hz: options.Hz = False,
    debug: options.Debug = False,
) -> None:
    """Follow the free orbits of a mode, through resonances, contact and friction."""
    with running("backbone", out, hz=hz, debug=debug) as job:
        largest = job.positive("--amplitude", amplitude)
        system = job.load(model, assignments, force, no_plots)
        job.summary.update(mode=mode, amplitude=largest, tol=tol)
        compute = partial(pdefrf.backbone, system, mode, largest, master=master, tol=tol)
        job.deliver(compute, partial(_report, job, no_plots=no_plots), "Following the backbone")


def _report(job: Job, result: "Backbone", no_plots: bool) -> None:
    job.summary.update(
        master=result.master,
        points=len(result.omega),
        amplitude_reached=result.amplitude[-1],
        omega=result.omega[-1],
        damping_ratio=result.damping_ratio[-1],
        error=result.error.max(),
    )
    job.show(result.table(Hz=job.hz))
    job.save("backbone", result, "backbone.csv", "backbone.npz")
    if not no_plots:
        job.report("backbone", result)
        job.write_figure("backbone.png", lambda: result.plot(Hz=job.hz))
