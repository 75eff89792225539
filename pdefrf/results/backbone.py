"""The result of `pdefrf.backbone`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.measured import FOR_THE_FIT
from pdefrf.model.system import System, measured_plant_of
from pdefrf.results.by_output import ByOutput
from pdefrf.results.orbit_samples import OrbitSamples
from pdefrf.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Limit: the rows of the printed table.
_SHOWN = 9


@dataclass(frozen=True, eq=False, repr=False)
class Backbone(Result):
    """The free orbits of a mode, in order along their curve.

    Attributes:
        master: The names of two states.
        amplitude: The first master, from rest, at t = 0, where the second has its value at rest.
        omega: In rad/s.
        damping_ratio: The negative damping that keeps the orbit going; 0 without dissipation.
        stable: Whether no multiplier is outside the unit circle. With dissipation that is for the
            system with its negative damping, where it fails wherever the damping ratio falls.
        error: The estimated relative error of each orbit.
        energy: The peak of half the sum of the squared velocities: the energy, for unit masses.
        peak: For each output, its largest size.
        initial_states: The states at t = 0, with shape (states, points).
    """

    system: System
    mode: int
    master: tuple[str, ...]
    tol: float
    amplitude: Array
    omega: Array
    damping_ratio: Array
    stable: Array
    error: Array
    energy: Array
    peak: ByOutput
    initial_states: Array
    _orbits: OrbitSamples | None = None

    def plot(self, *, Hz: bool = False) -> "Figure":
        """Draw the frequency against the amplitude and against the energy, and any damping."""
        from pdefrf.plots.backbone import plot_backbone

        return plot_backbone(self, Hz=Hz)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`), .html, or .csv with a row for each orbit."""
        formats.save("backbone", self, path)

    def _table(self, Hz: bool = False) -> Table:
        travelled = np.cumsum(np.abs(np.diff(self.amplitude, prepend=0)))
        shown = np.searchsorted(travelled, np.linspace(0, travelled[-1], _SHOWN))
        rows = [
            [
                f"{self.amplitude[i]:.6g}",
                f"{self.omega[i] / (2 * np.pi if Hz else 1):.7g}",
                f"{self.damping_ratio[i]:.5g}",
                "" if self.damping_ratio[i] else "yes" if self.stable[i] else "no",
            ]
            for i in np.unique(shown)
        ]
        frequency = "frequency (Hz)" if Hz else "omega (rad/s)"
        header = (f"amplitude of {self.master[0]}", frequency, "damping ratio", "stable")
        note = f"{len(self.omega)} orbits, with errors of at most {self.error.max():.0e}."
        note += f" {FOR_THE_FIT}" if measured_plant_of(self.system) else ""
        return Table(f"Backbone of mode {self.mode}", header, rows, note)
