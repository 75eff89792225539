"""Integration in time, with kinks and jumps located as events, and with the tangent map.

The kernel starts with an explicit method of order 8, and changes to an implicit one of order 9 for
as long as the motion is stiff. Time is the phase θ = ωt, and each state is its distance from an
origin over its scale, so that one absolute tolerance suits any units.
"""

from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.excitation import Excitation
from pdefrf.model.split import Split
from pdefrf.numerics import native
from pdefrf.numerics.eigenvalues import log_eigenvalues
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import NODES, Record
from pdefrf.periodic.resting import Resting, rest_or_origin
from pdefrf.periodic.tableaux import tableaux

# Fitted: below this tolerance, rounding in the stages decides the integrator's steps.
FINEST_TOLERANCE = 100 * EPSILON
# Fitted: a state this many times its scale gets the verdict that it grows without bound.
ESCAPE = 1e30
# Fitted: the longest step, in waves of the highest harmonic of the input. In a longer one, all
# stages could miss a narrow feature of a smooth model.
_LONGEST_STEP = 1 / 32
# Fitted (cost): a model that is a polynomial but for its elements has no such feature, and may take
# steps of up to this many times that length.
_POLYNOMIAL_STRIDE = 4
# Fitted (error): that factor is 1 at this tolerance, and grows as the method's own steps do. So a
# tighter run never takes the same long steps, which would hide their error.
_STRIDELESS_TOLERANCE = 1e-13
# Fitted (error): two halves of an orbit mirror each other if they do so to this share of the
# integrator's tolerance.
_ASYMMETRY = 0.1
# Fitted (cost): the room for a record at first, in multiples of its fewest steps.
_FIRST_ROOM = 8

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
    """Scaled states (motions, phases, n), and the flow's derivative from each phase to the next."""

    states: Array
    maps: Array


class Chain(NamedTuple):
    """Motions that should each end where the next one starts. All is NaN if one of them fails.

    Attributes:
        samples: The states at equal steps over all of them.
        residual: Each end less the next start, or for a resting play its value less the start.
        maps: Each motion's tangent map in scaled states, if those were asked for.
        plays: The arguments of `Resting.of`.
    """

    samples: Array
    residual: Array
    maps: Array
    plays: tuple[Array, Array, float]


def tolerable(scales: Array, coupling: Array, omega: float) -> Array:
    """The scales, raised where errors in other states would at once swamp a state's tolerance.

    Without this, the integrator creeps wherever a state is the small rate of a slow signal.

    Args:
        coupling: The magnitudes of the entries of df/dx.
    """
    growth = log_eigenvalues(coupling)[0].real
    return native.tolerable(scales, coupling, omega + np.exp(growth))


@lru_cache(maxsize=8)
def _forcing(excitation: Excitation, amplitude: float, omega: float) -> tuple[Array, ...]:
    """The orders and phasors of its sinusoids, and the edges and coefficients of its pieces."""
    orders, inputs = np.array(excitation.orders, float), len(excitation.inputs)
    if pieces := excitation.pieces(amplitude, omega):
        return orders[:0], np.zeros((0, inputs), complex), *pieces
    phasors = amplitude * excitation.phasors(omega, amplitude)
    return orders, phasors, np.zeros(1), np.zeros((0, inputs, 0))


