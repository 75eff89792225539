"""Results in the formats of other programs: CSV, MATLAB and VTK."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike, replacing, write_csv
from pdefrf.base.errors import InputError, MissingDependencyError
from pdefrf.base.parallel import Comm, on_root
from pdefrf.base.status import ADVICE, Status
from pdefrf.files.archive import response_contents, surface_contents, write_archive
from pdefrf.files.sampling import sampled

if TYPE_CHECKING:
    from pdefrf.results.response import Response
    from pdefrf.results.surface import Surface

_CSV_COLUMNS = ("rms_gain", "peak_gain", "magnitude", "phase", "error", "status", "thd")


def save_response(response: "Response", path: PathLike) -> None:
    save_by_suffix(response, path, RESPONSE_WRITERS, response._comm)


def save_surface(surface: "Surface", path: PathLike) -> None:
    save_by_suffix(surface, path, SURFACE_WRITERS, surface._comm)


def save_by_suffix(
    result: Any, path: PathLike, writers: Mapping[str, Callable[..., None]], comm: Comm | None
) -> None:
    """Have rank 0 write a result with the writer for the path's suffix. Collective."""
    if (suffix := Path(path).suffix.lower()) not in writers:
        raise InputError(f"{path}: the name must end in {' or '.join(writers)}")
    on_root(comm, lambda: writers[suffix](result, path))


def _response_archive(response: "Response", path: PathLike) -> None:
    write_archive(path, "response", response.system, *response_contents(response))


def _response_csv(response: "Response", path: PathLike) -> None:
    arrays = response_contents(response)[1]
    grid = np.meshgrid(response.omega, response.amplitude, arrays["outputs"], indexing="ij")
    columns = [*grid, *(arrays[name].T for name in _CSV_COLUMNS)]
    rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
    write_csv(path, ("omega", "amplitude", "output", *_CSV_COLUMNS), rows)


def _response_mat(response: "Response", path: PathLike) -> None:
    settings, arrays = response_contents(response)
    variables = {**settings, **arrays, "parameters": _struct(response.system.parameters)}
    # A cell for each point would take longer to write than the point took to compute.
    words = [Status.OK, *ADVICE]
    arrays["status"] = np.argmax(arrays["status"][..., None] == np.array(words), axis=-1) + 1.0
    variables["status_names"] = _cells(words)
    for name in (*_CSV_COLUMNS, "harmonics"):
        variables[name] = _struct(dict(zip(response.system.outputs, arrays[name], strict=True)))
    variables.update(outputs=_cells(response.system.outputs), amplitude=response.amplitude[:, None])
    _write_mat(path, variables)


def _surface_archive(surface: "Surface", path: PathLike) -> None:
    write_archive(path, "surface", surface.system, *surface_contents(surface))


def _surface_mat(surface: "Surface", path: PathLike) -> None:
    points, triangles, states, outputs = sampled(surface)
    system = surface.system
    settings = {name: v for name, v in surface_contents(surface)[0].items() if v is not None}
    variables = {
        **settings,
        "axes": _cells(surface.axes),
        "status": str(surface.status),
        "points": points,
        "triangles": triangles + 1.0,
        "states": _struct(dict(zip(system.states, states.T[..., None], strict=True))),
        "outputs": _struct(dict(zip(system.outputs, outputs.T[..., None], strict=True))),
        "parameters": _struct(system.parameters),
    }
    _write_mat(path, variables)


def _surface_vtu(surface: "Surface", path: PathLike) -> None:
    pyvista = require_pyvista()
    points, triangles, states, outputs = sampled(surface)
    grid = pyvista.UnstructuredGrid(
        {pyvista.CellType.TRIANGLE: triangles}, np.pad(points, ((0, 0), (0, 1)))
    )
    system = surface.system
    grid.point_data.update(dict(zip(system.states, states.T, strict=True)))
    for (name, text), values in zip(system.outputs.items(), outputs.T, strict=True):
        hides_a_state = name in system.states and text.strip() != name
        grid.point_data[f"{name} (output)" if hides_a_state else name] = values
    with replacing(path) as temporary:
        grid.save(temporary)


def require_pyvista() -> Any:
    try:
        import pyvista
    except ImportError as error:
        raise MissingDependencyError(
            f".vtu files and pictures of surfaces need `pip install pyvista` ({error})"
        ) from error
    return pyvista


def _cells(texts: Iterable[str]) -> Array:
    return np.array([str(text) for text in texts], dtype=object)


def _struct(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The entries under names that MATLAB takes: ASCII, a letter first, and distinct."""
    fields: dict[str, Any] = {}
    for name, value in entries.items():
        spelled = re.sub(
            r"[^\x00-\x7f]", lambda match: unicodedata.name(match[0], "x").split()[-1].lower(), name
        )
        field = re.sub(r"^(?=[^A-Za-z])", "x", re.sub(r"\W", "_", spelled))[:56]
        if field in fields:
            field = next(f"{field}_{n}" for n in count(2) if f"{field}_{n}" not in fields)
        fields[field] = value
    return fields


def _write_mat(path: PathLike, variables: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    # These three are functions in MATLAB, which a loaded variable would hide.
    renamed = {
        "error": "relative_error",
        "input": "input_name",
        "axes": "axis_names",
        "path": "solver_path",
    }
    with replacing(path) as temporary, temporary.open("wb") as file:
        named = {renamed.get(name, name): value for name, value in variables.items()}
        savemat(file, named, long_field_names=True)


RESPONSE_WRITERS = {".npz": _response_archive, ".csv": _response_csv, ".mat": _response_mat}
SURFACE_WRITERS = {".npz": _surface_archive, ".vtu": _surface_vtu, ".mat": _surface_mat}
