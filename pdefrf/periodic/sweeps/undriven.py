"""States and outputs that do not move at all, told apart from the solvers' noise."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.samples import peak
from pdefrf.periodic.sweeps.thresholds import (
    ALL_MOVE_MARGIN,
    CLEAR_CANCELLATION,
    CONSTANCY_SAMPLES,
    JACOBIAN_SAMPLES,
    SUM_ROUNDING,
)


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
        sizes = peak(np.abs(terms) @ np.abs(weights))
        undriven = (peak(terms @ weights) <= SUM_ROUNDING * sizes) & np.isfinite(sizes)
        if undriven.all():
            break
        resting[resting] = undriven
    return resting


class UndrivenStates:
    """Puts the states that nothing drives exactly at rest, in orbits of one branch."""

    def __init__(self, dynamics: Dynamics, omega: float) -> None:
        self._dynamics, self._omega = dynamics, omega
        # Once every state moves, the test is skipped at larger amplitudes.
        self._all_move_from = np.inf

    def __call__(self, amplitude: float, states: Array) -> Array:
        """The orbit, of shape (N, states), with its undriven states at the equilibrium."""
        if amplitude >= self._all_move_from:
            return states
        u = self._dynamics.inputs(len(states), amplitude, self._omega)
        few = slice(None, None, max(1, len(states) // JACOBIAN_SAMPLES))
        # A state that is driven at a few points is driven.
        if not (
            resting_states(self._dynamics, states[few], u[few]).any()
            and (resting := resting_states(self._dynamics, states, u)).any()
        ):
            self._all_move_from = min(self._all_move_from, ALL_MOVE_MARGIN * amplitude)
            return states
        return np.where(resting, self._dynamics.equilibrium, states)


def constant_outputs(dynamics: Dynamics, states: Array, u: Array) -> Array:
    """Each output's value if it is constant to rounding, else NaN. Mere rounding error gives 0."""
    outputs = dynamics.outputs
    y, terms = outputs(states, u), outputs.term_sizes(states, u)
    stride = len(u) // CONSTANCY_SAMPLES
    slopes = np.nan_to_num(np.abs(outputs.jacobian(states[::stride], u[::stride])))
    noise = SUM_ROUNDING * (terms.max(axis=0) + slopes.max(axis=0) @ np.abs(states).max(axis=0))
    # A swing that is merely too small to show beside a large mean is not a constant.
    moving = ~resting_states(dynamics, states, u)
    drivers = slopes.max(axis=0) * moving
    swing = drivers @ np.ptp(states, axis=0) + np.ptp(terms, axis=0)
    is_fed = drivers.any(axis=1) | outputs.input_jacobian(states, u).any(axis=(0, 2))
    is_constant = (np.ptp(y, axis=0) <= noise) & (~is_fed | (swing >= CLEAR_CANCELLATION * noise))
    return np.where(is_constant, np.where(np.abs(y[0]) <= noise, 0.0, y[0]), np.nan)
