"""Meshes of curved triangles as plain arrays, and the search for points in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.parallel import Comm
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.stack import start_together

# Fitted, refuses a point: how far outside the polynomial rim it may lie, in cell widths.
RIM_SLACK = 0.02
# Fitted, cost: a point is first sought in this many cells, those with the nearest centroids.
_FIRST_CANDIDATES = 3
# Fitted: then in so many cells, if it still lies this far outside the best, in cell widths.
_WIDER_SEARCHES = ((16, 1e-9), (256, RIM_SLACK))
# Fitted: a point that is this little outside a cell or ring, relatively, is on its edge.
_ON_EDGE = 1e-12
# Limit: Newton's steps in inverting a cell's map.
_MOST_NEWTON_STEPS = 12
# Derived: about √ε. Convergence is quadratic, so after a step this small the error is about ε.
_CONVERGED_STEP = 1e-8
# Fitted: if the last step is still this large, the point counts as not in that cell.
_FAILED_STEP = 1e-6


class Ring(NamedTuple):
    """An annulus of equal sectors, two triangles each; or the central disk, one triangle each.

    Attributes:
        outer: The outer radius.
        span: log2(outer / inner), infinite for the central disk. Rings of one span are similar.
        sectors: Their number, a multiple of four.
    """

    outer: float
    span: float
    sectors: int

    @property
    def inner(self) -> float:
        return self.outer * 2.0**-self.span

    @property
    def cells_per_sector(self) -> int:
        return 1 if self.span == np.inf else 2

    def halves(self) -> tuple["Ring", "Ring"]:
        """The inner and the outer half."""
        span = self.span / 2
        return Ring(self.outer * 2.0**-span, span, self.sectors), self._replace(span=span)


def on_circle(radius: Any, phase: Any) -> Array:
    """The points (w1, w2) = a (sin ωt, cos ωt), along a last axis."""
    return np.stack([radius * np.sin(phase), radius * np.cos(phase)], axis=-1)


def harmonics_at(points: Array, orders: Sequence[int]) -> Array:
    """a e^(jkθ) at points w = a (sin θ, cos θ), with the orders k along a last axis."""
    first = (points[..., 1] + 1j * points[..., 0])[..., None]
    return first * np.exp(1j * np.angle(first) * (np.array(orders) - 1))


def phase_of(points: Array) -> Array:
    """The value of ωt, from 0 to 2π, at points (..., 2)."""
    return np.arctan2(points[..., 0], points[..., 1]) % (2 * np.pi)


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Curved Lagrange triangles in the plane. Every MPI rank holds all of them.

    Attributes:
        nodes: Coordinates, with shape (nodes, 2).
        cells: Node numbers in the order of Basix, with shape (cells, nodes per cell).
        rings: For a ring mesh, its rings from the centre outwards. Cells follow ring by ring, and
            sector by sector in the direction of time.
    """

    nodes: Array
    cells: Array
    rings: tuple[Ring, ...] = ()

    def __repr__(self) -> str:
        return f"<Mesh: {len(self.cells)} triangles of order {self.order}>"

    @property
    def order(self) -> int:
        """The degree of the geometry."""
        return lagrange.degree_of(self.cells.shape[1])

    def to_dolfinx(self, comm: Comm | None = None) -> Any:
        """The dolfinx.mesh.Mesh, distributed over comm (by default all ranks). Collective."""
        start_together(comm)
        from pdefrf.pde.meshes.distribution import distribute

        return distribute(self.nodes, self.cells, self.order, comm)

    def scaled(self, factor: float) -> "Mesh":
        rings = tuple(ring._replace(outer=ring.outer * factor) for ring in self.rings)
        return replace(self, nodes=self.nodes * factor, rings=rings)

    def cell_points(self, degree: int) -> Array:
        """Where a field of this degree has its nodes, with shape (cells, nodes per cell, 2)."""
        weights = lagrange.basis(self.order, lagrange.reference_nodes(degree))
        return weights @ self.nodes[self.cells]

    def numbering(self, degree: int) -> Array:
        """Numbers for the nodes of a continuous field, with shape (cells, nodes per cell)."""
        vertices = np.unique(self.cells[:, :3], return_inverse=True)[1].reshape(-1, 3)
        ends = vertices[:, [[1, 2], [0, 2], [0, 1]]]
        keys = ends.min(axis=2) * (vertices.max() + 1) + ends.max(axis=2)
        edges = np.unique(keys, return_inverse=True)[1].reshape(-1, 3, 1)
        along = np.arange(degree - 1)
        steps = np.where(ends[..., :1] < ends[..., 1:], along, along[::-1])
        on_edges = vertices.max() + 1 + (degree - 1) * edges + steps
        outline = np.hstack([vertices, on_edges.reshape(len(vertices), -1)])
        inside = np.arange(len(vertices) * (degree - 1) * (degree - 2) // 2) + outline.max() + 1
        return np.hstack([outline, inside.reshape(len(vertices), -1)])

    def with_order(self, order: int) -> "Mesh":
        """The same triangles, with their curves interpolated at another order."""
        cells = self.numbering(order)
        nodes = np.empty((cells.max() + 1, 2))
        nodes[cells] = self.cell_points(order)
        return replace(self, nodes=nodes, cells=cells)

    def boundary_edges(self) -> Array:
        """The two vertices of each edge that belongs to one cell only."""
        edges = np.sort(self.cells[:, [[1, 2], [0, 2], [0, 1]]].reshape(-1, 2), axis=1)
        distinct, counts = np.unique(edges, axis=0, return_counts=True)
        return distinct[counts == 1]

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The cell and the reference coordinates of each of the points (count, 2).

        A point just outside, as on the true circle beside a polynomial rim, gets the nearest
        cell; `outside` tells how far out its coordinates are.
        """
        if self.rings:
            return self.nearest_of(self._cells_by_angle(points), points)
        cells, reference = self.nearest_of(self._nearest_cells(points, _FIRST_CANDIDATES), points)
        # Centroids mislead among stretched or graded cells, so look further for points not found.
        for count, slack in _WIDER_SEARCHES:
            if len(lost := np.flatnonzero(outside(reference) > slack)):
                candidates = self._nearest_cells(points[lost], count)
                cells[lost], reference[lost] = self.nearest_of(candidates, points[lost])
        return cells, reference

    def nearest_of(self, candidates: Array, points: Array) -> tuple[Array, Array]:
        """Like `locate`, among given cells (count, candidates) for each point."""
        cells, reference = candidates[:, 0].copy(), np.full((len(points), 2), np.inf)
        searching = np.arange(len(points))
        for column in candidates.T:
            found = pull_back(self.nodes[self.cells[column[searching]]], points[searching])
            better = outside(found) < outside(reference[searching])
            cells[searching[better]] = column[searching[better]]
            reference[searching[better]] = found[better]
            if not len(searching := searching[outside(reference[searching]) > _ON_EDGE]):
                break
        return cells, reference

    @cached_property
    def _tree(self) -> tuple[Any, Array]:
        from scipy.spatial import KDTree

        # The two axes may be in different units.
        extent = np.ptp(self.nodes, axis=0)
        return KDTree(self.nodes[self.cells].mean(axis=1) / extent), extent

    def _nearest_cells(self, points: Array, count: int) -> Array:
        tree, extent = self._tree
        return tree.query(points / extent, min(count, len(self.cells)))[1].reshape(len(points), -1)

    def _cells_by_angle(self, points: Array) -> Array:
        outer = np.array([ring.outer for ring in self.rings])
        sectors, width = np.array([(r.sectors, r.cells_per_sector) for r in self.rings]).T
        first = np.cumsum(sectors * width) - sectors * width
        ring = np.searchsorted(outer[:-1] * (1 + _ON_EDGE), np.hypot(*points.T))
        sector = (phase_of(points) / (2 * np.pi) * sectors[ring]).astype(int) % sectors[ring]
        cell = first[ring] + sector * width[ring]
        return np.stack([cell, cell + width[ring] - 1], axis=1)


def outside(reference: Array) -> Array:
    """How far reference coordinates lie outside the triangle; negative inside."""
    with np.errstate(invalid="ignore"):
        distance = np.maximum(-reference.min(axis=-1), reference.sum(axis=-1) - 1)
    return np.where(np.isnan(distance), np.inf, distance)


def pull_back(geometry: Array, points: Array, start: Array | None = None) -> Array:
    """Reference coordinates of each point in its cell (count, nodes, 2), by Newton's method."""
    order = lagrange.degree_of(geometry.shape[1])
    target, geometry = points - geometry[:, 0], geometry - geometry[:, :1]
    reference = np.full((len(points), 2), 1 / 3) if start is None else start.copy()
    step = np.zeros_like(reference)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_NEWTON_STEPS):
            (x, y), (a, c), (b, d) = (
                lagrange.basis_and_gradient(order, reference) @ geometry
            ).transpose(1, 2, 0)
            x, y = target[:, 0] - x, target[:, 1] - y
            step = np.stack([d * x - b * y, a * y - c * x], axis=1) / (a * d - b * c)[:, None]
            reference += step
            if not np.any(np.abs(step) > _CONVERGED_STEP):
                break
    last_step = np.abs(step).max(axis=1, keepdims=True, initial=0)
    return np.where(last_step < _FAILED_STEP, reference, np.inf)
