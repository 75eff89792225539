"""A branch: each output's peak against the varied quantity."""

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdefrf.base.arrays import Array
from pdefrf.model.driving import hidden_by_offset
from pdefrf.plots.orbit import MOST_PANELS
from pdefrf.plots.style import amplitude_name, frequency_axis, literal, styled_figure, with_unit

if TYPE_CHECKING:
    from pdefrf.results.branch import Branch

_MARKERS = {
    "fold": ("o", "fold"),
    "flip": ("s", "flip"),
    "neimark-sacker": ("D", "Neimark-Sacker"),
    "branch-point": ("^", "branch point"),
}
_MARK: dict[str, Any] = {
    "linestyle": "",
    "color": "black",
    "markerfacecolor": "white",
    "markersize": 5,
}


def plot_branch(branch: "Branch", *, Hz: bool = False) -> Figure:
    units, names = branch.system.units, list(branch.system.outputs)[:MOST_PANELS]
    factor, label = 1.0, with_unit(literal(branch.vary), branch.vary, units)
    if branch.vary == "omega":
        factor, label = frequency_axis(Hz)
    elif branch.vary == "amplitude":
        label = with_unit("Amplitude", amplitude_name(branch), units)
    x = factor * branch.value
    hidden = hidden_by_offset(branch.system, branch.input, branch.amplitude, branch.ac_gain)
    with styled_figure(7.5, max(4.5, 1.2 + 2.2 * len(names))) as figure:
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        # An amplitude that starts from zero is not meant to be seen over decades.
        is_wide = x.min() > 0 and 30 < x.max() / x.min() < (
            9e5 if branch.vary == "amplitude" else np.inf
        )
        for axes, name in zip(panels, names, strict=True):
            y = (branch.ac_gain if name in hidden else branch.peak_gain)[name] * branch.amplitude
            _draw(axes, branch, x, y)
            shown = "√2 rms of {} about its mean" if name in hidden else "max |{}|"
            axes.set_ylabel(with_unit(shown.format(literal(name)), name, units))
            if y.min() > 0 and y.max() > 100 * y.min() and (is_wide or branch.vary == "omega"):
                axes.set_yscale("log")
        panels[-1].set(xlabel=label, xscale="log" if is_wide else "linear")
        panels[0].set_title(_title(branch, Hz))
        figure.legend(handles=_legend(branch), loc="outside lower center", ncols=6, frameon=False)
        figure.align_ylabels()
    return figure


def _draw(axes: Axes, branch: "Branch", x: Array, y: Array) -> None:
    colours = list(np.unique(branch.subharmonic))

    def look(arc: int) -> tuple[int, bool] | None:
        """A bifurcation is not stable itself, so an arc that ends at one goes by its other end."""
        if branch.segment[arc] != branch.segment[arc + 1]:
            return None
        return colours.index(branch.subharmonic[arc]), bool(branch.stable[arc : arc + 2].any())

    for style, arcs in groupby(range(len(x) - 1), look):
        if style is not None:
            first, *rest = arcs
            part = slice(first, first + len(rest) + 2)
            axes.plot(x[part], y[part], "-" if style[1] else "--", color=f"C{style[0]}")
    for found in branch.bifurcations:
        axes.plot(x[found.point], y[found.point], marker=_MARKERS[found.kind][0], **_MARK)


def _legend(branch: "Branch") -> list[Line2D]:
    orders = np.unique(branch.subharmonic)
    colour = "C0" if len(orders) == 1 else "0.3"
    handles = [
        Line2D([], [], color=colour, label="stable"),
        Line2D([], [], color=colour, linestyle="--", label="not stable"),
    ]
    if orders[-1] > 1:
        handles += [
            Line2D([], [], color=f"C{i}", label=f"period {n}") for i, n in enumerate(orders)
        ]
    kinds = {found.kind for found in branch.bifurcations}
    for kind, (marker, label) in _MARKERS.items():
        if kind in kinds:
            handles.append(Line2D([], [], marker=marker, label=label, **_MARK))
    return handles


def _title(branch: "Branch", Hz: bool) -> str:
    factor, unit = (frequency_axis(Hz)[0], "Hz" if Hz else "rad/s")
    fixed = {
        "omega": f"{factor * branch.omega[0]:.5g} {unit}",
        "amplitude": f"amplitude {branch.amplitude[0]:.5g}",
    }
    fixed.pop(branch.vary, None)
    return "Periodic solutions at " + ", ".join(fixed.values())
