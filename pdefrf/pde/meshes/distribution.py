"""Meshes as DOLFINx and UFL hold them."""

from functools import cache
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.parallel import Comm, world
from pdefrf.base.threads import exclusive
from pdefrf.pde.stack import require_dolfinx

require_dolfinx()

import basix.ufl  # noqa: E402
import dolfinx  # noqa: E402
import ufl  # noqa: E402


@cache
def element(degree: int, components: int | None = None) -> Any:
    """The Lagrange element of `lagrange.py`, or for degree 0 a constant on each cell."""
    shape = None if components is None else (components,)
    if degree == 0:
        return basix.ufl.element("DG", "triangle", 0, shape=shape)
    return basix.ufl.element("P", "triangle", degree, basix.LagrangeVariant.equispaced, shape=shape)


def abstract_mesh(order: int) -> Any:
    """A UFL domain without data: a form compiled on it serves every mesh of this order."""
    return ufl.Mesh(element(order, 2))


@exclusive()
def distribute(nodes: Array, cells: Array, order: int, comm: Comm | None = None) -> Any:
    """The DOLFINx mesh of these triangles, partitioned over the ranks. Collective."""
    comm = world() if comm is None else comm
    own_cells = np.array_split(cells, comm.size)[comm.rank]
    own_nodes = np.array_split(nodes, comm.size)[comm.rank]
    return dolfinx.mesh.create_mesh(comm, own_cells.copy(), abstract_mesh(order), own_nodes.copy())
