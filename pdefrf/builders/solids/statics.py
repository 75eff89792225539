"""Equilibria under displacement control: f(x) = λ·loads, with gauges·x given."""

from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.builders.solids.body import Body

# Limit: the iterations and the factorisations for one equilibrium.
_STEPS, _FACTORISATIONS = 60, 10
# Fitted (cost): the steps with one factorisation, and the growth of their work that ends it early.
_REUSES, _GROWTH = 12, 1.0
# Fitted: the share of a direction over which its second difference is taken.
_PROBE = 0.01


class Equilibrium(NamedTuple):
    x: Array
    multipliers: Array


class Statics:
    """Newton's method that keeps the body's present factors while they serve. Collective."""

    def __init__(self, body: Body, loads: Array, gauges: Array) -> None:
        self._body, self._loads, self._gauges = body, loads, gauges
        self.refresh()

    def refresh(self) -> None:
        """Take up the body's present factors."""
        responses = self._body.factors.solve(self._loads)
        self.stiffness = np.linalg.inv(self._body.dot(self._gauges, responses))
        self.shapes = self.stiffness.T @ responses

    def solve(self, guess: Equilibrium, readings: Array, work: float) -> Equilibrium | None:
        """Until the last step does less than this work. None if that fails."""
        body, (x, multipliers) = self._body, guess
        gap = readings - body.dot(self._gauges, x)
        x, multipliers = x + gap @ self.shapes, multipliers + self.stiffness @ gap
        past: list[tuple[Array, ...]] = []
        factorisations, least = 0, np.inf
        for _ in range(_STEPS):
            residual = multipliers @ self._loads - body.force(x)
            if body.norm(residual) == np.inf:
                return None
            step, change, done = self._step(residual)
            if done > work and (len(past) >= _REUSES or done > _GROWTH * least):
                factorisations += 1
                if factorisations > _FACTORISATIONS or not body.factorise(x):
                    return None
                self.refresh()
                past, least = [], np.inf
                step, change, done = self._step(residual)
            if done <= work:
                return Equilibrium(x + step, multipliers + change)
            least = min(least, done)
            past.append((x + step, multipliers + change, step, residual + change @ self._loads))
            x, multipliers = self._mixed(past)
        return None

    def curvature(self, x: Array, direction: Array) -> Array:
        """The term of second order in the equilibria that leave one at x in this direction.

        A slender body that bends without it is stretched, and far from equilibrium.
        """
        ahead, here, behind = (self._body.force(x + k * _PROBE * direction) for k in (1, 0, -1))
        return self._step((2 * here - ahead - behind) / (2 * _PROBE**2))[0]

    def _step(self, residual: Array) -> tuple[Array, Array, float]:
        """The changes of x and λ that leave the gauges as they are, and the work done."""
        free = self._body.factors.solve(residual)
        gap = -self._body.dot(self._gauges, free)
        step, change = free + gap @ self.shapes, self.stiffness @ gap
        return step, change, abs(float(self._body.dot(step, residual + change @ self._loads)))

    def _mixed(self, past: list[tuple[Array, ...]]) -> tuple[Array, Array]:
        """Anderson's acceleration: the mean of the iterates whose mean step does the least work."""
        x, multipliers, steps, forces = map(np.array, zip(*past, strict=True))
        work = self._body.dot(steps, forces)
        scale = 1 / np.sqrt(np.abs(np.diag(work)))
        weights = scale * np.linalg.lstsq(work * np.outer(scale, scale), scale)[0]
        weights /= weights.sum()
        return weights @ x, weights @ multipliers
