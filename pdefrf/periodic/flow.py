"""Integration in time, with kinks and jumps located as events, and with the tangent map.

The kernel starts with an explicit method of order 8, and changes to an implicit one of order 9 for
as long as the motion is stiff. Time is the phase θ = ωt, and each state is its distance from an
origin over its scale, so that one absolute tolerance suits any units.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.excitation import Excitation
from pdefrf.model.split import Split
from pdefrf.numerics import native
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.tableaux import tableaux

# Fitted: below this tolerance, rounding in the stages decides the integrator's steps.
FINEST_TOLERANCE = 100 * EPSILON
# Fitted: the absolute tolerance is raised by this fraction of the origin, its rounding (error).
_ORIGIN_ROUNDING = 4 * EPSILON
# Fitted: a state this many times its scale gets the verdict that it grows without bound.
ESCAPE = 1e30
# Fitted: the longest step, in waves of the highest harmonic of the input. In a longer one, all
# stages could miss a narrow feature of a smooth model.
_LONGEST_STEP = 1 / 32


class _Outcome(IntEnum):
    """How an integration ended, as `kernels/integrate.c` numbers it."""

    FINISHED = 0
    UNDEFINED = 1
    UNBOUNDED = 2
    TOO_SLOW = 3
    STUCK = 4


class Motions(NamedTuple):
    """Scaled states (motions, phases, n), and the flow's derivative from each phase to the next."""

    states: Array
    maps: Array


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


def _forcing(excitation: Excitation, amplitude: float, omega: float) -> tuple[Array, ...]:
    """The orders and phasors of its sinusoids, and the edges and coefficients of its pieces."""
    inputs = len(excitation.inputs)
    if pieces := excitation.pieces(amplitude, omega):
        return np.zeros(0), np.zeros((0, inputs), complex), *pieces
    phasors = amplitude * excitation.phasors(omega, amplitude)
    return np.array(excitation.orders, float), phasors, np.zeros(1), np.zeros((0, inputs, 0))


class Flow:
    """The forced motion, in scaled states.

    Attributes:
        evaluations: How often the last integration evaluated the model.
        escaped: Whether it ended because a state grew without bound.
    """

    def __init__(
        self, problem: OrbitProblem, origin: Array, scales: Array, rates: Split | None = None
    ) -> None:
        """``rates`` replaces the problem's own, as when a history stands for its delays."""
        rates, excitation = rates or problem.dynamics.rates, problem.dynamics.excitation
        assert not rates.delays, "the integrator keeps no history"
        self.origin, self.scales = origin, scales
        self.evaluations, self.escaped = 0.0, False
        forcing = _forcing(excitation, problem.amplitude, problem.omega)
        model = rates.compiled, *rates.pointwise.in_pieces
        self._field = *model, *forcing, problem.omega, origin, scales
        self._longest_step = 2 * np.pi * _LONGEST_STEP / excitation.fineness

    def paths(self, starts: Array, phases: Array, tol: Array | float, most: float) -> Array | None:
        """The states of `motions`, without their derivatives."""
        found = self.motions(starts, phases, tol, None, most)
        return found.states if found else None

    def motions(
        self,
        starts: Array,
        phases: Array,
        tol: Array | float,
        tangent_tol: float | None,
        most: float,
    ) -> Motions | None:
        """The motions from scaled states (motions, n); None if any is undefined or unbounded.

        Args:
            phases: In increasing order: the same for all motions, or a row for each.
            tol: The absolute error allowed in a step, for all scaled states or for each.
            tangent_tol: That of the derivatives, relative to the largest; None to leave them out.

        Raises:
            SolveError: If that takes more than ``most`` evaluations of the model, or if a motion
                sticks in a way that cannot be followed.
        """
        # The rates cannot resolve a state more finely than its last digit.
        absolute = tol + _ORIGIN_ROUNDING * np.abs(self.origin) / self.scales
        if not (np.isfinite(starts).all() and np.isfinite(absolute).all()):
            return None
        phases = np.broadcast_to(phases, (len(starts), phases.shape[-1]))
        limits = self._longest_step, ESCAPE, most
        outcome, self.evaluations, states, maps = native.integrate(
            *self._field, starts, phases, absolute, tangent_tol, *limits, *tableaux()
        )
        self.escaped = outcome == _Outcome.UNBOUNDED
        if outcome == _Outcome.TOO_SLOW:
            message = f"the integration needs more than {most:,.0f} evaluations of the model"
            raise SolveError(message, Status.TOLERANCE)
        if outcome == _Outcome.STUCK:
            raise SolveError(
                "the motion sticks on two sign() terms at once, or on one whose argument is not "
                "linear; write one as a steep tanh",
                Status.TOLERANCE,
            )
        return Motions(states, maps) if outcome == _Outcome.FINISHED else None
