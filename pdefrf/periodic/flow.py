"""Integration in time by LSODA, which handles stiff and non-stiff models alike.

Time is the phase θ = ωt, and each state is its distance from an origin over its scale, so that one
absolute tolerance suits any units. Several trajectories may share the same steps.
"""

import math
import warnings

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from pdefrf.arrays import EPSILON, Array
from pdefrf.errors import SolveError
from pdefrf.model.split import Split


class Flow:
    """The motion under u = a sin ωt, in scaled states.

    Attributes:
        evaluations: How often the last integration evaluated the model.
    """

    def __init__(
        self, rates: Split, omega: float, amplitude: float, origin: Array, scales: Array
    ) -> None:
        self._rates, self.origin, self.scales = rates, origin, scales
        rows = np.concatenate([1 / (omega * scales), np.ones(len(rates.C))])
        linear = np.vstack([rates.A, rates.C]) * rows[:, None]
        constant = linear @ origin
        constant[: len(origin)] += rates.offset / (omega * scales)
        forcing = amplitude * np.concatenate([rates.B, rates.D]) * rows
        self._linear, self._forcing, self._constant = (linear * scales).T, forcing, constant
        self._forces = (rates.E / (omega * scales[:, None])).T
        self.evaluations = 0

    def integrate(
        self, starts: Array, phases: Array, tol: float, most: int, longest_step: float = 0.0
    ) -> Array | None:
        """Trajectories of shape (phases, starts, states), or None if any is undefined or unbounded.

        Raises:
            SolveError: If that takes more than ``most`` evaluations of the model.
        """
        count, n = starts.shape
        self.evaluations = 0

        def rates(flat: Array, phase: float) -> Array:
            self.evaluations += 1
            if self.evaluations > most:
                raise SolveError(
                    f"the integration needs more than {most:,} evaluations", "tolerance"
                )
            terms = flat.reshape(count, n) @ self._linear
            terms += self._constant + math.sin(phase) * self._forcing
            return (terms[:, :n] + self._rates.g(terms[:, n:]) @ self._forces).ravel()

        # The rates cannot resolve a state more finely than its last digit.
        absolute = np.tile(tol + 4 * EPSILON * np.abs(self.origin) / self.scales, count)
        band = {"ml": n - 1, "mu": n - 1} if count > 1 else {}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", ODEintWarning)
            try:
                flat = odeint(
                    rates,
                    starts.ravel(),
                    phases,
                    rtol=tol,
                    atol=absolute,
                    hmax=longest_step,
                    mxstep=most,
                    **band,
                )
            except ODEintWarning:
                return None
        return flat.reshape(len(phases), count, n) if np.isfinite(flat).all() else None
