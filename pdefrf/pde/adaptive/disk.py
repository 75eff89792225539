"""Whole disks: from the rings of a sequence, or by solving on a given mesh."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.parallel import Comm, dealt_out
from pdefrf.model.linear_part import LinearPart
from pdefrf.pde.adaptive.sequence import RingSequence, SolvedRing
from pdefrf.pde.adaptive.thresholds import CORE_ERROR_SHARE, MAX_CORE_SECTORS
from pdefrf.pde.field import Field
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.meshes.meshing import mesh_of_rings
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.sector import Shape, sector_of
from pdefrf.pde.rings.solver import RingSolver


def join_rings(solver: RingSolver, sequence: RingSequence, tol: float) -> Field:
    """The deviation from the equilibrium, on the trusted rings and a central disk.

    The central disk replaces the rings on which the response is still linear.
    """
    linear, orders = solver.linear, solver.linear.orders
    phasors = _linear_phasors(solver, sequence.omega, sequence.trusted[0].inner)
    is_needed = (not _core_can_replace(ring, phasors, linear, tol) for ring in sequence.trusted)
    first = next((i for i, needed in enumerate(is_needed) if needed), -1)
    rings = sequence.trusted[first:]
    shape, radius = rings[0].shape._replace(span=np.inf), rings[0].inner
    sector = sector_of(shape._replace(sectors=min(shape.sectors, MAX_CORE_SECTORS)))
    core = Batch(
        sector,
        np.array([sequence.omega]),
        np.array([radius]),
        sector.harmonics(radius * phasors[None], orders),
    )
    solved, outcome = solver.solve(core, rings[0].general)
    # If that solve fails, the linear response will do: either it is within the tolerance, or the
    # central disk lies inside the smallest circle on which the tolerance is promised.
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
    phasors = _linear_phasors(solver, omega, amplitude)

    def solve_ring(index: int) -> Array | None:
        ring = mesh.rings[index]
        sector = sector_of(
            Shape(ring.span, ring.sectors, degree, mesh.order, solver.dynamics.is_odd)
        )
        radius = amplitude * ring.outer
        if starts is None:
            guess = sector.harmonics(radius * phasors, solver.linear.orders)
        else:
            guess = solver.signals(sector, omega, radius, sector.from_cells(starts[index]))
        batch = Batch(sector, np.array([omega]), np.array([radius]), guess[None])
        solved, outcome = solver.solve(batch, general=False)
        return None if outcome[0] else sector.to_cells(solved.fields[0, solver.observables.states])

    parts = dealt_out(comm, range(len(counts)), lambda share: [solve_ring(i) for i in share])
    solved = [part for part in parts if part is not None]
    return np.concatenate(solved) if len(solved) == len(parts) else None


def _linear_phasors(solver: RingSolver, omega: float, amplitude: float) -> Array:
    """The signals' phasors (signals, orders) in the system that is linearised at rest."""
    *_, C, D = solver.linear.plant.state_space
    inputs = solver.dynamics.excitation.phasors(omega, amplitude).T
    states = solver.dynamics.linear_response(omega, amplitude=amplitude)
    return np.c_[C, D] @ np.vstack([states, inputs])


def _core_can_replace(ring: SolvedRing, phasors: Array, linear: LinearPart, tol: float) -> bool:
    """Whether the ring holds just the linear response to one sine, which any cell holds exactly."""
    if linear.is_sampled or linear.orders != (1,):
        return False
    response = sector_of(ring.shape).harmonics(ring.outer * phasors, linear.orders)
    gap = np.abs(ring.fields - response).max(axis=(1, 2))
    return bool(np.all(gap <= CORE_ERROR_SHARE * tol * ring.outer * np.abs(phasors[:, 0])))


def _raised(values: Array, degree: int) -> Array:
    """The same function, written in a space of a higher degree."""
    if (own := lagrange.degree_of(values.shape[1])) == degree:
        return values
    return lagrange.basis(own, lagrange.reference_nodes(degree)) @ values
