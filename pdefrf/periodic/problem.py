"""One periodic boundary-value problem: a system, its forcing, and the orbit's period."""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics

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

    def inputs(self, points: int) -> Array:
        """u at equal steps over T, with shape (points, inputs)."""
        return self.dynamics.inputs(points, self.amplitude, self.omega, self.periods)

    def coupling(self, x: Array) -> Array:
        """The mean of |df/dx| on an orbit, or where that is zero, on a larger one.

        A state that rests until a contact sets in would otherwise seem to have nothing to drive it.
        """
        rates, u, mean = self.dynamics.rates, self.inputs(len(x)), x.mean(axis=0)
        own = np.abs(rates.finite_jacobian(x, u)).mean(axis=0)
        if not rates.is_kinked:
            return own
        larger = rates.finite_jacobian(mean + _ENLARGED * (x - mean), _ENLARGED * u)
        return np.where(own > 0, own, np.abs(larger).mean(axis=0))
