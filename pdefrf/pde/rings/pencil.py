"""The linear algebra of a ring, diagonalised.

The SUPG matrices M = ∫ φ ψ and D = ∫ (b·∇φ) ψ are block-circulant over the sectors. A DFT leaves
one small pencil (D_k, M_k) for each harmonic k, and in its eigenvectors d/dt is the number ωμ.
"""

import threading
from functools import partial

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.threads import in_calling_thread
from pdefrf.numerics.fourier import circle, held_harmonics
from pdefrf.pde.rings.sector import Sector, Shape, sector_of
from pdefrf.pde.rings.thresholds import CACHED_PENCIL_ENTRIES


class Pencil:
    """A ring's modes.

    Attributes:
        eigenvalues: The values μ, one for each mode; about j times the mode's harmonic.
        maps: From nodes to quadrature points, from there to loads, and for each harmonic from loads
            to modes and from modes to nodes; then the DFT. `kernels/pencil.c` applies them.
    """

    def __init__(self, sector: Sector) -> None:
        self.eigenvalues, *matrices = sector.stored("pencil", partial(_matrices, sector))
        self.at_quadrature = matrices[0]
        self.maps = *matrices, *circle(sector.shape.sectors, sector.shape.odd)


def _matrices(sector: Sector) -> tuple[Array, ...]:
    transport, load, at_quadrature = assembled(sector)
    harmonics = held_harmonics(sector.shape.sectors, sector.shape.odd)
    eigenvalues, inward, outward = diagonalised(
        sector, transport, load.T @ at_quadrature.T, harmonics
    )
    # The kernel adds each far edge's loads to the next sector's before it transforms them.
    by_rows = inward[..., : sector.size].mT, outward.mT
    return eigenvalues, at_quadrature, load, *(np.stack([m.real, m.imag], 2) for m in by_rows)


def assembled(sector: Sector, upwinding: float = 1.0) -> list[Array]:
    """`sector_matrices`. DOLFINx is loaded only if they are not yet in the cache."""

    def assemble() -> tuple[Array, ...]:
        from pdefrf.pde.rings.assembly import sector_matrices

        return sector_matrices(sector, upwinding)

    return sector.stored(("matrices", upwinding), partial(in_calling_thread, assemble))


def diagonalised(
    sector: Sector, transport: Array, mass: Array, harmonics: Array
) -> tuple[Array, Array, Array]:
    """For the matrices of a closed sector: all eigenvalues, and two maps for each harmonic.

    The first takes loads to the modes of M⁻¹ loads, and the second takes modes to nodes.
    """
    # In harmonic k, a sector's far edge is its near edge times e^(jk angle).
    turns = np.exp(1j * sector.angle * harmonics)
    own = np.broadcast_to(np.eye(sector.size), (len(turns), sector.size, sector.size))
    closing = np.concatenate([own, turns[:, None, None] * own[:, : sector.edge]], axis=1)
    testing = closing.conj().mT
    projection = np.linalg.solve(testing @ mass @ closing, testing)
    eigenvalues, vectors = np.linalg.eig(projection @ transport @ closing)
    return eigenvalues.ravel(), np.linalg.solve(vectors, projection), vectors


_pencils: dict[Shape, Pencil] = {}
_changing = threading.Lock()


def pencil_of(shape: Shape) -> Pencil:
    """The pencil of a shape. It serves every model, frequency and radius, so it is kept."""
    if (pencil := _pencils.get(shape)) is None:
        pencil = Pencil(sector_of(shape))
        with _changing:
            while sum(kept.size * kept.degree**2 for kept in _pencils) > CACHED_PENCIL_ENTRIES:
                del _pencils[next(iter(_pencils))]
            _pencils[shape] = pencil
    return pencil
