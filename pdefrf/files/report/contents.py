"""What a report shows of a result, and the parts from which its figures are made.

Figures are Plotly's own dictionaries, with NumPy arrays in them.
"""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.tables import Table
from pdefrf.files.csv_tables import Rows
from pdefrf.model.system import System

Figure = dict[str, Any]
Trace = dict[str, Any]

# Limit: the outputs or states to choose from, and the multipliers of an orbit that are drawn.
MOST_SIGNALS, MOST_MULTIPLIERS = 12, 24
# Fitted, chooses what is drawn: an axis is logarithmic if its ends differ by a factor in this
# range. One that starts from almost zero is not meant to be seen over decades.
_LOGARITHMIC = (30, 9e5)

COLOURS = ("#1f6fb4", "#e07b00", "#2a9147", "#8a56b8", "#0f9aa8", "#8c564b", "#d0509c", "#707070")
RED, GREY = "#cc2b2b", "#8b939c"
HOLLOW = {"color": "white", "size": 9, "line": {"color": "black", "width": 1.3}}


@dataclass(frozen=True)
class Contents:
    """Attributes:
    tables: The printed ones.
    rows: The table to download.
    command: What computes the result again from model.toml.
    figures: Each as a list, with one version for each of the choices, or one for them all.
    choices: The outputs or states from which the reader picks.
    scripts: The data of the views that a script draws, by that script's name.
    notes: Sentences on what is left out.
    title: By default that of the first table.
    """

    system: System
    tables: Sequence[Table]
    rows: Rows
    command: str
    figures: Sequence[Sequence[Figure]] = ()
    choices: Sequence[str] = ()
    scripts: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    title: str = ""


@dataclass(frozen=True)
class Labels:
    """The names of a model's quantities on axes, with their units."""

    system: System
    Hz: bool
    input: str | None = None

    @property
    def frequency_unit(self) -> str:
        return "Hz" if self.Hz else "rad/s"

    def factor(self, name: str = "omega") -> float:
        """From a quantity's own unit to the one that is shown."""
        return 1 / math.tau if self.Hz and name == "omega" else 1.0

    def unit(self, name: str) -> str:
        return literal(self.system.units.get(name, ""))

    def signal(self, name: str, shown: str = "{}") -> str:
        """That of an output, a state or a parameter."""
        return shown.format(literal(name)) + f" ({self.unit(name)})" * bool(self.unit(name))

    @property
    def amplitude_name(self) -> str:
        """Where [units] has the amplitude's unit. Under a forcing it need not be an input's."""
        return "amplitude" if self.system.forcing else str(self.input)

    def varied(self, name: str) -> str:
        """That of "omega", "amplitude" or a parameter."""
        if name == "omega":
            return f"Frequency ({self.frequency_unit})"
        return self.signal(
            *((self.amplitude_name, "Amplitude") if name == "amplitude" else (name,))
        )

    def setting(self, name: str, value: float) -> str:
        """A varied quantity at one value, in a sentence."""
        if name == "omega":
            return f"{self.factor() * value:.6g} {self.frequency_unit}"
        return f"{name} = {value:.6g}"


def literal(text: str) -> str:
    """A user's text, kept from being read as Plotly's markup."""
    return html.escape(text, quote=False)


def spread(length: int, count: int) -> Array:
    """At most so many indices at even steps, with both ends."""
    return np.unique(np.linspace(0, length - 1, min(length, count)).round().astype(int))


def first_signals(names: Sequence[str], what: str = "outputs") -> tuple[list[str], list[str]]:
    """Those that a page offers, and a note if there are more."""
    note = f"The figures show the first {MOST_SIGNALS} of the {len(names)} {what}."
    return list(names[:MOST_SIGNALS]), [note] * (len(names) > MOST_SIGNALS)


def axis(label: str, values: Any = None, **options: Any) -> dict[str, Any]:
    """Logarithmic if the values are given, and span decades."""
    low, high = (np.min(values), np.max(values)) if np.size(values) > 1 else (0, 0)
    is_wide = _LOGARITHMIC[0] * low < high < _LOGARITHMIC[1] * low
    return {"title": {"text": label}, "type": "log" if is_wide else "linear", **options}


def line(x: Any, y: Any, name: str, colour: str = COLOURS[0], dash: str = "solid") -> Trace:
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": {"color": colour, "dash": dash}}


def markers(x: Any, y: Any, name: str, **marker: Any) -> Trace:
    return {"x": x, "y": y, "name": name, "mode": "markers", "marker": marker}


def figure(title: str, traces: Sequence[Trace], **layout: Any) -> Figure:
    """The title is plain text."""
    return {"title": title, "data": list(traces), "layout": layout}
