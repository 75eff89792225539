"""The arguments of the commands that also take amplitude 0."""

from pdefrf.base.arguments import not_negative, positive
from pdefrf.base.errors import InputError
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.system import System, measured_plant_of
from pdefrf.periodic.free.family import MOST_STATES
from pdefrf.periodic.problem import OrbitProblem


def omega_and_amplitude(omega: object, amplitude: object) -> tuple[float, float]:
    """A free motion needs no omega, and then has 1 in its place."""
    size = not_negative("amplitude", amplitude)
    if omega is None and size:
        raise InputError("omega is needed, unless the amplitude is 0")
    return (1.0 if omega is None else positive("omega", omega)), size


def refuse_to_shoot(dynamics: Dynamics, who: str, delays: bool = True) -> None:
    """What solves for a period or a bifurcation does so by shooting, with one dense matrix."""
    dynamics.refuse_elements(who, delays=delays, memory=False)
    if dynamics.size > MOST_STATES:
        raise InputError(
            f"{who} takes at most {MOST_STATES} states, not {dynamics.size}; reduce the model"
        )


def refuse_cycles(system: System, problem: OrbitProblem) -> None:
    if measured_plant_of(system):
        raise InputError(
            "the error of a measured plant is known only under a periodic forcing; `attractor` "
            "shows the free motion of its fit"
        )
    refuse_to_shoot(problem.dynamics, "a limit cycle", delays=False)
    if problem.periods > 1:
        raise InputError("a limit cycle sets its own period, so it has no subharmonic")
