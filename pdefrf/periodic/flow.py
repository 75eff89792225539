"""Integration in time by LSODA, which handles stiff and non-stiff models alike.

Time is the phase θ = ωt, and each state is its distance from an origin over its scale, so that one
absolute tolerance suits any units. Several trajectories may share the same steps, which makes their
differences far more accurate than each of them.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp
from scipy.sparse import block_diag

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.periodic.problem import OrbitProblem

# Derived: just above 100 ε, the smallest relative tolerance that SciPy's integrators accept.
FINEST_TOLERANCE = 101 * EPSILON
# Fitted: the absolute tolerance is raised by this fraction of the origin, its rounding (error).
_ORIGIN_ROUNDING = 4 * EPSILON
# Fitted: a state this many times its scale gets the verdict that it grows without bound.
ESCAPE = 1e30
# Fitted: the evaluations between tests for that (cost).
_CHECK_EVERY = 32
# Fitted: Radau takes over if, after this many evaluations, LSODA's pace would exceed the limit on
# evaluations by the second factor (cost).
_PROBATION, _HOPELESS_EXCESS = 3000, 4
# Limit: Radau, which is slower for each evaluation, gets that limit divided by this.
_RADAU_DIVISOR = 10
# Limit: LSODA's own limit on steps, set so high that the one on evaluations comes first.
_UNLIMITED = 10**9

Derivative = Callable[[float, Array], Array]


class _Creeping(Exception):
    """Stops an integrator whose steps are far too short."""


class _Lost(Exception):
    """Stops the integrator, which would go on with states that are no longer numbers."""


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
    """The forced motion, in scaled states.

    Attributes:
        evaluations: How often the last integration evaluated the model.
        escaped: Whether it ended because a state grew without bound.
    """

    def __init__(self, problem: OrbitProblem, origin: Array, scales: Array) -> None:
        self._problem, self.origin, self.scales = problem, origin, scales
        self.evaluations, self.escaped = 0, False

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
        self.evaluations, self.escaped = 0, False
        # The rates cannot resolve a state more finely than its last digit.
        absolute = np.tile(tol + _ORIGIN_ROUNDING * np.abs(self.origin) / self.scales, count)
        problem = starts.ravel(), phases, absolute, longest, n - 1 if count > 1 else None
        # LSODA must have passed this phase by the end of its probation.
        behind = phases[0] + (phases[-1] - phases[0]) * _PROBATION / (_HOPELESS_EXCESS * most)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", ODEintWarning)
            try:
                try:
                    flat = _lsoda(self._derivative(count, most, behind), *problem)
                except _Creeping:
                    flat = _radau(
                        self._derivative(count, _PROBATION + most // _RADAU_DIVISOR, -np.inf),
                        *problem,
                    )
            except (ODEintWarning, _Lost):
                return None
        return flat.reshape(len(phases), count, n) if np.isfinite(flat).all() else None

    def _derivative(self, count: int, most: int, behind: float) -> Derivative:
        problem = self._problem
        dynamics, omega, amplitude = problem.dynamics, problem.omega, problem.amplitude
        rates = dynamics.rates.rescaled(self.origin, self.scales, omega * self.scales, count)

        def derivative(phase: float, flat: Array) -> Array:
            self.evaluations += 1
            if self.evaluations > most:
                raise SolveError("the integration needs too many steps", Status.TOLERANCE)
            if self.evaluations == _PROBATION and phase < behind:
                raise _Creeping
            if self.evaluations % _CHECK_EVERY == 0 and not (reach := np.abs(flat).max()) < ESCAPE:
                self.escaped = bool(np.isfinite(reach))
                raise _Lost
            u = dynamics.excitation(phase, amplitude, omega)
            return rates(flat.reshape(count, -1), u).ravel()

        return derivative


def _lsoda(
    f: Derivative, start: Array, phases: Array, atol: Array, longest: float, band: int | None
) -> Array:
    options = {"rtol": FINEST_TOLERANCE, "atol": atol, "hmax": longest, "ml": band, "mu": band}
    return odeint(f, start, phases, tfirst=True, mxstep=_UNLIMITED, **options)


def _radau(
    f: Derivative, start: Array, phases: Array, atol: Array, longest: float, band: int | None
) -> Array:
    """The fallback for a stiffness that LSODA misses, as when the fast modes start at rest."""
    options = {"rtol": FINEST_TOLERANCE, "atol": atol, "max_step": longest or np.inf}
    if band is not None:
        options["jac_sparsity"] = block_diag(
            [np.ones((band + 1,) * 2)] * (len(start) // (band + 1))
        )
    try:
        solution = solve_ivp(f, phases[[0, -1]], start, "Radau", phases, **options)
    except (ValueError, RuntimeError) as error:
        if isinstance(error, SolveError):
            raise
        # The LU decomposition refuses a Jacobian that is undefined.
        raise _Lost from None
    if not solution.success:
        raise SolveError("the integration needs steps that are too short", Status.TOLERANCE)
    return solution.y.T
