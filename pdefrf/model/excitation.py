"""What drives a system: its inputs as functions of the phase θ = ωt, the amplitude a and ω.

Only an `Excitation` knows the shape of the forcing. Every solver asks it for the inputs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pdefrf.base.arrays import Array


class Excitation(Protocol):
    """u = a U(θ, ω), where U has the period 2π in θ and the mean zero.

    Inputs run along the last axis of every array. Symbolic work is kept under an excitation as
    its key, so it must be hashable, as a frozen dataclass is.
    """

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the driven inputs. All others are zero."""

    @property
    def orders(self) -> tuple[int, ...]:
        """The harmonics k ≥ 1 that U contains, in increasing order."""

    @property
    def is_half_wave_symmetric(self) -> bool:
        """Whether U(θ + π) = −U(θ). An odd system then needs only half of each period."""

    def __hash__(self) -> int: ...

    def __call__(self, phases: Any, amplitude: Any, omega: float) -> Array:
        """u, for phases and amplitudes that broadcast against each other."""

    def phasors(self, omega: float) -> Array:
        """The c of U = Σ Im(c[k] e^(jkθ)), with shape (orders, inputs)."""

    def on_disk(self, w1: Any, w2: Any, omega: Any) -> list[Any]:
        """Each input at w = a (sin θ, cos θ), for arrays or for UFL expressions."""

    def frequency_derivative(self, phases: Array, amplitude: float, omega: float) -> Array | None:
        """∂u/∂ω, or None if U does not depend on ω."""


@dataclass(frozen=True)
class Sine:
    """The `Excitation` u = a sin θ, on one input."""

    input: str
    orders = (1,)
    is_half_wave_symmetric = True

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.input,)

    def __call__(self, phases: Any, amplitude: Any, omega: float) -> Array:
        return (amplitude * np.sin(phases))[..., None]

    def phasors(self, omega: float) -> Array:
        return np.ones((1, 1), dtype=complex)

    def on_disk(self, w1: Any, w2: Any, omega: Any) -> list[Any]:
        return [w1]

    def frequency_derivative(self, phases: Array, amplitude: float, omega: float) -> None:
        return None


WAVEFORMS: dict[str, Callable[[str], Excitation]] = {"sine": Sine}
"""For each name, the excitation that drives a given input."""
