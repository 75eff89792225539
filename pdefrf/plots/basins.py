"""The basins of attraction, each in a colour, with the steady states on them."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pdefrf.plots.style import literal, styled_figure, with_unit
from pdefrf.plots.titles import at_point, entitle

if TYPE_CHECKING:
    from pdefrf.results.basins import Basins

_MOST_KEYS = 12


def plot_basins(basins: "Basins", *, Hz: bool = False) -> Figure:
    own = np.arange(len(basins.sections))
    pairs = np.array(colormaps["tab20"](np.arange(20)))[:, :3].reshape(10, 2, 3)[own % 10]
    # The negative labels index from the end.
    fills = np.vstack([pairs[:, 1], [0.6] * 3, [1.0] * 3])
    with styled_figure(7.6, 5.2) as figure:
        axes = figure.subplots()
        axes.pcolormesh(*basins.centres, fills[basins.label.T], shading="nearest", rasterized=True)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        for section, periods, dark in zip(
            basins.sections, basins.subharmonic, pairs[:, 0], strict=True
        ):
            size, edge = (7, 0.8) if periods else (2, 0)
            axes.plot(*section, "o", color=dark, ms=size, markeredgecolor="black", mew=edge)
        x, y = (with_unit(literal(n), n, basins.system.units) for n in basins.system.states)
        axes.set(xlabel=f"{x} at t = 0", ylabel=f"{y} at t = 0")
        at = at_point(basins, basins.omega, basins.amplitude, Hz) if basins.amplitude else ""
        entitle(figure, basins.system, f"Basins of attraction{at}")
        axes.grid(False)
        keys = [
            Patch(facecolor=fills[k], edgecolor="0.5", label=f"{k}: " * (k >= 0) + basins._name(k))
            for k in np.unique(basins.label).tolist()[:_MOST_KEYS]
        ]
        figure.legend(handles=keys, loc="outside right center", frameon=False)
    return figure
