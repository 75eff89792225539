"""The corrector of path following: Newton's method on a hyperplane across the branch.

States and position travel together in one vector: the states row by row, then the position.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdefrf.arrays import EPSILON, Array
from pdefrf.model.scaling import state_scales
from pdefrf.periodic.box import (
    Box,
    Linearisation,
    average,
    finite_jacobians,
    following,
    has_slow_mode,
    peak,
    sine,
    swing,
)
from pdefrf.periodic.family import Family, Member
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.jumps import jumping_rows

_ITERATIONS = 12
# Within this distance of a solution, a matrix is good for its tangent and its deferred correction.
_CLOSE = 2e-3


def pack(x: Array, position: float) -> Array:
    vector = np.empty(x.size + 1)
    vector[:-1], vector[-1] = x.ravel(), position
    return vector


@dataclass(frozen=True)
class Metric:
    """Lengths along a branch, in which a change of a state by its own size counts as about 1.

    Attributes:
        waves, means: The sizes of each state's oscillation and of its mean.
        position: The length of the whole range of the varied quantity.
        switches: The sizes of the arguments of sign(), which set the ramps' widths.
        rounding: Each state's rounding error.
        pinned: Whether linearisations here need the pin.
    """

    waves: Array
    means: Array
    position: float
    switches: Array
    rounding: Array
    pinned: bool

    @classmethod
    def around(
        cls, x: Array, family: Family, box: Box, switches: Array, before: "Metric | None" = None
    ) -> "Metric":
        """Sizes shrink only gradually, so that a branch can pass through a zero."""
        jacobians = finite_jacobians(box, x)
        rounding, waves = box.rounding(x, jacobians), swing(x)
        if np.any(waves <= 1e6 * rounding):
            waves = np.maximum(
                state_scales(waves, peak(jacobians).T, box.frequency), 1e6 * rounding
            )
        means = waves + np.abs(average(x))
        if before is not None:
            waves, means = (
                np.maximum(waves, 0.7 * before.waves),
                np.maximum(means, 0.7 * before.means),
            )
        length = max(5.0, 4 * abs(family.log_range) if family.name == "omega" else 0.0)
        return cls(
            waves, means, length, switches, rounding, has_slow_mode(jacobians, box.frequency)
        )

    def states(self, vector: Array) -> Array:
        return vector[:-1].reshape(-1, len(self.waves))

    def embed(self, change: Array) -> Array:
        """The change in coordinates in which this metric is Euclidean. The map is symmetric."""
        x = self.states(change)
        mean = average(x)
        scaled = ((x - mean) / self.waves + mean / self.means) * math.sqrt(2 / x.size)
        return pack(scaled, self.position * change[-1])

    def length(self, change: Array) -> float:
        scaled = self.embed(change)
        return math.sqrt(scaled @ scaled)

    def regrid(self, vector: Array, points: int) -> Array:
        return pack(resample(self.states(vector), points), vector[-1])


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
class Footing:
    """A solution of the second-order scheme, its unit tangent, and the point corrected from it."""

    vector: Array
    tangent: Array
    point: Point


def correct(
    family: Family, metric: Metric, guess: Array, direction: Array, tol: float, hold: bool = False
) -> Footing | None:
    """The solution on the hyperplane through ``guess`` normal to ``direction``, or None.

    With ``hold`` the position stays as it is instead, and ``direction`` only orients the tangent.
    """
    forward = metric.embed(metric.embed(direction))
    normal = pack(np.zeros(len(guess) - 1), 1.0) if hold else forward
    vector, previous = guess, 1.0
    for _ in range(_ITERATIONS):
        x, position = metric.states(vector), float(vector[-1])
        member = family.at(position)
        box = member.box(len(x), metric.switches)
        f = box.rates(x, box.u)
        linear = Linearisation(box, finite_jacobians(box, x), metric.means, metric.pinned)
        slope = family.derivative(position, member, box, x, f)
        bordered = _Bordered(linear, slope, normal)
        step = bordered.step(following(x) - x - box.increments(f), box, x)
        vector, size = vector + step, metric.length(step)
        # A step that grows means that the prediction was too far off (Fey 1992, condition 3.53).
        # Small ones may, as points of the grid cross a kink.
        if not size < max(previous, _CLOSE):
            return None
        if size < _CLOSE and size**2 < 0.3 * tol * min(previous, 0.1):
            x = metric.states(vector)
            box = family.at(vector[-1]).box(len(x), metric.switches)
            last = bordered.step(box.residual(x), box, x)
            # At a jump, what is left to do can sit in a few points, where a length hides it.
            if np.abs(metric.embed(last)[:-1]).max() * math.sqrt(x.size / 2) < 0.1 * tol:
                return _finish(family, metric, vector + last, bordered, forward, tol)
        previous = size
    return None


class _Bordered:
    """Newton's matrix with a column for the position, and a row for the hyperplane."""

    def __init__(self, linear: Linearisation, column: Array, normal: Array) -> None:
        self.linear = linear
        total: Array | float = 0.0
        if linear.responses is not None:
            total = column.sum(axis=0)
            total = total * (np.abs(total) > 64 * EPSILON * np.abs(column).sum(axis=0))
        self.tangent = pack(-linear.solve(column, total), 1.0)
        self._normal = normal / (normal @ self.tangent)

    def at_fixed_position(self, residual: Array, total: Array | float = 0.0) -> Array:
        return pack(-self.linear.solve(residual, total), 0.0)

    def slide(self, change: Array) -> float:
        """The change of position that brings a change back onto the hyperplane."""
        return -float(self._normal @ change)

    def step(self, residual: Array, box: Box | None = None, x: Array | None = None) -> Array:
        """What cancels a residual. Without a box and states, its sum is taken to be zero."""
        exact = self.linear.responses is not None and box is not None and x is not None
        change = self.at_fixed_position(residual, box.total(x) if exact else 0.0)
        return change + self.slide(change) * self.tangent


