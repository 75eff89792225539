"""The full model in time, by the generalised-α method (Chung and Hulbert 1993)."""

from collections.abc import Callable, Iterator

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.builders.solids.body import Body

# Fitted: the spectral radius at infinite frequency. Without damping there, as in the trapezoidal
# rule, large rotations make the mesh's highest modes grow.
_RADIUS = 0.7
# Derived: the weights of the old inertia and of the old force, and Newmark's, for second order.
_ALPHA_M, _ALPHA_F = (2 * _RADIUS - 1) / (_RADIUS + 1), _RADIUS / (_RADIUS + 1)
# Derived: likewise.
_GAMMA, _BETA = 0.5 - _ALPHA_M + _ALPHA_F, (1 - _ALPHA_M + _ALPHA_F) ** 2 / 4
# Fitted: Newton's method stops at a step of this share of the change in one step of time.
_ACCURACY = 1e-6
# Fitted: the tangent is renewed if a step is not below this share of the last. Cost only.
_SLOW = 0.1
# Limit: the Newton steps in one step of time.
_STEPS = 25


def integrate(
    body: Body, start: Array, load: Callable[[int], Array], step: float, count: int
) -> Iterator[Array]:
    """x after each step of M x'' + f(x) = load. Collective.

    Args:
        start: x, x' and x''.
        load: The load after so many steps.
    """
    x, v, a = start
    shift = (1 - _ALPHA_M) / ((1 - _ALPHA_F) * _BETA * step**2)
    excess, reach = body.force(x) - load(0), 0.0
    body.factorise(x, shift)
    for number in range(1, count + 1):
        coasting = x + step * v + (0.5 - _BETA) * step**2 * a
        applied = load(number)
        known = applied - (_ALPHA_M * body.mass(a) + _ALPHA_F * excess) / (1 - _ALPHA_F)
        new, last = coasting + _BETA * step**2 * a, np.inf
        reach = max(reach, body.norm(new - x))
        for _ in range(_STEPS):
            inertia = shift * body.mass(new - coasting)
            change = body.factors.solve(known - inertia - body.force(new))
            new, size = new + change, body.norm(change)
            if size <= _ACCURACY * reach:
                break
            if size == np.inf or (size > _SLOW * last and not body.factorise(new, shift)):
                break
            last = size
        if not size <= _ACCURACY * reach:
            raise SolveError(
                f"the full model could not be integrated beyond step {number}; add steps"
            )
        # The balance of this step gives f(x) without assembling it again.
        excess = known - shift * body.mass(new - coasting) - applied
        acceleration = (new - coasting) / (_BETA * step**2)
        x, v, a = new, v + step * ((1 - _GAMMA) * a + _GAMMA * acceleration), acceleration
        yield x
