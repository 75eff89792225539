"""A finite-element function as plain arrays, the same however the mesh was partitioned."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.parallel import Comm
from pdefrf.base.threads import exclusive
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.mesh import Mesh

# Limit: the points evaluated in one batch, which bounds the memory.
_POINTS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Field:
    """A vector of continuous Lagrange functions on a mesh.

    Attributes:
        values: At each cell's nodes, with shape (cells, nodes per cell, components).
    """

    mesh: Mesh
    values: Array

    @property
    def degree(self) -> int:
        return lagrange.degree_of(self.values.shape[1])

    @property
    def unknowns(self) -> int:
        return int(self.mesh.numbering(self.degree).max() + 1) * self.values.shape[2]

    def __call__(self, points: Array) -> Array:
        """The values (..., components) at points (..., 2) in the mesh or just outside it."""
        flat = points.reshape(-1, 2)
        result = np.empty((len(flat), self.values.shape[2]))
        for start in range(0, len(flat), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            result[part] = self.at(*self.mesh.locate(flat[part]))
        return result.reshape(*points.shape[:-1], self.values.shape[2])

    def at(self, cells: Array, reference: Array) -> Array:
        """The values at points that `Mesh.locate` has found."""
        with np.errstate(invalid="ignore"):
            return (lagrange.basis(self.degree, reference)[:, None] @ self.values[cells])[:, 0]

    def triangulation(self, refinement: int | None = None) -> tuple[Array, Array, Array]:
        """Points, flat triangles and values, with each edge cut into ``refinement`` parts."""
        parts = refinement or self.degree
        numbers = self.mesh.numbering(parts)
        points = np.empty((numbers.max() + 1, 2))
        values = np.empty((len(points), self.values.shape[2]))
        points[numbers] = self.mesh.cell_points(parts)
        values[numbers] = lagrange.basis(self.degree, lagrange.reference_nodes(parts)) @ self.values
        return points, numbers[:, lagrange.subdivision(parts)].reshape(-1, 3), values

    @exclusive()
    def to_dolfinx(self, comm: Comm | None = None) -> Any:
        """The dolfinx.fem.Function, distributed over comm. Collective."""
        domain = self.mesh.to_dolfinx(comm)
        from pdefrf.pde.spaces import Space

        return Space(domain, self.degree, self.values.shape[2]).function(self.values)
