"""Integration in time by LSODA, which handles stiff and non-stiff models alike.

Time is the phase θ = ωt, and each state is its distance from an origin over its scale, so that one
absolute tolerance suits any units. Several trajectories may share the same steps, which makes their
differences far more accurate than each of them.
"""

import math
import warnings

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from pdefrf.arrays import EPSILON, Array
from pdefrf.errors import SolveError
from pdefrf.model.split import Split

# The smallest relative tolerance that LSODA accepts.
RELATIVE = 101 * EPSILON


def tolerable(scales: Array, coupling: Array, omega: float) -> Array:
    """The scales, raised where errors in other states would at once swamp a state's tolerance.

    Without this, the integrator creeps wherever a state is the small rate of a slow signal.

    Args:
        coupling: The magnitudes of the entries of df/dx.
    """
    fastest = omega + np.abs(np.linalg.eigvals(coupling)).max()
    for _ in scales:
        scales = np.maximum(scales, coupling @ scales / fastest)
    return scales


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
        self._linear = (linear * scales).T
        self._constant = linear @ origin + np.append(rates.offset, 0 * rates.D) * rows
        self._forcing = amplitude * np.append(rates.B, rates.D) * rows
        self._forces = (rates.E / (omega * scales[:, None])).T
        self.evaluations = 0

    def integrate(
        self, starts: Array, phases: Array, tol: Array | float, most: int, longest: float = 0.0
    ) -> Array | None:
        """Trajectories of shape (phases, starts, states), or None if any is undefined or unbounded.

        Args:
            tol: The absolute error allowed in a step, for all scaled states or for each.
            longest: The longest step, if there is to be one.

        Raises:
            SolveError: If that takes more than ``most`` evaluations of the model.
        """
        count, n = starts.shape
        self.evaluations = 0

        def rates(flat: Array, phase: float) -> Array:
            self.evaluations += 1
            if self.evaluations > most:
                raise SolveError(f"the integration needs over {most:,} evaluations", "tolerance")
            terms = flat.reshape(count, n) @ self._linear
            terms += self._constant + math.sin(phase) * self._forcing
            return (terms[:, :n] + self._rates.g(terms[:, n:]) @ self._forces).ravel()

        # The rates cannot resolve a state more finely than its last digit.
        absolute = np.tile(tol + 4 * EPSILON * np.abs(self.origin) / self.scales, count)
        options = {"rtol": RELATIVE, "atol": absolute, "hmax": longest, "mxstep": most}
        band = {"ml": n - 1, "mu": n - 1} if count > 1 else {}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", ODEintWarning)
            try:
                flat = odeint(rates, starts.ravel(), phases, **options, **band)
            except ODEintWarning:
                return None
        return flat.reshape(len(phases), count, n) if np.isfinite(flat).all() else None
