"""A part of [structure] that is given by its matrices, as numbers or as files."""

import logging
import re
from pathlib import Path
from typing import Any

from pdefrf.base.arguments import one_of, whole
from pdefrf.base.errors import InputError, located
from pdefrf.builders.matrix_files.formats import file_and_variable, is_file, read_matrix
from pdefrf.builders.matrix_files.node_maps import DIRECTIONS
from pdefrf.builders.matrix_files.numbering import Numbering
from pdefrf.builders.matrix_files.stored import Stored
from pdefrf.builders.structures.matrices import is_one_triangle, square_matrix
from pdefrf.builders.structures.structure import Structure
from pdefrf.builders.tomlfile import known_keys, require_keys
from pdefrf.model.parser import names_in, number
from pdefrf.model.text import named_entries

logger = logging.getLogger(__name__)

MATRICES = ("mass", "damping", "stiffness")
_EXTENSION = re.compile(r"\.[^\W\d]{2}")


def matrix_part(entries: dict[str, Any], folder: Path) -> Structure:
    require_keys(entries, ["mass", "stiffness"])
    if "distributed" in entries:
        raise InputError("distributed: with matrices, give the load's vector under dofs")
    stored = {key: _matrix(key, entries[key], folder) for key in MATRICES if key in entries}
    numbering = Numbering.of(stored)
    matrices = {}
    for key, matrix in stored.items():
        with located(key):
            matrices[key] = numbering.placed(matrix)
    if missing := (not stored["mass"].has_size) * (numbering.size - stored["mass"].values.shape[0]):
        logger.warning("mass: its entries end %d row(s) early; those have no mass", missing)
    if _names_a_file(entries["stiffness"], folder):
        numbering = numbering.without_idle_rows(matrices)
    kept = numbering.kept
    matrices = {key: matrix[kept][:, kept] for key, matrix in matrices.items()}
    if "damping" in entries and not _names_a_file(entries["damping"], folder):
        # Rows that were typed out are meant as they stand, even if they are a triangle.
        matrices["damping"] = matrices["damping"].toarray()
    dofs = {}
    for name, entry in named_entries("dofs", entries.get("dofs")).items():
        dofs[name] = _dof(f"dofs.{name}", entry, numbering, folder)
    return Structure.from_matrices(**matrices, dofs=dofs)


def _matrix(key: str, entry: object, folder: Path) -> Stored:
    stored = _stored(key, entry, folder)
    is_read = _names_a_file(entry, folder)
    with located(f"{key}: {entry!s:.200}" if is_read else key):
        matrix = square_matrix(stored.values)
        if is_read and is_one_triangle(matrix):
            raise InputError(
                "it holds only one triangle, and does not say that it is symmetric; give both, or "
                "write `symmetric` in the first line of a Matrix Market file"
                + ". If it really is triangular, type its rows in the model"
                * (key == "damping")
            )
    return stored._replace(values=matrix)


def _dof(key: str, entry: object, numbering: Numbering, folder: Path) -> Any:
    """The index or the vector for a row, a node and direction, a vector, or the file of one."""
    if isinstance(entry, dict):
        with located(key):
            return numbering.kept_row(numbering.row_at(*_node_and_direction(entry)))
    stored = _stored(key, entry, folder)
    if isinstance(stored.values, int | float):
        row = whole(f"{key}: the row (files count from 1)", stored.values, 1, numbering.size)
        with located(key):
            return numbering.kept_row(row - 1)
    with located(key):
        return numbering.kept_vector(stored)


def _node_and_direction(table: dict[str, Any]) -> tuple[int, int | None]:
    entries = known_keys(table, ("node", "direction"))
    require_keys(entries, ["node"])
    direction = entries.get("direction")
    if isinstance(direction, str) and direction.strip().isalpha():
        direction = DIRECTIONS[one_of("direction", direction.strip().lower(), DIRECTIONS)]
    elif direction is not None:
        direction = constant("direction", direction)
    return constant("node", entries["node"]), direction


def _names_a_file(entry: object, folder: Path) -> bool:
    if not isinstance(entry, str):
        return False
    path, _ = file_and_variable(entry, folder)
    return bool(_EXTENSION.search(entry)) or (any(map(str.isalpha, entry)) and is_file(path))


def _stored(key: str, entry: Any, folder: Path) -> Stored:
    """Numbers in nested lists, or the contents of the file that a text names."""
    if _names_a_file(entry, folder):
        with located(key):
            return read_matrix(entry, folder)
    return Stored(_numbers(key, entry))


def _numbers(key: str, entry: object, depth: int = 0) -> Any:
    if isinstance(entry, list) and depth < 2:
        return [_numbers(key, item, depth + 1) for item in entry]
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
