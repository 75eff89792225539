"""Results as MATLAB files."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike, replacing
from pdefrf.base.status import REFUSALS, Status
from pdefrf.files.archive import output_tables, response_contents, surface_contents
from pdefrf.files.sampling import sampled

if TYPE_CHECKING:
    from pdefrf.results.response import Response
    from pdefrf.results.surface import Surface

# Derived: MATLAB's names have at most 63 characters, which leaves 7 for a suffix such as "_2".
_LONGEST_NAME = 56


def write_response(response: "Response", path: PathLike) -> None:
    settings, arrays = response_contents(response)
    variables = {**_given(settings), **arrays, "parameters": _struct(response.system.parameters)}
    words = [Status.OK, *REFUSALS, Status.BELOW_FLOOR, Status.UNCHECKED]
    arrays.update({name: _indices(arrays[name], words) for name in ("status", "thd_status")})
    methods = np.unique(response.method_used).tolist()
    variables.update(
        status_names=_cells(words),
        method_names=_cells(methods),
        method_used=_indices(response.method_used, methods),
    )
    for name in output_tables(response):
        variables[name] = _struct(dict(zip(response.system.outputs, arrays[name], strict=True)))
    variables.update(outputs=_cells(response.system.outputs), amplitude=response.amplitude[:, None])
    _write_mat(path, variables)


def write_surface(surface: "Surface", path: PathLike) -> None:
    points, triangles, states, outputs = sampled(surface)
    system = surface.system
    variables = {
        **_given(surface_contents(surface)[0]),
        "axes": _cells(surface.axes),
        "status": str(surface.status),
        "points": points,
        "triangles": triangles + 1.0,
        "states": _struct(dict(zip(system.states, states.T[..., None], strict=True))),
        "outputs": _struct(dict(zip(system.outputs, outputs.T[..., None], strict=True))),
        "parameters": _struct(system.parameters),
        "state_names": _cells(system.states),
        "output_names": _cells(system.outputs),
    }
    _write_mat(path, variables)


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _indices(entries: Array, words: Sequence[str]) -> Array:
    """Counted from 1. A cell array of the words themselves is too slow to write."""
    return np.argmax(entries[..., None] == np.array(words), axis=-1) + 1.0


def _cells(texts: Iterable[str]) -> Array:
    return np.array([str(text) for text in texts], dtype=object)


def _struct(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The entries in their order, under distinct names that MATLAB takes.

    A name that needs no change keeps its field. A changed one is numbered if its spelling is taken.
    """
    spellings = {name: _spelled(name) for name in entries}
    fields: dict[str, Any] = {}
    for name, field in spellings.items():
        if field != name and (field in entries or field in fields):
            taken = {*fields, *entries, *spellings.values()}
            field = next(f"{field}_{n}" for n in count(2) if f"{field}_{n}" not in taken)
        fields[field] = entries[name]
    return fields


def _spelled(name: str) -> str:
    """In ASCII, with a letter first."""
    letters = re.sub(
        r"[^\x00-\x7f]", lambda match: unicodedata.name(match[0], "x").split()[-1].lower(), name
    )
    return re.sub(r"^(?=[^A-Za-z])", "x", re.sub(r"\W", "_", letters))[:_LONGEST_NAME]


def _write_mat(path: PathLike, variables: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    # These names are functions in MATLAB, which a loaded variable would hide.
    renamed = {
        "error": "relative_error",
        "mean": "mean_value",
        "input": "input_name",
        "axes": "axis_names",
        "path": "solver_path",
    }
    with replacing(path) as temporary, temporary.open("wb") as file:
        named = {renamed.get(name, name): value for name, value in variables.items()}
        savemat(file, named, long_field_names=True)
