"""An orbit's input and outputs over one period, beside its multipliers."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdefrf.model.driving import all_inputs, dynamics_behind
from pdefrf.plots.style import literal, styled_figure, with_unit
from pdefrf.plots.titles import amplitude_unit, entitle

if TYPE_CHECKING:
    from pdefrf.results.orbit import Orbit

MOST_PANELS = 4
_MOST_INPUTS, _INPUT_POINTS = 3, 400


def plot_orbit(orbit: "Orbit", *, Hz: bool = False) -> Figure:
    names, units = list(orbit.outputs)[:MOST_PANELS], orbit.system.units
    heights = [0.6] * bool(orbit.amplitude) + [1.0] * len(names)
    with styled_figure(9, max(3.9, 1.3 + 1.5 * sum(heights))) as figure:
        grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
        left, right = (figure.add_subfigure(grid[side]) for side in (0, 1))
        panels = left.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[
            :, 0
        ]
        time = np.append(orbit.time, orbit.period)
        for axes, name in zip(panels[len(heights) - len(names) :], names, strict=True):
            values = orbit.outputs[name]
            axes.plot(time, np.append(values, values[0]), "-" if orbit.stable else "--")
            axes.set_ylabel(with_unit(literal(name), name, units))
        if orbit.amplitude:
            _draw_inputs(panels[0], orbit)
        # Every other period of the input is shaded, so that a subharmonic's can be counted.
        ends = np.linspace(0, orbit.period, orbit.subharmonic + 1)
        for axes in panels:
            for start, end in zip(ends[1::2], ends[2::2], strict=False):
                axes.axvspan(start, end, color="0.93", linewidth=0, zorder=0)
        panels[-1].set(xlabel="Time (s)", xlim=(0, orbit.period))
        panels[-1].locator_params(axis="x", nbins=6)
        left.align_ylabels()
        _draw_multipliers(right.subplots(), orbit)
        unit = amplitude_unit(orbit) if orbit.amplitude else " s"
        entitle(figure, orbit.system, orbit.table(Hz=Hz).title + unit)
    return figure


def _draw_inputs(axes: Axes, orbit: "Orbit") -> None:
    dynamics, units = dynamics_behind(orbit), orbit.system.units
    excitation = dynamics.excitation
    points = _INPUT_POINTS * orbit.subharmonic * max(excitation.cycles, excitation.fineness)
    share = np.linspace(0, 1, points + 1)
    angles = 2 * np.pi * orbit.subharmonic * share
    inputs = all_inputs(dynamics, angles, orbit.amplitude, orbit.omega)
    labels = {name: with_unit(name, name, units) for name in excitation.inputs[:_MOST_INPUTS]}
    for (name, label), colour in zip(labels.items(), ("0.25", "C1", "C2"), strict=False):
        axes.plot(orbit.period * share, inputs[name], color=colour, label=label)
    axes.set_ylabel("Inputs" if len(labels) > 1 else f"Input {label}")
    if len(labels) > 1:
        axes.legend(loc="upper right", ncols=len(labels), fontsize=8)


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
