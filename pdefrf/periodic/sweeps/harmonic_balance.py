"""Periodic solutions as Fourier series: the linear part by FFT, the nonlinearities in time.

Stenbro (2009, §4.3) repeats that pair of steps until they settle, which needs the circle criterion.
Here the pair, with the nonlinearities' mean slopes moved into the linear part, is the
preconditioner of Newton's method: the equations of `model/balance.py` on equally spaced samples.

Orbits come in batches of shape (orbits, N, states).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.balance import Balance, Budget, Modes, Outcome
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.linear_part import LinearPart
from pdefrf.numerics import native
from pdefrf.numerics.fourier import circle, held_harmonics
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.sweeps.thresholds import (
    BALANCE_NEWTON_STEPS,
    FEWEST_KRYLOV_STEPS,
    IMPATIENT_KRYLOV_STEPS,
    MOST_BACKTRACKS,
    MOST_FORCING,
    MOST_KRYLOV_ENTRIES,
    MOST_KRYLOV_STEPS,
)


class Series(NamedTuple):
    """Orbits on one grid.

    Attributes:
        slopes: Each orbit's mean slope K, with shape (orbits, forces, arguments).
    """

    states: Array
    converged: Array
    slopes: Array


class HarmonicBalance:
    """The solver for one system, whose transfer functions are good to a relative accuracy."""

    def __init__(self, dynamics: Dynamics, accuracy: float, is_patient: bool = True) -> None:
        self.dynamics, self._is_patient = dynamics, is_patient
        self.linear = LinearPart(dynamics, dynamics.with_states(dynamics.plant), accuracy)

    def solve(self, omega: float, amplitudes: Array, guesses: Array, accuracy: float) -> Series:
        """Iterate until the arguments of the nonlinearities have this relative accuracy."""
        dynamics, linear, (count, points, _) = self.dynamics, self.linear, guesses.shape
        omegas, q = np.full(count, omega), linear.arguments
        modes = _modes(points, linear.exact_orders, dynamics.is_odd)
        kept = modes.waves.shape[2]
        if not (dynamics.rates.active.any() or linear.is_sampled):
            parts = np.ascontiguousarray(linear.phasors(omegas, amplitudes)[:, q:]).view(float)
            moves = native.product(parts, modes.waves.reshape(-1, kept))
            slopes = np.broadcast_to(linear.slopes, (count, *linear.slopes.shape))
            return Series(self._states(moves), np.ones(count, dtype=bool), slopes)
        u = dynamics.inputs(points, amplitudes, omega)[:, :kept]
        moves = guesses[:, :kept] - dynamics.equilibrium
        start = dynamics.rates.arguments(moves, None if linear.is_sampled else u)
        room = MOST_KRYLOV_ENTRIES // (max(q, 1) * points)
        krylov_steps = max(FEWEST_KRYLOV_STEPS, min(MOST_KRYLOV_STEPS, room))
        budget = Budget(krylov_steps, BALANCE_NEWTON_STEPS, MOST_BACKTRACKS, MOST_FORCING)
        if not self._is_patient:
            budget = budget._replace(krylov_steps=IMPATIENT_KRYLOV_STEPS, misses=1)
        found = Balance(
            linear,
            modes,
            omegas,
            amplitudes,
            start.mT[..., None],
            accuracy,
            budget,
            BALANCE_NEWTON_STEPS,
            u.mT,
        )
        states = self._states(found.signals[:, q:, :, 0])
        return Series(states, found.outcomes == Outcome.SOLVED, found.mean_slopes)

    def _states(self, moves: Array) -> Array:
        if self.dynamics.is_odd:
            half, rest = np.ascontiguousarray(moves.mT), self.dynamics.equilibrium
            return np.concatenate([rest + half, rest - half], axis=1)
        return np.add(moves.mT, self.dynamics.equilibrium, order="C")


@lru_cache(maxsize=32)
def _modes(points: int, orders: tuple[int, ...], odd: bool) -> Modes:
    """An odd system is solved on half of each period."""
    angles = np.outer(orders, phases(points)[: points // (1 + odd)])
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=1)[..., None]
    return Modes(points, (None, *circle(points, odd)), 1j * held_harmonics(points, odd), waves)
