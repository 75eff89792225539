"""Similar rings, at any radii and frequencies, that are solved together."""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.pde.rings.sector import Sector, sector_of


@dataclass(frozen=True, eq=False)
class Batch:
    """Rings of one shape. Each array has one entry for each ring.

    Attributes:
        amplitude: The outer radius.
        fields: Deviations from the equilibrium, with shape (rings, signals, sectors, nodes): the
            signals of a LinearPart, or only its arguments in a starting guess.
    """

    sector: Sector
    omega: Array
    amplitude: Array
    fields: Array

    def __len__(self) -> int:
        return len(self.omega)

    def take(self, rings: Array | slice) -> "Batch":
        return Batch(self.sector, self.omega[rings], self.amplitude[rings], self.fields[rings])

    def halved(self) -> "Batch":
        """The same fields on each ring's inner and outer half, with twice the sectors."""
        sector = sector_of(self.sector.shape.halved())
        outer = (2.0**-sector.shape.span, 1.0)
        fields = np.stack([self.sector.nodes_of(sector, i, self.fields) for i in (0, 1)], axis=1)
        return Batch(
            sector,
            np.repeat(self.omega, 2),
            np.outer(self.amplitude, outer).ravel(),
            fields.reshape(2 * len(self), *fields.shape[2:]),
        )
