"""Follows the response that grows from rest to ever larger amplitudes, until it ends.

Each rough orbit must lie close to the one extrapolated from the last two, or the step is cut. A
solver that lands beyond a fold, on another branch, is found out because no step is small enough.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pdefrf.arrays import Array, ratio
from pdefrf.errors import SolveError
from pdefrf.model.dynamics import Dynamics
from pdefrf.periodic.floquet import stability
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.linear_range import LinearRange
from pdefrf.periodic.silence import without_noise
from pdefrf.waveform import phases

RoughSolver = Callable[[float, Array], Array | None]
"""From an amplitude and a guess of shape (N, states), an orbit good to about 1e-3, or None.

A solver that has reached its size limit raises SolveError.
"""

MOST_STEPS = 1000
# How far an orbit may lie from its prediction, relative to its size.
CLOSE = 0.02
# Steps in the logarithm of the amplitude.
_LONGEST, _SHORTEST = 1.0, 1e-4
_MOST_STARTS = 8


@dataclass(frozen=True)
class _Node:
    amplitude: float
    states: Array

    @property
    def u(self) -> Array:
        return self.amplitude * np.sin(phases(len(self.states)))


class March:
    """One march at one frequency.

    Attributes:
        limit: The amplitude at which the branch ended, or infinity.
        cause: The status of the amplitudes that the march did not reach.
    """

    def __init__(self, dynamics: Dynamics, omega: float, solver: RoughSolver) -> None:
        self._dynamics, self._omega, self._solver = dynamics, omega, solver
        self._rest = dynamics.equilibrium
        self.limit, self.cause = np.inf, "diverged"

    def guesses(self, amplitudes: Array) -> Iterator[tuple[int, Array]]:
        """The index of each amplitude that is reached, with states close to its orbit."""
        previous = None
        for node in self._nodes(amplitudes):
            low = previous or node
            first = np.searchsorted(amplitudes, low.amplitude, "right" if previous else "left")
            for index in range(first, np.searchsorted(amplitudes, node.amplitude, "right")):
                yield index, self._through(low, node, amplitudes[index])
            previous = node

    def distance(
        self, amplitude: float, states: Array, other: Array, floor: Array | float = 0.0
    ) -> float:
        """How far apart two orbits are, relative to their size.

        Only the arguments of the nonlinearities count, because they determine all else.
        """
        C = self._dynamics.rates.C
        gap = _rms((states - resample(other, len(states))) @ C.T)
        noise = 1e-9 * np.abs(C) @ np.abs(states).max(axis=0)
        size = np.maximum(self._size(_Node(amplitude, states)), floor) + noise
        return float(ratio(gap, size).max(initial=0.0))

    def _size(self, node: _Node) -> Array:
        return _rms(self._dynamics.rates.arguments(node.states - self._rest, node.u))

    def _nodes(self, amplitudes: Array) -> Iterator[_Node]:
        if (last := self._start(amplitudes)) is None:
            return
        yield last
        before = _Node(0.0, np.broadcast_to(self._rest, last.states.shape))
        step, goal = _LONGEST, amplitudes[-1]
        ahead: list[tuple[float, Array]] = []
        slopes: list[tuple[float, float]] = []
        for _ in range(MOST_STEPS):
            if last.amplitude >= goal:
                return
            amplitude = min(goal, last.amplitude * np.exp(step))
            step = np.log(amplitude / last.amplitude)
            predicted = self._through(before, last, amplitude)
            try:
                node = self._solve(amplitude, self._tamed(_Node(amplitude, predicted), last))
            except SolveError as error:
                return self._end(last, error.status)
            miss = np.inf
            if node is not None:
                # A signal that wakes up, as behind a dead zone, has no size of its own yet.
                floor = np.max([0.1 * gain * amplitude for _, gain in ahead] or [0.0], axis=0)
                miss = self.distance(amplitude, node.states, predicted, floor)
            if node is not None and miss <= CLOSE:
                scaled = self._rest + (last.states - self._rest) * np.exp(step)
                slopes.append((amplitude, self.distance(amplitude, node.states, scaled) / step))
                before, last = last, node
                ahead = [entry for entry in ahead if entry[0] > amplitude]
                yield node
            else:
                if node is not None:
                    ahead.append((amplitude, self._size(node) / amplitude))
                reach = max((np.log(a / last.amplitude) for a, _ in ahead), default=1.0)
                if step < np.clip(1e-3 * reach, 1e-10, _SHORTEST):
                    return self._end(last, "fold" if node or _steepens(slopes) else "diverged")
            step = min(_LONGEST, step * np.clip(0.8 * np.sqrt(ratio(CLOSE, miss)), 0.3, 2.0))
        return self._end(last, "tolerance")

    def _start(self, amplitudes: Array) -> _Node | None:
        """An orbit in the linear range. Amplitudes too small for the solver are passed over."""
        linear = LinearRange(self._dynamics, self._omega)
        cause, lowest = "diverged", amplitudes[0]
        for _ in range(_MOST_STARTS):
            try:
                if node := self._descend(linear, lowest):
                    break
            except SolveError as error:
                node, cause = None, error.status
            if not len(larger := amplitudes[amplitudes >= 4 * lowest]):
                break
            lowest = larger[0]
        if node is None or lowest > amplitudes[0]:
            guess = linear.response(amplitudes[0])
            small = amplitudes[0] * (linear.shrinkage(amplitudes[0], guess) or 1.0)
            self._end(_Node(small, linear.response(small)), cause)
            self.limit = 0.0 if node is None else np.inf
        return node

    def _descend(self, linear: LinearRange, amplitude: float) -> _Node | None:
        """An orbit at this amplitude or, as far as there is a linear range, down in it."""
        factor = linear.shrinkage(amplitude, linear.response(amplitude))
        if not factor:
            trials = (self._solve(a, linear.response(a)) for a in (amplitude / 256, amplitude))
            return next(filter(None, trials), None)
        node = None
        for _ in range(_MOST_STARTS):
            amplitude *= factor
            found = self._solve(amplitude, linear.response(amplitude))
            factor = linear.shrinkage(amplitude, found.states) if found else 1 / 16
            node = found or node
            if factor in (0.0, 1.0):
                break
        return node

    def _solve(self, amplitude: float, guess: Array) -> _Node | None:
        states = self._solver(amplitude, without_noise(self._dynamics, amplitude, guess))
        if states is None:
            return None
        return _Node(amplitude, without_noise(self._dynamics, amplitude, states))

    def _through(self, first: _Node, second: _Node, amplitude: float) -> Array:
        """The states on the line through two orbits, each against its own power of a."""
        if amplitude == second.amplitude:
            return second.states
        earlier = resample(first.states, len(second.states))
        fraction = np.float64(first.amplitude / second.amplitude)
        shrinkage = ratio(_rms(earlier - self._rest), _rms(second.states - self._rest))
        power = np.clip(np.nan_to_num(np.log(shrinkage) / np.log(fraction)), 1, 5)
        weight = ((amplitude / second.amplitude) ** power - 1) / (1 - fraction**power)
        return second.states + weight * (second.states - earlier)

    def _tamed(self, predicted: _Node, last: _Node) -> Array:
        """The prediction, or the last orbit if the prediction runs up a steep wall."""
        rates, u = self._dynamics.rates, predicted.u
        bold, safe = (
            np.abs(rates.g(rates.arguments(node.states, u))).max(axis=0)
            for node in (predicted, last)
        )
        growth = (predicted.amplitude / last.amplitude) ** 5
        is_wild = ~(bold <= 3 * growth * safe) & (safe > 0) & np.isfinite(safe)
        return last.states if is_wild.any() else predicted.states

    def _end(self, last: _Node, cause: str) -> None:
        """Record the end of the branch, with a more telling cause if there is one."""
        self.limit, self.cause = last.amplitude, cause
        rates = self._dynamics.rates
        if is_nearly_undefined(self._dynamics, last.amplitude, last.states):
            self.cause = "undefined"
        elif cause != "fold":
            arguments = rates.arguments(last.states, last.u)[None]
            if not stability(rates, np.array([self._omega]), arguments).stable[0]:
                self.cause = "unstable"


def is_nearly_undefined(dynamics: Dynamics, amplitude: float, states: Array) -> bool:
    """Whether the rates or outputs are undefined on a slightly larger orbit."""
    rest = dynamics.equilibrium
    larger = _Node(1.01 * amplitude, rest + 1.01 * (resample(states, 4 * len(states)) - rest))
    return any(
        np.isnan(f(larger.states, larger.u)).any() for f in (dynamics.rates, dynamics.outputs)
    )


def _steepens(slopes: list[tuple[float, float]]) -> bool:
    """Whether the rate of change with the amplitude is blowing up, as it does before a fold."""
    earlier = [slope for amplitude, slope in slopes if amplitude < 0.98 * slopes[-1][0]]
    return bool(earlier) and slopes[-1][1] > max(3 * earlier[-1], 0.5)


def _rms(samples: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", samples, samples) / len(samples))
