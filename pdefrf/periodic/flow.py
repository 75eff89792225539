"""Integration in time, with kinks and jumps located as events, and with the tangent map.

The kernel starts with an explicit method of order 8, and changes to an implicit one of order 9 for
as long as the motion is stiff. Time is the phase θ = ωt, and each state is its distance from an
origin over its scale, so that one absolute tolerance suits any units.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.excitation import Excitation
from pdefrf.model.split import Split
from pdefrf.numerics import native
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import NODES, Record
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
# Fitted (cost): a model that is linear but for its elements has no such feature, and takes steps of
# up to this many times that length.
_LINEAR_STRIDE = 4
# Fitted (cost): the room for a record at first, in multiples of its fewest steps.
_FIRST_ROOM = 8
# Fitted (error): a step this short lies between two events of one instant, and is not recorded.
_EMPTY_STEP = 1e-11

# Derived: no laws, no settings and no depth.
_NO_MEMORY = np.zeros(0, np.int32), np.zeros(0), 0


class _Outcome(IntEnum):
    """How an integration ended, as `kernels/integrate.c` numbers it."""

    FINISHED = 0
    UNDEFINED = 1
    UNBOUNDED = 2
    TOO_SLOW = 3
    STUCK = 4


class Motions(NamedTuple):
    """Scaled states (motions, phases, n), and the flow's derivative from each phase to the next.

    Attributes:
        reach: With shape (motions, elements, 2, 1 + n): the highest and the lowest value of each
            element's argument, in the units of its state, and their derivatives in the start.
    """

    states: Array
    maps: Array
    reach: Array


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
        self._dynamics, self._rates = problem.dynamics, rates
        self._memory = _NO_MEMORY
        if memory := rates.memory:
            self._rates, self._memory = memory.with_arguments, memory[:3]
        forcing = _forcing(excitation, problem.amplitude, problem.omega)
        self._setting = *forcing, problem.omega, origin, scales
        self._short_step = self._longest_step = 2 * np.pi * _LONGEST_STEP / excitation.fineness
        if memory and not self._rates.active.any():
            self._longest_step *= _LINEAR_STRIDE

    def hold(self, rows: Array) -> None:
        """Let these plays stay where they start."""
        laws, settings, depth = self._memory
        is_held = np.isin(np.arange(len(self.scales)), rows)[-len(laws) :]
        self._memory = laws, np.where(is_held, np.inf, settings), depth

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
        limits = tangent_tol, self._longest_step, ESCAPE, most
        found = self._integrated(self._rates, starts, phases, tol, limits, 0)
        return Motions(*found[:3]) if found else None

    def record(
        self, starts: Array, phases: Array, tol: float, most: float, parts: int = 1
    ) -> Record | None:
        """The outputs of `motions` that follow each other from phase 0, with steps so divided."""
        longest, total = self._short_step / parts, phases.max()
        limits, room = (None, longest, ESCAPE, most), int(_FIRST_ROOM * total / longest)
        while found := self._integrated(self._dynamics.observed, starts, phases, tol, limits, room):
            steps, spans, values = int(found[3]), found[4], found[5]
            if steps <= room:
                kept = np.flatnonzero(spans[:steps, 1] > _EMPTY_STEP)
                start, length = spans[kept, :2].T * (2 * np.pi / total)
                has_event = np.add.reduceat(spans[:steps, 2], kept) > 0
                start[0] = 0.0
                return Record(start, length, has_event, values[kept].transpose(2, 0, 1))
            room = steps
        return None

    def _integrated(
        self, rates: Split, starts: Array, phases: Array, tol: Array | float, limits: Any, room: int
    ) -> list[Any] | None:
        # The rates cannot resolve a state more finely than its last digit.
        absolute = tol + _ORIGIN_ROUNDING * np.abs(self.origin) / self.scales
        if not (np.isfinite(starts).all() and np.isfinite(absolute).all()):
            return None
        if phases.shape[:-1] != starts.shape[:-1]:
            phases = np.broadcast_to(phases, (len(starts), phases.shape[-1]))
        field = rates.compiled, *rates.pointwise.in_pieces, *self._memory, *self._setting
        outcome, self.evaluations, *found = native.integrate(
            *field, starts, phases, absolute, *limits, NODES, room, *tableaux()
        )
        self.escaped = outcome == _Outcome.UNBOUNDED
        if outcome == _Outcome.TOO_SLOW:
            message = f"the integration needs more than {limits[-1]:,.0f} evaluations of the model"
            raise SolveError(message, Status.TOLERANCE)
        if outcome == _Outcome.STUCK:
            raise SolveError(
                "the motion sticks in a way that leaves its forces open: on sign() terms that hold "
                "the same motion, on one whose argument is not linear in the ordinary states, or "
                "on a relay of no width; write a steep tanh for one, or sign() for the relay",
                Status.TOLERANCE,
            )
        return found if outcome == _Outcome.FINISHED else None
