"""The methods of a sweep, and what each can handle.

The table names each method's function and does not import it. So `--help` can list the methods
without loading NumPy, and a sweep loads only the libraries of its own method.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from pdefrf.base.errors import InputError

if TYPE_CHECKING:
    from pdefrf.model.dynamics import Dynamics
    from pdefrf.model.request import SweepRequest
    from pdefrf.numerics.amplitude_curve import AmplitudeCurve

Curves = Callable[["SweepRequest", Sequence[float]], Iterator[tuple[float, "AmplitudeCurve"]]]
"""Yields each of the frequencies with its curve, in any order."""


@dataclass(frozen=True)
class SweepMethod:
    """One way to compute the response that grows from rest.

    Attributes:
        function: Where its `Curves` is, as "module:name".
        uses_dolfinx: Whether it runs on DOLFINx and MPI, and so takes options for PETSc.
        needs_dolfinx: Whether it cannot do without them.
        most_states: The largest model that it takes, if it has a limit of its own.
        takes_delays, takes_memory: Whether it takes those elements.
        on_torus: The method that takes its place under two tones, if any.
    """

    function: str
    uses_dolfinx: bool = False
    needs_dolfinx: bool = False
    most_states: int | None = None
    takes_delays: bool = True
    takes_memory: bool = False
    on_torus: "SweepMethod | None" = None

    @property
    def curves(self) -> Curves:
        return resolve_name(self.function)


# Limit: with a tangent vector for each of n states, a stiff step costs n³.
_MOST_SIMULATED = 128
# Limit: the Lyapunov exponent needs a tangent vector for each state.
_TORUS = SweepMethod(
    "pdefrf.periodic.torus.curves:torus_curves", most_states=128, takes_delays=False
)

METHODS = {
    "auto": SweepMethod(
        "pdefrf.analysis.auto:auto_curves", uses_dolfinx=True, takes_memory=True, on_torus=_TORUS
    ),
    "fem": SweepMethod(
        "pdefrf.analysis.fem.curves:fem_curves", uses_dolfinx=True, needs_dolfinx=True
    ),
    "periodic": SweepMethod("pdefrf.periodic.sweeps.differences:periodic_curves"),
    "fourier": SweepMethod("pdefrf.periodic.sweeps.fourier:fourier_curves", on_torus=_TORUS),
    "simulate": SweepMethod(
        "pdefrf.periodic.sweeps.simulation:simulated_curves",
        most_states=_MOST_SIMULATED,
        takes_memory=True,
    ),
}


def suited_method(
    name: str, dynamics: "Dynamics", has_petsc_options: bool, two_tones: bool
) -> SweepMethod:
    """Raises InputError if the method cannot handle a request."""
    method, states = METHODS[name], dynamics.size
    if two_tones:
        if method.on_torus is None or has_petsc_options:
            suited = " or ".join(repr(other) for other in METHODS if METHODS[other].on_torus)
            raise InputError(
                f"two incommensurate tones need the method {suited}, and take no petsc_options"
            )
        method = method.on_torus
    who = "a sweep under two tones" if two_tones else f"the method {name!r}"
    dynamics.refuse_elements(who, delays=not method.takes_delays, memory=not method.takes_memory)
    rates = dynamics.rates
    is_open = name == "auto" and not has_petsc_options and states <= _MOST_SIMULATED
    is_open &= not two_tones
    if rates.memory or (is_open and (rates.needs_histories or dynamics.may_rest_on_a_jump)):
        name, method = "simulate", METHODS["simulate"]
    if has_petsc_options and not method.uses_dolfinx:
        suited = " or ".join(repr(other) for other in METHODS if METHODS[other].uses_dolfinx)
        raise InputError(f"petsc_options apply to the method {suited}, not {name!r}")
    if method.most_states is not None and states > method.most_states:
        raise InputError(
            f"the method {name!r} takes at most {method.most_states} states, not {states}; "
            + ("under two tones, reduce the model" if two_tones else "use another method")
        )
    return method
