"""A private Gmsh model, and its triangles as a Mesh."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pdefrf.base.errors import InputError
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.stack import require_gmsh

# Fitted, refuses a mesh: the largest |z| of a flat mesh, relative to its largest coordinate.
_FLATNESS = 1e-9

# Gmsh's options are global. These are set each time, so that a user's own cannot change our meshes.
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.HighOrderOptimize": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MinimumCircleNodes": 7,
    "Mesh.RecombineAll": 0,
    "Mesh.SecondOrderIncomplete": 0,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.SubdivisionAlgorithm": 0,
}


@contextmanager
def private_model(changed_options: Iterable[str] = ()) -> Iterator[Any]:
    """The gmsh module with an empty current model. A user's model and options are restored."""
    gmsh = require_gmsh()
    is_users = gmsh.isInitialized()
    if not is_users:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    current, saved = gmsh.model.getCurrent(), {}
    gmsh.model.add("pdefrf")
    try:
        for name in dict.fromkeys([*_OPTIONS, *changed_options]):
            saved[name] = gmsh.option.getNumber(name)
            gmsh.option.setNumber(name, _OPTIONS.get(name, saved[name]))
        yield gmsh
    finally:
        if is_users:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in saved.items():
                gmsh.option.setNumber(name, value)
        else:
            gmsh.finalize()


def generated(gmsh: Any, order: int) -> Mesh:
    """Mesh the current model's built-in geometry with triangles of this order."""
    gmsh.model.geo.synchronize()
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    return triangles_of(gmsh)


def triangles_of(gmsh: Any) -> Mesh:
    """All triangles of the current model, whatever their physical groups."""
    kinds, _, node_tags = gmsh.model.mesh.getElements(2)
    if len(gmsh.model.mesh.getElementTypes(3)):
        raise InputError("the mesh is three-dimensional; it must be a flat disk of triangles")
    if not len(kinds):
        raise InputError("the mesh has no triangles; if it has physical groups, add the surface")
    name, _, order, count, local, corners = gmsh.model.mesh.getElementProperties(kinds[0])
    if len(kinds) > 1 or corners != 3 or count != len(lagrange.lattice(order)):
        raise InputError(f"the mesh must hold complete triangles of one order only; found {name}")
    position = {tuple(node): i for i, node in enumerate(np.rint(local.reshape(-1, 2) * order))}
    tags = node_tags[0].reshape(-1, count)[:, [position[tuple(n)] for n in lagrange.lattice(order)]]
    # Format 2.2 repeats a triangle for each physical group that it is in.
    tags = tags[np.sort(np.unique(np.sort(tags[:, :3]), axis=0, return_index=True)[1])]
    used, cells = np.unique(tags, return_inverse=True)
    all_tags, coordinates, _ = gmsh.model.mesh.getNodes()
    by_tag = np.argsort(all_tags)
    nodes = coordinates.reshape(-1, 3)[by_tag[np.searchsorted(all_tags[by_tag], used)]]
    if not np.isfinite(nodes).all() or np.abs(nodes[:, 2]).max() > _FLATNESS * np.abs(nodes).max():
        raise InputError("the mesh must lie in the plane z = 0")
    return Mesh(nodes[:, :2].copy(), cells.reshape(tags.shape).astype(np.int64))
