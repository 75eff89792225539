"""Steady states by integration in time, without the wait for the transient.

At light damping a transient lasts thousands of periods, and a slow drift looks like a steady state.
So neighbouring trajectories are integrated too, to show where the transient ends, and the
simulation restarts from there: Newton's method on the map over one period.
"""

import numpy as np

from pdefrf.base.arrays import EPSILON, Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.newton import undamped_newton
from pdefrf.periodic.flow import RELATIVE, Flow, tolerable
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.sweeps.amplitude_continuation import RoughOrbit
from pdefrf.periodic.sweeps.sizes import orbit_scales

_NEWTON_STEPS = 12
_NUDGE = 1e-6
# Neighbouring trajectories cannot show a decay that takes more periods than this.
_SLOWEST = 1e8
# A signal this much smaller than its terms is zero, and needs no relative accuracy.
_CANCELLED = 1e-8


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
    flow = Flow(OrbitProblem(dynamics, omega, guess.amplitude), dynamics.equilibrium, scales)
    phases = np.linspace(0, 2 * np.pi, points + 1)
    nudges = np.maximum(_NUDGE, np.minimum(1e5 * noise, 1e-3))
    # Newton's method squares what is left after a step of this size.
    enough = max(10 * np.sqrt(tol), 1e3 * noise.max())

    def newton_step(path: Array) -> tuple[Array, float, None] | None:
        """The change to the path from its first state, with that state corrected."""
        nonlocal tol
        starts = path[0] + np.vstack([0 * nudges, np.diag(nudges)])
        if (paths := flow.integrate(starts, phases, tol + noise, most, phases[1])) is None:
            return None
        spread = (paths[:, 1:] - paths[:, :1]) / nudges[:, None]
        loss = np.eye(len(scales)) - spread[-1]
        if (decay := np.abs(np.linalg.eigvals(loss)).min()) < 1 / _SLOWEST:
            raise SolveError("the transient is too slow to simulate", Status.TOLERANCE)
        # A slow decay magnifies the integrator's error.
        tol = max(min(tol, 0.01 * enough * decay), RELATIVE)
        correction = np.linalg.solve(loss.T, paths[-1, 0] - path[0]) @ spread
        return paths[:, 0] - path + correction, np.abs(correction).max(), None

    start = (guess.states[:1] - flow.origin) / scales
    for iterate in undamped_newton(newton_step, start, _NEWTON_STEPS, lambda last: 2 * last):
        if iterate.size <= enough:
            return flow.origin + scales * iterate.x[:-1]
    return None


def finest_tolerance(dynamics: Dynamics, omega: float, orbit: RoughOrbit) -> float:
    """The tolerance below which rounding would decide the integrator's steps."""
    scales, noise = _scales(dynamics, omega, orbit)
    reach = np.abs(orbit.states - dynamics.equilibrium).max(axis=0) / scales
    return float(max(RELATIVE * max(reach.max(), 1.0), 4 * noise.max()))


def _scales(dynamics: Dynamics, omega: float, orbit: RoughOrbit) -> tuple[Array, Array]:
    """The change in each state that matters, and its rounding error relative to that."""
    rates, x, u = dynamics.rates, orbit.states, orbit.inputs(dynamics, omega)
    sizes = orbit_scales(dynamics, omega, x[None], u[None])[0]
    few = slice(None, None, max(1, len(x) // 16))
    coupling, slopes = (
        np.nan_to_num(np.abs(split.jacobian(x[few], u[few])), posinf=0.0).mean(axis=0)
        for split in (rates, dynamics.outputs)
    )
    # A state matters on a scale below its own where it nearly cancels in an output or an argument.
    moves = np.hstack([rates.arguments(x - dynamics.equilibrium, u), dynamics.outputs(x, u)])
    shares = np.vstack([rates.argument_sizes(np.eye(len(sizes))).T, slopes]) * sizes
    fractions = ratio(np.abs(moves).max(axis=0)[:, None], shares)
    scales = sizes * np.where(fractions > _CANCELLED, fractions, 1.0).min(axis=0, initial=1.0)
    scales = tolerable(scales, coupling, omega)
    forces = rates.term_sizes(x[few], u[few]).max(axis=0)
    terms = np.abs(x).max(axis=0) + forces / (omega + np.diag(coupling))
    return scales, np.minimum(np.nan_to_num(EPSILON * terms / scales), 1e-4)
