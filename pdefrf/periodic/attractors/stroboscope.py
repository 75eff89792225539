"""The map over one period of the input, whose iterates are the Poincaré section."""

from typing import TypeVar

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.advice import advice
from pdefrf.numerics.offsets import Deflation, deflation
from pdefrf.numerics.scaling import state_scales
from pdefrf.periodic.flow import ESCAPE, Flow, tolerable
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import Record

# Fitted: the integrator's tolerance for the scaled states, and for the tangent map. The second
# enters the exponents' error.
TOLERANCE, TANGENT_TOLERANCE = 1e-10, 1e-7
# Limit: the evaluations of the model in one period of one motion.
MOST_EVALUATIONS = 5_000_000
# Fitted: the samples in a period from which the scales are taken.
_SAMPLES = 16
# Fitted: a scale is at least this fraction of its first value, and of the state's size (error).
_LEAST_SCALE = 1e-6
# Fitted: a scale keeps at least this share of its value from one period to the next (error).
_SCALE_MEMORY = 0.9
# Fitted: the start is moved by this much, so that the motion leaves an unstable orbit (verdict).
_START_OFFSET = 1e-9
# Fitted: angles are tested for at this many random states, and this arbitrary share of the input.
_ANGLE_PROBES, _PROBE_INPUT = 8, 0.7
# Fitted: in that test, rates are equal if they differ by less than this fraction of their terms.
_RATE_NOISE = 1e-12

Result = TypeVar("Result")