class Flow:
    """The forced motion, in scaled states.

    Attributes:
        evaluations: How often the last integration evaluated the model.
        escaped: Whether it ended because a state grew without bound.
    """

    def __init__(
        self,
        problem: OrbitProblem,
        origin: Array,
        scales: Array,
        rates: Split | None = None,
        stride_for: float = 0.0,
    ) -> None:
        """Args:
        rates: In place of the problem's own, as when a history stands for its delays.
        stride_for: The tolerance of all its motions, if these may take long steps.
        """
        rates, excitation = rates or problem.dynamics.rates, problem.dynamics.excitation
        assert not rates.delays, "the integrator keeps no history"
        self.origin, self.scales = origin, scales
        self.evaluations, self.escaped = 0.0, False
        self._dynamics, self._rates = problem.dynamics, rates
        self._memory = _NO_MEMORY
        if memory := rates.memory:
            self._rates, self._memory = memory.with_arguments, memory[:3]
        omega = problem.omega if problem.dynamics.input_follows_omega else 1.0
        forcing = _forcing(excitation, float(problem.amplitude), float(omega))
        self._setting = *forcing, problem.omega, origin, scales
        self._span = 2 * np.pi * problem.periods
        self._is_odd = (
            self._rates.is_odd and excitation.is_half_wave_symmetric and problem.periods % 2
        )
        self._longest_step = 2 * np.pi * _LONGEST_STEP / excitation.fineness
        self._short_step = self._longest_step
        if self._rates.is_polynomial:
            stride = (stride_for / _STRIDELESS_TOLERANCE) ** (1 / 8)
            self._longest_step *= min(max(1.0, stride), _POLYNOMIAL_STRIDE)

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
        run = self._run(self._rates, tangent_tol, self._longest_step, most)
        found = self._integrated(run, starts, phases, tol, 0, most)
        return Motions(*found[:2]) if found else None

    def is_mirrored(self, x: Array, tol: float) -> bool:
        """Whether the motions from the second half of these states are minus those of the first."""
        return bool(self._is_odd and native.is_mirrored(x, self.scales, _ASYMMETRY * tol))

    def chain(
        self, x: Array, parts: int, tol: float, tangent_tol: float | None, most: float
    ) -> Chain:
        """The motions from unscaled states at equal steps over the orbit, each in so many parts."""
        run = self._run(self._rates, tangent_tol, self._longest_step, most)
        has_memory = self._memory[0].size
        # The search for rest can take long, and only a play that never slips needs its result.
        is_put_off = has_memory and not self._dynamics.has_sought_rest
        rest = rest_or_origin(self._dynamics) if has_memory and not is_put_off else self.origin
        self.evaluations, samples, residual, maps, places, slopes, room = native.segments(
            *run, x, rest, tol, self._span, parts, self.is_mirrored(x, tol)
        )
        if is_put_off and Resting.of(places, slopes, room):
            rest_or_origin(self._dynamics)
            return self.chain(x, parts, tol, tangent_tol, most)
        return Chain(samples, residual, maps, (places, slopes, room))

    def record(
        self, starts: Array, phases: Array, tol: float, most: float, parts: float = 1
    ) -> Record | None:
        """The outputs of `motions` that follow each other from phase 0, with steps so divided."""
        longest, total = self._short_step / parts, phases.max()
        run = self._run(self._dynamics.observed, None, longest, most)
        room = int(_FIRST_ROOM * total / longest)
        while found := self._integrated(run, starts, phases, tol, room, most):
            _, _, steps, spans, values = found
            if steps <= room:
                start, length = spans[:steps, :2].T * (2 * np.pi / total)
                start[0] = 0.0
                outputs = np.ascontiguousarray(values[:steps].transpose(2, 0, 1))
                return Record(start, length, spans[:steps, 2] > 0, outputs)
            room = steps
        return None

    def _run(
        self, rates: Split, tangent_tol: float | None, longest: float, most: float
    ) -> tuple[Any, ...]:
        """What `run_argument` in `kernels/integrate.h` takes."""
        field = rates.compiled, *rates.pointwise.in_pieces, *self._memory, *self._setting
        return *field, tangent_tol, longest, ESCAPE, most, *tableaux()

    def _integrated(
        self, run: Any, starts: Array, phases: Array, tol: Array | float, room: int, most: float
    ) -> list[Any] | None:
        if phases.shape[:-1] != starts.shape[:-1]:
            phases = np.broadcast_to(phases, (len(starts), phases.shape[-1]))
        outcome, self.evaluations, *found = native.integrate(
            *run, starts, phases, np.full(len(self.scales), tol), NODES, room
        )
        self.escaped = outcome == _Outcome.UNBOUNDED
        if outcome == _Outcome.TOO_SLOW:
            message = f"the integration needs more than {most:,.0f} evaluations of the model"
            raise SolveError(message, Status.TOLERANCE)
        if outcome == _Outcome.STUCK:
            raise SolveError(
                "the motion sticks in a way that leaves its forces open: on sign() terms that hold "
                "the same motion, on one whose argument is not linear in the ordinary states, or "
                "on a relay of no width; write a steep tanh for one, or sign() for the relay",
                Status.TOLERANCE,
            )
        return found if outcome == _Outcome.FINISHED else None
