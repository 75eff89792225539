"""What path following needs to know about the equations whose curve of solutions it follows.

With k free parameters λ, the equations are F(x, λ) = 0, as many as there are states x, and k − 1
further conditions c(x, λ) = 0. The corrector adds the last one, a hyperplane across the curve.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from pdefrf.base.arrays import Array
from pdefrf.numerics.bordered import Bordered
from pdefrf.periodic.continuation.metric import Metric
from pdefrf.periodic.continuation.parameter import FreeParameter


@dataclass(frozen=True)
class Point:
    """A solution on a branch, as accurate as the problem can make it.

    Attributes:
        slope: The cosine between the branch's direction and the axis of the first parameter.
        error: Its estimated relative error.
    """

    vector: Array
    slope: float
    error: float
    metric: Metric

    @cached_property
    def states(self) -> Array:
        return self.metric.states(self.vector)

    @cached_property
    def position(self) -> float:
        """That of the first parameter."""
        return float(self.vector[self.metric.axis])


@dataclass(frozen=True)
class CorrectedPoint:
    """A solution of the discrete equations, its unit tangent, and the point improved from it.

    Attributes:
        orientation: A sign that stays the same on one grid, round folds and corners too, unless the
            path turns back on itself or crosses another branch.
    """

    vector: Array
    tangent: Array
    point: Point
    orientation: float


def turned(found: CorrectedPoint) -> CorrectedPoint:
    """The same solution, on a path in the other direction."""
    point = replace(found.point, slope=-found.point.slope)
    return CorrectedPoint(found.vector, -found.tangent, point, -found.orientation)


class Residual(NamedTuple):
    """F, in any form that the problem's `Jacobian` takes; and the values of c."""

    equations: Any
    conditions: Array


class Jacobian(Protocol):
    """The derivatives at one point, with ∂F/∂x factorised.

    Attributes:
        residual: At that point.
        responses: For each parameter, the vector that changes it by 1 and leaves F as it is.
        conditions: The gradients of c, with shape (k − 1, unknowns).
    """

    residual: Residual
    responses: Array
    conditions: Array

    @property
    def sign(self) -> float:
        """That of det ∂F/∂x, up to a factor that depends only on the grid."""

    def cancel(self, equations: Any) -> Array:
        """The vector −(∂F/∂x)⁻¹ F, which changes no parameter."""

    def holds_at(self, vector: Array) -> bool:
        """Whether the derivatives at a vector nearby are about these."""

    def improved(self, vector: Array, bordered: Bordered, tol: float) -> tuple[Array, float]:
        """A solution with its discretisation error reduced, and an estimate of what is left."""


class Grids(NamedTuple):
    """The numbers of points that a problem can have, and the order at which its error falls."""

    coarsest: int
    finest: int
    order: int


class ContinuationProblem(Protocol):
    """Equations with free parameters, the first of which is followed from position 0 to 1."""

    @property
    def parameters(self) -> tuple[FreeParameter, ...]: ...

    @property
    def grids(self) -> Grids: ...

    @property
    def is_kinked(self) -> bool:
        """Whether the derivatives can jump, so that the curve has corners."""

    def residual(self, vector: Array, metric: Metric) -> Residual: ...

    def linearise(self, vector: Array, metric: Metric) -> Jacobian: ...

    def metric_at(self, point: Point) -> Metric:
        """A metric with the sizes of this point."""

    def retuned(self, point: Point) -> Metric | None:
        """The point's metric with another `scheme`, if its own no longer suits it."""

    def settled(self, guess: Array, metric: Metric, tol: float) -> Array | None:
        """A better guess at the same parameters, by a slower method than the corrector; or None."""

    def pushed(self, point: Point, position: float, reach: float) -> Array | None:
        """The solution at another position, if a free offset is pushed along on the way there.

        Apart from that offset, it lies within the reach of the point.
        """

    def equivalents(self, states: Array) -> Iterable[Array]:
        """All arrays of states that stand for the same solution as these, beginning with them."""
