"""Newton's method on one problem at a time: damped from a poor guess, undamped from a good one.

Progress is judged by the size of the step, which unlike the residual depends neither on the units
of the equations nor on their stiffness (the natural monotonicity test of Deuflhard).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.samples import peak

# Derived: a relative step near the square root of machine precision would be the last if it were
# not rounding noise. So steps below this that stop shrinking end the iteration.
NOISE = 1e-7
# Fitted: an iteration is progress if, in some column, its step is below this share of the shortest
# so far. This decides when a solve has failed.
_PROGRESS = 0.999
# Fitted: the matrix is kept while each step is below this share of the one before (cost).
_FAST_CONTRACTION = 0.05
# Fitted: a matrix from within this relative distance of the solution serves as the solution's,
# also for estimates of its error.
_CLOSE = 1e-2
# Fitted: the line search accepts λ if the next step is shorter by λ over this number (cost).
_DESCENT_DIVISOR = 4
# Fitted: beside a kink no step need be downhill for the old slopes. Below this damping, a next step
# up to so many times as long is accepted, so as to cross the kink and get new slopes (cost).
_CROSSING_DAMPING, _CROSSING_GROWTH = 0.02, 2
# Fitted: if the next step is this many times as long, λ is divided by the second, not by 2 (cost).
_OVERSHOOT, _DEEP_CUT = 100, 8


class Linearised(Protocol):
    """Equations F(x) = 0 with their Jacobian J factorised at one point.

    Unknowns have the shape (points, columns), and each column has a unit of its own.
    """

    def newton_step(self, x: Array) -> Array:
        """−J⁻¹ F(x)."""

    def weights(self, x: Array, step: Array, accuracy: float) -> Array:
        """For each column, 1 over the size that its steps are measured against."""

    def holds_at(self, x: Array) -> bool:
        """Whether J is still about the Jacobian at x."""


Model = TypeVar("Model", bound=Linearised)
Extra = TypeVar("Extra")


@dataclass(frozen=True)
class Patience:
    """When `damped_newton` gives up.

    Attributes:
        iterations: The most Jacobians.
        setbacks: The most iterations without progress.
        least_damping: The smallest share of a step that is tried; 1 for full steps only.
    """

    iterations: int
    setbacks: int
    least_damping: float


class Root(NamedTuple, Generic[Model]):
    """A solution, the last step as a bound on its error, and a Jacobian from close to it."""

    x: Array
    last_step: Array
    linearised: Model


def damped_newton(
    linearise: Callable[[Array], Model | None], x: Array, accuracy: float, patience: Patience
) -> Root[Model] | None:
    """Iterate until the weighted step is below ``accuracy``. None on failure."""
    previous, shortest, setbacks = np.inf, np.full(x.shape[1], np.inf), 0
    for _ in range(patience.iterations):
        if (linear := linearise(x)) is None:
            return None
        step = linear.newton_step(x)
        weights = linear.weights(x, step, accuracy)
        size = _size(step, weights)
        # Far out a power or an exponential takes many steps, but each is shorter than the last.
        setbacks += not np.any(peak(step) < _PROGRESS * shortest)
        shortest = np.minimum(shortest, peak(step))
        if not np.isfinite(size) or setbacks > patience.setbacks:
            return None
        if size > accuracy and not previous / 2 < size < NOISE:
            previous = size
            if (found := line_search(linear.newton_step, x, step, weights, patience)) is None:
                return None
            x, step = _reusing_factors(linear, *found, weights, size, accuracy)
            if size > _CLOSE or not _size(step, weights) <= accuracy:
                continue
        if size <= NOISE**2 or linear.holds_at(x + step):
            return Root(x + step, step, linear)
        x = x + step
    return None


def line_search(
    newton_step: Callable[[Array], Array], x: Array, step: Array, weights: Array, patience: Patience
) -> tuple[Array, Array] | None:
    """The iterate x + λ step, and the step from there with the same matrix.

    λ is the first of 1, 1/2, ... for which that next step is shorter by the factor 1 − λ/4.
    """
    size, damping = np.linalg.norm(step * weights), 1.0
    while damping >= patience.least_damping:
        trial = x + damping * step
        following = newton_step(trial)
        remaining = np.linalg.norm(following * weights)
        is_downhill = remaining <= (1 - damping / _DESCENT_DIVISOR) * size or remaining < NOISE
        is_crossing = damping < _CROSSING_DAMPING and remaining < _CROSSING_GROWTH * size
        if is_downhill or is_crossing or patience.least_damping == 1:
            return trial, following
        damping /= 2 if remaining < _OVERSHOOT * size else _DEEP_CUT
    return None


def _reusing_factors(
    linear: Linearised, x: Array, step: Array, weights: Array, previous: float, accuracy: float
) -> tuple[Array, Array]:
    """Simplified Newton steps, for as long as they shrink fast."""
    while accuracy < (size := _size(step, weights)) < _FAST_CONTRACTION * previous:
        following = linear.newton_step(x + step)
        if not _size(following, weights) < size:
            break
        x, step, previous = x + step, following, size
    return x, step


def _size(step: Array, weights: Array) -> float:
    return (peak(step) * weights).max()


class Iterate(NamedTuple, Generic[Extra]):
    """A point after a full step, the sizes of that step and the one before, and a by-product."""

    x: Array
    size: float
    previous: float
    extra: Extra


def undamped_newton(
    newton_step: Callable[[Array], tuple[Array, float, Extra] | None],
    x: Array,
    iterations: int,
    allowed: Callable[[float], float],
) -> Iterator[Iterate[Extra]]:
    """Full steps from a prediction. The caller stops when it is content with an iterate.

    The iterates end early if a step is too large, which means that the prediction was too far off
    and that going on might lead to another solution.

    Args:
        newton_step: Gives the step from a point, its size and a by-product; or None.
        allowed: From the last step's size, inf at first, to the bound on the next one's.
    """
    previous = np.inf
    for _ in range(iterations):
        if (found := newton_step(x)) is None or not found[1] < allowed(previous):
            return
        step, size, extra = found
        x = x + step
        yield Iterate(x, size, previous, extra)
        previous = size
