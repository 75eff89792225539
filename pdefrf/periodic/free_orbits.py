"""Periodic orbits of an unforced conservative system, whose period is not known beforehand.

Such orbits come in families, so their equations are one short of independent. A negative damping
ε (x - centre) restores the count: it feeds energy in unless ε is zero, so ε is solved for and comes
out as zero.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.base.arrays import EPSILON, TINY, Array
from pdefrf.base.errors import SolveError
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.bordered import Bordered
from pdefrf.numerics.cyclic import longest
from pdefrf.numerics.newton import damped_newton
from pdefrf.numerics.samples import largest_entries, peak, swing
from pdefrf.numerics.scaling import state_scales
from pdefrf.periodic.box import PIN, Box, Linearisation
from pdefrf.periodic.interpolation import interpolate, resample
from pdefrf.periodic.newton import PATIENCE
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.richardson import MOST_POINTS, ROUNDING_MARGIN, ErrorEstimate, first_grid

# Fitted: Newton's method stops at this share of the tolerance, or at the second number (error).
_NEWTON_SHARE, _ROUGHEST = 1e-2, 1e-6
# Fitted: the rounding error of the frequency and of ε, over omega. No error is reported below it.
_FREQUENCY_ROUNDING = 256 * EPSILON


@dataclass(frozen=True, eq=False)
class FreeOrbit:
    """One period of a free oscillation.

    Attributes:
        states: With shape (N, states), at `waveform.phases(N)`.
        omega: 2π over the period.
        state_error, omega_error: Estimated largest absolute errors.
        converged: Whether they are within the tolerance, or as small as rounding allows.
    """

    states: Array
    omega: float
    state_error: Array
    omega_error: float
    converged: bool

    def at(self, phases: ArrayLike) -> Array:
        """The states at any values of ωt, with shape (*phases.shape, states)."""
        return interpolate(self.states, phases)


def solve_free_orbit(
    dynamics: Dynamics,
    guess: Array,
    omega: float,
    *,
    held: Array,
    values: ArrayLike,
    tol: float,
) -> FreeOrbit:
    """The orbit with zero input on which held @ x = values at t = 0: two conditions.

    Args:
        guess: States of shape (N, states) at `waveform.phases(N)`, for any N, which roughly meet
            both conditions in the first row. A linear mode or a neighbouring orbit will do.
        omega: The guess's frequency.
        tol: The error to reach in the frequency, and in each state relative to its swing.

    Raises:
        SolveError: If Newton's method fails, or the motion gains or loses energy.
    """
    rates, limit = dynamics.rates, min(MOST_POINTS, longest(dynamics.size))
    points = min(first_grid(guess, tol, rates.is_kinked), limit // 4)
    problem = _Problem(dynamics, guess.mean(axis=0), omega, held, np.asarray(values))
    unknowns = np.column_stack([guess, np.ones(len(guess)), np.zeros(len(guess))])
    estimate = ErrorEstimate(rates)
    while True:
        with np.errstate(all="ignore"):
            unknowns, best, rounding = problem.solve(
                resample(unknowns, points), _NEWTON_SHARE * tol
            )
        error = estimate.update(best, lambda other: peak(other - best), rounding)  # noqa: B023
        wanted = (
            tol * np.append(swing(best[:, :-2]), [best[0, -2], np.inf]) + ROUNDING_MARGIN * rounding
        )
        converged = bool(np.all(error <= wanted))
        if converged or estimate.has_stalled or (points := 2 * points) > limit:
            break
    if 2 * np.pi * (abs(best[0, -1]) - error[-1]) > tol:
        raise SolveError(
            "the unforced motion gains or loses energy, so it has no periodic orbit through this "
            "point; free orbits need an undamped system"
        )
    return FreeOrbit(best[:, :-2], omega * best[0, -2], error[:-2], omega * error[-2], converged)


@dataclass(frozen=True)
class _Problem:
    """The unknowns are the states and two constant columns: the frequency and ε, over omega."""

    dynamics: Dynamics
    centre: Array
    omega: float
    held: Array
    values: Array

    def box(self, unknowns: Array) -> Box:
        frequency, feed = self.omega * unknowns[0, -2:]
        unfolded = self.dynamics.rates.with_growth(feed, self.centre)
        return Box(OrbitProblem(self.dynamics, frequency, 0.0), len(unknowns), unfolded)

    def solve(self, unknowns: Array, accuracy: float) -> tuple[Array, Array, Array]:
        """The scheme's solution, that solution to fourth order, and its rounding errors."""
        root = damped_newton(self._linearised, unknowns, min(accuracy, _ROUGHEST), PATIENCE)
        if root is None:
            raise SolveError("no free periodic orbit was found near the guess; lower the amplitude")
        unknowns, linear = root.x, root.linearised
        correction = linear.solve(-linear.box.truncation(unknowns[:, :-2]), np.zeros(2))
        return unknowns, unknowns + correction, linear.rounding

    def _linearised(self, unknowns: Array) -> "_Linearised | None":
        if not unknowns[0, -2] > 0:
            return None
        box, x = self.box(unknowns), unknowns[:, :-2]
        jacobians = box.jacobians(x)
        rounding = np.append(box.rounding(x, jacobians), [_FREQUENCY_ROUNDING] * 2)
        is_finite = np.isfinite(rounding).all() and np.isfinite(jacobians).all()
        return _Linearised(self, box, unknowns, jacobians, rounding) if is_finite else None


