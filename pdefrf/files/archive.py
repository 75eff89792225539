"""The versioned .npz files in which results are saved whole. They hold no pickles.

Each is a JSON text under "header", with the kind of result, the model and the settings, beside
named arrays. docs/results.md lists them.
"""

import json
import platform
import sys
from collections.abc import Collection, Mapping
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike, replacing
from pdefrf.base.version import __version__
from pdefrf.model.system import System

if TYPE_CHECKING:
    from pdefrf.results.certificate import Certificate
    from pdefrf.results.normal_mode import NormalMode
    from pdefrf.results.response import Response
    from pdefrf.results.surface import Surface
    from pdefrf.results.tuning import Tuning

# Limit: the newest format that `load` reads, and the one that is written.
FORMAT = 2

Arrays = Mapping[str, Array]
SURFACE_SETTINGS = ("axes", "omega", "input", "amplitude", "tol", "error", "status", "path")
CHECK = ("amplitude", "error", "worst", "state_error", "orbits")
CHART = ("centre", "axes", "harmonics", "knee")
BACKBONE = ("amplitude", "omega", "damping_ratio")
RESPONSE_SETTINGS = ("input", "method", "tol", "proved_unique", "thd_tol", "searched")
GRID = ("omega", "amplitude", "amplitude_limit")
STORED = (
    *("rms_gain", "peak_gain", "harmonics", "thd", "error", "status"),
    *("harmonic_error", "thd_error", "thd_status", "ac_gain", "other_lines", "other_line_error"),
)
LINES = ("line_orders", "tones")
BY_POINT = ("method_used", "free_offset", "coexists", "escapes", "jumps")
VERDICT = ("input", "margin", "method", "reason")
BY_MEASURE = ("limits", "before", "after", "confirmed")
STAGES = ("before", "after")
# The model is in the header, and a communicator means nothing to another process.
UNSAVED = ("system", "_comm")


def write_response(response: "Response", path: PathLike) -> None:
    _write(path, "response", response.system, *response_contents(response))


def write_surface(surface: "Surface", path: PathLike) -> None:
    _write(path, "surface", surface.system, *surface_contents(surface))


def write_mode(mode: "NormalMode", path: PathLike) -> None:
    _write(path, "mode", mode.surface.system, *_mode_contents(mode))


def write_fields(kind: str, result: Any, path: PathLike) -> None:
    """Any other result, as its fields."""
    _write(path, kind, result.system, *field_contents(result))


def write_certificate(certificate: "Certificate", path: PathLike) -> None:
    settings = {name: getattr(certificate, name) for name in VERDICT}
    _write(path, "certificate", certificate.system, settings, {})


def write_tuning(tuning: "Tuning", path: PathLike) -> None:
    """Measures and their terms are written once, and elsewhere named by their place in the list."""
    measures = list(tuning.after)
    terms = list(dict.fromkeys(term for measure in measures for _, term in measure._terms))
    settings, arrays = field_contents(tuning, ("start", "objective", "_gains", *BY_MEASURE))
    settings.update(
        {name: [getattr(tuning, name).get(own) for own in measures] for name in BY_MEASURE},
        start=tuning.start.to_dict(),
        objective=measures.index(tuning.objective),
        measures=[
            {"name": own.name, "terms": [(factor, terms.index(t)) for factor, t in own._terms]}
            for own in measures
        ],
        terms=[],
    )
    for index, term in enumerate(terms):
        own, tables = field_contents(term)
        stages = zip(STAGES, tuning._gains, strict=True)
        tables.update({stage: gains[term] for stage, gains in stages if term in gains})
        settings["terms"].append(own)
        arrays.update({f"term_{index}_{name}": table for name, table in tables.items()})
    _write(path, "tuning", tuning.system, settings, arrays)


