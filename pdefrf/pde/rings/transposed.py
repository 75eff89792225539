"""The transposes of a ring's matrices, diagonalised like those of its pencil.

They cover the whole ring also for an odd system, because a parameter may break that symmetry.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft, sparse

from pdefrf.base.arrays import Array
from pdefrf.pde.rings.assembly import sector_matrices
from pdefrf.pde.rings.observables import radial_nodes
from pdefrf.pde.rings.pencil import diagonalised
from pdefrf.pde.rings.sector import Shape, sector_of
from pdefrf.pde.rings.thresholds import CACHED_TRANSPOSES, SAMPLES_PER_DEGREE


class Transposed:
    """Dᵀ, Mᵀ = PᵀQᵀ, and the modes in which M⁻ᵀDᵀ is diagonal.

    P takes nodes to quadrature points, and Q takes values there to loads. Loads have the shape
    (..., sectors, nodes of a closed sector).

    Attributes:
        eigenvalues: The values μ, one for each mode.
    """

    def __init__(self, shape: Shape) -> None:
        sector = self.sector = sector_of(shape._replace(odd=False))
        self._transport, self._load, self._at_quadrature = sector_matrices(sector)
        self.eigenvalues, self._to_modes, self._vectors = diagonalised(
            sector,
            self._transport.T,
            self._at_quadrature @ self._load,
            np.arange(shape.sectors // 2 + 1),
        )

    def at_quadrature(self, values: Array) -> Array:
        """P times fields."""
        return self.sector.evaluate(values, self._at_quadrature)

    def weights(self, values: Array) -> Array:
        """Qᵀ times fields: the weight of a change of the rates at each quadrature point."""
        return self.sector.evaluate(values, self._load.T)

    def loads(self, weights: Array) -> Array:
        """Pᵀ times values at the quadrature points."""
        return weights @ self._at_quadrature.T

    def to_modes(self, loads: Array) -> Array:
        """The modes of M⁻ᵀ loads, for several fields: (fields, modes)."""
        spectrum = fft.rfft(loads, axis=1).transpose(1, 2, 0)
        return (self._to_modes @ spectrum).reshape(-1, len(loads)).T

    def to_nodes(self, modes: Array) -> Array:
        spectrum = self._vectors @ modes.T.reshape(-1, self.sector.size, len(modes))
        return fft.irfft(spectrum.transpose(2, 0, 1), self.sector.kept, axis=1)

    @cached_property
    def circles(self) -> Array:
        """Samplers of the arc at each radial node: (radial nodes, sector's nodes, phases)."""
        sector, degree = self.sector, self.sector.shape.degree
        phases = np.linspace(0, sector.angle, SAMPLES_PER_DEGREE * degree, endpoint=False)
        radii = sector.radius_at(np.array(radial_nodes(degree)))
        return np.array([sector.sampler(np.array([r]), phases) for r in radii])

    def assembled(self) -> tuple[Any, Any, Any, Any]:
        """As sparse matrices of the whole ring: the sum of closed sectors' loads, Dᵀ, Pᵀ and Qᵀ."""
        sector = self.sector
        count = sector.kept * sector.size
        nodes = sector.closed(np.arange(count).reshape(sector.kept, -1)).astype(int).ravel()
        spread = sparse.eye_array(count, format="csr")[nodes]

        def repeated(block: Array) -> Any:
            return sparse.kron(sparse.eye_array(sector.kept), block, format="csr")

        return (
            spread.T,
            spread.T @ repeated(self._transport.T) @ spread,
            spread.T @ repeated(self._at_quadrature),
            repeated(self._load) @ spread,
        )


@lru_cache(maxsize=CACHED_TRANSPOSES)
def transposed_of(shape: Shape) -> Transposed:
    return Transposed(shape)
