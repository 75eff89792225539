"""The map over one period of the first of two tones. The second one's phase is a further state."""

from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.two_tones import TwoTones
from pdefrf.periodic.attractors.stroboscope import Stroboscope
from pdefrf.periodic.problem import OrbitProblem


def shifted(problem: OrbitProblem, phase: float) -> OrbitProblem:
    """With the second tone at this phase where the first begins."""
    tones = problem.dynamics.excitation
    assert isinstance(tones, TwoTones)
    return replace(problem, dynamics=problem.dynamics.under(tones.shifted(phase)))


class TwoToneStroboscope(Stroboscope):
    """That phase comes last. It is an angle with an exponent of zero, and moves no neighbour."""

    def __init__(self, problem: OrbitProblem, start: Array) -> None:
        tones = problem.dynamics.excitation
        assert isinstance(tones, TwoTones)
        self._problem, self._own = problem, Stroboscope(problem, start)
        self._turn = 2 * np.pi * tones.frequencies[1] / tones.frequencies[0]
        self.angles, self.state = np.append(self._own.angles, True), np.append(self._own.state, 0.0)
        self.evaluations = 0.0

    @property
    def scales(self) -> Array:
        return np.append(self._own.scales, 1.0)

    def settle(self) -> Array:
        self._own.drive(shifted(self._problem, self.state[-1]))
        self.state = self.wrapped(np.append(self._own.settle(), self.state[-1] + self._turn))
        self.evaluations = self._own.evaluations
        return self.state

    def linearise(self, states: Array, pieces: int, accuracy: float = 1.0) -> tuple[Array, Array]:
        ends, maps = (
            states + self._turn,
            np.tile(np.eye(states.shape[1]), (len(states), pieces, 1, 1)),
        )
        for i, state in enumerate(states):
            self._own.drive(shifted(self._problem, state[-1]))
            found = self._own.linearise(state[None, :-1], pieces, accuracy)
            ends[[i], :-1], maps[[i], :, :-1, :-1] = found
        self.evaluations = self._own.evaluations
        return self.wrapped(ends), maps