def field_contents(
    result: Any, without: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The settings and arrays of a dataclass or a named tuple, under the names of its fields.

    Arrays by output are stacked. Those of a part, or in a tuple, have its name in front of theirs.
    """
    settings: dict[str, Any] = {}
    arrays: dict[str, Array] = {}
    for field in [name for name in field_types(type(result)) if name not in (*UNSAVED, *without)]:
        name, value = field.lstrip("_"), getattr(result, field)
        if isinstance(value, np.ndarray):
            arrays[name] = value
        elif isinstance(value, Mapping) and _are_arrays(value.values()):
            arrays[name] = np.array(list(value.values()))
        elif field_types(type(value)):
            settings[name], own = field_contents(value)
            arrays.update({f"{name}_{key}": array for key, array in own.items()})
        elif isinstance(value, tuple) and _are_arrays(value):
            settings[name] = len(value)
            arrays.update({f"{name}_{index}": array for index, array in enumerate(value)})
        else:
            settings[name] = dict(value) if isinstance(value, Mapping) else value
    return settings, arrays


def field_types(kind: Any) -> dict[str, Any]:
    """Those of a dataclass or a named tuple. Any other type has none."""
    if is_dataclass(kind):
        return {field.name: field.type for field in fields(kind)}
    return kind.__annotations__ if hasattr(kind, "_fields") else {}


def _are_arrays(values: Collection[Any]) -> bool:
    return bool(values) and all(isinstance(value, np.ndarray) for value in values)


def _write(
    path: PathLike, kind: str, system: System, settings: Mapping[str, Any], arrays: Arrays
) -> None:
    libraries = ("numpy", "scipy", "sympy", "dolfinx", "petsc4py", "gmsh")
    header = {
        "format": FORMAT,
        "kind": kind,
        "model": system.to_dict(),
        "settings": dict(settings),
        "versions": {
            "pdefrf": __version__,
            "python": platform.python_version(),
            **{name: sys.modules[name].__version__ for name in libraries if sys.modules.get(name)},
        },
    }
    text = json.dumps(header, default=lambda number: number.item())
    with replacing(path) as temporary, temporary.open("wb") as file:
        entries: dict[str, Any] = {"header": np.array(text), **arrays}
        np.savez(file, **entries)


def surface_contents(surface: "Surface") -> tuple[dict[str, Any], dict[str, Array]]:
    """The settings and arrays of a surface."""
    settings = {name: getattr(surface, name) for name in (*SURFACE_SETTINGS, "proved_unique")}
    arrays = {
        "nodes": surface.mesh.nodes,
        "cells": surface.mesh.cells,
        "rings": np.array(surface.mesh.rings, dtype=float).reshape(-1, 3),
        "values": surface._field.values,
    }
    if surface.tears:
        arrays["tears"] = np.array(surface.tears)
    if surface.check is not None:
        arrays.update({f"check_{name}": np.array(getattr(surface.check, name)) for name in CHECK})
    if reference := getattr(surface.check, "reference", None):
        arrays["check_reference"] = np.array(reference)
    if (layout := surface._layout) is not None:
        arrays.update({f"chart_{name}": np.array(getattr(layout.chart, name)) for name in CHART})
        arrays["floor"] = layout.floor
    return settings, arrays


def _mode_contents(mode: "NormalMode") -> tuple[dict[str, Any], dict[str, Array]]:
    """The settings and arrays of a normal mode: those of its surface, and its backbone."""
    settings, arrays = surface_contents(mode.surface)
    settings.update(number=mode.number, eigenvalue=[mode.eigenvalue.real, mode.eigenvalue.imag])
    arrays.update({f"backbone_{name}": getattr(mode.backbone, name) for name in BACKBONE})
    return settings, arrays


def intermodulation_columns(response: "Response") -> tuple[str, ...]:
    """Only two tones have them."""
    return ("imd2", "imd3") if response._has_two_tones else ()


def output_tables(response: "Response") -> tuple[str, ...]:
    """The names of all that is written for each output."""
    return (*STORED, "magnitude", "phase", "mean", *intermodulation_columns(response))


def response_contents(response: "Response") -> tuple[dict[str, Any], dict[str, Array]]:
    """The settings and arrays of a response. Gains have the shape (output, amplitude, omega)."""
    arrays = {name: getattr(response, name) for name in (*GRID, *BY_POINT, *LINES)}
    arrays["outputs"] = np.array(list(response.system.outputs))
    for name in output_tables(response):
        arrays[name] = np.array(list(getattr(response, name).values()))
    return {name: getattr(response, name) for name in RESPONSE_SETTINGS}, arrays
