"""Similar rings, at any radii and frequencies, that are solved together."""

from dataclasses import dataclass
from enum import IntEnum

from pdefrf.arrays import Array
from pdefrf.pde.sector import Sector


class Outcome(IntEnum):
    """How the solve of one ring ended."""

    SOLVED = 0
    DIVERGED = 1
    UNDEFINED = 2
    ILL_SUITED = 3
    """The fast path's preconditioner does not work here; the general path may."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Each array has one entry for each ring.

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
