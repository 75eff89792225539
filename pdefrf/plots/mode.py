"""The pictures of a normal mode: its backbone, its surfaces, and its mesh with the flow."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pdefrf.base.arrays import Array
from pdefrf.model.signals import signals_named
from pdefrf.pde.meshes import lagrange
from pdefrf.plots.scene import CURVE_COLOUR
from pdefrf.plots.style import frequency_axis, styled_figure, with_unit
from pdefrf.plots.surface import chosen_names, draw_surface
from pdefrf.plots.titles import entitle, frequency_text

if TYPE_CHECKING:
    from pdefrf.results.normal_mode import NormalMode
    from pdefrf.results.surface import Surface

_MOST_PANELS = 12
_MOTIONS = "motions of the full system"


def plot_backbone(mode: "NormalMode", *, Hz: bool) -> Figure:
    backbone, value, system = mode.backbone, mode.eigenvalue, mode.surface.system
    factor, label = frequency_axis(Hz)
    curves = [(factor * np.r_[value.imag, backbone.omega], label)]
    if backbone.damping_ratio.any():
        curves.append((np.r_[-value.real / abs(value), backbone.damping_ratio], "Damping ratio"))
    with styled_figure(2.2 + 3.4 * len(curves), 4.4) as figure:
        panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
        for axes, (values, name) in zip(panels, curves, strict=True):
            axes.plot(values, np.r_[0, backbone.amplitude], linewidth=1.8, label="nonlinear mode")
            axes.axvline(values[0], color="0.4", linestyle="--", linewidth=1, label="linear mode")
            axes.set_xlabel(name)
            axes.locator_params(axis="x", nbins=5)
            # A curve that is straight within the tolerance must not show its rounding errors.
            if np.ptp(values) < 1e-4 * abs(values[0]):
                axes.set_xlim(sorted([0.99 * values[0], 1.01 * values[0]]))
        panels[0].set_ylim(0, 1.04 * mode.amplitude)
        panels[0].set_ylabel(
            with_unit(f"Amplitude of {mode.master[0]}", mode.master[0], system.units)
        )
        panels[0].legend(fontsize=9)
        entitle(figure, system, f"Backbone of mode {mode.number}")
    return figure


def plot_mode_surfaces(
    surface: "Surface",
    name: str | Sequence[str] | None,
    *,
    mode: "NormalMode | None" = None,
    Hz: bool = False,
) -> Figure:
    """States or outputs, or by default each slave state, with the cross-check's motions."""
    slaves = [state for state in surface.system.states if state not in surface.axes]
    names = chosen_names(surface, name, slaves[:_MOST_PANELS] or [surface.axes[0]])
    columns = len(names) if len(names) <= 3 else 2 if len(names) == 4 else 4
    rows = -(-len(names) // columns)
    with styled_figure(max(4.9 * columns, 6.0), 4.0 * rows + 0.9) as figure:
        for index, shown in enumerate(names):
            axes = figure.add_subplot(rows, columns, index + 1)
            draw_surface(axes, surface, shown, _motions(surface))
        axes.plot([], color=CURVE_COLOUR, label=_MOTIONS)
        figure.legend(loc="outside lower center", frameon=False, fontsize=9)
        left_out = f", the first {len(names)} slaves" * (name is None and len(slaves) > len(names))
        which = (
            f"Mode {mode.number}, from {frequency_text(mode.eigenvalue.imag, Hz)},"
            if mode
            else "Normal mode"
        )
        entitle(figure, surface.system, f"{which} over ({', '.join(surface.axes)}){left_out}")
    return figure


def plot_mesh(mode: "NormalMode") -> Figure:
    surface, mesh, chart = mode.surface, mode.surface.mesh, mode._reduced.chart
    corners = lagrange.reference_nodes(1)
    outline = np.linspace(corners, np.roll(corners, -1, axis=0), 8, axis=1).reshape(-1, 2)
    edges = lagrange.basis(mesh.order, outline) @ mesh.nodes[mesh.cells]
    grid = np.linspace(mesh.nodes.min(axis=0), mesh.nodes.max(axis=0), 19)
    points = np.stack(np.meshgrid(*grid.T), axis=-1).reshape(-1, 2)
    points = points[chart.level(*chart.polar(points)) < 0.99]
    velocity = mode.rates(*points.T).T
    longest = np.hypot(*(velocity / (grid[1] - grid[0])).T).max()
    with styled_figure(6.0, 6.2) as figure:
        axes = figure.subplots()
        axes.add_collection(LineCollection(list(edges), colors="0.72", linewidths=0.5))
        axes.quiver(
            *points.T, *velocity.T, angles="xy", scale_units="xy", scale=longest, pivot="middle",
            width=0.004, color="C0", zorder=3,
        )  # fmt: skip
        axes.plot([], [], ">-", color="C0", markersize=4, label="velocity field")
        for path, _ in _motions(surface)[-1:]:
            axes.plot(*path.T, color=CURVE_COLOUR, label="largest motion of the full system")
        labels = [with_unit(name, name, surface.system.units) for name in surface.axes]
        axes.set(xlabel=labels[0], ylabel=labels[1], box_aspect=1)
        axes.grid(False)
        axes.autoscale_view()
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
        entitle(
            figure, surface.system, f"Mesh of mode {mode.number}, {len(mesh.cells):,} triangles"
        )
    return figure


def _motions(surface: "Surface") -> list[tuple[Array, Array]]:
    """Every other motion of the cross-check out to the rim, as masters and all states."""
    masters = signals_named(surface.system, surface.axes)
    if surface.check is None:
        return []
    return [(masters(motion.T), motion.T) for motion in surface.check.orbits[2::2]]
