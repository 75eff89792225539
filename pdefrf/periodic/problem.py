"""One periodic boundary-value problem: a system, its forcing, and the orbit's period."""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.excitation import past_jumps
from pdefrf.numerics.samples import average, mean_entries, swing

# Fitted: how much larger an orbit is made, to see the contacts that it is about to reach (cost).
_ENLARGED = 1.5


@dataclass(frozen=True)
class OrbitProblem:
    """x' = f(x, u(ωt)), with x(T) = x(0) for T = ``periods`` × 2π / ω."""

    dynamics: Dynamics
    omega: float
    amplitude: float
    periods: int = 1

    @property
    def frequency(self) -> float:
        """2π / T."""
        return self.omega / self.periods

    def varied(self, name: str, value: float) -> "OrbitProblem":
        """With another value of "omega", "amplitude" or a parameter."""
        if name == "omega":
            return OrbitProblem(self.dynamics, value, self.amplitude, self.periods)
        if name == "amplitude":
            return OrbitProblem(self.dynamics, self.omega, value, self.periods)
        changed = self.dynamics.with_parameter(name, value)
        return OrbitProblem(changed, self.omega, self.amplitude, self.periods)

    def inputs(self, points: int) -> Array:
        """u at equal steps over T, with shape (points, inputs)."""
        return self.dynamics.inputs(points, self.amplitude, self.omega, self.periods)

    @property
    def waves(self) -> int:
        """How many times the points of a sine's response it needs."""
        return self.periods * self.dynamics.excitation.fineness

    @property
    def corners(self) -> Array:
        """Where an input jumps, and so the states have a corner. 2π is the whole orbit."""
        return self._repeated(self.dynamics.excitation.jumps(self.amplitude, self.omega)[0])

    @property
    def breaks(self) -> Array:
        """Likewise where an input or its slope jumps."""
        return self._repeated(self.dynamics.excitation.breaks(self.amplitude, self.omega))

    def exact_inputs(self, angles: Array) -> Array:
        """u at any phases of the orbit; at a jump, its value just after it."""
        excitation = self.dynamics.excitation
        angles = self.periods * angles + past_jumps(excitation)
        return excitation(angles, self.amplitude, self.omega)

    def _repeated(self, angles: Array) -> Array:
        if self.periods == 1:
            return angles
        return np.ravel(angles + 2 * np.pi * np.arange(self.periods)[:, None]) / self.periods

    @property
    def is_driven(self) -> Array:
        """Marks the states that can move. In the others, a swing is the rounding of a solve."""
        rates = self.dynamics.rates
        return rates.is_driven if self.amplitude else rates.is_self_driven

    def sizes(self, x: Array, swings: Array) -> Array:
        """The swings of an orbit's states, but for an element that of its argument, or else 1."""
        rates = self.dynamics.rates
        swings = swings * rates.is_driven if self.amplitude else swings
        if (memory := rates.memory) is None:
            return swings
        arguments = swing(memory.with_arguments(x, self.inputs(len(x))))
        arguments[: -len(memory.laws)] = 0.0
        return np.where(rates.is_relay, 1.0, np.fmax(swings, arguments))

    def coupling(self, x: Array) -> Array:
        """The mean of |df/dx| on an orbit, or where that is zero, on a larger one.

        A state that rests until a contact sets in would otherwise seem to have nothing to drive it.
        """
        rates, u, mean = self.dynamics.rates, self.inputs(len(x)), average(x)
        own = mean_entries(rates.finite_jacobian(x, u))
        if not (rates.is_kinked and rates.force_count):
            return own
        larger = rates.finite_jacobian(mean + _ENLARGED * (x - mean), _ENLARGED * u)
        return np.where(own > 0, own, mean_entries(larger))
