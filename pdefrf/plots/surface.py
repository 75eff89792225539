"""The picture of a surface, with the circles that checked it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdefrf.base.arguments import one_of
from pdefrf.base.arrays import Array
from pdefrf.files.sampling import polar_grid, sampled
from pdefrf.model.driving import dynamics_behind
from pdefrf.numerics.waveform import phases
from pdefrf.pde.meshes.mesh import on_circle
from pdefrf.plots.scene import CURVE_COLOUR, draw_scene
from pdefrf.plots.style import amplitude_name, literal, styled_figure, with_unit
from pdefrf.plots.titles import at_point, entitle

if TYPE_CHECKING:
    from pdefrf.results.cross_check import CrossCheck
    from pdefrf.results.surface import Surface

_TRIANGLES, _MOST_PANELS = 150_000, 2


def plot_surface(surface: "Surface", name: str | Sequence[str] | None, *, Hz: bool) -> Figure:
    system, check = surface.system, surface.check
    outputs = [n for n in system.outputs if n not in surface.axes] or list(system.outputs)
    names = chosen_names(surface, name, outputs[:_MOST_PANELS])
    widths = [6.0 if len(names) == 1 else 5.2] * len(names) + [3.4] * (check is not None)
    with styled_figure(sum(widths), 5.2 if len(names) == 1 else 4.8) as figure:
        panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
        for axes, shown in zip(panels, names, strict=False):
            draw_surface(axes, surface, shown, [] if check is None else _circles(check))
        if check is not None:
            key = Line2D([], [], color=CURVE_COLOUR, label="finite-difference orbits")
            figure.legend(handles=[key], loc="outside lower left", frameon=False, fontsize=9)
            _draw_errors(panels[-1], surface, check)
        entitle(figure, system, f"Steady states{at_point(surface, surface.omega, None, Hz)}")
    return figure


def chosen_names(
    surface: "Surface", name: str | Sequence[str] | None, default: list[str]
) -> list[str]:
    """The outputs or states to draw, checked before a figure is opened."""
    if name is None:
        return default
    known = [*surface.system.outputs, *surface.system.states]
    listed = name if isinstance(name, list | tuple) and name else [name]
    return [one_of("output or state", each, known) for each in listed]


def draw_surface(
    axes: Any, surface: "Surface", name: str, curves: Sequence[tuple[Array, Array]]
) -> None:
    """Draw one output or state, and curves of coordinates (points, 2) and states (points, n)."""
    system = surface.system
    names = [*system.outputs, *system.states]
    column = names.index(one_of("output or state", name, names))
    is_forced = surface.omega is not None
    if is_forced:
        points, triangles = polar_grid(surface, 120, 480)
        states = surface(*points.T).T
        outputs = surface._outputs(points, states)
    else:
        parts = int(np.clip(np.sqrt(_TRIANGLES / len(surface.mesh.cells)), 1, 12))
        points, triangles, states, outputs = sampled(surface, parts)
    lines = [np.c_[w, np.c_[surface._outputs(w, x), x][:, column]] for w, x in curves]
    cycles = dynamics_behind(surface).excitation.cycles if is_forced else 1
    angle = r"\,\omega t" if cycles == 1 else rf"(\omega t/{cycles})"
    shown = (rf"$w_1 = a\,\sin{angle}$", rf"$w_2 = a\,\cos{angle}$") if is_forced else surface.axes
    measured = (amplitude_name(surface),) * 2 if is_forced else surface.axes
    units = [literal(system.units.get(str(key), "")) for key in (*measured, name)]
    labels = list(zip((*shown, name), units, strict=True))
    heights = np.c_[outputs, states][:, column]
    draw_scene(axes, np.c_[points, heights], triangles, lines, labels, shows_bend=is_forced)


def _circles(check: "CrossCheck") -> list[tuple[Array, Array]]:
    """The evenly spaced circles, closed; the others would only clutter the picture."""
    closed = np.arange(check.orbits.shape[2] + 1) % check.orbits.shape[2]
    eighths = 8 * check.amplitude / check.amplitude[-1]
    return [
        (on_circle(a, phases(orbit.shape[1]))[closed], orbit.T[closed])
        for a, orbit, eighth in zip(check.amplitude, check.orbits, eighths, strict=True)
        if abs(eighth - round(eighth)) < 1e-9
    ]


def _draw_errors(axes: Any, surface: "Surface", check: "CrossCheck") -> None:
    errors = np.clip(check.error, 1e-16, 10)
    axes.loglog(
        check.amplitude, errors, "o", color=CURVE_COLOUR, markersize=4, label="on each circle"
    )
    axes.axhline(check.tol, color="black", linestyle="--", linewidth=1, label="tolerance")
    axes.set_ylim(min(errors.min(), check.tol / 10) / 5, max(errors.max(), check.tol) * 20)
    axes.set_xlabel(with_unit("Input amplitude $a$", amplitude_name(surface), surface.system.units))
    axes.set_ylabel("Largest relative error of any output")
    axes.set_title("Cross-check" if check.passed else "Cross-check: FAILED")
    axes.set_xlim(min(check.amplitude[0] / 1.5, surface.amplitude / 100), 1.5 * surface.amplitude)
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    axes.set_box_aspect(1.15)
    axes.legend(loc="upper left", ncols=2, fontsize=8, columnspacing=0.8, handletextpad=0.3)
