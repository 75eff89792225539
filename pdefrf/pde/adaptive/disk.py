"""Whole disks: from the rings of a chain, or by solving on a given mesh."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.parallel import Comm, dealt_out
from pdefrf.numerics.scaling import linear_response
from pdefrf.pde.adaptive.sequence import RingSequence, SolvedRing
from pdefrf.pde.field import Field
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.meshes.meshing import mesh_of_rings
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.sector import Sector, Shape, sector_of
from pdefrf.pde.rings.solver import RingSolver


def join_rings(solver: RingSolver, sequence: RingSequence, tol: float) -> Field:
    """The deviation from the equilibrium, on the trusted rings and a central disk.

    The central disk replaces the rings on which the response is still linear.
    """
    phasors = _linear_phasors(solver, sequence.omega)
    first = next((i for i, p in enumerate(sequence.trusted) if not _is_linear(p, phasors, tol)), -1)
    rings = sequence.trusted[min(first, len(sequence.trusted) - 1) :]
    shape, radius = rings[0].shape._replace(span=np.inf), rings[0].inner
    sector = sector_of(shape._replace(sectors=min(shape.sectors, 64)))
    core = Batch(
        sector,
        np.array([sequence.omega]),
        np.array([radius]),
        sector.harmonic(radius * phasors[None]),
    )
    solved, outcome = solver.solve(core, rings[0].general)
    # The core is linear within the tolerance, or else a millionth of the disk.
    parts = [(sector, radius, (core if outcome[0] else solved).fields[0])]
    parts += [(sector_of(ring.shape), ring.outer, ring.fields) for ring in rings]

    degree = max(sector.shape.degree for sector, _, _ in parts)
    values = [
        _raised(s.to_cells(fields[solver.observables.states]), degree) for s, _, fields in parts
    ]
    mesh = mesh_of_rings([s.shape.ring(outer) for s, outer, _ in parts], shape.order)
    return Field(mesh, np.concatenate(values))


def solve_ring_mesh(
    solver: RingSolver,
    mesh: Mesh,
    degree: int,
    omega: float,
    amplitude: float,
    start: Array | None,
    comm: Comm,
) -> Array | None:
    """The fast path on a unit ring mesh, like `GeneralPath.solve`. Collective."""
    counts = [ring.sectors * ring.cells_per_sector for ring in mesh.rings]
    starts = None if start is None else np.split(start, np.cumsum(counts)[:-1])
    phasors, f = _linear_phasors(solver, omega), solver.dynamics.rates

    def solve_ring(index: int) -> Array | None:
        ring = mesh.rings[index]
        sector = sector_of(
            Shape(ring.span, ring.sectors, degree, mesh.order, solver.dynamics.is_odd)
        )
        radius = amplitude * ring.outer
        if starts is None:
            guess = sector.harmonic(radius * phasors)
        else:
            guess = _arguments(np.c_[f.C, f.D], sector, radius, starts[index])
        batch = Batch(sector, np.array([omega]), np.array([radius]), guess[None])
        solved, outcome = solver.solve(batch, general=False)
        return None if outcome[0] else sector.to_cells(solved.fields[0, solver.observables.states])

    parts = dealt_out(comm, range(len(counts)), lambda share: [solve_ring(i) for i in share])
    solved = [part for part in parts if part is not None]
    return np.concatenate(solved) if len(solved) == len(parts) else None


def _arguments(rows: Array, sector: Sector, radius: float, states: Array) -> Array:
    return np.tensordot(
        rows, np.vstack([sector.from_cells(states), radius * sector.generator[:1]]), 1
    )


def _linear_phasors(solver: RingSolver, omega: float) -> Array:
    return solver.linear.rows @ np.append(linear_response(*solver.dynamics.linearisation, omega), 1)


def _is_linear(ring: SolvedRing, phasors: Array, tol: float) -> bool:
    linear = sector_of(ring.shape).harmonic(ring.outer * phasors)
    gap = np.abs(ring.fields - linear).max(axis=(1, 2))
    return bool(np.all(gap <= 0.1 * tol * ring.outer * np.abs(phasors)))


def _raised(values: Array, degree: int) -> Array:
    """The same function, written in a space of a higher degree."""
    if (own := lagrange.degree_of(values.shape[1])) == degree:
        return values
    return lagrange.basis(own, lagrange.reference_nodes(degree)) @ values
