"""A Function of any element at the nodes of Lagrange cells, which is all that VTK knows."""

from typing import Any

import numpy as np
from dolfinx import fem

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError


def nodal_parts(function: Any) -> list[Any]:
    """The Function, named u; or the parts of a mixed one, named u0, u1, and so on."""
    leaves = _leaves(function)
    degree = max(1, *(leaf.ufl_element().embedded_superdegree for leaf in leaves))
    parts = []
    for k, leaf in enumerate(leaves):
        space = fem.functionspace(leaf.function_space.mesh, ("Lagrange", degree, leaf.ufl_shape))
        parts.append(fem.Function(space, name=f"u{k}" if len(leaves) > 1 else "u"))
        parts[-1].interpolate(leaf)
    return parts


def displacement(function: Any) -> tuple[Any, Array]:
    """A space, and the displacement (nodes, 3) in it, from the first part of a Function.

    A scalar on a line or in a plane is drawn across it, as a deflection.
    """
    part = nodal_parts(function)[0]
    space = part.function_space
    values, dimension = part.x.array.reshape(-1, space.dofmap.bs), space.mesh.geometry.dim
    first = dimension if values.shape[1] == 1 and dimension < 3 else 0
    if values.shape[1] > 3:
        raise InputError(f"u has {values.shape[1]} components, so it is no displacement to draw")
    return space, np.pad(values, ((0, 0), (first, 3 - first - values.shape[1])))


def _leaves(function: Any) -> list[Any]:
    if not function.ufl_element().is_mixed:
        return [function]
    return [leaf for part in function.split() for leaf in _leaves(part.collapse())]
