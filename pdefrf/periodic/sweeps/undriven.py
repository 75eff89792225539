"""States and outputs that do not move at all, told apart from the solvers' noise."""

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.model.dynamics import Dynamics

NOISE = 256 * EPSILON


def resting_states(dynamics: Dynamics, states: Array, u: Array) -> Array:
    """The largest set of states that nothing drives while all of them are held at rest."""
    rates, rest = dynamics.rates, dynamics.equilibrium
    at_rest = rates.g(rates.arguments(rest))
    A, B, E, _, _ = dynamics.plant.state_space
    coefficients = np.hstack([A, B, E])
    resting = np.ones(dynamics.size, dtype=bool)
    while resting.any():
        moves = np.where(resting, 0.0, states - rest)
        forces = rates.g(rates.arguments(rest + moves, u)) - at_rest
        terms = np.column_stack([moves, u, forces])
        weights = coefficients[resting].T
        sizes = (np.abs(terms) @ np.abs(weights)).max(axis=0)
        undriven = (np.abs(terms @ weights).max(axis=0) <= NOISE * sizes) & np.isfinite(sizes)
        if undriven.all():
            break
        resting[resting] = undriven
    return resting


class UndrivenStates:
    """Puts the states that nothing drives exactly at rest, in orbits of one branch."""

    def __init__(self, dynamics: Dynamics, omega: float) -> None:
        self._dynamics, self._omega = dynamics, omega
        # Once every state moves, larger amplitudes need no look.
        self._all_move_from = np.inf

    def __call__(self, amplitude: float, states: Array) -> Array:
        """For an orbit of shape (N, states)."""
        if amplitude >= self._all_move_from:
            return states
        u = self._dynamics.inputs(len(states), amplitude, self._omega)
        resting = resting_states(self._dynamics, states, u)
        if not resting.any():
            self._all_move_from = 2 * amplitude
        return np.where(resting, self._dynamics.equilibrium, states)


def constant_outputs(dynamics: Dynamics, states: Array, u: Array) -> Array:
    """Each output's value if it is constant to rounding (zero if it is zero to that), else NaN."""
    outputs = dynamics.outputs
    y, terms = outputs(states, u), outputs.term_sizes(states, u)
    slopes = np.nan_to_num(np.abs(outputs.jacobian(states[:: len(u) // 8], u[:: len(u) // 8])))
    noise = NOISE * (terms.max(axis=0) + slopes.max(axis=0) @ np.abs(states).max(axis=0))
    # A swing that is merely too small to show beside a large mean is not a constant.
    moving = ~resting_states(dynamics, states, u)
    drivers = slopes.max(axis=0) * moving
    swing = drivers @ np.ptp(states, axis=0) + np.ptp(terms, axis=0)
    is_fed = drivers.any(axis=1) | outputs.input_jacobian(states, u).any(axis=(0, 2))
    is_constant = (np.ptp(y, axis=0) <= noise) & (~is_fed | (swing >= 1e9 * noise))
    return np.where(is_constant, np.where(np.abs(y[0]) <= noise, 0.0, y[0]), np.nan)
