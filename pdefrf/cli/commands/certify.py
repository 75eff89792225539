"""pdefrf certify"""

import math
from typing import TYPE_CHECKING, Annotated

import typer

import pdefrf
from pdefrf.base.errors import InputError, SolveError, located
from pdefrf.cli import options
from pdefrf.cli.job import Job, running

if TYPE_CHECKING:
    from pdefrf.results.certificate import Certificate

# A range takes about seventy proofs, so unasked there are only a few, and only in small models.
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
    no_plots: options.NoPlots = False,
    hz: options.Hz = False,
    debug: options.Debug = False,
) -> None:
    """Prove that every input has one steady state. Exit 0 if proved, 3 if not."""
    with running("certify", out, hz=hz, debug=debug) as job:
        from pdefrf.results.certificate import single_loop

        certificate = pdefrf.certify(job.load(model, assignments), input=input)
        limits = _limits(job, certificate, vary or _nonlinear_parameters(certificate))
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
        if not no_plots and single_loop(certificate) is not None:
            job.write_figure("nyquist.png", lambda: certificate.plot(Hz=hz))
        if not certificate.proved:
            raise SolveError(
                "convergence was not proved. The criteria are only sufficient, so the system may "
                "still be convergent; `solve` and `sweep` then check local stability",
                "not-proved",
            )


def _limits(
    job: Job, certificate: "Certificate", names: list[str]
) -> dict[str, tuple[float, float] | None]:
    limits = {}
    with job.progress("Searching parameters") as progress, located("--vary"):
        for done, name in enumerate(names, start=1):
            limits[name] = certificate.limits(name)
            progress(done / len(names))
    return limits


def _nonlinear_parameters(certificate: "Certificate") -> list[str]:
    """Those that appear only in nonlinear terms or, if there are none, in them at all."""
    import numpy as np

    from pdefrf.model.system import dynamics_of

    system = certificate.system
    if len(system.states) > _UNASKED_STATES:
        return []
    rates = dynamics_of(system, certificate.input).rates
    inside = {str(symbol) for g in rates.symbolic.nonlinearities for symbol in g.free_symbols}
    only: list[str] = []
    also: list[str] = []
    for name, value in system.parameters.items():
        try:
            changed = system.with_parameters(**{name: 1.01 * value or 1.0})
        except InputError:
            continue
        other = dynamics_of(changed, certificate.input).rates
        if name in inside or not (np.array_equal(other.E, rates.E) and (other.C == rates.C).all()):
            (only if np.array_equal(other.A, rates.A) else also).append(name)
    return (only or also)[:_UNASKED_PARAMETERS]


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
