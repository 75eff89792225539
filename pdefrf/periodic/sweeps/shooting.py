"""Steady states by integration in time, without the wait for the transient.

At light damping a transient lasts thousands of periods, and a slow drift looks like a steady state.
So the tangent map is integrated too, to show where the transient ends, and the simulation
restarts from there: Newton's method on the map over one period.
"""

import numpy as np

from pdefrf.base.arrays import EPSILON, Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.newton import undamped_newton
from pdefrf.periodic.flow import FINEST_TOLERANCE, Flow, tolerable
from pdefrf.periodic.multiple_shooting import free_offsets
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.sweeps.amplitude_continuation import RoughOrbit
from pdefrf.periodic.sweeps.sizes import orbit_scales
from pdefrf.periodic.sweeps.thresholds import (
    CANCELLATION,
    DIVERGENT_GROWTH,
    INTEGRATION_SHARE,
    JACOBIAN_SAMPLES,
    LARGEST_NOISE,
    LAST_STEP_FACTOR,
    LAST_STEP_OVER_NOISE,
    SHOOTING_NEWTON_STEPS,
    SLOWEST_DECAY,
    TANGENT_SHARE,
    TANGENT_TOLERANCE,
    TOLERANCE_OVER_NOISE,
)


def shoot(
    dynamics: Dynamics, omega: float, guess: RoughOrbit, tol: float, points: int, most: int
) -> Array | None:
    """The periodic solution near a guess, on so many points, or None.

    Args:
        tol: The integrator's tolerance.
        most: The limit on evaluations of the model in one period.

    Raises:
        SolveError: At that limit, or if the transient is too slow to be seen.
    """
    scales, noise = _scales(dynamics, omega, guess)
    problem = OrbitProblem(dynamics, omega, guess.amplitude)
    flow = Flow(problem, dynamics.equilibrium, scales)
    enough = max(LAST_STEP_FACTOR * tol, LAST_STEP_OVER_NOISE * noise.max())
    period, tangent_tol = np.array([0, 2 * np.pi]), TANGENT_TOLERANCE

    def newton_step(start: Array) -> tuple[Array, float, None] | None:
        """δ from (I − M) δ = x(2π) − x(0) for the monodromy matrix M, and its size."""
        nonlocal tol, tangent_tol
        if (motion := flow.motions(start, period, tol + noise, tangent_tol, most)) is None:
            return None
        loss = np.eye(len(scales)) - motion.maps[0, 0]
        if not np.isfinite(loss).all():
            return None
        if free := free_offsets(problem, scales, guess.states, motion.maps[0]):
            loss += free.forces @ free.gauges
        if (decay := np.abs(np.linalg.eigvals(loss)).min()) < 1 / SLOWEST_DECAY:
            raise SolveError("the transient is too slow to simulate", Status.TOLERANCE)
        # The integrator's error reaches the orbit divided by min |1 − μ|, for multipliers μ.
        tol = max(min(tol, INTEGRATION_SHARE * enough * decay), FINEST_TOLERANCE)
        tangent_tol = min(tangent_tol, TANGENT_SHARE * decay)
        change = np.linalg.solve(loss, motion.states[0, -1] - start[0])
        return change, np.abs(change).max(), None

    start = (guess.states[:1] - flow.origin) / scales
    for iterate in undamped_newton(
        newton_step, start, SHOOTING_NEWTON_STEPS, lambda last: max(DIVERGENT_GROWTH * last, enough)
    ):
        # After steps s₀ and s₁, about s₁² / s₀ is left.
        if iterate.size * min(1.0, iterate.size / iterate.previous or 1.0) <= enough:
            path = flow.paths(iterate.x, np.linspace(0, 2 * np.pi, points + 1), tol + noise, most)
            return None if path is None else flow.origin + scales * path[0, :-1]
    return None


def finest_tolerance(dynamics: Dynamics, omega: float, orbit: RoughOrbit) -> float:
    """The tolerance below which rounding would decide the integrator's steps."""
    scales, noise = _scales(dynamics, omega, orbit)
    reach = np.abs(orbit.states - dynamics.equilibrium).max(axis=0) / scales
    return float(max(FINEST_TOLERANCE * max(reach.max(), 1.0), TOLERANCE_OVER_NOISE * noise.max()))


def _scales(dynamics: Dynamics, omega: float, orbit: RoughOrbit) -> tuple[Array, Array]:
    """Each state's scale for the integrator, and its rounding error relative to that scale."""
    rates, x, u = dynamics.rates, orbit.states, orbit.inputs(dynamics, omega)
    sizes = orbit_scales(dynamics, omega, x[None], u[None])[0]
    few = slice(None, None, max(1, len(x) // JACOBIAN_SAMPLES))
    coupling, slopes = (
        np.nan_to_num(np.abs(split.jacobian(x[few], u[few])), posinf=0.0).mean(axis=0)
        for split in (rates, dynamics.outputs)
    )
    # If a state nearly cancels in an output or an argument, its scale shrinks by the same factor.
    moves = np.hstack([rates.arguments(x - dynamics.equilibrium, u), dynamics.outputs(x, u)])
    shares = np.vstack([rates.argument_sizes(np.eye(len(sizes))).T, slopes]) * sizes
    fractions = ratio(np.abs(moves).max(axis=0)[:, None], shares)
    scales = sizes * np.where(fractions > CANCELLATION, fractions, 1.0).min(axis=0, initial=1.0)
    scales = tolerable(scales, coupling, omega)
    forces = rates.term_sizes(x[few], u[few]).max(axis=0)
    terms = np.abs(x).max(axis=0) + forces / (omega + np.diag(coupling))
    return scales, np.minimum(np.nan_to_num(EPSILON * terms / scales), LARGEST_NOISE)
