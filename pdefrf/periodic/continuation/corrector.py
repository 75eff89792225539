"""The corrector of path following: Newton's method on a hyperplane across the branch."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.split import Split
from pdefrf.numerics.bordered import Bordered
from pdefrf.numerics.samples import following, peak, swing
from pdefrf.periodic.box import Box, Linearisation
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.problem import OrbitProblem

_ITERATIONS = 12
# Within this distance of a solution, a matrix is good for its tangent and its deferred correction.
_CLOSE = 4e-3


@dataclass(frozen=True)
class Point:
    """An orbit on a branch, to fourth order.

    Attributes:
        slope: The cosine between the branch's direction and the axis of the varied quantity.
        error: The estimated relative error of the outputs and of the nonlinearities' arguments.
    """

    vector: Array
    slope: float
    error: float
    metric: Metric

    @property
    def states(self) -> Array:
        return self.metric.states(self.vector)

    @property
    def position(self) -> float:
        return float(self.vector[-1])


@dataclass(frozen=True)
class CorrectedPoint:
    """A solution of the second-order scheme, its unit tangent, and the point corrected from it.

    Attributes:
        orientation: A sign that stays the same on one grid, round folds and corners too, unless the
            path turns back on itself or crosses another branch.
    """

    vector: Array
    tangent: Array
    point: Point
    orientation: float


def correct(
    family: Family, metric: Metric, guess: Array, direction: Array, tol: float, hold: bool = False
) -> CorrectedPoint | None:
    """The solution on the hyperplane through ``guess`` normal to ``direction``, or None.

    With ``hold`` the position stays as it is instead, and ``direction`` only orients the tangent.
    """
    forward = metric.embed(metric.embed(direction))
    normal = pack(np.zeros(len(guess) - 1), 1.0) if hold else forward
    vector, previous = guess, 1.0
    for _ in range(_ITERATIONS):
        bordered, residual = _bordered(family, metric, vector, normal)
        step = bordered.step(residual, bordered.linear.box, metric.states(vector))
        vector, size = vector + step, metric.length(step)
        # A step that grows means that the prediction was too far off (Fey 1992, condition 3.53).
        # Small ones may, as points of the grid cross a kink.
        if not size < max(previous, _CLOSE):
            return None
        if size < _CLOSE and size**2 < 0.3 * tol * min(previous, 0.1):
            x = metric.states(vector)
            box = Box.ramped(family.at(vector[-1]), len(x), metric.switches)
            last = bordered.step(box.residual(x), box, x)
            # At a jump, what is left to do can sit in a few points, where a length hides it.
            left = np.abs(metric.embed(last)[:-1]).max() * math.sqrt(x.size / 2)
            if left < 0.1 * tol and bordered.linear.holds_at(metric.states(vector + last)):
                return _finish(family, metric, vector + last, bordered, forward, tol)
        previous = size
    return None


def tangent_at(family: Family, metric: Metric, vector: Array) -> Array:
    """The unit tangent, up to its sign, that the Jacobian at any states and position gives."""
    tangent = _bordered(family, metric, vector, vector)[0].tangent
    return tangent / metric.length(tangent)


def _bordered(
    family: Family, metric: Metric, vector: Array, normal: Array
) -> tuple["_Bordered", Array]:
    """Newton's matrix, and the residual."""
    x, position = metric.states(vector), float(vector[-1])
    problem = family.at(position)
    box = Box.ramped(problem, len(x), metric.switches)
    f = box.values(x)
    linear = Linearisation(box, box.jacobians(x), metric.means, metric.pinned)
    column = family.derivative(position, box, x, f)
    return _Bordered(linear, column, normal), following(x) - x - box.increments(f)


class _Bordered:
    """Newton's matrix with a column for the position, and a row for the hyperplane."""

    def __init__(self, linear: Linearisation, column: Array, normal: Array) -> None:
        self.linear = linear
        total: Array | float = 0.0
        if linear.responses is not None:
            total = column.sum(axis=0)
            total = total * (np.abs(total) > 64 * EPSILON * np.abs(column).sum(axis=0))
        self.tangent = pack(-linear.solve(column, total), 1.0)
        self._bordered = Bordered(self.tangent[None], lambda change: change.dot(normal[:, None]))

    def slide(self, change: Array) -> float:
        """The change of position that brings a change back onto the hyperplane."""
        return float(self._bordered.weights(change)[0])

    def step(self, residual: Array, box: Box | None = None, x: Array | None = None) -> Array:
        """What cancels a residual. Without a box and states, its sum is taken to be zero."""
        total = 0.0 if self.linear.responses is None or box is None or x is None else box.total(x)
        change = pack(-self.linear.solve(residual, total), 0.0)
        return self._bordered.solve(change)


def _finish(
    family: Family, metric: Metric, vector: Array, bordered: _Bordered, forward: Array, tol: float
) -> CorrectedPoint | None:
    """The tangent, the deferred correction and its error.

    Fey (§7.2.4) found that correction unreliable beside a fold. Made on the hyperplane it is not,
    because the bordered matrix stays regular there.
    """
    corrected = vector + bordered.step(bordered.linear.box.truncation(metric.states(vector)))
    tangent = bordered.tangent / metric.length(bordered.tangent)
    if forward @ tangent < 0:
        tangent = -tangent
    error = _error(family, metric, corrected, bordered, tol)
    if not math.isfinite(error):
        return None
    point = Point(corrected, metric.position * tangent[-1], error, metric)
    return CorrectedPoint(
        vector, tangent, point, bordered.linear.sign * math.copysign(1, tangent[-1])
    )


def _error(family: Family, metric: Metric, vector: Array, bordered: _Bordered, tol: float) -> float:
    """The error that follows from the defect which the orbit leaves on a finer grid.

    At a fold no orbit is accurate for an exact position, so the value may be off by tol / 100.
    """
    x, position = metric.states(vector), float(vector[-1])
    problem = family.at(position)
    # Many points notice a brief contact that the grid steps over.
    parts = max(4, 2048 // len(x)) if problem.dynamics.rates.is_kinked else 2
    finer = Box.ramped(problem, parts * len(x), metric.switches)
    change = pack(bordered.linear.defect_correction(x, finer), 0.0)
    slack = 1e-2 * tol * family.size(position) / abs(family.speed(position))
    error = metric.states(
        change + min(max(bordered.slide(change), -slack), slack) * bordered.tangent
    )
    # A stiff model magnifies the part of the defect that alternates from point to point.
    error = error + following(error)
    noise = 1e3 * metric.rounding
    error -= np.minimum(np.maximum(error, -noise), noise)
    return _relative_change(problem, x, error, finer.u[::parts])


def _relative_change(problem: OrbitProblem, x: Array, change: Array, u: Array) -> float:
    signals, sizes = _judged(problem.dynamics)
    both = signals.values_along(np.concatenate((x, x + change)), np.concatenate((u, u)))
    y, moved = both[: len(x)], both[len(x) :]
    # What is zero but for rounding, as a difference of equal states is, has no relative error.
    least = sizes.dot(peak(x)) + 1e-300
    return float((peak(moved - y) / (swing(y) + least)).max(initial=0.0))


@lru_cache(maxsize=4)
def _judged(dynamics: Dynamics) -> tuple[Split, Array]:
    """The outputs that do not jump, followed by the arguments on which the multipliers depend."""
    signals = dynamics.outputs.with_arguments_of(dynamics.rates, ~dynamics.outputs.jumps)
    return signals, 1e-9 * np.abs(signals.matrices.A)
