"""The reports of an attractor, of its basins, and of a spectrum."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.files import csv_tables
from pdefrf.files.report import commands
from pdefrf.files.report.contents import (
    COLOURS,
    GREY,
    HOLLOW,
    Contents,
    Figure,
    Labels,
    axis,
    figure,
    first_signals,
    line,
    markers,
    spread,
)

if TYPE_CHECKING:
    from pdefrf.results.attractor import Attractor
    from pdefrf.results.basins import Basins
    from pdefrf.results.line_spectrum import LineSpectrum

# Limit: the points of a section or a spectrum, the exponents, and the cells along a side of a map.
_MOST_POINTS, _MOST_EXPONENTS, _MOST_CELLS = 10_000, 4, 400
# Limit: the points of a curve that shows a trend, and the points that are drawn large.
_TREND_POINTS, _FEW_POINTS = 1000, 64


def attractor_report(found: "Attractor", Hz: bool) -> Contents:
    labels, (first, *others) = Labels(found.system, Hz), found.system.states
    names, notes = first_signals(others or [first], "further states")
    count = found.section.shape[1]
    shown = spread(count, _MOST_POINTS)
    if len(shown) < count:
        notes.append(f"The section is thinned to {len(shown):,} of its {count:,} points.")

    def section(name: str) -> Figure:
        """A single state is drawn against its own value a period later."""
        own = found.section[found.system.states.index(name)]
        y, label = (own, "{}") if others else (np.roll(own, -1), "{}, a period later")
        size = 9 if count <= _FEW_POINTS else 2
        return figure(
            "Poincaré section",
            [markers(found.section[0, shown], y[shown], "", size=size, color=COLOURS[0])],
            xaxis=axis(labels.signal(first)),
            yaxis=axis(labels.signal(name, label)),
        )

    figures, tables = [[section(name) for name in names]], [found.table(Hz=Hz)]
    if found.running_exponents.size:
        figures.append([_exponents(found)])
    if found.basins:
        drawn, thinned = _basins(found.basins, labels)
        figures, notes = [*figures, [drawn]], notes + thinned
        tables.append(found.basins.table(Hz=Hz))
    guess = commands.guess(found.system, found.section[:, -1])
    command = _command("attractor", found, guess=guess, **_basin_options(found.basins))
    rows = csv_tables.section_rows(found)
    return Contents(found.system, tables, rows, command, figures, names, notes=notes)


def basins_report(basins: "Basins", Hz: bool) -> Contents:
    drawn, notes = _basins(basins, Labels(basins.system, Hz))
    command = _command("attractor", basins, **_basin_options(basins))
    rows = csv_tables.basin_rows(basins)
    return Contents(basins.system, [basins.table(Hz=Hz)], rows, command, [[drawn]], notes=notes)


def spectrum_report(spectrum: "LineSpectrum", Hz: bool) -> Contents:
    labels, (names, notes) = Labels(spectrum.system, Hz), first_signals(list(spectrum.size))
    if len(spectrum.frequency) > _MOST_POINTS:
        notes.append(f"The spectrum is thinned to its {_MOST_POINTS:,} largest lines.")

    def drawn(name: str) -> Figure:
        shown = np.sort(np.argsort(-spectrum.size[name])[:_MOST_POINTS])
        x, y = labels.factor() * spectrum.frequency[shown], spectrum.size[name][shown]
        errors = [
            f"error {error:.0e}" * (error >= 0) for error in spectrum.error[name][shown].tolist()
        ]
        hover = f"%{{y:.6~g}} at %{{x:.6~g}} {labels.frequency_unit}<br>%{{text}}<extra></extra>"
        traces = [line(x, y, "") | {"text": np.array(errors, str), "hovertemplate": hover}]
        if spectrum.orders is not None:
            foot = np.nanmin(y, initial=np.inf) / 10 + 0 * y
            stems = line(np.repeat(x, 3), np.c_[foot, y, y + np.nan].ravel(), "")
            tips = traces[0] | markers(x, y, "", color=COLOURS[0], size=7)
            traces = [stems | {"hoverinfo": "skip"}, tips]
        axes = {
            "xaxis": axis(labels.varied("omega"), rangemode="tozero"),
            "yaxis": axis(labels.signal(name, "Size in {}"), type="log"),
        }
        return figure("Spectrum", traces, **axes, showlegend=False)

    command = _command("attractor", spectrum, spectrum=True)
    tables, rows = [spectrum.table(Hz=Hz)], csv_tables.line_rows([spectrum])
    figures = [[drawn(name) for name in names]]
    return Contents(spectrum.system, tables, rows, command, figures, names, notes=notes)


def _command(name: str, result: Any, **options: Any) -> str:
    point = {"omega": result.omega, "amplitude": result.amplitude}
    return commands.command(name, **point, **options, input=commands.chosen_input(result))


def _basin_options(basins: "Basins | None") -> dict[str, Any]:
    if basins is None:
        return {}
    half = (basins.centres[:, 1] - basins.centres[:, 0]) / 2
    ends = np.c_[basins.centres[:, 0] - half, basins.centres[:, -1] + half]
    box = dict(zip(basins.system.states, ends, strict=True))
    return {"basins": commands.ranges(box), "cells": len(basins.label)}


def _exponents(found: "Attractor") -> Figure:
    count = found.running_exponents.shape[1]
    # The first few estimates are wild, and would set the scale.
    periods = spread(count, _TREND_POINTS)[min(count, _TREND_POINTS) // 100 :]
    traces = [
        line(periods + 1.0, found.running_exponents[i, periods], f"λ{i + 1}", COLOURS[i])
        for i in np.flatnonzero(np.isfinite(found.lyapunov_exponents[:_MOST_EXPONENTS]))
    ]
    return figure("Lyapunov exponents", traces, xaxis=axis("Periods"), yaxis=axis("bit/s"))


def _basins(basins: "Basins", labels: Labels) -> tuple[Figure, list[str]]:
    """The map, and a note if it is thinned."""
    shown = spread(len(basins.label), _MOST_CELLS)
    label, (x, y) = basins.label[np.ix_(shown, shown)].T, basins.centres[:, shown]
    present, index = np.unique(label, return_inverse=True)
    colours = [COLOURS[own % len(COLOURS)] if own >= 0 else GREY for own in present]
    cells = {
        "type": "heatmap",
        **{"x": x, "y": y, "z": index.reshape(label.shape).astype(np.int32), "opacity": 0.5},
        **{"zmin": 0, "zmax": len(present), "showscale": False},
        "colorscale": [
            [(i + side) / len(present), own] for i, own in enumerate(colours) for side in (0, 1)
        ],
        "customdata": label.astype(np.int32),
        "hovertemplate": "%{x:.4~g}, %{y:.4~g}: steady state %{customdata}<extra></extra>",
    }
    traces = [cells]
    for own, colour in zip(present.tolist(), colours, strict=True):
        section = basins.sections[own][:, -_TREND_POINTS:] if own >= 0 else np.full((2, 1), np.nan)
        style = HOLLOW if section.shape[1] <= _FEW_POINTS else {"size": 3}
        name = f"{own}: {basins._name(own)}"
        traces.append(markers(section[0], section[1], name, **style | {"color": colour}))
    xaxis, yaxis = (axis(labels.signal(name)) for name in basins.system.states)
    note = f"The basins are thinned to {len(shown)} of their {len(basins.label):,} cells each way."
    drawn = figure("Basins of attraction", traces, xaxis=xaxis, yaxis=yaxis, showlegend=True)
    return drawn, [note] * (len(shown) < len(basins.label))
