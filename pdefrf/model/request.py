"""What a method of a sweep is asked for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pdefrf.base.arrays import Array
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.amplitude_curve import AmplitudeCurve

PetscOptions = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class SweepRequest:
    """All that is the same at every frequency.

    Attributes:
        amplitudes: In increasing order.
        is_convergent: Whether the steady state is proved to be unique and stable.
        thd_tol: The relative error to reach in the distortion, or None to refine nothing for it.
        is_patient: Whether to go on to the size limits. If not, another method is waiting.
        dynamics_at: Under two tones, whose ratio changes with ω, the dynamics at each frequency.
    """

    dynamics: Dynamics
    amplitudes: Array
    tol: float
    is_convergent: bool = False
    petsc_options: PetscOptions = field(default_factory=dict)
    thd_tol: float | None = None
    is_patient: bool = True
    dynamics_at: Callable[[float], Dynamics] | None = None

    def blank(self, status: Status = Status.DIVERGED, limit: float = math.inf) -> AmplitudeCurve:
        """A curve without any result, for a method to fill in."""
        shape = len(self.amplitudes), self.dynamics.outputs.size
        return AmplitudeCurve.blank(*shape, status, limit, len(self.dynamics.excitation.lines))
