"""Proofs that a system is convergent: one steady state for each input, which attracts all."""

import numpy as np

from pdefrf.base.errors import InputError
from pdefrf.certificates.criteria import Verdict
from pdefrf.certificates.inclusion import inclusion_of
from pdefrf.certificates.proof import is_defined, quietly, stage_verdict
from pdefrf.model.driving import forcing_of
from pdefrf.model.measured import FOR_THE_FIT
from pdefrf.model.system import System, dynamics_of, measured_plant_of
from pdefrf.results.certificate import Certificate

# Derived: any factor but 1 shows which matrices depend on a parameter.
_NUDGE = 1.01
_UNDEFINED = "a nonlinearity may be undefined for some states, so its slope has no bounds"
_RANGED = "a proof must cover all states, but the model holds only within a range"


def certify(system: System, *, input: str | None = None) -> Certificate:
    """Try to prove that a system is convergent, for one input with the others at zero.

    With a forcing, the proof holds for any bounded signals on the inputs that vary.

    The slopes of the nonlinearities are bounded over all states and inputs. One nonlinearity is
    then judged by the circle criterion, and several by a quadratic form.
    """
    forcing_of(system, input)
    dynamics = dynamics_of(system, input)
    with quietly():
        inclusion = inclusion_of(dynamics)
        stages = inclusion.stages()
        verdicts = [stage_verdict(stage) for stage in stages]
    if not is_defined(inclusion):
        verdicts = [Verdict(-1.0, _RANGED if dynamics.ranges else _UNDEFINED)]
    worst = min(verdicts, key=lambda verdict: verdict.margin)
    most = max(len(stage.channels) for stage in stages)
    method = ("poles", "circle criterion", "quadratic form")[min(most, 2)]
    if worst.margin > 0:
        means = ("its poles", "the circle criterion", "a verified quadratic form")[min(most, 2)]
        reason = (
            f"By {means}, every bounded input has one steady state, which attracts every solution."
        )
        reason += f" {FOR_THE_FIT}" if measured_plant_of(system) else ""
    else:
        reason = f"{worst.obstacle[0].upper()}{worst.obstacle[1:]}. This leaves the question open."
    return Certificate(system, dynamics.input, worst.margin, method, reason, inclusion)


def nonlinear_parameters(system: System, input: str | None) -> list[str]:
    """The parameters of the nonlinear terms: those that leave A alone, if there are any such."""
    dynamics = dynamics_of(system, input)
    space, formulas = dynamics.plant.state_space, dynamics.rates.pointwise.formulas
    inside = {str(symbol) for g in formulas.expressions for symbol in g.free_symbols}
    only: list[str] = []
    also: list[str] = []
    for name, value in system.parameters.items():
        try:
            changed = system.with_parameters(**{name: _NUDGE * value or 1.0})
        except InputError:
            continue
        other = dynamics_of(changed, input).plant.state_space
        if name in inside or not (np.array_equal(other.E, space.E) and (other.C == space.C).all()):
            (only if np.array_equal(other.A, space.A) else also).append(name)
    return only or also
