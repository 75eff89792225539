"""What drives a system: its inputs as functions of the phase θ, the amplitude a and ω.

Only an `Excitation` knows the shape of the forcing. Every solver asks it for the inputs.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.functions import Smoothness
from pdefrf.numerics.pieces import BESIDE, Pieces
from pdefrf.numerics.waveform import LINES

# No parameter can have these names.
BY_OMEGA, BY_AMPLITUDE = "(omega)", "(amplitude)"


class Excitation(Protocol):
    """The inputs less their bias: u(θ, a, ω), with the period 2π in θ, and zero at a = 0.

    Inputs run along the last axis of every array.
    """

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the driven inputs. All others stay at their bias."""

    @property
    def cycles(self) -> int:
        """The periods of ω in that of u. Solvers count time in these, so that θ' = ω for them."""

    @property
    def orders(self) -> tuple[Any, ...]:
        """The harmonics k ≥ 0 of `phasors`, in increasing order."""

    @property
    def lines(self) -> tuple[int, ...]:
        """The harmonics that a summary lists, beginning with the multiples of ω."""

    @property
    def fineness(self) -> int:
        """How many times the points of a sine it needs: a power of two."""

    @property
    def smoothness(self) -> tuple[Smoothness, ...]:
        """That of each input."""

    @property
    def is_proportional(self) -> bool:
        """Whether u = a U(θ, ω)."""

    @property
    def is_harmonic(self) -> bool:
        """Whether, moreover, U has no mean and `phasors` give it exactly."""

    @property
    def is_half_wave_symmetric(self) -> bool:
        """Whether u(θ + π) = −u(θ). An odd system then needs only half of each period."""

    @property
    def onset(self) -> float:
        """Zero, or an amplitude below all that are wanted, at which u has faded in.

        A forcing that does not vanish with the amplitude is faded in from rest, so that every
        solver can start from the equilibrium.
        """

    def __hash__(self) -> int: ...

    def __call__(self, phases: Any, amplitude: Any, omega: Any) -> Array:
        """u, for arguments that broadcast against each other."""

    def phasors(self, omega: float, amplitude: float = 1.0) -> Array:
        """The c of u / a ≈ Σ Im(c[k] e^(jkθ)), with shape (orders, inputs)."""

    def pieces(self, amplitude: float, omega: float) -> Pieces | None:
        """u for the integrator, or None if `phasors` give it exactly."""

    def breaks(self, amplitude: float, omega: float) -> Array:
        """The phases of its kinks and jumps, in increasing order."""

    def jumps(self, amplitude: float, omega: float) -> tuple[Array, Array]:
        """The phases of its jumps, and the change in u at each."""

    def derivative(self, name: str, phases: Array, amplitude: Any, omega: float) -> Array | None:
        """∂u/∂ of a parameter, BY_OMEGA or BY_AMPLITUDE; None if u does not depend on it."""

    def with_parameter(self, name: str, value: float) -> "Excitation": ...


def past_jumps(excitation: Excitation) -> float:
    """Added to a phase on a jump, this gives the value just after it. Zero if nothing jumps."""
    return 2 * BESIDE * (Smoothness.JUMP in excitation.smoothness)


def on_disk(excitation: Excitation, w1: Array, w2: Array, omega: Any) -> Array:
    """u at w = a (sin θ, cos θ), with the inputs on the first axis."""
    return np.moveaxis(excitation(np.arctan2(w1, w2), np.hypot(w1, w2), omega), -1, 0)


@dataclass(frozen=True)
class Sine:
    """The `Excitation` u = a sin θ, on each of its inputs."""

    inputs: tuple[str, ...]
    cycles, orders, lines, fineness, onset = 1, (1,), LINES, 1, 0.0
    is_proportional = is_harmonic = is_half_wave_symmetric = True

    @property
    def smoothness(self) -> tuple[Smoothness, ...]:
        return (Smoothness.SMOOTH,) * len(self.inputs)

    def __call__(self, phases: Any, amplitude: Any, omega: Any) -> Array:
        return (amplitude * np.sin(phases))[..., None].repeat(len(self.inputs), axis=-1)

    def phasors(self, omega: float, amplitude: float = 1.0) -> Array:
        return np.ones((1, len(self.inputs)), dtype=complex)

    def pieces(self, amplitude: float, omega: float) -> None:
        return None

    def breaks(self, amplitude: float, omega: float) -> Array:
        return np.zeros(0)

    def jumps(self, amplitude: float, omega: float) -> tuple[Array, Array]:
        return np.zeros(0), np.zeros((0, len(self.inputs)))

    def derivative(self, name: str, phases: Array, amplitude: Any, omega: float) -> Array | None:
        return self(phases, 1.0, omega) if name == BY_AMPLITUDE else None

    def with_parameter(self, name: str, value: float) -> "Sine":
        return self
