"""The linear algebra of a ring, diagonalised.

The SUPG matrices M = ∫ φ ψ and D = ∫ (b·∇φ) ψ are block-circulant over the sectors. A DFT leaves
one small pencil (D_k, M_k) for each harmonic k, and in its eigenvectors d/dt is the number ωμ.
"""

import numpy as np
from numpy import fft

from pdefrf.base.arrays import Array
from pdefrf.pde.rings.assembly import sector_matrices
from pdefrf.pde.rings.sector import Sector, Shape, sector_of
from pdefrf.pde.rings.thresholds import CACHED_PENCIL_ENTRIES, DENSE_DFT_SECTORS


class Pencil:
    """Maps between a ring's nodes, its quadrature points and its modes.

    Between the DFT and the eigenvectors, a spectrum is held in real numbers, with the shape
    (fields, harmonics, real and imaginary part, nodes).

    Attributes:
        eigenvalues: The values μ, one for each mode; about j times the mode's harmonic.
    """

    def __init__(self, sector: Sector) -> None:
        self.sector = sector
        shape = sector.shape
        transport, self._load, self._at_quadrature = sector_matrices(sector)
        mass = self._load.T @ self._at_quadrature.T

        self._harmonics = slice(1, None, 2) if shape.odd else slice(None)
        harmonics = np.arange(shape.sectors // 2 + 1)[self._harmonics]
        self.eigenvalues, inward, outward = diagonalised(sector, transport, mass, harmonics)
        self._loads_to_modes, self._modes_to_nodes = (
            _in_real_numbers(inward.mT),
            _in_real_numbers(outward.conj()).mT.copy(),
        )

        self._dft: tuple[Array, Array] | None = None
        if sector.kept <= DENSE_DFT_SECTORS:
            forward = self._to_harmonics(np.eye(sector.kept)[None]).reshape(-1, sector.kept)
            units = np.eye(len(forward)).reshape(1, -1, 2, len(forward))
            self._dft = forward, self._from_harmonics(units)[0].copy()

    def at_quadrature(self, values: Array) -> Array:
        return self.sector.evaluate(values, self._at_quadrature)

    def project(self, samples: Array) -> Array:
        """The modes (..., modes) of M⁻¹ ∫ g ψ, for g given at the quadrature points."""
        loads = samples.reshape(-1, samples.shape[-1]) @ self._load
        spectrum = self._to_harmonics(loads.reshape(-1, self.sector.kept, loads.shape[1]))
        modes = _by_harmonic(spectrum, self._loads_to_modes)
        return modes.reshape(*samples.shape[:-2], 2 * len(self.eigenvalues)).view(complex)

    def to_nodes(self, modes: Array) -> Array:
        spectrum = _by_harmonic(np.ascontiguousarray(modes).view(float), self._modes_to_nodes)
        values = self._from_harmonics(spectrum.reshape(*spectrum.shape[:2], 2, self.sector.size))
        return values.reshape(*modes.shape[:-1], *values.shape[1:])

    def _to_harmonics(self, values: Array) -> Array:
        if self._dft:
            return self._dft[0] @ values
        spectrum = fft.rfft(self.sector.whole(values), axis=1)[:, self._harmonics]
        return np.stack([spectrum.real, spectrum.imag], axis=2)

    def _from_harmonics(self, spectrum: Array) -> Array:
        count, harmonics, _, nodes = spectrum.shape
        if self._dft:
            return self._dft[1] @ spectrum.reshape(count, 2 * harmonics, nodes)
        sectors = self.sector.shape.sectors
        full = np.zeros((count, sectors // 2 + 1, nodes), complex)
        full.real[:, self._harmonics], full.imag[:, self._harmonics] = (
            spectrum[:, :, 0],
            spectrum[:, :, 1],
        )
        return fft.irfft(full, sectors, axis=1)[:, : self.sector.kept]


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


def pencil_of(shape: Shape) -> Pencil:
    """The pencil of a shape. It serves every model, frequency and radius, so it is kept."""
    if shape not in _pencils:
        while sum(kept.size * kept.degree**2 for kept in _pencils) > CACHED_PENCIL_ENTRIES:
            del _pencils[next(iter(_pencils))]
        _pencils[shape] = Pencil(sector_of(shape))
    return _pencils[shape]


def _in_real_numbers(matrices: Array) -> Array:
    """Real matrices that take the row [Re x, Im x] to x @ matrices, with Re and Im interleaved."""
    return np.concatenate([matrices, 1j * matrices], axis=1).copy().view(float)


def _by_harmonic(spectrum: Array, matrices: Array) -> Array:
    harmonics, rows, columns = matrices.shape
    spectrum = spectrum.reshape(-1, harmonics, rows)
    result = np.empty((len(spectrum), harmonics, columns))
    np.matmul(spectrum.swapaxes(0, 1), matrices, out=result.swapaxes(0, 1))
    return result
