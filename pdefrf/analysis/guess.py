"""The state at t = 0 with which users pick one of several motions."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError, located, unknown
from pdefrf.model.dynamics import SLIGHT_DAMPING
from pdefrf.model.parser import number
from pdefrf.model.signals import right_inverse, signals_named
from pdefrf.model.system import System
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.resting import rest_or_origin

Guess = Mapping[str, float] | ArrayLike | None

# Limit: the Gauss-Newton steps towards names that are not states.
_MOST_STEPS = 20
# Fitted, refuses a guess: the names must come this close to their values, relative to their terms.
_CLOSE = 1e-6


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
        state, given = rest_or_origin(problem.dynamics).copy(), {}
        known = [*system.states, *system.definitions, *system.outputs]
        for name, value in guess.items():
            if name not in known:
                raise unknown("state", name, dict.fromkeys(known))
            with located(name):
                given[name] = number(value)
            if name in system.states:
                state[system.states.index(name)] = given[name]
        return state if given.keys() <= set(system.states) else _met(system, problem, state, given)


def _met(system: System, problem: OrbitProblem, state: Array, given: dict[str, float]) -> Array:
    """The nearest state with these values, by each state's size in the linear response."""
    signals, targets = signals_named(system, list(given)), np.array(list(given.values()))
    try:
        sizes = np.abs(problem.dynamics.linear_response(problem.omega, SLIGHT_DAMPING)).max(axis=1)
    except SolveError:
        sizes = np.ones(len(state))
    for _ in range(_MOST_STEPS):
        rows, gaps = signals.jacobian(state), targets - signals(state)
        if np.all(np.abs(gaps) <= _CLOSE * np.abs(rows) @ np.abs(state)):
            return state
        state = state + right_inverse(rows, sizes) @ np.nan_to_num(gaps)
    raise InputError(f"no state was found at which {' and '.join(given)} are as given")
