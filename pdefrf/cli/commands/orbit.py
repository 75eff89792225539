"""pdefrf orbit"""

from functools import partial
from typing import TYPE_CHECKING

import pdefrf
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.orbit import Orbit


def orbit(
    model: options.Model,
    amplitude: options.Amplitude,
    omega: options.FreeOmega = None,
    guess: options.Guess = None,
    subharmonic: options.Subharmonic = 1,
    tol: options.Tol = 1e-6,
    input: options.Input = None,
    assignments: options.Set = None,
    force: options.Force = None,
    spectrum: options.Spectrum = False,
    out: options.Out = options.DEFAULT_OUT,
    hz: options.Hz = False,
    no_plots: options.NoPlots = False,
    debug: options.Debug = False,
) -> None:
    """Find one periodic solution, stable or not, and its multipliers.

    With --amplitude 0, find a limit cycle.
    """
    with running("orbit", out, hz=hz, debug=debug) as job:
        compute = partial(
            pdefrf.orbit,
            job.load(model, assignments, force, no_plots),
            omega=job.optional_omega(omega),
            amplitude=job.amplitude(amplitude),
            guess=options.read_guess(guess),
            subharmonic=subharmonic,
            tol=tol,
            input=input,
        )
        job.deliver(compute, partial(_report, job, no_plots=no_plots, spectrum=spectrum))


def _report(job: Job, result: "Orbit", no_plots: bool, spectrum: bool) -> None:
    from pdefrf.numerics.waveform import AC_AND_MEAN, GAINS

    settings = ("input", "omega", "amplitude", "subharmonic", "period", "tol")
    findings = ("stable", "multipliers", "multiplier_error", "free_offset")
    job.summary.update({name: getattr(result, name) for name in (*settings, *findings)})
    job.summary["initial_state"] = dict(zip(result.system.states, result.states[:, 0], strict=True))
    job.summary["outputs"] = {
        name: {column: getattr(result, column)[name] for column in (*GAINS, "error", *AC_AND_MEAN)}
        for name in result.outputs
    }
    job.show(result.table(Hz=job.hz))
    job.save("orbit", result, "orbit.csv", "orbit.npz")
    if not no_plots:
        job.report("orbit", result)
        job.write_figure("orbit.png", lambda: result.plot(Hz=job.hz))
    if spectrum:
        job.write_spectrum(result.spectrum(), no_plots)
