"""Motions that start on a torus: how far they stray from it, and whether their neighbours do."""

import numpy as np

from pdefrf.base.arrays import TINY, Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.numerics.offsets import deflation
from pdefrf.numerics.scaling import state_scales
from pdefrf.numerics.waveform import smooth_window
from pdefrf.periodic.flow import FINEST_TOLERANCE, Flow, Motions, tolerable
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.torus.balance import Torus
from pdefrf.periodic.torus.thresholds import (
    BEATS,
    CHECKED_MOTIONS,
    CHECKED_PERIODS,
    CHECKED_SAMPLES,
    CLEAR_SIGN,
    FIRST_RUN,
    INTEGRATOR_SHARE,
    LONGEST_RUN,
    MOST_EVALUATIONS,
    RESTART_PERIODS,
    TANGENT_TOLERANCE,
)


class Simulation:
    """Time is the first tone's phase. Its methods raise SolveError if the integrator gives up."""

    def __init__(self, torus: Torus, tol: float) -> None:
        self._torus, dynamics = torus, torus.dynamics
        omega, second = torus.tones.frequencies
        self._ratio = second / omega
        self._period = 2 * np.pi / max(map(abs, torus.tones.orders))
        self._problem = OrbitProblem(dynamics, omega, torus.amplitude)
        self._times = np.linspace(0, CHECKED_PERIODS * self._period, CHECKED_SAMPLES + 1)
        # These starts are spread over the slower tone's period as well.
        slowest = 2 * np.pi / min(abs(order) for order in torus.tones.orders if order)
        self._times = self._times + slowest * np.arange(CHECKED_MOTIONS)[:, None] / np.e
        self._x = self._states(self._times)
        self._u = torus.tones(self._times, torus.amplitude, omega)
        coupling = np.abs(dynamics.rates.finite_jacobian(self._x, self._u)).mean(axis=(0, 1))
        sizes = state_scales(torus.sizes, coupling, omega)
        self._flow = Flow(self._problem, dynamics.equilibrium, tolerable(sizes, coupling, omega))
        self._tol = INTEGRATOR_SHARE * tol

    def drift(self, sizes: Array) -> Array:
        """Each output's rms distance from its simulated value, over its size."""
        flow, outputs = self._flow, self._torus.dynamics.outputs
        # An output that is a small difference of states needs those more accurately.
        terms = np.abs(outputs.finite_jacobian(self._x, self._u)).max(axis=(0, 1)) @ flow.scales
        share = np.where(sizes > 0, ratio(sizes, terms), 1.0).min(initial=1.0)
        found = self._motions(self._times, max(share * self._tol, FINEST_TOLERANCE), None)
        x = flow.origin + flow.scales * found.states
        gaps = np.sqrt(np.mean((outputs(x, self._u) - outputs(self._x, self._u)) ** 2, axis=(0, 1)))
        return np.where((sizes > 0) & ~outputs.jumps, ratio(gaps, sizes), 0.0)

    def is_stable(self) -> tuple[bool, bool]:
        """Whether the largest Lyapunov exponent is negative, and whether an offset is free.

        A mean under a smooth window converges fast on a torus. The runs double until two agree.
        """
        beats = np.abs([1, self._ratio, 1 - abs(self._ratio)])
        slowest = 2 * np.pi / beats[beats * LONGEST_RUN * self._period > 1].min(initial=1.0)
        count = int(min(max(FIRST_RUN, BEATS * slowest / self._period), LONGEST_RUN / 2))
        maps = self._maps(0, count := count // RESTART_PERIODS)
        left = right = np.eye(maps.shape[1])
        if self._torus.dynamics.has_offset:
            left, right = deflation(maps - left, np.abs(maps) + 1)
        has_offset, growth = len(left) < len(right), np.nan
        while len(left):
            growth, previous = _exponent(left @ maps @ right), growth
            if abs(growth) > CLEAR_SIGN * abs(growth - previous) + TANGENT_TOLERANCE:
                return growth < 0, has_offset
            if 2 * count * RESTART_PERIODS > LONGEST_RUN:
                return False, has_offset
            maps, count = np.concatenate([maps, self._maps(count, count)]), 2 * count
        return True, has_offset

    def _maps(self, first: int, count: int) -> Array:
        steps = RESTART_PERIODS * np.arange(first, first + count)[:, None]
        times = self._period * (steps + np.arange(RESTART_PERIODS + 1))
        maps = self._motions(times, TANGENT_TOLERANCE, TANGENT_TOLERANCE).maps
        return maps.reshape(-1, *maps.shape[2:])

    def _motions(self, times: Array, tol: float, tangent_tol: float | None) -> Motions:
        flow = self._flow
        starts = (self._states(times[:, 0]) - flow.origin) / flow.scales
        if (found := flow.motions(starts, times, tol, tangent_tol, MOST_EVALUATIONS)) is None:
            status = Status.UNSTABLE if flow.escaped else Status.UNDEFINED
            raise SolveError("the simulation has left the torus", status)
        return found

    def _states(self, times: Array) -> Array:
        return self._torus.states_at(times, self._ratio * times)


def _exponent(maps: Array) -> float:
    """The mean growth for each map, of a direction that has no special relation to them."""
    direction, growth = np.random.default_rng(0).normal(size=maps.shape[1]), np.empty(len(maps))
    for index, matrix in enumerate(maps):
        direction = matrix @ direction
        growth[index] = size = np.sqrt(direction @ direction) + TINY
        direction /= size
    return float(np.average(np.log(growth), weights=smooth_window(len(maps))))