class Stroboscope:
    """A motion, seen once in each period of the input.

    Attributes:
        state: Where the motion is now.
        angles: Which states are angles. They are kept between -π and π.
        evaluations: How often the model has been evaluated.
    """

    _flow: Flow

    def __init__(self, problem: OrbitProblem, start: Array) -> None:
        dynamics, omega = problem.dynamics, problem.omega
        self._problem, self._rates, self.omega = problem, dynamics.rates, omega
        self.angles, self.evaluations = angle_states(problem, start), 0.0
        self._floor = np.zeros(len(start))
        u = dynamics.extreme_inputs(problem.amplitude, omega)
        forces = np.abs(dynamics.rates(start, u)).max(axis=0)
        relaxation = omega + np.diag(self._coupling(start[None]))
        self._rescale(start[None], np.nan_to_num(forces / relaxation, posinf=0.0))
        self._first_scales, self._floor = self.scales, _LEAST_SCALE * self.scales
        self._start = start
        self.state = start + _START_OFFSET * self.scales * np.cos(np.arange(len(start)))

    @property
    def scales(self) -> Array:
        """The size of each state's motion."""
        return self._flow.scales

    def settle(self) -> Array:
        """Go on for one period, fit the scales to it, and return the new state."""
        phases = np.linspace(0, 2 * np.pi, _SAMPLES + 1)
        paths = self._flow.paths(
            self._scaled(self.state[None]), phases, TOLERANCE, MOST_EVALUATIONS
        )
        path = self._flow.origin + self.scales * self._finished(paths)[0]
        self.state = self.wrapped(path[-1])
        swing = np.maximum(np.ptp(path, axis=0) / 2, _LEAST_SCALE * np.abs(path).max(axis=0))
        self._rescale(path, np.maximum(swing, _SCALE_MEMORY * self.scales))
        if np.any(self.scales > ESCAPE * self._first_scales):
            raise unbounded()
        return self.state

    def recorded(self, periods: int, samples: int) -> Array:
        """The states at equal steps over so many periods, from the start itself."""
        self.settle()
        times = np.arange(samples + 1) * (2 * np.pi * periods / samples)
        flow, start = self._flow, self._scaled(self._start[None])
        paths = flow.paths(start, times, TOLERANCE, MOST_EVALUATIONS * (periods + 1))
        return flow.origin + flow.scales * self._finished(paths)[0, :-1]

    def record(self, periods: int) -> Record:
        """Likewise the outputs of a model with events."""
        self.settle()
        times, start = np.array([0, 2 * np.pi * periods]), self._scaled(self._start[None])
        most = MOST_EVALUATIONS * (periods + 1)
        return self._finished(self._flow.record(start, times, TOLERANCE, most))

    def offsets(self, derivatives: Array) -> Deflation:
        """Those of whatever sticks throughout these pieces of a motion."""
        identity = np.eye(derivatives.shape[1])
        if not self._problem.dynamics.rates.has_events:
            return Deflation(identity, identity)
        return deflation(derivatives - identity, np.abs(derivatives) + 1)

    def drive(self, problem: OrbitProblem) -> None:
        """Go on under another forcing."""
        self._problem, self._flow = problem, Flow(problem, self._flow.origin, self.scales)

    def linearise(self, states: Array, pieces: int, accuracy: float = 1.0) -> tuple[Array, Array]:
        """States (motions, n) a period on, and the flow's derivative over each equal piece.

        The derivatives are in scaled states, with shape (motions, pieces, n, n). The integrator's
        tolerances are multiplied by ``accuracy``.
        """
        flow, edges = self._flow, np.arange(pieces + 1) * (2 * np.pi / pieces)
        tolerances, most = (accuracy * TOLERANCE, accuracy * TANGENT_TOLERANCE), MOST_EVALUATIONS
        found = self._finished(
            flow.motions(self._scaled(states), edges, *tolerances, most * len(states))
        )
        return self.wrapped(flow.origin + flow.scales * found.states[:, -1]), found.maps

    def wrapped(self, states: Array) -> Array:
        """States, or their differences, without the whole turns of the angles."""
        return states - self.angles * 2 * np.pi * np.round(states / (2 * np.pi))

    def _scaled(self, states: Array) -> Array:
        return (states - self._flow.origin) / self.scales

    def _finished(self, result: Result | None) -> Result:
        """The result of the last integration, or else the reason why there is none."""
        flow = self._flow
        self.evaluations += flow.evaluations
        if result is not None:
            return result
        if flow.escaped:
            raise unbounded()
        raise SolveError(advice(Status.UNDEFINED, self._problem.dynamics), Status.UNDEFINED)

    def _coupling(self, states: Array) -> Array:
        jacobians = self._rates.jacobian(states)
        return np.nan_to_num(np.abs(jacobians), posinf=0.0).mean(axis=0)

    def _rescale(self, states: Array, sizes: Array) -> None:
        coupling = self._coupling(states)
        sizes = self._problem.sizes(states, np.maximum(sizes, self._floor))
        scales = state_scales(sizes, coupling, self.omega)
        scales = tolerable(scales, coupling, self.omega)
        scales = np.where(self.angles, np.minimum(scales, np.pi), scales)
        origin = self.wrapped(states.mean(axis=0))
        self._flow = Flow(self._problem, origin, scales)


def unbounded() -> SolveError:
    return SolveError(
        "the motion grows without bound, so it has no attractor; lower the amplitude, or start "
        "from another state",
        Status.UNBOUNDED,
    )


def angle_states(problem: OrbitProblem, start: Array) -> Array:
    """Which states are angles: the rates depend on them, with period 2π."""
    n, dynamics, rates = len(start), problem.dynamics, problem.dynamics.rates
    probes = start + np.random.default_rng(0).uniform(-1, 1, (_ANGLE_PROBES, 1, n))
    u = _PROBE_INPUT * np.abs(dynamics.extreme_inputs(problem.amplitude, problem.omega)).max(axis=0)
    here, turned, between = (rates(probes + turn * np.eye(n), u) for turn in (0, 2 * np.pi, 1))
    noise = _RATE_NOISE * rates.term_sizes(probes, u)
    is_periodic = np.all(np.abs(turned - here) <= noise, axis=(0, 2))
    is_used = np.any(np.abs(between - here) > noise, axis=(0, 2))
    return is_periodic & is_used & ~dynamics.plant.state_space.A.any(axis=0)
