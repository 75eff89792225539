"""Damped Newton iteration on one grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.scaling import state_scales
from pdefrf.periodic.box import Box, Linearisation, has_slow_mode, peak, swing

_ITERATIONS, _SETBACKS = 60, 12
_SMALLEST_DAMPING = 1e-10
# Steps below this that stop shrinking are rounding noise.
NOISE = 1e-7


@dataclass(frozen=True)
class GridSolution:
    """A solution of the box scheme, with the last Newton step as a bound on what is left."""

    states: Array
    last_step: Array
    linearisation: Linearisation
    rounding: Array


def solve_on_grid(box: Box, x: Array, accuracy: float) -> GridSolution | None:
    """Iterate until a step is below ``accuracy`` times each state's swing. None on failure."""
    found = _iterate(box, x, accuracy, damped)
    # Damping stalls against a stiff stop, where full steps soon find the points in contact.
    return _iterate(box, x, accuracy, _undamped) if not found and box.rates.is_kinked else found


def _iterate(
    box: Box, x: Array, accuracy: float, advance: Callable[..., tuple[Array, Array] | None]
) -> GridSolution | None:
    with np.errstate(all="ignore"):
        previous, shortest, setbacks = np.inf, np.full(x.shape[1], np.inf), 0
        for _ in range(_ITERATIONS):
            jacobians = box.jacobians(x)
            rounding = box.rounding(x, jacobians)
            if not (np.isfinite(rounding).all() and np.isfinite(jacobians).all()):
                return None
            scales = state_scales(peak(x), peak(jacobians).T, box.frequency)
            linear = Linearisation(box, jacobians, scales, has_slow_mode(jacobians, box.frequency))
            step = linear.newton_step(x)
            sizes = np.maximum(swing(x), peak(step))
            weights = 1 / np.maximum(sizes + rounding / accuracy, 1e-300)
            size = (peak(step) * weights).max()
            # Far out a power or an exponential takes many steps, but each is shorter than the last.
            setbacks += not np.any(peak(step) < 0.999 * shortest)
            shortest = np.minimum(shortest, peak(step))
            if not np.isfinite(size) or setbacks > _SETBACKS:
                return None
            if size > accuracy and not previous / 2 < size < NOISE:
                previous = size
                if (found := advance(linear.newton_step, x, step, weights)) is None:
                    return None
                x, step = _reusing_factors(linear, *found, weights, size, accuracy)
                # The deferred correction needs a matrix from close to the solution.
                if size > 1e-2 or not (peak(step) * weights).max() <= accuracy:
                    continue
            if size > NOISE**2 and not linear.holds_at(x + step):
                x = x + step
                continue
            solution = GridSolution(x + step, step, linear, rounding)
            return solution if _is_balanced(box, solution, accuracy) else None
    return None


def relaxed(box: Box, x: Array) -> Array:
    """A better guess, from ever longer implicit steps in a second, slow time.

    This settles as a simulation would, so it gets past resonances that mislead Newton's method.
    """
    with np.errstate(all="ignore"):
        for rate in box.frequency * np.geomspace(2, 0.01, 40):
            if (found := _implicit_step(box, x, rate)) is None:
                break
            x = found[0]
    return x


def _implicit_step(box: Box, start: Array, rate: float) -> tuple[Array, Array] | None:
    jacobians = box.jacobians(start) - rate * np.eye(start.shape[1])
    scales = state_scales(peak(start), peak(jacobians).T, box.frequency)
    linear = Linearisation(box, jacobians, scales)

    def step_from(x: Array) -> Array:
        return -linear.solve(box.residual(x) + rate * box.increments(x - start))

    step = step_from(start)
    return damped(step_from, start, step, 1 / np.maximum(peak(start) + peak(step), 1e-300))


def damped(
    newton_step: Callable[[Array], Array], x: Array, step: Array, weights: Array
) -> tuple[Array, Array] | None:
    """The next iterate, and the step from there with the same matrix.

    Progress is judged on that step, which unlike the residual does not depend on units or on
    stiffness.
    """
    size, damping = np.linalg.norm(step * weights), 1.0
    while damping > _SMALLEST_DAMPING:
        trial = x + damping * step
        following = newton_step(trial)
        remaining = np.linalg.norm(following * weights)
        if remaining <= (1 - damping / 4) * size or remaining < NOISE:
            return trial, following
        # Beside a kink no step need be downhill for the old slopes: cross it and take new ones.
        if damping < 0.02 and remaining < 2 * size:
            return trial, following
        damping /= 2 if remaining < 100 * size else 8
    return None


def _undamped(
    newton_step: Callable[[Array], Array], x: Array, step: Array, weights: Array
) -> tuple[Array, Array]:
    return x + step, newton_step(x + step)


def _reusing_factors(
    linear: Linearisation, x: Array, step: Array, weights: Array, previous: float, accuracy: float
) -> tuple[Array, Array]:
    """Keep the matrix for as long as the steps shrink fast."""
    while accuracy < (size := (peak(step) * weights).max()) < 0.05 * previous:
        following = linear.newton_step(x + step)
        if not (peak(following) * weights).max() < size:
            break
        x, step, previous = x + step, following, size
    return x, step


def _is_balanced(box: Box, solution: GridSolution, accuracy: float) -> bool:
    """With a singular matrix the steps can vanish while a state still drifts."""
    if solution.linearisation.responses is None:
        return True
    x = solution.states
    terms = peak(box.rates.term_sizes(x, box.u)) + box.frequency * swing(x)
    allowed = (max(accuracy, NOISE) * terms + solution.rounding * box.frequency) * box.step
    return bool(np.all(np.abs(box.total(x)) <= allowed * box.points))
