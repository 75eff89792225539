"""A part of [structure] that is given by its matrices, as numbers or as files."""

import re
from pathlib import Path
from typing import Any

from pdefrf.base.arguments import whole
from pdefrf.base.errors import InputError, located
from pdefrf.builders.matrixfile import read_matrix
from pdefrf.builders.structures.structure import Structure
from pdefrf.builders.tomlfile import require_keys
from pdefrf.model.parser import names_in, number
from pdefrf.model.text import named_entries

MATRICES = ("mass", "damping", "stiffness")
_EXTENSION = re.compile(r"\.[^\W\d]{2}")


def matrix_part(entries: dict[str, Any], folder: Path) -> Structure:
    require_keys(entries, ["mass", "stiffness"])
    if "distributed" in entries:
        raise InputError("distributed: with matrices, give the load's vector under dofs")
    matrices = {key: _array(key, entries[key], folder) for key in MATRICES if key in entries}
    size = Structure.from_matrices(**matrices).size
    dofs = {}
    for name, entry in named_entries("dofs", entries.get("dofs")).items():
        dofs[name] = _array(f"dofs.{name}", entry, folder)
        if isinstance(dofs[name], int | float):
            dofs[name] = (
                whole(f"dofs.{name}: the row (files count from 1)", dofs[name], 1, size) - 1
            )
    return Structure.from_matrices(**matrices, dofs=dofs)


def _array(key: str, entry: object, folder: Path, depth: int = 0) -> Any:
    """Numbers in nested lists, or the contents of the file that a text names."""
    if isinstance(entry, list) and depth < 2:
        return [_array(key, item, folder, depth + 1) for item in entry]
    if isinstance(entry, str) and depth == 0 and _EXTENSION.search(entry):
        with located(key):
            return read_matrix(entry, folder)
    return constant(key, entry)


def constant(key: str, value: object) -> Any:
    """A number, as an integer if it is whole. It cannot follow a parameter, so it may name none."""
    with located(key):
        if isinstance(value, str) and (names := names_in(value) - {"pi", "π"}):
            raise InputError(
                f"expected a number, but found the name {min(names)!r}; the matrices are fixed, "
                "so put terms that depend on parameters under forces"
            )
        result = number(value)
    return int(result) if result.is_integer() and abs(result) < 2**31 else result
