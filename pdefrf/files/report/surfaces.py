"""The reports of a surface and of a normal mode: sheets that turn in three dimensions."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.files.csv_tables import mode_rows
from pdefrf.files.report import commands
from pdefrf.files.report.contents import (
    RED,
    Contents,
    Figure,
    Labels,
    Trace,
    axis,
    figure,
    first_signals,
    line,
    spread,
)
from pdefrf.files.sampling import polar_grid, sampled
from pdefrf.model.signals import signals_named
from pdefrf.numerics.waveform import phases
from pdefrf.pde.meshes.mesh import on_circle

if TYPE_CHECKING:
    from pdefrf.results.normal_mode import NormalMode
    from pdefrf.results.surface import Surface

# Limit: the circles and spokes of a forced sheet, and the triangles of a mode's.
_CIRCLES, _SPOKES, _TRIANGLES = 48, 160, 15_000
# Limit: the points of each curve of the cross-check.
_CURVE_POINTS = 256
# Plotly takes the normals of triangles below these sizes for zero, whatever the axes' units.
_LIGHTING = {"facenormalsepsilon": 0, "vertexnormalsepsilon": 0, "ambient": 0.75, "specular": 0.1}
# Fitted, chooses what is drawn: the eye's distance and height, and its angle from the way downhill.
_DISTANCE, _HEIGHT, _ASIDE = 1.75, 0.9, 0.9
_BOX, _CENTRE = {"x": 1, "y": 1, "z": 0.75}, {"z": -0.17}


def surface_report(surface: "Surface", Hz: bool) -> Contents:
    system, labels = surface.system, Labels(surface.system, Hz, surface.input)
    if surface.omega is None:
        parts = max(1, int(np.sqrt(_TRIANGLES / len(surface.mesh.cells))))
        points, triangles, states, _ = sampled(surface, parts)
        floor = [labels.signal(name) for name in surface.axes]
    else:
        points, triangles = polar_grid(surface, _CIRCLES, _SPOKES)
        states = surface(*points.T).T
        floor = [labels.signal(labels.amplitude_name, name) for name in surface.axes]
    sheet = _signals(surface, points, states)
    others = [name for name in sheet if surface.omega is not None or name not in surface.axes]
    names, notes = first_signals(others or list(sheet), "outputs and states")
    curves = _checked_curves(surface)

    def drawn(name: str) -> Figure:
        titles = zip(("xaxis", "yaxis", "zaxis"), [*floor, labels.signal(name)], strict=True)
        traces = [_sheet(points, triangles, sheet[name], name, surface.axes)]
        traces += [_checks(surface, curves, name)] if curves else []
        scene = {key: axis(label, exponentformat="e", nticks=6) for key, label in titles}
        scene |= {"aspectratio": _BOX, "camera": _camera(points, sheet[name])}
        return figure("Surface: drag to turn it", traces, scene=scene, showlegend=True)

    notes.append(f"The surface is drawn from {len(points):,} samples, joined by flat triangles.")
    tables = [result.table(Hz=Hz) for result in (surface, surface.check) if result is not None]
    columns = [points, *(sheet[name] for name in names)]
    rows = [*surface.axes, *names], np.column_stack(columns).tolist()
    figures = [[drawn(name) for name in names]]
    return Contents(system, tables, rows, _command(surface), figures, names, notes=notes)


def mode_report(mode: "NormalMode", Hz: bool) -> Contents:
    contents, backbone = surface_report(mode.surface, Hz), mode.backbone
    labels = Labels(mode.surface.system, Hz)
    along = {"Backbone": (labels.factor() * backbone.omega, labels.varied("omega"))}
    if backbone.damping_ratio.any():
        along["Damping"] = backbone.damping_ratio, "Damping ratio"
    yaxis = axis(labels.signal(mode.master[0], "Amplitude of {}"))
    curves = [
        [figure(title, [line(x, backbone.amplitude, "")], xaxis=axis(label), yaxis=yaxis)]
        for title, (x, label) in along.items()
    ]
    return replace(
        contents,
        tables=[mode.table(Hz=Hz), *contents.tables[1:]],
        rows=mode_rows(mode),
        command=_command(mode.surface, str(mode.number)),
        figures=[*contents.figures, *curves],
    )


def _command(surface: "Surface", mode: str = "K") -> str:
    """A mode's surface does not know the mode's number."""
    options = {"amplitude": surface.amplitude, "tol": surface.tol}
    if surface.omega is None:
        return commands.command("mode", mode=mode, master=",".join(surface.axes), **options)
    return commands.command(
        "solve",
        omega=surface.omega,
        **options,
        past_folds=bool(surface.tears),
        input=commands.chosen_input(surface),
    )


def _signals(surface: "Surface", points: Array, states: Array) -> dict[str, Array]:
    """The outputs, and then the states of other names."""
    outputs = dict(zip(surface.system.outputs, surface._outputs(points, states).T, strict=True))
    pairs = zip(surface.system.states, states.T, strict=False)
    return outputs | {name: values for name, values in pairs if name not in outputs}


def _checked_curves(surface: "Surface") -> list[tuple[str, Array, dict[str, Array]]]:
    """Each motion of the cross-check: a text, its coordinates, and its signals."""
    if (check := surface.check) is None:
        return []
    curves, count = [], check.orbits.shape[2]
    shown = spread(count, _CURVE_POINTS)
    for amplitude, error, orbit in zip(check.amplitude, check.error, check.orbits, strict=True):
        if surface.omega is None:
            states = orbit.T[shown]
            points = signals_named(surface.system, surface.axes)(states)
        else:
            closed = np.append(shown, 0)
            states, points = orbit.T[closed], on_circle(amplitude, phases(count))[closed]
        text = f"amplitude {amplitude:.4g}<br>error {error:.1e}, tol {check.tol:g}"
        curves.append((text, points, _signals(surface, points, states)))
    return curves


def _camera(points: Array, z: Array) -> dict[str, dict]:
    """Neither edge-on nor face-on to the sheet, either of which would hide how it bends."""
    downhill = -np.nan_to_num(z - np.mean(z)) @ (points / np.ptp(points, axis=0))
    angle = np.arctan2(downhill[1], downhill[0]) + _ASIDE
    eye = {"x": _DISTANCE * np.cos(angle), "y": _DISTANCE * np.sin(angle), "z": _HEIGHT}
    return {"eye": eye, "center": _CENTRE}


def _sheet(points: Array, triangles: Array, z: Array, name: str, axes: tuple[str, str]) -> Trace:
    values = (f"{shown} = %{{{key}:.6~g}}" for shown, key in zip((name, *axes), "zxy", strict=True))
    return {
        "type": "mesh3d",
        **dict(zip("xyzijk", [*points.T, z, *triangles.T.astype(np.int32)], strict=True)),
        "intensity": z,
        "colorscale": "Viridis",
        "showscale": False,
        "lighting": _LIGHTING,
        "hovertemplate": "<br>".join(values) + "<extra></extra>",
    }


def _checks(surface: "Surface", curves: list[tuple[str, Array, dict]], name: str) -> Trace:
    """All curves as one line, with a gap after each."""
    parts = [np.vstack([np.c_[points, own[name]], np.full(3, np.nan)]) for _, points, own in curves]
    is_forced = surface.omega is not None
    return {
        "type": "scatter3d",
        **dict(zip("xyz", np.vstack(parts).T, strict=True)),
        "mode": "lines",
        "line": {"color": RED, "width": 4},
        "name": "finite-difference orbits" if is_forced else "motions of the full system",
        "text": np.repeat([text for text, *_ in curves], [len(part) for part in parts]),
        "hoverinfo": "text",
    }
