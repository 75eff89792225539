"""Disks, ellipses and ring meshes from Gmsh."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from pdefrf.base.arguments import positive, whole
from pdefrf.base.arrays import Array
from pdefrf.base.cache import fingerprint, stored
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import Comm, on_root
from pdefrf.base.threads import in_calling_thread
from pdefrf.pde.meshes.gmsh_model import generated, private_model
from pdefrf.pde.meshes.mesh import Mesh, Ring, on_circle

# Limit: the highest degree of the cells' geometry.
MAX_ORDER = 3
# Limit: the cells of a mesh, all of which every rank holds in memory.
MAX_CELLS = 5_000_000
# Derived: π / (√3 / 4) equilateral triangles of edge 1 have the area of the unit disk.
_CELLS_IN_UNIT_DISK = 7.3
# Fitted, refuses a mesh: the fewest sectors of a ring. Each then spans at most 45°.
_LEAST_SECTORS = 8
# Fitted: a node within this fraction of a sector's angle from a side is on it. Any value between
# Gmsh's rounding and the spacing of the nodes gives the same mesh.
_ON_SIDE = 1e-3
# Limit: the meshes of the central disk's sector that are kept for reuse.
_CACHED_WEDGES = 64


def disk_mesh(size: float, *, order: int = 3, comm: Comm | None = None) -> Mesh:
    """The unit disk, in curved triangles with edges of about ``size`` and a vertex at the centre.

    With ``comm``, rank 0 runs Gmsh and all ranks get the mesh; the call is then collective.
    """
    return ellipse_mesh(1.0, 1.0, size, order=order, comm=comm)


def ellipse_mesh(
    first_axis: float, second_axis: float, size: float, *, order: int = 3, comm: Comm | None = None
) -> Mesh:
    """An ellipse about the origin with these semi-axes; otherwise like `disk_mesh`."""
    a, b = positive("first_axis", first_axis), positive("second_axis", second_axis)
    unit = max(a, b)
    edge, order = positive("size", size) / unit, whole("order", order, 1, MAX_ORDER)
    _check_cell_count(_CELLS_IN_UNIT_DISK * a * b / size**2)

    def build() -> Mesh:
        with private_model() as gmsh:
            geo = gmsh.model.geo
            centre = geo.addPoint(0, 0, 0, edge)
            corners = [(a, 0.0), (0.0, b), (-a, 0.0), (0.0, -b)]
            ends = [geo.addPoint(x / unit, y / unit, 0, edge) for x, y in corners]
            major = ends[0] if a >= b else ends[1]
            arcs = [geo.addEllipseArc(ends[i - 1], centre, major, ends[i]) for i in range(4)]
            surface = geo.addPlaneSurface([geo.addCurveLoop(arcs)])
            geo.synchronize()
            gmsh.model.mesh.embed(0, [centre], 2, surface)
            return generated(gmsh, order).scaled(unit)

    return on_root(comm, build)


def ring_mesh(
    rings: int, sectors: int, *, innermost: float = 1e-2, order: int = 3, comm: Comm | None = None
) -> Mesh:
    """The unit disk as geometrically graded rings of equal sectors, on which the fast path works.

    The flow never crosses a circle, so neighbouring rings share no nodes and are solved apart.

    Args:
        rings: Their number, not counting the central disk.
        sectors: Their number in each ring, a multiple of four.
        innermost: The radius of the central disk.
        order: The degree of the geometry.
        comm: As for `disk_mesh`.
    """
    rings = whole("rings", rings, 1, MAX_CELLS)
    sectors = whole("sectors", sectors, _LEAST_SECTORS, MAX_CELLS)
    order = whole("order", order, 1, MAX_ORDER)
    if sectors % 4:
        raise InputError(f"sectors must be a multiple of 4, not {sectors}")
    if positive("innermost", innermost) >= 1:
        raise InputError(f"innermost must be below 1, the radius of the disk, not {innermost:g}")
    _check_cell_count(2 * rings * sectors)
    span = float(-np.log2(innermost) / rings)
    layout = [
        Ring(2.0 ** (-span * k), span if k < rings else np.inf, sectors) for k in range(rings + 1)
    ]
    return on_root(comm, lambda: mesh_of_rings(layout[::-1], order))


def mesh_of_rings(rings: Sequence[Ring], order: int) -> Mesh:
    """A mesh in which each ring is made of rotated copies of one sector, joined at their sides."""
    nodes, cells, count = [], [], 0
    for ring in rings:
        sector = sector_mesh(ring.span, ring.sectors, order)
        turns = np.arange(ring.sectors)[:, None]
        radius = np.hypot(*sector.nodes.T)
        fraction = np.arctan2(*sector.nodes.T) * ring.sectors / (2 * np.pi)
        numbers = turns * len(radius) + np.arange(len(radius))
        leading, trailing = (
            np.flatnonzero((abs(fraction - s) < _ON_SIDE) & (radius > 0)) for s in (0, 1)
        )
        numbers[:, trailing[np.argsort(radius[trailing])]] = np.roll(
            numbers[:, leading[np.argsort(radius[leading])]], -1, axis=0
        )
        numbers[:, radius == 0] = numbers[0, radius == 0]
        used = numbers.ravel() == np.arange(numbers.size)
        joined = (used.cumsum() - 1)[numbers[:, sector.cells]]
        points = on_circle(ring.outer * radius, (turns + fraction) * 2 * np.pi / ring.sectors)
        nodes.append(points.reshape(-1, 2)[used])
        cells.append(joined.reshape(-1, sector.cells.shape[1]) + count)
        count += len(nodes[-1])
    return Mesh(np.vstack(nodes), np.vstack(cells), tuple(rings))


def sector_mesh(span: float, sectors: int, order: int) -> Mesh:
    """The first sector of a ring of outer radius 1."""
    if span == np.inf:
        return _wedge(sectors, order)
    square = polar_square(order)
    across, along = square.nodes.T
    inner = 2.0**-span
    return Mesh(on_circle(inner + (1 - inner) * across, along * 2 * np.pi / sectors), square.cells)


@cache
def polar_square(order: int) -> Mesh:
    """A sector in polar coordinates. Bent into shape, its cells are valid however thin the ring."""
    key = "polar square", order, fingerprint("pde")
    nodes, cells = stored(key, lambda: in_calling_thread(lambda: _meshed_square(order)))
    return Mesh(nodes, cells)


def _meshed_square(order: int) -> tuple[Array, Array]:
    with private_model() as gmsh:
        geo = gmsh.model.geo
        corners = [geo.addPoint(x, y, 0) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
        sides = [geo.addLine(corners[i - 1], corners[i]) for i in range(4)]
        for side in sides:
            geo.mesh.setTransfiniteCurve(side, 2)
        geo.mesh.setTransfiniteSurface(geo.addPlaneSurface([geo.addCurveLoop(sides)]))
        square = generated(gmsh, order)
    # Gmsh places nodes to about 1e-12, and neighbouring sectors have to match exactly.
    return np.rint(square.nodes * order) / order, square.cells


@lru_cache(maxsize=_CACHED_WEDGES)
def _wedge(sectors: int, order: int) -> Mesh:
    with private_model() as gmsh:
        geo = gmsh.model.geo
        centre = geo.addPoint(0, 0, 0)
        start, end = (geo.addPoint(*on_circle(1, phase), 0) for phase in (0, 2 * np.pi / sectors))
        sides = [
            geo.addLine(centre, start),
            geo.addCircleArc(start, centre, end),
            geo.addLine(end, centre),
        ]
        for side in sides:
            geo.mesh.setTransfiniteCurve(side, 2)
        geo.mesh.setTransfiniteSurface(geo.addPlaneSurface([geo.addCurveLoop(sides)]))
        wedge = generated(gmsh, order)
    radius, phase = np.hypot(*wedge.nodes.T), np.arctan2(*wedge.nodes.T) * sectors / (2 * np.pi)
    on_side = abs(phase - np.rint(phase)) < _ON_SIDE
    radius[on_side] = np.rint(radius[on_side] * order) / order
    phase[on_side] = np.rint(phase[on_side])
    return Mesh(on_circle(radius, phase * 2 * np.pi / sectors), wedge.cells)


def _check_cell_count(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the mesh would have {cells:.2g} cells; the limit is {MAX_CELLS:,}")
