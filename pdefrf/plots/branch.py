"""A branch: each output's peak against the varied quantity."""

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.model.driving import hidden_by_offset
from pdefrf.plots.jumps import slow_sweep_jumps
from pdefrf.plots.orbit import MOST_PANELS
from pdefrf.plots.style import amplitude_name, frequency_axis, literal, styled_figure, with_unit
from pdefrf.plots.titles import at_point, entitle

if TYPE_CHECKING:
    from pdefrf.results.backbone import Backbone
    from pdefrf.results.branch import Branch

_BACKBONE: dict[str, Any] = {"color": "black", "linestyle": "-.", "lw": 0.9, "label": "backbone"}
_JUMP: dict[str, Any] = {"color": "0.45", "linewidth": 0.8}
_MARKERS = {
    "fold": ("o", "fold"),
    "flip": ("s", "flip"),
    "neimark-sacker": ("D", "Neimark-Sacker"),
    "branch-point": ("^", "branch point"),
    "hopf": ("*", "Hopf"),
}
_MARK: dict[str, Any] = {
    "linestyle": "",
    "color": "black",
    "markerfacecolor": "white",
    "markersize": 5,
}


def plot_branch(
    branch: "Branch", *, Hz: bool = False, backbone: "Backbone | None" = None
) -> Figure:
    if backbone and (branch.vary != "omega" or set(backbone.peak) != set(branch.system.outputs)):
        raise InputError("a backbone goes over a branch in omega, of a model with the same outputs")
    units, names = branch.system.units, list(branch.system.outputs)[:MOST_PANELS]
    factor, label = 1.0, with_unit(literal(branch.vary), branch.vary, units)
    if branch.vary == "omega":
        factor, label = frequency_axis(Hz)
    elif branch.vary == "amplitude":
        label = with_unit("Amplitude", amplitude_name(branch), units)
    x = factor * branch.value
    hidden = hidden_by_offset(branch.system, branch.input, branch.amplitude, branch.ac_gain)
    jumps = slow_sweep_jumps(branch, _amplitudes(branch)) if branch.search else []
    with styled_figure(7.5, max(4.5, 1.2 + 2.2 * len(names))) as figure:
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        # An amplitude that starts from zero is not meant to be seen over decades.
        is_wide = x.min() > 0 and 30 < x.max() / x.min() < (
            9e5 if branch.vary == "amplitude" else np.inf
        )
        for axes, name in zip(panels, names, strict=True):
            gains = branch.ac_gain if name in hidden else branch.peak_gain
            y = gains[name] * np.where(branch.amplitude, branch.amplitude, 1.0)
            _draw(axes, branch, x, y, jumps)
            shown = "√2 rms of {} about its mean" if name in hidden else "max |{}|"
            axes.set_ylabel(with_unit(shown.format(literal(name)), name, units))
            if y.min() > 0 and y.max() > 100 * y.min() and (is_wide or branch.vary == "omega"):
                axes.set_yscale("log")
            axes.set_xscale("log" if is_wide else "linear")
            if backbone and name not in hidden:
                axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
                axes.plot(factor * backbone.omega, backbone.peak[name], **_BACKBONE)
        panels[-1].set_xlabel(label)
        entitle(figure, branch.system, _title(branch, Hz), [branch.vary])
        handles = _legend(branch) + [Line2D([], [], **_BACKBONE)] * bool(backbone)
        handles += [Line2D([], [], label="jump of a slow sweep", **_JUMP)] * bool(jumps)
        figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
        figure.align_ylabels()
    return figure


def _amplitudes(branch: "Branch") -> Array:
    """The fixed amplitude of each point's curve."""
    return branch.amplitude * (branch.vary != "amplitude")


def _groups(branch: "Branch") -> tuple[list[str], Array]:
    """The name of each colour, and each point's."""
    pairs = np.c_[_amplitudes(branch), branch.subharmonic]
    kinds, colours = np.unique(pairs, axis=0, return_inverse=True)
    names = [
        [f"amplitude {amplitude:.4g}"] * bool(np.ptp(kinds[:, 0]))
        + [f"period {periods:.0f}"] * bool(kinds[:, 1].max() > 1)
        for amplitude, periods in kinds
    ]
    return [", ".join(parts) for parts in names], colours.ravel()


def _draw(
    axes: Axes, branch: "Branch", x: Array, y: Array, jumps: list[tuple[int, int, float]]
) -> None:
    colours = _groups(branch)[1]
    for fold, arc, share in jumps:
        landing = x[fold], y[arc] + share * (y[arc + 1] - y[arc])
        axes.annotate("", landing, (x[fold], y[fold]), arrowprops={"arrowstyle": "->", **_JUMP})

    def look(arc: int) -> tuple[int, bool] | None:
        """A bifurcation is not stable itself, so an arc that ends at one goes by its other end."""
        if branch.segment[arc] != branch.segment[arc + 1]:
            return None
        return int(colours[arc]), bool(branch.stable[arc : arc + 2].any())

    for style, arcs in groupby(range(len(x) - 1), look):
        if style is not None:
            first, *rest = arcs
            part = slice(first, first + len(rest) + 2)
            axes.plot(x[part], y[part], "-" if style[1] else "--", color=f"C{style[0]}")
    for found in branch.bifurcations:
        axes.plot(x[found.point], y[found.point], marker=_MARKERS[found.kind][0], **_MARK)


def _legend(branch: "Branch") -> list[Line2D]:
    names = _groups(branch)[0]
    colour = "C0" if len(names) == 1 else "0.3"
    handles = [
        Line2D([], [], color=colour, label="stable"),
        Line2D([], [], color=colour, linestyle="--", label="not stable"),
    ]
    handles += [Line2D([], [], color=f"C{i}", label=name) for i, name in enumerate(names) if name]
    kinds = {found.kind for found in branch.bifurcations}
    for kind, (marker, label) in _MARKERS.items():
        if kind in kinds:
            handles.append(Line2D([], [], marker=marker, label=label, **_MARK))
    return handles


def _title(branch: "Branch", Hz: bool) -> str:
    if not branch.amplitude[0]:
        return "Limit cycles"
    omega, amplitude = (None if np.ptp(v) else v[0] for v in (branch.omega, branch.amplitude))
    return f"Periodic solutions{at_point(branch, omega, amplitude, Hz)}"
