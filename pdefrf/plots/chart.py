"""A chart: the curves of bifurcations, and between them how many orbits are stable."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import distance_transform_edt, label

from pdefrf.base.arrays import Array, spaced
from pdefrf.plots.style import amplitude_name, frequency_axis, literal, styled_figure, with_unit
from pdefrf.plots.titles import at_point, entitle

if TYPE_CHECKING:
    from pdefrf.results.chart import Chart

_KINDS = {
    "fold": ("C0", "fold"),
    "flip": ("C3", "flip"),
    "neimark-sacker": ("C4", "Neimark-Sacker"),
    "branch-point": ("black", "branch point"),
}
_SPECIAL = {
    "cusp": ("^", "cusp"),
    "isola": ("o", "an isola is born"),
    "merge": ("X", "branches merge"),
}
_FILLS = {
    "#f6cfcb": "no stable orbit",
    "#dff0dc": "one stable orbit",
    "#fbe9b7": "several stable orbits",
}
_MARK: dict[str, Any] = {"linestyle": "", "color": "black", "markerfacecolor": "white"}
_PIXELS, _WIDE, _STRAYS = 600, 30, 0.15


def plot_chart(chart: "Chart", *, Hz: bool = False) -> Figure:
    units, ends = chart.system.units, np.sort(list(chart.vary.values()))
    factors = np.array([frequency_axis(Hz)[0] if name == "omega" else 1 for name in chart.vary])
    labels = {
        "omega": frequency_axis(Hz)[1],
        "amplitude": with_unit("Amplitude", amplitude_name(chart), units),
    }
    names = [labels.get(name) or with_unit(literal(name), name, units) for name in chart.vary]
    # An amplitude that starts from zero is not meant to be seen over decades.
    is_wide = [low > 0 and _WIDE < high / low < 9e5 for low, high in ends]
    edges = [
        spaced(low, high, _PIXELS + 1, wide)
        for (low, high), wide in zip(ends, is_wide, strict=True)
    ]
    x, y = factors[:, None] * [chart.first, chart.second]
    with styled_figure(7.5, 5.6) as figure:
        axes, fills = figure.subplots(), _regions(chart, edges)
        shading: dict[str, Any] = {"cmap": ListedColormap(list(_FILLS)), "vmin": 0, "vmax": 2}
        axes.pcolormesh(*(factors[:, None] * edges), fills.T, rasterized=True, **shading)
        axes.set(xscale="log" if is_wide[0] else "linear", yscale="log" if is_wide[1] else "linear")
        axes.set(xlim=factors[0] * ends[0], ylim=factors[1] * ends[1])
        for own in (chart.curve == curve for curve in np.unique(chart.curve)):
            axes.plot(x[own], y[own], color=_KINDS[chart.kind[own][0]][0])
        keys: list[Any] = [
            Patch(color=c, label=text) for i, (c, text) in enumerate(_FILLS.items()) if i in fills
        ]
        if np.isnan(fills).any():
            keys.append(Patch(facecolor="white", edgecolor="gray", label="not known"))
        keys += [
            Line2D([], [], color=c, label=text)
            for k, (c, text) in _KINDS.items()
            if k in chart.kind
        ]
        for name, (marker, text) in _SPECIAL.items():
            if (own := chart.special == name).any():
                keys += axes.plot(x[own], y[own], marker=marker, label=text, **_MARK)
        axes.set(xlabel=names[0], ylabel=names[1])
        fixed = at_point(chart, chart.omega, chart.amplitude, Hz)
        entitle(figure, chart.system, f"Orbits with the forcing's period{fixed}", chart.vary)
        figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _regions(chart: "Chart", edges: list[Array]) -> Array:
    """For each pixel 0, 1 or 2 (several); NaN in a region whose count is unknown.

    A line can miss an orbit, as on an isola, but cannot invent one. So a region takes the highest
    count that more than a few strays have. If as many have none, a curve has left a gap, and the
    region must not be shown as safe.
    """

    def pixels(first: Array, second: Array) -> Array:
        pairs = zip((first, second), edges, strict=True)
        return np.array([np.interp(v, e, np.arange(len(e))) for v, e in pairs]).clip(0, _PIXELS - 1)

    is_curve = np.zeros((_PIXELS, _PIXELS), bool)
    for own in (chart.curve == curve for curve in np.unique(chart.curve)):
        corners = pixels(chart.first[own], chart.second[own])
        along = np.append(0, np.cumsum(np.hypot(*np.diff(corners))))
        fine = np.linspace(0, along[-1], 2 + int(3 * along[-1]))
        is_curve[tuple(np.array([np.interp(fine, along, v) for v in corners]).astype(int))] = True
    regions, count = label(~is_curve)
    nearest = distance_transform_edt(is_curve, return_indices=True)[1]
    places = tuple(pixels(*chart._counts.T[:2]).astype(int))
    is_clear = distance_transform_edt(~is_curve)[places] > 1 if is_curve.any() else slice(None)
    stable, counted = np.full(count + 1, np.nan), regions[places][is_clear]
    for region in np.unique(counted):
        counts = np.minimum(chart._counts[is_clear, 2][counted == region], 2)
        fewest, most = np.quantile(counts, [_STRAYS, 1 - _STRAYS], method="higher")
        stable[region] = np.nan if fewest == 0 < most else most
    return stable[regions[tuple(nearest)]]
