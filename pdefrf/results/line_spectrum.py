"""The spectrum of one steady motion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array, frozen
from pdefrf.base.atomic import PathLike
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.system import System
from pdefrf.results.by_output import by_output
from pdefrf.results.result import Result, frequency_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Limit: the lines of each output in the printed table.
_SHOWN_LINES = 8
# Derived: two lines coincide if their frequencies differ by rounding, relative to the highest.
_SAME_FREQUENCY = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class LineSpectrum(Result):
    """The sinusoids in each output, by increasing frequency.

    Attributes:
        frequency: Of each line, in rad/s.
        orders: Each line's (k, l): its frequency is k times the first tone plus l times the
            second. None for a motion without such lines, as a chaotic one.
        size: For each output, the amplitudes of the lines in its own unit; NaN if below the error.
        error: Their estimated absolute errors, or NaN if there is no estimate.
    """

    system: System
    omega: float
    amplitude: float
    frequency: Array
    orders: Array | None
    size: Mapping[str, Array]
    error: Mapping[str, Array]

    def plot(self, *, Hz: bool = False) -> "Figure":
        """Draw the lines of the first four outputs."""
        from pdefrf.plots.spectrum import plot_spectrum

        return plot_spectrum(self, Hz=Hz)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`), .html, or .csv with a row for each output and line."""
        formats.save("spectrum", self, path)

    def _table(self, Hz: bool = False) -> Table:
        rows = [
            [
                output,
                f"{self.frequency[i] / (2 * np.pi if Hz else 1):.6g}",
                "" if self.orders is None else "({}, {})".format(*self.orders[i]),
                f"{size[i]:.6g}",
                "" if np.isnan(self.error[output][i]) else f"{self.error[output][i]:.0e}",
            ]
            for output, size in self.size.items()
            for i in np.sort(np.argsort(-size)[: min(_SHOWN_LINES, np.isfinite(size).sum())])
        ]
        title = f"Largest lines at {frequency_in(self.omega, Hz)}, amplitude {self.amplitude:.6g}"
        frequency = "frequency (Hz)" if Hz else "frequency (rad/s)"
        return Table(title, ("output", frequency, "(k, l)", "size", "error"), rows)


def first_of_its_frequency(orders: Array, tones: Array) -> Array:
    """Marks the lines with which none of a lower order, or an earlier one of theirs, coincides."""
    frequencies = np.abs(orders @ tones)
    by_order = np.argsort(np.abs(orders).sum(axis=1), kind="stable")
    gaps = np.abs(frequencies[by_order, None] - frequencies[by_order])
    is_repeat = np.tril(gaps <= _SAME_FREQUENCY * frequencies.max(), -1).any(axis=1)
    return ~is_repeat[np.argsort(by_order)]


def line_spectrum(
    system: System,
    point: tuple[float, float],
    orders: Array,
    tones: Array,
    sizes: Array,
    errors: Array,
) -> LineSpectrum:
    """At (ω, amplitude), from tables (outputs, lines). Lines that coincide each hold the sum."""
    frequencies = orders @ tones
    kept = np.flatnonzero(first_of_its_frequency(orders, tones))
    kept = kept[np.argsort(np.abs(frequencies[kept]))]
    signs = np.where(frequencies < 0, -1, 1)
    resolved = np.where((sizes <= errors) | (sizes == 0), np.nan, sizes)
    return LineSpectrum(
        system,
        *point,
        frozen((signs * frequencies)[kept]),
        frozen((signs[:, None] * orders)[kept]),
        *(by_output(system, table[:, kept]) for table in (resolved, errors)),
    )
