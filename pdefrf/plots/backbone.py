"""A backbone: its frequency against the amplitude and the energy, and its damping."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from pdefrf.plots.style import frequency_axis, literal, styled_figure, with_unit
from pdefrf.plots.titles import entitle

if TYPE_CHECKING:
    from pdefrf.results.backbone import Backbone


def plot_backbone(backbone: "Backbone", *, Hz: bool = False) -> Figure:
    (factor, frequency), name = frequency_axis(Hz), backbone.master[0]
    amplitude = with_unit(f"Amplitude of {literal(name)}", name, backbone.system.units)
    panels = [
        (backbone.amplitude, amplitude, factor * backbone.omega, frequency),
        (backbone.energy, "Energy for unit masses, max ½ Σ v²", factor * backbone.omega, frequency),
    ]
    if backbone.damping_ratio.any():
        panels.append((backbone.amplitude, amplitude, backbone.damping_ratio, "Damping ratio"))
    # With dissipation, stability is that of the self-excited system, and says little of the mode.
    is_solid = backbone.stable | (backbone.damping_ratio != 0)
    # An unstable stretch is drawn up to its stable neighbours, so that the curve has no gaps.
    is_dashed = np.convolve(~is_solid, np.ones(3), "full")[1:-1] > 0
    with styled_figure(0.4 + 3.9 * len(panels), 4.2) as figure:
        grid = figure.subplots(1, len(panels))
        for axes, (x, xlabel, y, ylabel) in zip(grid, panels, strict=True):
            axes.plot(x, np.where(is_solid, y, np.nan), "C0-", label="stable")
            axes.plot(x, np.where(is_dashed, y, np.nan), "C0--", label="not stable")
            axes.set(xlabel=xlabel, ylabel=ylabel)
            axes.ticklabel_format(useOffset=False)
        grid[1].set_xscale("log")
        if is_dashed.any():
            grid[0].legend()
        entitle(figure, backbone.system, f"Backbone of mode {backbone.mode}")
    return figure
