"""A private Gmsh model, and its triangles as a Mesh."""

import locale
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from pdefrf.base.errors import InputError
from pdefrf.base.parallel import starting
from pdefrf.base.signals import handlers_kept, interrupts_deferred
from pdefrf.base.threads import exclusive
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.stack import require_gmsh

# Fitted, refuses a mesh: the largest |z| of a flat mesh, relative to its largest coordinate.
_FLATNESS = 1e-9

# Gmsh's options are global. These are set each time, so that a user's own cannot change our meshes.
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.Tolerance": 1e-8,
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.HighOrderOptimize": 0,
    "Mesh.MaxNumThreads1D": 0,
    "Mesh.MaxNumThreads2D": 0,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MinimumCircleNodes": 7,
    "Mesh.MinimumCurveNodes": 3,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SecondOrderIncomplete": 0,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}


@contextmanager
def private_model() -> Iterator[Any]:
    """The gmsh module with an empty current model, for one thread at a time.

    A user's model, options and default mesh size are restored.
    """
    gmsh, undo = require_gmsh(), ExitStack()
    with exclusive():
        try:
            with interrupts_deferred():
                if not (is_users := gmsh.isInitialized()):
                    _initialise(gmsh, undo)
                for name, value in _OPTIONS.items():
                    undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
                    gmsh.option.setNumber(name, value)
                if is_users:
                    undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
                    undo.callback(_resize, gmsh, gmsh.option.getNumber("General.BoundingBoxSize"))
                gmsh.model.add("pdefrf")
                undo.callback(gmsh.model.remove)
            yield gmsh
        finally:
            with interrupts_deferred():
                undo.close()


def _initialise(gmsh: Any, undo: ExitStack) -> None:
    """Gmsh changes the locale and two search paths, and the PETSc inside it resets signals."""
    undo.callback(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL))
    with starting, handlers_kept():
        os.putenv("PETSC_OPTIONS", "-no_signal_handler")
        try:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        finally:
            # os.environ has not seen any of these changes.
            for name in ("PETSC_OPTIONS", "PATH", "PYTHONPATH"):
                if name in os.environ:
                    os.putenv(name, os.environ[name])
                else:
                    os.unsetenv(name)
    undo.callback(gmsh.finalize)


def _resize(gmsh: Any, diagonal: float) -> None:
    """Set General.BoundingBoxSize, from which all models get their default mesh size.

    Gmsh takes it from the model that was last synchronised, and has no other way to set it.
    """
    # A square, since Gmsh widens a thin box. Its height is chosen so that no last digit is lost.
    width = diagonal / np.sqrt(2)
    heights = width + np.spacing(width) * np.arange(-4, 5)
    height = heights[np.abs(np.sqrt(width**2 + heights**2) - diagonal).argmin()]
    gmsh.model.add("pdefrf")
    gmsh.model.geo.addPoint(0, 0, 0)
    gmsh.model.geo.addPoint(width, height, 0)
    gmsh.model.geo.synchronize()
    gmsh.model.remove()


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
