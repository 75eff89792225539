"""The files beside a matrix that give each row's node and direction.

CalculiX's JOB.dof has a line "node.direction" for each row. Ansys's NAME.mapping has a title, and
then the row, the node and the name of the direction.
"""

import logging
import re
from pathlib import Path

import numpy as np

from pdefrf.base.errors import InputError, located
from pdefrf.builders.matrix_files.source import Source
from pdefrf.builders.matrix_files.stored import Labels, distinct

logger = logging.getLogger(__name__)

# Abaqus, CalculiX and Nastran number the translations 1 to 3, and the rotations 4 to 6.
DIRECTIONS = {
    f"{kind}{axis}": first + offset
    for kind, first in {"": 1, "u": 1, "r": 4, "rot": 4}.items()
    for offset, axis in enumerate("xyz")
}
_LINES = {
    ".dof": re.compile(r"(?m)^ *(\d{1,9})\.(\d{1,2}) *$"),
    ".mapping": re.compile(r"(?im)^ *\d+ +(\d{1,9}) +((?:u|rot)[xyz]) *$"),
}


def labels_beside(path: Path, rows: int) -> Labels | None:
    """The labels from a map with the matrix's name, if there is one."""
    matrix = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    for suffix, pattern in _LINES.items():
        for file in (matrix.with_suffix(suffix), matrix.with_suffix(suffix.upper())):
            if file != path and file.is_file():
                try:
                    return _labels(file, pattern, rows)
                except InputError as error:
                    # The matrix is whole without its map.
                    logger.warning("%s, so rows can be named by their numbers only", error)
                    return None
    return None


def _labels(file: Path, pattern: re.Pattern[str], rows: int) -> Labels:
    with located(file.name):
        text = Source.of(file).text
        pairs = [
            (int(node), int(DIRECTIONS.get(direction.lower(), direction)))
            for node, direction in pattern.findall(text)
        ]
        if not pairs or len(pairs) != len(re.findall(r"(?m)^ *-?\d", text)):
            raise InputError("not every line is a node with a translation or a rotation")
        if len(pairs) != rows:
            raise InputError(f"it lists {len(pairs):,} rows, but its matrix has {rows:,}")
        if len(distinct(labels := np.array(pairs, dtype=np.int64))[0]) < len(labels):
            raise InputError("a node and direction is listed twice")
        return labels
