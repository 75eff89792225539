"""B-splines on an interval: their knots, their supports and their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.structures.matrices import Sparse

# Derived: four Gauss points are exact for products of cubics. With six, the factors 1/r of a
# circular plate are integrated to 1e-9 as well.
_GAUSS_POINTS = 6
# Fitted: edges closer than this fraction of the length share a knot. A shorter element would be so
# stiff that rounding hides the lowest modes. The integrals still follow the true edges.
_SHORTEST_PIECE = 1e-4
# Fitted: towards a singular point, each node is about this fraction as far as the one before.
_GRADING = 0.35
# Fitted: the first of those nodes lies at this fraction of an element. It must be under a half.
_REACH = 0.4


@dataclass(frozen=True, eq=False)
class Grid:
    """Elements on 0 ≤ x ≤ length.

    Attributes:
        nodes: The ends of the elements.
        joints: The nodes at which the properties jump.
        added: Further nodes, of small elements near singular points.
    """

    nodes: Array
    joints: Array
    added: tuple[float, ...] = ()

    @classmethod
    def spaced(cls, length: float, elements: int, edges: Sequence[float] = ()) -> "Grid":
        """About this many elements, equal between the edges of regions and patches."""
        ends = [0.0]
        for edge in sorted(edges):
            if min(edge - ends[-1], length - edge) > _SHORTEST_PIECE * length:
                ends.append(edge)
        pieces = [
            np.linspace(a, b, max(round(elements * (b - a) / length), 1) + 1)[1:]
            for a, b in pairwise([*ends, length])
        ]
        return cls(np.concatenate([[0.0], *pieces]), np.array(ends[1:]))

    def graded(self, smallest: Mapping[float, float]) -> "Grid":
        """With elements that shrink geometrically towards some nodes, each to its own size."""
        added: list[float] = []
        for index in np.flatnonzero(np.isin(self.nodes, list(smallest))):
            node = self.nodes[index]
            for neighbour in self.nodes[max(index - 1, 0) : index + 2]:
                # The neighbour may be graded too, so keep to the nearer half of the element.
                steps = shrinking(_REACH * abs(neighbour - node), smallest[node])
                added += list(node + np.sign(neighbour - node) * steps)
        return replace(self, added=tuple(added))

    def quadrature(self, edges: Sequence[float] = ()) -> tuple[Array, Array]:
        return gauss_rule(np.union1d(self.nodes, [*self.added, *edges]), _GAUSS_POINTS)


@dataclass(frozen=True, eq=False)
class Splines:
    """The splines on a grid that meet the supports at its two ends.

    They are the B-splines of its nodes, and for each added node one of the finer grid. Smooth
    motions need only the former, so the great stiffness of small elements never has to cancel.

    Attributes:
        held: For each end, the derivatives that vanish there: 0 for the value, 1 for the slope.
        continuity: The highest derivative that is continuous at a joint. Where the rigidity jumps,
            so does the curvature, and smoother splines would converge at first order only.
        straight: Whether the straight lines that the supports allow are functions of their own.
            They then have no curvature exactly, not by cancellation, which a narrow strip needs.
    """

    grid: Grid
    held: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())
    degree: int = 3
    continuity: int = 1
    straight: bool = False

    @property
    def size(self) -> int:
        return int(self._combinations.shape[1]) + len(self.grid.added)

    def values(self, x: Array, derivative: int = 0) -> Sparse:
        """A row for each position, and a column for each function, those of the ends outermost."""
        coarse = _spline_values(self._knots, self.degree, self._combinations, x, derivative)
        if not self.grid.added:
            return coarse
        knots = np.sort(np.append(self._knots, self.grid.added))
        centred = np.searchsorted(knots, np.sort(self.grid.added)) - (self.degree + 1) // 2
        columns = sparse.eye_array(len(knots) - self.degree - 1, format="csr")[:, centred]
        fine = _spline_values(knots, self.degree, columns, x, derivative)
        return sparse.hstack([coarse[:, :-1], fine, coarse[:, -1:]], format="csr")

    @cached_property
    def _knots(self) -> Array:
        repeats = np.where(
            np.isin(self.grid.nodes, self.grid.joints), self.degree - self.continuity, 1
        )
        repeats[[0, -1]] = self.degree + 1
        return np.repeat(self.grid.nodes, repeats)

    @cached_property
    def _combinations(self) -> Sparse:
        """The B-spline coefficients of each function, as columns.

        At an end, the value is the outermost coefficient, and the slope is in proportion to the
        difference of the two outermost. So the outermost function is made a sum of B-splines: it
        alone has a value there, and the next alone has a slope. As a sum of three it is nearly flat
        in the last element, whose stiffness then need not cancel even if that is a sliver.
        """
        count = len(self._knots) - self.degree - 1
        columns, kept = sparse.eye_array(count, format="lil"), np.ones(count, dtype=bool)
        for held, (outer, inner) in zip(self.held, ((0, 1), (-1, -2)), strict=True):
            columns[outer + (inner - outer) * np.arange(min(3, count - 2)), outer] = 1.0
            kept[outer], kept[inner] = 0 not in held, 1 not in held
        if self.straight and not any(1 in held for held in self.held):
            # The coefficients of the function x are the means of `degree` successive knots.
            x = np.convolve(self._knots[1:-1], np.ones(self.degree), "valid")
            columns[:, 0], columns[:, -1] = 1 - x[:, None] / x[-1], x[:, None] / x[-1]
        if not kept.any():
            raise InputError("the supports hold every node; use more elements")
        return sparse.csr_array(columns)[:, np.flatnonzero(kept)]


def _spline_values(
    knots: Array, degree: int, coefficients: Sparse, x: Array, derivative: int
) -> Sparse:
    from scipy.interpolate import BSpline

    for _ in range(derivative):
        # A spline's derivative has the coefficients k (c[i+1] − c[i]) / (t[i+k+1] − t[i+1]).
        rates = degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1])
        coefficients = sparse.diags_array(rates) @ (coefficients[1:] - coefficients[:-1])
        knots, degree = knots[1:-1], degree - 1
    return sparse.csr_array(BSpline.design_matrix(x, knots, degree) @ coefficients)


def shrinking(largest: float, smallest: float) -> Array:
    """Distances in geometric progression, from the largest to the smallest."""
    if largest <= smallest:
        return np.empty(0)
    steps = round(np.log(smallest / largest) / np.log(_GRADING))
    return np.geomspace(largest, smallest, steps + 1)


def gauss_rule(ends: Array, count: int) -> tuple[Array, Array]:
    """Gauss points and weights, `count` of them between each two ends."""
    nodes, weights = legendre.leggauss(count)
    half = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
