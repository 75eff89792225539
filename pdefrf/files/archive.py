"""The versioned .npz files in which results are saved whole. They hold no pickles.

Format 1 is a JSON text under "header", with the kind of result, the model and the settings, beside
named arrays. docs/results.md lists them.
"""

import json
import platform
import sys
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import pdefrf
from pdefrf.analysis.response import STORED, Response, by_output
from pdefrf.arrays import Array, frozen
from pdefrf.atomic import PathLike, replacing
from pdefrf.crosscheck import CrossCheck
from pdefrf.errors import InputError, located
from pdefrf.model.system import System, system_from_dict
from pdefrf.pde.field import Field
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.mesh import Mesh, Ring
from pdefrf.pde.modes.chart import Chart, Layout
from pdefrf.pde.surface import Surface

# Normal modes bring SciPy's integrators, which would slow the start of every other command.
if TYPE_CHECKING:
    from pdefrf.analysis.normal_mode import NormalMode

FORMAT = 1

Arrays = Mapping[str, Array]
_SURFACE_SETTINGS = ("axes", "omega", "input", "amplitude", "tol", "error", "status", "path")
_CHECK = ("amplitude", "error", "worst", "state_error", "orbits")
_CHART = ("centre", "axes", "harmonics", "knee")
_BACKBONE = ("amplitude", "omega", "damping_ratio")
_RESPONSE_SETTINGS = ("input", "method", "tol", "proved_unique")
_GRID = ("omega", "amplitude", "amplitude_limit")
_DAMAGE = (ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile, zlib.error)


def write_archive(
    path: PathLike, kind: str, system: System, settings: Mapping[str, Any], arrays: Arrays
) -> None:
    libraries = ("numpy", "scipy", "sympy", "dolfinx", "petsc4py", "gmsh")
    header = {
        "format": FORMAT,
        "kind": kind,
        "model": system.to_dict(),
        "settings": dict(settings),
        "versions": {
            "pdefrf": pdefrf.__version__,
            "python": platform.python_version(),
            **{name: sys.modules[name].__version__ for name in libraries if sys.modules.get(name)},
        },
    }
    with replacing(path) as temporary, temporary.open("wb") as file:
        entries: dict[str, Any] = {"header": np.array(json.dumps(header)), **arrays}
        np.savez(file, **entries)


def load(path: PathLike) -> Any:
    """Read a Surface, Response or NormalMode saved as .npz. This needs neither DOLFINx nor MPI.

    Raises:
        InputError: If the file is damaged, of another program, or of a newer pdefrf.
    """
    with located(path):
        try:
            with Path(path).open("rb") as file:
                if file.read(2) != b"PK":
                    raise InputError("not a .npz file, or a truncated one")
                file.seek(0)
                with np.load(file, allow_pickle=False) as stored:
                    header = _header(stored)
                    arrays = {name: stored[name] for name in stored.files}
            system = system_from_dict(header["model"])
            return _READERS[header["kind"]](system, header["settings"], arrays)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror or error}") from None
        except (*_DAMAGE, MemoryError, RuntimeError) as error:
            raise InputError(f"the file is truncated or damaged ({error})") from None


def _header(stored: Any) -> dict[str, Any]:
    if "header" not in stored.files:
        raise InputError("not a result of pdefrf: it has no header")
    header = json.loads(str(stored["header"]))
    if header["format"] > FORMAT or header["kind"] not in _READERS:
        raise InputError(
            f"a {header.get('kind')} of format {header['format']} comes from a newer pdefrf; this "
            f"one reads format {FORMAT}, so upgrade it"
        )
    return header


def surface_contents(surface: Surface) -> tuple[dict[str, Any], dict[str, Array]]:
    """The settings and arrays of a surface."""
    settings = {name: getattr(surface, name) for name in (*_SURFACE_SETTINGS, "proved_unique")}
    arrays = {
        "nodes": surface.mesh.nodes,
        "cells": surface.mesh.cells,
        "rings": np.array(surface.mesh.rings, dtype=float).reshape(-1, 3),
        "values": surface._field.values,
    }
    if surface.check is not None:
        arrays.update({f"check_{name}": np.array(getattr(surface.check, name)) for name in _CHECK})
    if reference := getattr(surface.check, "reference", None):
        arrays["check_reference"] = np.array(reference)
    if (layout := surface._layout) is not None:
        arrays.update({f"chart_{name}": np.array(getattr(layout.chart, name)) for name in _CHART})
        arrays["floor"] = layout.floor
    return settings, arrays


