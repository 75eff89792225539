"""pdefrf mode"""

from functools import partial
from typing import TYPE_CHECKING

import pdefrf
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.normal_mode import NormalMode


def mode(
    model: options.Model,
    amplitude: options.MasterAmplitude,
    mode: options.Mode = 1,
    master: options.Master = None,
    tol: options.Tol = 1e-5,
    assignments: options.Set = None,
    force: options.Force = None,
    out: options.Out = options.DEFAULT_OUT,
    no_plots: options.NoPlots = False,
    hz: options.Hz = False,
    debug: options.Debug = False,
) -> None:
    """Compute a nonlinear normal mode of the unforced system, and its backbone."""
    with running("mode", out, hz=hz, debug=debug, distributed=True) as job:
        largest = job.positive("--amplitude", amplitude)
        system = job.load(model, assignments, force, no_plots)
        job.summary.update(mode=mode, amplitude=largest, tol=tol, amplitude_reached=0.0)
        compute = partial(
            pdefrf.normal_mode, system, mode, largest, master=master, tol=tol, comm=job.comm
        )
        job.deliver(compute, partial(_report, job, no_plots=no_plots), "Solving")


def _report(job: Job, found: "NormalMode", no_plots: bool) -> None:
    surface, check = found.surface, found.check
    job.show(found.table(Hz=job.hz))
    job.show("")
    job.show(check)
    job.summary.update(
        {name: getattr(surface, name) for name in ("error", "degree", "unknowns")},
        master=found.master,
        eigenvalue=found.eigenvalue,
        amplitude_reached=found.amplitude,
        omega=found.backbone.omega[-1],
        damping_ratio=found.backbone.damping_ratio[-1],
        cross_check={name: getattr(check, name) for name in ("amplitude", "error", "reference")},
    )
    job.save("mode", found, "backbone.csv", "mode.npz")
    job.save("surface", surface, "surface.npz", "surface.mat", "surface.vtu")
    if not no_plots:
        job.report("mode", found)
        for kind in ("surface", "mesh", "backbone"):
            job.write_figure(f"{kind}.png", partial(found.plot, kind, Hz=job.hz))
