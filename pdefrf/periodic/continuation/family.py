"""A forced system with one quantity varied: the frequency, the amplitude or a parameter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.periodic.box import Box
from pdefrf.periodic.problem import OrbitProblem


@dataclass(frozen=True)
class Family:
    """The varied quantity goes from ``first`` at position 0 to ``last`` at position 1.

    Attributes:
        name: "omega", "amplitude" or the name of a parameter.
        omega, amplitude: The values of those that are not varied.
        periods: The number of periods of the input in one of the orbit.
    """

    dynamics: Dynamics
    name: str
    first: float
    last: float
    omega: float
    amplitude: float
    periods: int = 1

    @property
    def varies_input(self) -> bool:
        return self.name in ("omega", "amplitude")

    @cached_property
    def log_range(self) -> float:
        """log(last / first) if positions are spaced logarithmically, otherwise zero."""
        if self.first * self.last <= 0:
            return 0.0
        spread = math.log(self.last / self.first)
        return spread if self.name == "omega" or abs(spread) > 3 else 0.0

    def value(self, position: float) -> float:
        if position in (0, 1):
            return self.last if position else self.first
        if self.log_range:
            return self.first * float(np.exp(position * self.log_range))
        return self.first + position * (self.last - self.first)

    def speed(self, position: float) -> float:
        """The derivative of the value."""
        return self.value(position) * self.log_range or self.last - self.first

    def size(self, position: float) -> float:
        """What an error in the value is relative to, also where the value passes through zero."""
        return max(abs(self.value(position)), 1e-2 * abs(self.speed(position)))

    @property
    def lowest(self) -> float:
        """How far back past its start a branch is followed, in case it returns."""
        if self.name == "amplitude" and not self.log_range and self.first < self.last:
            return max(-1.0, -0.99 * self.first / (self.last - self.first))
        return -min(1.0, math.log(4) / abs(self.log_range)) if self.log_range else -1.0

    def at(self, position: float) -> OrbitProblem:
        value, dynamics = self.value(position), self.dynamics
        if self.name == "omega":
            return OrbitProblem(dynamics, value, self.amplitude, self.periods)
        if self.name == "amplitude":
            return OrbitProblem(dynamics, self.omega, value, self.periods)
        changed = dynamics.with_parameter(self.name, value)
        return OrbitProblem(changed, self.omega, self.amplitude, self.periods)

    def derivative(self, position: float, box: Box, x: Array, f: Array) -> Array:
        """The derivative of the scheme's residual with respect to the position; f is the rates."""
        return box.derivative(self.name, x, f) * self.speed(position)