def read_surface(system: System, settings: Mapping[str, Any], arrays: Arrays) -> Surface:
    rings = tuple(Ring(outer, span, int(count)) for outer, span, count in arrays["rings"].tolist())
    mesh, values = Mesh(arrays["nodes"], arrays["cells"], rings), arrays["values"]
    field = Field(mesh, values)
    expected = (len(mesh.cells), len(lagrange.lattice(field.degree)), len(system.states))
    if values.shape != expected or mesh.cells.max() >= len(mesh.nodes):
        raise ValueError("its arrays do not fit each other")
    check: CrossCheck | None = None
    if "check_error" in arrays:
        parts: dict[str, Any] = {name: frozen(arrays[f"check_{name}"]) for name in _CHECK}
        parts.update(worst=tuple(parts["worst"].tolist()), tol=settings["tol"])
        if "check_reference" in arrays:
            from pdefrf.analysis.modes.check import ModeCheck

            check = ModeCheck(**parts, reference=tuple(arrays["check_reference"].tolist()))
        else:
            check = CrossCheck(**parts)
    known = {name: settings[name] for name in (*_SURFACE_SETTINGS, "proved_unique")}
    if "floor" in arrays:
        chart: dict[str, Any] = {name: arrays[f"chart_{name}"][()] for name in _CHART}
        known["_layout"] = Layout(Chart(**chart), arrays["floor"])
    return Surface(system, field, **{**known, "axes": tuple(settings["axes"])}, check=check)


def mode_contents(mode: "NormalMode") -> tuple[dict[str, Any], dict[str, Array]]:
    """The settings and arrays of a normal mode: those of its surface, and its backbone."""
    settings, arrays = surface_contents(mode.surface)
    settings.update(number=mode.number, eigenvalue=[mode.eigenvalue.real, mode.eigenvalue.imag])
    arrays.update({f"backbone_{name}": getattr(mode.backbone, name) for name in _BACKBONE})
    return settings, arrays


def _read_mode(system: System, settings: Mapping[str, Any], arrays: Arrays) -> "NormalMode":
    from pdefrf.analysis.normal_mode import Backbone, NormalMode

    backbone = Backbone(*(frozen(arrays[f"backbone_{name}"]) for name in _BACKBONE))
    surface = read_surface(system, settings, arrays)
    return NormalMode(surface, backbone, settings["number"], complex(*settings["eigenvalue"]))


def response_contents(response: Response) -> tuple[dict[str, Any], dict[str, Array]]:
    """The settings and arrays of a response. Gains have the shape (output, amplitude, omega)."""
    arrays = {name: getattr(response, name) for name in _GRID}
    arrays["outputs"] = np.array(list(response.system.outputs))
    for name in (*STORED, "magnitude", "phase"):
        arrays[name] = np.array(list(getattr(response, name).values()))
    return {name: getattr(response, name) for name in _RESPONSE_SETTINGS}, arrays


def _read_response(system: System, settings: Mapping[str, Any], arrays: Arrays) -> Response:
    shape = (len(system.outputs), len(arrays["amplitude"]), len(arrays["omega"]))
    if any(arrays[name].shape[:3] != shape for name in STORED):
        raise ValueError("its arrays do not fit each other")
    parts: dict[str, Any] = {name: settings[name] for name in _RESPONSE_SETTINGS}
    parts.update({name: frozen(arrays[name]) for name in _GRID})
    parts.update({name: by_output(system, arrays[name]) for name in STORED})
    return Response(system, **parts)


_READERS: dict[str, Callable[[System, Mapping[str, Any], Arrays], Any]] = {
    "surface": read_surface,
    "response": _read_response,
    "mode": _read_mode,
}
