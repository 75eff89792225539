"""The lines of a spectrum, and the outputs over the phases of two tones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pdefrf.base.arguments import one_of
from pdefrf.model.system import System
from pdefrf.plots.orbit import MOST_PANELS
from pdefrf.plots.style import frequency_axis, literal, styled_figure, with_unit
from pdefrf.plots.titles import at_point, entitle, frequency_text

if TYPE_CHECKING:
    from pdefrf.periodic.torus.balance import Torus
    from pdefrf.results.line_spectrum import LineSpectrum
    from pdefrf.results.response import Response

_DEPTH, _MOST_LABELS, _MOST_TORI, _TORUS_POINTS = 1e-6, 32, 3, 128


def plot_spectrum(
    spectrum: "LineSpectrum", outputs: str | Sequence[str] | None = None, *, Hz: bool
) -> Figure:
    system, (factor, label) = spectrum.system, frequency_axis(Hz)
    names = _names(system, outputs, MOST_PANELS)
    with styled_figure(8.5, 1.3 + 2.7 * len(names)) as figure:
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        right = [
            _draw_lines(axes, spectrum, n, factor) for axes, n in zip(panels, names, strict=True)
        ]
        if spectrum.orders is not None and spectrum.orders[:, 1].any():
            label += r";  $(k, l)$ is the line at $k\,\omega_1 + l\,\omega_2$"
        panels[-1].set(xlabel=label, xlim=np.array([-0.02, 1.04]) * (max(right) or 1.0))
        at = at_point(spectrum, spectrum.omega, spectrum.amplitude, Hz)
        entitle(figure, system, f"Spectrum{at}")
        figure.align_ylabels()
    return figure


def _draw_lines(axes: Any, spectrum: "LineSpectrum", name: str, factor: float) -> float:
    """Returns the highest frequency that is drawn."""
    x, size = factor * spectrum.frequency, np.nan_to_num(spectrum.size[name])
    axes.set_ylabel(with_unit(f"Amplitude of {literal(name)}", name, spectrum.system.units))
    if not size.any():
        axes.set_title("no line is resolved", fontsize=9)
        return 0.0
    shown = np.flatnonzero(size > _DEPTH * (size[1:].max() or size[0]))
    floor = size[shown].min() / 3
    axes.set(yscale="log", ylim=(floor, size.max() * (size.max() / floor) ** 0.22))
    if spectrum.orders is None:
        axes.plot(x, size, linewidth=0.7)
        return float(x[shown[-1]])
    axes.vlines(x[shown], floor, size[shown], linewidth=1.3)
    axes.plot(x[shown], size[shown], "o", markersize=3)
    labelled: list[int] = []
    for i in shown[np.argsort(-size[shown])] if spectrum.orders[:, 1].any() else ():
        if len(labelled) < _MOST_LABELS and np.all(
            np.abs(x[labelled] - x[i]) > 0.014 * x[shown[-1]]
        ):
            labelled.append(i)
            text = "({}, {})".format(*spectrum.orders[i]).replace("-", "−")
            place = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
            axes.annotate(text, (x[i], size[i]), rotation=90, fontsize=7.5, **place)
    return float(x[shown[-1]])


def plot_torus(
    response: "Response", torus: "Torus", outputs: str | Sequence[str] | None, *, Hz: bool
) -> Figure:
    system = response.system
    names = _names(system, outputs, _MOST_TORI)
    grid = max(_TORUS_POINTS, torus.grid[0]), max(_TORUS_POINTS, torus.grid[1])
    values = np.pad(torus.outputs(grid), ((0, 0), (0, 1), (0, 1)), mode="wrap")
    angles = np.meshgrid(*(np.linspace(0, 360, points + 1) for points in grid), indexing="ij")
    first, second = (frequency_text(tone, Hz) for tone in torus.tones.frequencies)
    with styled_figure(0.8 + 5.2 * len(names), 4.9) as figure:
        for index, name in enumerate(names, start=1):
            axes: Any = figure.add_subplot(1, len(names), index, projection="3d")
            y = values[list(system.outputs).index(name)]
            axes.plot_surface(
                *angles,
                y,
                rcount=_TORUS_POINTS,
                ccount=_TORUS_POINTS,
                cmap="viridis",
                antialiased=False,
            )
            axes.set(xlabel=f"Phase of {first} (deg)", ylabel=f"Phase of {second} (deg)")
            axes.set(xticks=range(0, 361, 90), yticks=range(0, 361, 90))
            axes.set_title(with_unit(literal(name), name, system.units))
            axes.set_box_aspect((1, 1, 0.6), zoom=0.9)
        at = at_point(response, torus.tones.omega, torus.amplitude, Hz)
        entitle(figure, system, f"Steady state{at}")
    return figure


def _names(system: System, outputs: str | Sequence[str] | None, most: int) -> list[str]:
    if outputs is None:
        return list(system.outputs)[:most]
    listed = [outputs] if isinstance(outputs, str) else outputs
    return [one_of("output", name, system.outputs) for name in listed]
