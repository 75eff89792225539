"""Meshes that users bring: Gmsh files, checked to be a disk about the origin."""

import os
import tempfile
from pathlib import Path

import numpy as np

from pdefrf.base.errors import InputError, located
from pdefrf.base.parallel import Comm, on_root
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.geo import mesh_geometry
from pdefrf.pde.meshes.gmsh_model import private_model, triangles_of
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.meshes.meshing import MAX_ORDER

# Fitted, refuses a mesh: the relative spread of the radii of a disk's boundary vertices.
_ROUNDNESS = 1e-5
# Fitted, refuses a mesh: the angle of a boundary edge, in radians: 60° = 1.047, with some slack.
_LONGEST_ARC = 1.1
# Fitted, refuses a mesh: by how much those angles may miss a sum of 2π.
_FULL_TURN_SLACK = 1e-3
# Derived: a cell's Jacobian determinant has degree 2 (order − 1). Its sign is sampled at the nodes
# of that degree, for the highest order that is used.
_DETERMINANT_DEGREE = 2 * (MAX_ORDER - 1)


def unit_disk(mesh: Mesh | str | os.PathLike[str], degree: int, comm: Comm | None) -> Mesh:
    """A user's mesh, scaled to radius 1. Collective.

    The geometry's order is lowered to the field's degree, which keeps linear responses exact.
    """
    if not isinstance(mesh, Mesh | str | os.PathLike):
        raise InputError(
            f"mesh must be a Gmsh file or come from disk_mesh or ring_mesh, not {mesh!r:.60}"
        )
    with located("mesh" if isinstance(mesh, Mesh) else mesh):
        disk = mesh if isinstance(mesh, Mesh) else on_root(comm, lambda: read_mesh(Path(mesh)))
        radius = disk.rings[-1].outer if disk.rings else _radius_of_disk(disk)
    order = min(disk.order, degree, MAX_ORDER)
    return (disk if order == disk.order else disk.with_order(order)).scaled(1 / radius)


def read_mesh(path: Path) -> Mesh:
    """The triangles of a .msh file of any version, or those that a plain .geo file describes."""
    # Gmsh runs any FILE.opt script that lies beside a file, so it gets a copy in an empty folder.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.msh")
        if path.suffix.lower() == ".geo":
            mesh_geometry(path, copy)
        else:
            copy.write_bytes(_msh_content(path))
        try:
            with private_model() as gmsh:
                gmsh.merge(str(copy))
                return triangles_of(gmsh)
        except InputError:
            raise
        except Exception as error:  # Gmsh raises nothing more specific.
            cause = str(error).replace(str(copy), path.name)
            raise InputError(f"Gmsh cannot read the file: {cause}") from None


def _msh_content(path: Path) -> bytes:
    try:
        content = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if not content.startswith(b"$MeshFormat"):
        raise InputError("not a Gmsh mesh: a .msh file begins with $MeshFormat")
    if b"$EndElements" not in content:
        raise InputError("the mesh has no complete list of elements; is the file cut short?")
    return content


def _radius_of_disk(mesh: Mesh) -> float:
    rim = mesh.nodes[mesh.boundary_edges()]
    radii = np.hypot(rim[..., 0], rim[..., 1])
    if not radii.size or radii.min() <= (1 - _ROUNDNESS) * radii.max():
        raise InputError(
            "the mesh is not a disk about the origin: its boundary lies between the radii "
            f"{radii.min(initial=np.inf):.6g} and {radii.max(initial=0):.6g}"
        )
    radius = float(radii.max())
    cosines = np.sum(rim[:, 0] * rim[:, 1], axis=1) / radii.prod(axis=1)
    angles = np.arccos(np.clip(cosines, -1, 1))
    if angles.max() > _LONGEST_ARC or abs(angles.sum() - 2 * np.pi) > _FULL_TURN_SLACK:
        raise InputError(
            "the mesh is not a disk about the origin: its boundary must go once round the circle, "
            "in edges of at most 60 degrees"
        )
    samples = lagrange.reference_nodes(_DETERMINANT_DEGREE)
    slopes = lagrange.basis_and_gradient(mesh.order, samples)[:, 1:]
    areas = np.linalg.det(slopes @ mesh.nodes[mesh.cells][:, None] / radius)
    if np.any(areas * areas[:, :1] <= 0):
        raise InputError("the mesh has flat or folded triangles")
    return radius
