"""pdefrf.load: results from the .npz files that `files/archive.py` writes."""

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pdefrf.base.arrays import frozen
from pdefrf.base.atomic import PathLike
from pdefrf.base.errors import InputError, located
from pdefrf.base.status import Status
from pdefrf.files.archive import (
    BACKBONE,
    BY_POINT,
    CHART,
    CHECK,
    FORMAT,
    GRID,
    LINES,
    RESPONSE_SETTINGS,
    STORED,
    SURFACE_SETTINGS,
    VERDICT,
    Arrays,
)
from pdefrf.loading.by_fields import read_fields, read_tuning
from pdefrf.model.system import System, system_from_dict
from pdefrf.pde.field import Field
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.mesh import Mesh, Ring
from pdefrf.pde.modes.chart import Chart, Layout
from pdefrf.results import attractor, backbone, basins, branch, chart, line_spectrum, orbit
from pdefrf.results.by_output import by_output
from pdefrf.results.certificate import Certificate, certificate_of
from pdefrf.results.cross_check import CrossCheck, ModeCheck
from pdefrf.results.normal_mode import Backbone, NormalMode
from pdefrf.results.response import Response
from pdefrf.results.surface import Surface

_DAMAGE = (ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile, zlib.error)


def load(path: PathLike) -> Any:
    """Read any result that was saved as .npz. This needs neither DOLFINx nor MPI.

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
            if header["format"] == 1 and header["kind"] == "response":
                _add_format_2(header["settings"], arrays)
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
            f"one reads formats up to {FORMAT}, so upgrade it"
        )
    return header


def _add_format_2(settings: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Format 1 has one method and one sine, and no errors of the harmonics or the distortion."""
    status, harmonics = arrays["status"], arrays["harmonics"]
    # From the distortion, where a large mean would leave no digits in the difference of squares.
    from_thd = np.abs(harmonics[..., 1]) * np.hypot(1, arrays["thd"])
    from_rms = np.sqrt(np.maximum(arrays["rms_gain"] ** 2 - 2 * harmonics[..., 0].real ** 2, 0))
    settings.update(thd_tol=None, searched=False)
    arrays.update(
        ac_gain=np.where(np.isfinite(from_thd), from_thd, from_rms),
        other_lines=harmonics[..., :0],
        other_line_error=harmonics[..., :0].real,
        line_orders=np.outer(np.arange(harmonics.shape[-1]), [1, 0]),
        tones=np.outer(arrays["omega"], [1, 0]),
        harmonic_error=np.full(harmonics.shape, np.nan),
        thd_error=np.full(status.shape, np.nan),
        thd_status=np.where(np.isnan(arrays["thd"]), status, Status.UNCHECKED),
        method_used=np.full(status.shape[1:], settings["method"]),
        free_offset=np.zeros(status.shape[1:], dtype=bool),
        coexists=np.zeros(status.shape[1:], dtype=bool),
        escapes=np.zeros(status.shape[1:], dtype=bool),
        jumps=np.zeros(status.shape[1:], dtype=int),
    )


def _read_surface(system: System, settings: Mapping[str, Any], arrays: Arrays) -> Surface:
    rings = tuple(Ring(outer, span, int(count)) for outer, span, count in arrays["rings"].tolist())
    mesh, values = Mesh(arrays["nodes"], arrays["cells"], rings), arrays["values"]
    field = Field(mesh, values)
    expected = (len(mesh.cells), len(lagrange.lattice(field.degree)), len(system.states))
    if values.shape != expected or mesh.cells.max() >= len(mesh.nodes):
        raise ValueError("its arrays do not fit each other")
    check: CrossCheck | None = None
    if "check_error" in arrays:
        parts: dict[str, Any] = {name: frozen(arrays[f"check_{name}"]) for name in CHECK}
        parts.update(worst=tuple(parts["worst"].tolist()), tol=settings["tol"])
        if "check_reference" in arrays:
            check = ModeCheck(**parts, reference=tuple(arrays["check_reference"].tolist()))
        else:
            check = CrossCheck(**parts)
    known = {name: settings[name] for name in (*SURFACE_SETTINGS, "proved_unique")}
    known["status"] = Status(known["status"])
    known["tears"] = tuple(np.ravel(arrays.get("tears", ())).tolist())
    if "floor" in arrays:
        domain: dict[str, Any] = {name: arrays[f"chart_{name}"][()] for name in CHART}
        known["_layout"] = Layout(Chart(**domain), arrays["floor"])
    return Surface(system, field, **{**known, "axes": tuple(settings["axes"])}, check=check)


def _read_mode(system: System, settings: Mapping[str, Any], arrays: Arrays) -> NormalMode:
    curve = Backbone(*(frozen(arrays[f"backbone_{name}"]) for name in BACKBONE))
    surface = _read_surface(system, settings, arrays)
    return NormalMode(surface, curve, settings["number"], complex(*settings["eigenvalue"]))


def _read_response(system: System, settings: Mapping[str, Any], arrays: Arrays) -> Response:
    shape = (len(system.outputs), len(arrays["amplitude"]), len(arrays["omega"]))
    if any(arrays[name].shape[:3] != shape for name in STORED) or any(
        arrays[name].shape != shape[1:] for name in BY_POINT
    ):
        raise ValueError("its arrays do not fit each other")
    parts: dict[str, Any] = {name: settings[name] for name in RESPONSE_SETTINGS}
    parts.update({name: frozen(arrays[name]) for name in (*GRID, *BY_POINT, *LINES)})
    parts.update({name: by_output(system, arrays[name]) for name in STORED})
    return Response(system, **parts)


def _read_certificate(system: System, settings: Mapping[str, Any], _: Arrays) -> Certificate:
    return certificate_of(system, *(settings[name] for name in VERDICT))


_READERS: dict[str, Callable[[System, Mapping[str, Any], Arrays], Any]] = {
    "surface": _read_surface,
    "response": _read_response,
    "mode": _read_mode,
    "certificate": _read_certificate,
    "tuning": read_tuning,
    "orbit": partial(read_fields, orbit.Orbit),
    "branch": partial(read_fields, branch.Branch),
    "attractor": partial(read_fields, attractor.Attractor),
    "backbone": partial(read_fields, backbone.Backbone),
    "chart": partial(read_fields, chart.Chart),
    "basins": partial(read_fields, basins.Basins),
    "spectrum": partial(read_fields, line_spectrum.LineSpectrum),
}
