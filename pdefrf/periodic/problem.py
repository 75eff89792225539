"""One periodic boundary-value problem: a system, its forcing, and the orbit's period."""

from dataclasses import dataclass

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics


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

    def inputs(self, points: int) -> Array:
        """u at equal steps over T, with shape (points, inputs)."""
        return self.dynamics.inputs(points, self.amplitude, self.omega, self.periods)
