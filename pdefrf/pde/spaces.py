"""From our arrays to DOLFINx's distributed objects, and back."""

from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.pde.meshes.distribution import element
from pdefrf.pde.stack import require_dolfinx

require_dolfinx()

import dolfinx  # noqa: E402


class Space:
    """A DOLFINx function space whose functions convert to and from the values of a Field."""

    def __init__(self, domain: Any, degree: int, components: int | None = None) -> None:
        self.dolfinx = dolfinx.fem.functionspace(domain, element(degree, components))
        self.dofs = self.dolfinx.dofmap.list
        self.cells = np.asarray(domain.topology.original_cell_index)
        self._comm = domain.comm
        self._components = components or 1

    def function(self, values: Array) -> Any:
        """The Function with these values, of shape (all cells, nodes per cell, components)."""
        function = dolfinx.fem.Function(self.dolfinx)
        self.assign(function, values)
        return function

    def assign(self, function: Any, values: Array) -> None:
        local = values[self.cells].reshape(*self.dofs.shape, self._components)
        function.x.array.reshape(-1, self._components)[self.dofs] = local
        function.x.scatter_forward()

    def values(self, function: Any) -> Array:
        """The inverse of `function`, on every rank. Collective."""
        function.x.scatter_forward()
        local = function.x.array.reshape(-1, self._components)[self.dofs]
        parts = self._comm.allgather((self.cells, local))
        values = np.empty((1 + max(cells.max(initial=0) for cells, _ in parts), *local.shape[1:]))
        for cells, part in parts:
            values[cells] = part
        return values

    def dofs_where(self, marked: Array) -> Array:
        """This rank's dofs, by block, at the nodes marked in (all cells, nodes per cell)."""
        flags = dolfinx.la.vector(self.dolfinx.dofmap.index_map)
        flags.array[:] = 0
        flags.array[self.dofs[marked[self.cells]]] = 1
        flags.scatter_reverse(dolfinx.la.InsertMode.add)
        flags.scatter_forward()
        return np.flatnonzero(flags.array).astype(np.int32)