class _Linearised:
    """Newton's matrix. Its banded part is singular at every solution, so that part is pinned."""

    def __init__(
        self, problem: _Problem, box: Box, unknowns: Array, jacobians: Array, rounding: Array
    ) -> None:
        self._problem, self.box, self.rounding, x = problem, box, rounding, unknowns[:, :-2]
        scales = state_scales(peak(x), largest_entries(jacobians), box.frequency)
        self._linear = Linearisation(box, jacobians, scales, pinned=True)
        by_frequency = box.increments(box.values(x)) / unknowns[0, -2]
        by_feed = -problem.omega * box.increments(x - problem.centre)
        borders = self._linear.solve_factored(-np.array([by_frequency, by_feed]))
        n, self._held_sizes = len(scales), np.abs(problem.held) @ scales
        held = problem.held * scales / self._held_sizes[:, None]

        def conditions(change: Array) -> Array:
            """The term PIN x[0], which the impulses must cancel, and the held states."""
            first = change[..., 0, :] / scales
            return np.concatenate([PIN * first, first @ held.T], axis=-1)

        responses = np.concatenate([self._linear.responses, borders])
        self._bordered = Bordered(responses, conditions, -np.diag([1.0] * n + [0.0, 0.0]))

    def solve(self, right: Array, shift: Array) -> Array:
        """The change that alters the residual by ``right`` and the held states by ``shift``."""
        change = self._linear.solve_factored(right)
        targets = np.append(np.zeros(change.shape[-1]), shift / self._held_sizes)
        change = self._bordered.moved(change, weights := self._bordered.weights(change, targets))
        return np.column_stack([change, np.tile(weights[-2:], (len(change), 1))])

    def weights(self, unknowns: Array, step: Array, accuracy: float) -> Array:
        sizes = np.append(swing(unknowns[:, :-2]), [1.0, 1.0]) + self.rounding / accuracy
        return 1 / np.maximum(np.maximum(sizes, peak(step)), TINY)

    def holds_at(self, unknowns: Array) -> bool:
        return self._linear.holds_at(unknowns[:, :-2])

    def newton_step(self, unknowns: Array) -> Array:
        problem, x = self._problem, unknowns[:, :-2]
        return self.solve(-problem.box(unknowns).residual(x), problem.values - problem.held @ x[0])
