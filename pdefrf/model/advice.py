"""What a failure means and what to do about it: only what fits the model at hand."""

import numpy as np

from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.equilibrium import HELD_BY_A_JUMP
from pdefrf.model.hazards import hazards
from pdefrf.model.two_tones import TwoTones
from pdefrf.numerics.offsets import pins_of, with_leaks
from pdefrf.numerics.scaling import balancing, spectral_abscissa

# Fitted, chooses a message: an argument whose terms cancel to this share does not see an offset.
_UNSEEN = 1e-9


def advice(status: Status, dynamics: Dynamics, otherwise: str = "") -> str:
    """One sentence, without its full stop.

    Args:
        otherwise: A call that may succeed where this one has not converged.
    """
    if status == Status.FOLD:
        return (
            "the response folds over, so no single steady state continues the one at small "
            "amplitudes; follow it round the fold with `pdefrf branch`, or go on with the state "
            "that it jumps to with --past-folds"
        )
    if status == Status.NOT_PERIODIC:
        return (
            "the response folds over, and jumps to no motion with the forcing's period; "
            "`pdefrf attractor` shows what the system does instead"
        )
    if status == Status.UNSTABLE:
        return _instability(dynamics)
    if status == Status.NO_EQUILIBRIUM:
        cause = "there is no equilibrium with the inputs at their bias, which is zero unless forced"
        return cause + HELD_BY_A_JUMP * dynamics.rates.has_switches
    if status == Status.UNDEFINED and dynamics.ranges:
        others = hazards(dynamics.rates, dynamics.outputs)
        return (
            f"the motion leaves the range in which the model holds, {dynamics.ranges}; lower the "
            "amplitude, or widen the range; for a condensed structure, by condensing it again"
            + (others and f". Otherwise check {others}")
        )
    if status == Status.UNDEFINED and (found := hazards(dynamics.rates, dynamics.outputs)):
        cause = f"is undefined or overflows along the solution; check {found}, or"
        return f"the model {cause} lower the amplitude"
    if status == Status.UNDEFINED and not _may_drift(dynamics):
        return "the model overflows along the solution; lower the amplitude"
    remedies = [otherwise] if otherwise else []
    if isinstance(dynamics.excitation, TwoTones):
        remedies = ["simulate with `pdefrf attractor --spectrum`"]
    if dynamics.rates.has_switches:
        remedies.append("write a steep tanh for sign(), which makes the rates jump")
    if _may_drift(dynamics):
        return (
            "no periodic solution was found. Nothing holds an offset of the states, so any mean "
            "force on it makes them drift; add a spring or a leak, or drop the state that drifts"
        )
    if status == Status.TOLERANCE and dynamics.rates.needs_histories:
        return (
            "the histories of the delays cannot be made long enough; raise tol, or keep to "
            "frequencies at which their lag is below 10 rad"
        )
    if status == Status.TOLERANCE:
        cause = "the tolerance cannot be met within the size limit or in double precision"
        return f"{cause}; {', or '.join(['raise tol', *remedies])}"
    return f"the solver did not converge; {', or '.join([*remedies, 'lower the amplitude'])}"


def _may_drift(dynamics: Dynamics) -> bool:
    """Whether an offset changes no force, while an uneven force can move it."""
    try:
        if dynamics.is_odd or not dynamics.has_offset:
            return False
    except SolveError:
        return False
    _, B, E, C, _ = dynamics.plant.state_space
    E = E if dynamics.excitation.is_harmonic else np.c_[E, B]
    scales = balancing(dynamics.rest_jacobian)
    free = pins_of(dynamics.rest_jacobian[None], scales)
    if free is None or np.any(np.abs(C @ free.shifts) > _UNSEEN * np.abs(C) @ np.abs(free.shifts)):
        return False
    A = dynamics.rest_jacobian * scales / scales[:, None]
    return with_leaks(A, E / scales[:, None]) is A


def _instability(dynamics: Dynamics) -> str:
    growth = spectral_abscissa(dynamics.rest_poles)
    if growth == 0:
        return (
            "the periodic solution attracts no other motion, so it is not a steady state. A mode "
            "has no damping at rest; add some, or use `pdefrf orbit` for the solution itself"
        )
    remedy = "`pdefrf attractor` shows what the system does instead"
    if dynamics.rates.delays:
        remedy = "lower the loop's gain or its delay, or find the limit with `pdefrf branch`"
    cause = f"the periodic solution is unstable, so it is not a steady state; {remedy}"
    if growth < 0:
        return cause
    if dynamics.equilibrium.any():
        return f"{cause}. The equilibrium is unstable too"
    return f"{cause}. The origin, taken as the equilibrium since it is at rest, is unstable too"
