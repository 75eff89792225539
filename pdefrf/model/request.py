"""What a method of a sweep is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics

PetscOptions = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class SweepRequest:
    """All that is the same at every frequency.

    Attributes:
        amplitudes: In increasing order.
        is_convergent: Whether the steady state is proved to be unique and stable.
    """

    dynamics: Dynamics
    amplitudes: Array
    tol: float
    is_convergent: bool = False
    petsc_options: PetscOptions = field(default_factory=dict)
