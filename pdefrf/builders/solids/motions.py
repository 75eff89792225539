"""One period of a condensed structure's motion, from an orbit or from a backbone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.status import Status
from pdefrf.builders.solids.equations import SmallModel
from pdefrf.model.driving import dynamics_behind
from pdefrf.model.system import System, dynamics_of, system_from_dict

# Fitted: the relative error of a free orbit that is integrated again from its start.
_ACCURACY = 1e-9


@dataclass(frozen=True, eq=False)
class Motion:
    """``states`` takes times to the system's states, with shape (states, times)."""

    result: Any
    period: float
    states: Callable[[Array], Array]

    @classmethod
    def of(cls, result: Any, model: SmallModel) -> "Motion":
        system = getattr(result, "system", None)
        is_free = hasattr(result, "initial_states") and hasattr(result, "damping_ratio")
        if not isinstance(system, System) or not (is_free or hasattr(result, "subharmonic")):
            raise InputError(f"expected a pdefrf.Orbit or a Backbone, not {type(result).__name__}")
        if not model.definitions().items() <= system.definitions.items():
            raise InputError("the orbit's system was not made from this condensed structure")
        return cls._last_of(result) if is_free else cls(result, result.period, result)

    @classmethod
    def _last_of(cls, backbone: Any) -> "Motion":
        from scipy.integrate import solve_ivp

        if backbone.damping_ratio[-1] or len(backbone.system.states) > len(
            backbone.system.equations
        ):
            raise InputError("only a backbone without dissipation is a motion of the structure")
        rates, start = dynamics_of(backbone.system).rates, backbone.initial_states[:, -1]
        omega = backbone.omega[-1]
        sizes = np.abs(start[::2]).max() * np.tile([1, omega], len(start) // 2)
        period = 2 * np.pi / omega
        found = solve_ivp(
            lambda _, x: rates(x), (0, period), start, "DOP853",
            dense_output=True, rtol=_ACCURACY, atol=_ACCURACY * sizes,
        )  # fmt: skip
        if not found.success:
            raise SolveError(
                "the backbone's last orbit leaves the condensed range", Status.UNDEFINED
            )
        return cls(backbone, period, lambda time: found.sol(time % period))

    def evaluated(self, expressions: Sequence[str], time: Array) -> Array:
        """Expressions in the system's names along the motion, with shape (times, expressions)."""
        outputs = {f"value{k}": text for k, text in enumerate(expressions)}
        system = system_from_dict({**self.result.system.to_dict(), "outputs": outputs, "units": {}})
        x, result = self.states(time).T, self.result
        if len(system.states) != x.shape[1]:
            raise InputError("an output has a delay or an element with memory; leave that one out")
        if not np.any(result.amplitude) or not hasattr(result, "subharmonic"):
            return dynamics_of(system).outputs(x)
        excitation = dynamics_behind(result).excitation
        angles = 2 * np.pi * result.subharmonic * time / self.period
        u = excitation(angles, result.amplitude, result.omega)
        return dynamics_of(system).under(excitation).outputs(x, u)