def _finish(
    family: Family, metric: Metric, vector: Array, bordered: _Bordered, forward: Array, tol: float
) -> Footing | None:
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
    return Footing(vector, tangent, Point(corrected, metric.position * tangent[-1], error, metric))


def _error(family: Family, metric: Metric, vector: Array, bordered: _Bordered, tol: float) -> float:
    """The error that follows from the defect which the orbit leaves on a finer grid.

    At a fold no orbit is accurate for an exact position, so the value may be off by tol / 100.
    """
    x, position = metric.states(vector), float(vector[-1])
    member = family.at(position)
    parts = 4 if member.dynamics.rates.is_kinked else 2
    box = bordered.linear.box
    change = bordered.at_fixed_position(*box.defect(x, member.box(parts * len(x), metric.switches)))
    slack = 1e-2 * tol * family.size(position) / abs(family.speed(position))
    error = metric.states(
        change + min(max(bordered.slide(change), -slack), slack) * bordered.tangent
    )
    # A stiff model magnifies the part of the defect that alternates from point to point.
    error = error + following(error)
    noise = 1e3 * metric.rounding
    error -= np.minimum(np.maximum(error, -noise), noise)
    return _relative_change(member, x, error, member.amplitude * sine(len(x), member.periods))


def _relative_change(member: Member, x: Array, change: Array, u: Array) -> float:
    rates, outputs = member.dynamics.rates, member.dynamics.outputs
    both, smooth = np.array([x, x + change]), ~jumping_rows(outputs)
    y, moved = np.concatenate([outputs(both, u)[..., smooth], rates.arguments(both, u)], axis=-1)
    # What is zero but for rounding, as a difference of equal states is, has no relative error.
    least = 1e-9 * (np.abs(np.vstack([outputs.A[smooth], rates.C])) @ peak(x)) + 1e-300
    return float((peak(moved - y) / (swing(y) + least)).max(initial=0.0))
