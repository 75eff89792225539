"""pdefrf certify"""

import math
from typing import TYPE_CHECKING, Annotated

import typer

import pdefrf
from pdefrf.base.errors import SolveError, located
from pdefrf.base.progress import reporting
from pdefrf.base.status import Status
from pdefrf.cli import options
from pdefrf.cli.job import running

if TYPE_CHECKING:
    from pdefrf.results.certificate import Certificate

# Limit: a range takes about seventy proofs. Without --vary, ranges are found for at most this many
# parameters, in models of at most this many states.
_UNASKED_PARAMETERS, _UNASKED_STATES = 6, 100


def certify(
    model: options.Model,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Find the range of this parameter in which the proof holds; repeatable. "
            "By default, those of the nonlinear terms.",
        ),
    ] = None,
    input: options.Input = None,
    out: options.Out = options.DEFAULT_OUT,
    assignments: options.Set = None,
    force: options.Force = None,
    no_plots: options.NoPlots = False,
    hz: options.Hz = False,
    debug: options.Debug = False,
) -> None:
    """Prove that every input has one steady state. Exit 0 if proved, 3 if not."""
    with running("certify", out, hz=hz, debug=debug) as job:
        from pdefrf.analysis.certify import nonlinear_parameters

        certificate = pdefrf.certify(job.load(model, assignments, force, no_plots), input=input)
        if not vary and len(certificate.system.states) <= _UNASKED_STATES:
            vary = nonlinear_parameters(certificate.system, input)[:_UNASKED_PARAMETERS]
        limits = _limits(certificate, vary or [])
        job.show(certificate)
        for name, ends in limits.items():
            job.show(_sentence(name, ends, certificate.system.parameters.get(name)))
        job.summary.update(
            input=certificate.input,
            proved=certificate.proved,
            margin=certificate.margin,
            method=certificate.method,
            reason=certificate.reason,
            slopes=certificate.slopes,
            limits=limits,
            matrix=certificate.matrix,
        )
        job.save("certificate", certificate, "certificate.npz")
        if not no_plots:
            job.report("certificate", certificate)
        if not no_plots and certificate._single_loop is not None:
            job.write_figure("nyquist.png", lambda: certificate.plot(Hz=hz))
        if not certificate.proved:
            raise SolveError(
                "convergence was not proved. The criteria are only sufficient, so the system may "
                "still be convergent; `solve` and `sweep` then check local stability",
                Status.NOT_PROVED,
            )


def _limits(certificate: "Certificate", names: list[str]) -> dict[str, tuple[float, float] | None]:
    limits = {}
    with reporting(None, "Searching parameters") as progress, located("--vary"):
        for done, name in enumerate(names, start=1):
            limits[name] = certificate.limits(name)
            progress(done / len(names))
    return limits


def _sentence(name: str, ends: tuple[float, float] | None, value: float | None) -> str:
    if ends is None:
        return f"No value of {name} was found for which the proof holds."
    low, high = ends
    now = "" if value is None else f" (now {value:g})"
    if math.isinf(low) and math.isinf(high):
        return f"The proof holds for every {name} tried{now}."
    if low == high:
        return f"The proof holds only for {name} = {low:.5g}{now}."
    if math.isinf(high):
        return f"The proof holds for {name} > {low:.5g}{now}."
    lower = "" if math.isinf(low) else f"{low:.5g} < "
    return f"The proof holds for {lower}{name} < {high:.5g}{now}."
