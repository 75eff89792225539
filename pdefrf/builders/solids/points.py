"""The vector b for which b·x is one component of the field at a point."""

from typing import Any

import basix
import numpy as np
from dolfinx import fem, la

from pdefrf.base.arguments import whole
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.solids.body import Body

# Fitted: a point this share of a cell's size outside it still counts, as on a curved boundary.
_NEARLY_INSIDE = 0.01
# Fitted: a curved cell lies within the box round its nodes, grown by this share of its size.
_BULGE = 0.25
# Fitted: a shape function below this share of the largest is zero at the point, but for rounding.
_ROUNDING = 1e-11


def point_row(body: Body, point: Any, component: Any) -> Array:
    """Collective. DOLFINx's own search has absolute tolerances, which fail on a mesh of microns."""
    mesh, dimension = body.space.mesh, body.space.mesh.geometry.dim
    position = _checked_point(point, dimension)
    probe = fem.Function(body.space)
    index = whole("the component", component, 0, int(np.prod(probe.ufl_shape)) - 1)
    gap, cell = min(((_gap(mesh, c, position), c) for c in _near(mesh, position)), default=(1, -1))
    gaps = body.comm.allgather(gap)
    if min(gaps) > _NEARLY_INSIDE:
        corners = np.vstack(body.comm.allgather(_corners(mesh.geometry.x)))[:, :dimension]
        raise InputError(
            f"the point {_shown(position[:dimension])} is outside the mesh, which lies between "
            f"{_shown(corners.min(axis=0))} and {_shown(corners.max(axis=0))}"
        )
    weights = fem.Function(body.space).x
    if body.comm.rank == np.argmin(gaps):
        part, index = _part_with(probe, index)
        block = body.space.dofmap.bs
        for dof in np.add.outer(block * body.space.dofmap.cell_dofs(cell), range(block)).ravel():
            probe.x.array[dof] = 1
            weights.array[dof] = part.eval(position, [cell])[index]
            probe.x.array[dof] = 0
        weights.array[np.abs(weights.array) < _ROUNDING * np.abs(weights.array).max()] = 0
    weights.scatter_reverse(la.InsertMode.add)
    return weights.array[: len(body.free)] * body.free


def _checked_point(point: Any, dimension: int) -> Array:
    try:
        given = np.array(point, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        given = np.array([])
    is_padded = given.shape == (3,) and not given[dimension:].any()
    if not (given.shape == (dimension,) or is_padded) or not np.isfinite(given).all():
        raise InputError(f"the point must be {dimension} finite number(s), not {point!r:.60}")
    return np.pad(given, (0, 3 - len(given)))


def _near(mesh: Any, position: Array) -> Array:
    """The cells of this rank that may hold the point."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned]]
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    room = _BULGE * (high - low).max(axis=1, keepdims=True)
    return np.flatnonzero(np.all((low - room <= position) & (position <= high + room), axis=1))


def _gap(mesh: Any, cell: int, position: Array) -> float:
    """How far outside a cell the point is, over the cell's size; not positive inside it."""
    geometry, dimension = mesh.geometry, mesh.geometry.dim
    nodes = geometry.x[geometry.dofmaps[0][cell], :dimension]
    try:
        reference = geometry.cmaps[0].pull_back(position[None, :dimension].copy(), nodes)
    except RuntimeError:
        return 1.0
    # On a shell or a curve, the point may also lie beside the cell.
    beside = geometry.cmaps[0].push_forward(reference, nodes)[0] - position[:dimension]
    shape = mesh.basix_cell()
    normals, vertices = basix.cell.facet_outward_normals(shape), basix.geometry(shape)
    beyond = (normals @ reference[0] - (normals @ vertices.T).max(axis=1)).max()
    return float(max(beyond, np.linalg.norm(beside) / np.ptp(nodes, axis=0).max()))


def _part_with(function: Any, index: int) -> tuple[Any, int]:
    """The part of a mixed Function that holds a component, and the component's index in it."""
    if not function.ufl_element().is_mixed:
        return function, index
    ends = np.cumsum([0, *(int(np.prod(part.ufl_shape)) for part in function.split())])
    number = int(np.searchsorted(ends, index, side="right")) - 1
    return _part_with(function.sub(number), index - ends[number])


def _corners(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else points


def _shown(point: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
