"""The state at t = 0 with which users pick one of several motions."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.model.parser import number
from pdefrf.model.system import System
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.resting import rest_or_origin

Guess = Mapping[str, float] | ArrayLike | None


def read_guess(system: System, problem: OrbitProblem, guess: Guess) -> Array | None:
    """The state at t = 0 that a guess stands for."""
    if guess is None:
        return None
    with located("guess"):
        if not isinstance(guess, Mapping):
            values = np.atleast_1d(np.asarray(guess, dtype=object))
            if values.shape != (len(system.states),):
                raise InputError(f"expected one number for each of {', '.join(system.states)}")
            guess = dict(zip(system.states, values, strict=True))
        state = rest_or_origin(problem.dynamics).copy()
        for name, value in guess.items():
            if name not in system.states:
                raise unknown("state", name, system.states)
            with located(name):
                state[system.states.index(name)] = number(value)
    return state
