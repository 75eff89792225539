"""The result of `pdefrf.chart`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.measured import FOR_THE_FIT
from pdefrf.model.system import System, measured_plant_of
from pdefrf.results.orbit_samples import OrbitSamples
from pdefrf.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Chart(Result):
    """Curves of bifurcations in two quantities. Each array has their points, in order along each.

    Attributes:
        vary: The name and the range of each quantity.
        omega, amplitude: Of the input; None if varied.
        curve: The number of each point's curve.
        kind: "fold", "flip", "neimark-sacker" or "branch-point".
        first, second: The values of the two quantities.
        error: Their estimated relative error.
        special: "cusp"; "isola" where one is born; "merge" where two branches join; or "".
        search: How the curves were searched for.
    """

    system: System
    input: str
    vary: Mapping[str, tuple[float, float]]
    omega: float | None
    amplitude: float | None
    tol: float
    curve: Array
    kind: Array
    first: Array
    second: Array
    error: Array
    special: Array
    search: str
    _counts: Array
    _orbits: OrbitSamples | None = None

    def plot(self, *, Hz: bool = False) -> "Figure":
        """Draw the curves, and shade the regions between them by their number of stable orbits."""
        from pdefrf.plots.chart import plot_chart

        return plot_chart(self, Hz=Hz)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`), .html, or .csv with a row for each point."""
        formats.save("chart", self, path)

    def _table(self, Hz: bool = False) -> Table:
        factors = [1 / (2 * np.pi) if Hz and name == "omega" else 1 for name in self.vary]
        x, y, rows = factors[0] * self.first, factors[1] * self.second, []
        for curve in np.unique(self.curve):
            own = np.flatnonzero(self.curve == curve)
            spans = (f"{v[own].min():.6g} to {v[own].max():.6g}" for v in (x, y))
            rows.append([str(curve), str(self.kind[own[0]]), *spans])
            special = own[self.special[own] != ""]
            rows += [["", str(self.special[i]), f"{x[i]:.6g}", f"{y[i]:.6g}"] for i in special]
        unit = " (Hz)" if Hz else " (rad/s)"
        names = [name + unit * (name == "omega") for name in self.vary]
        note = ("" if rows else "No bifurcation was found. ") + self.search
        note += f" {FOR_THE_FIT}" if measured_plant_of(self.system) else ""
        return Table(f"Chart in {' and '.join(self.vary)}", ("curve", "kind", *names), rows, note)
