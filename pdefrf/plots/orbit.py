"""An orbit's outputs over one period, beside its multipliers."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdefrf.plots.style import literal, styled_figure, with_unit

if TYPE_CHECKING:
    from pdefrf.results.orbit import Orbit

MOST_PANELS = 4


def plot_orbit(orbit: "Orbit", *, Hz: bool = False) -> Figure:
    names = list(orbit.outputs)[:MOST_PANELS]
    with styled_figure(9, max(3.6, 1 + 1.5 * len(names))) as figure:
        grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
        left, right = (figure.add_subfigure(grid[side]) for side in (0, 1))
        panels = left.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        time = np.append(orbit.time, orbit.period)
        for axes, name in zip(panels, names, strict=True):
            values = orbit.outputs[name]
            axes.plot(time, np.append(values, values[0]), "-" if orbit.stable else "--")
            axes.set(
                xlim=(0, orbit.period), ylabel=with_unit(literal(name), name, orbit.system.units)
            )
        left.suptitle(orbit._table(Hz).title, fontsize=11)
        panels[-1].set_xlabel("Time (s)")
        left.align_ylabels()
        _draw_multipliers(right.subplots(), orbit)
    return figure


def _draw_multipliers(axes: Axes, orbit: "Orbit") -> None:
    """One that would shrink the circle to a dot is drawn at the edge, with its value."""
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    axes.plot(circle.real, circle.imag, color="0.5", linewidth=0.8)
    for multiplier in orbit.multipliers:
        size = abs(multiplier)
        shown = multiplier * min(1.0, 3 / size) if size else multiplier
        color = "C3" if size > 1 + orbit.multiplier_error else "C0"
        axes.plot(
            shown.real, shown.imag, "o", color=color, fillstyle="none" if size > 3 else "full"
        )
        if size > 3:
            place = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
            axes.annotate(f"|μ| = {size:.3g}", (shown.real, shown.imag), **place)  # type: ignore[arg-type]
    reach = 1.3 * np.clip(abs(orbit.multipliers[0]), 0.9, 3.2)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="Re μ", ylabel="Im μ", title=f"Floquet multipliers: {orbit._verdict}")
