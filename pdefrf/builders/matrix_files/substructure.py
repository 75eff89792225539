"""A substructure of Abaqus or CalculiX, written as a *USER ELEMENT.

Comments list the nodes. The first line of data has the directions of the first node, and each
further line a place in the list of nodes, and the directions that hold from there on. Each
*MATRIX is a lower triangle, row by row.
"""

import math
import re
from functools import partial

import numpy as np

from pdefrf.base.errors import InputError
from pdefrf.builders.matrix_files.fortran import reals
from pdefrf.builders.matrix_files.source import Source
from pdefrf.builders.matrix_files.stored import (
    MATRIX,
    Contents,
    Labels,
    Stored,
    Variable,
    assembled,
    distinct,
    mirrored,
    named,
)

_ELEMENT = re.compile(r"(?im)^\*USER ELEMENT")
_MATRIX = re.compile(r"(?im)^\*MATRIX *, *TYPE *= *(\w+(?: \w+)?).*\n([^*]*)")
_NUMBERS = re.compile(r"-?\d{1,9}")


def recognises(source: Source) -> bool:
    return bool(_ELEMENT.search(source.head))


def contents(source: Source) -> Contents:
    return named(
        (name.upper().replace(" ", "_"), Variable(MATRIX, partial(_read, element, numbers)))
        for element in _ELEMENT.split(source.text)[1:]
        for name, numbers in _MATRIX.findall(element)
    )


def _read(element: str, numbers: str) -> Stored:
    keyword, _, header = _MATRIX.split(element, maxsplit=1)[0].partition("\n")
    if "UNSYM" in keyword.upper():
        raise InputError("an unsymmetric substructure is not read")
    values = reals(numbers.replace(",", " ").split())
    size = math.isqrt(2 * len(values))
    if size * (size + 1) != 2 * len(values):
        raise InputError(f"its {len(values):,} numbers are not a triangle; is the file cut short?")
    i, j = np.tril_indices(size)
    return Stored(mirrored(assembled(i + 1, j + 1, values, (size, size))), _labels(header, size))


def _labels(header: str, size: int) -> Labels | None:
    """None unless they name each row once, which they do not for a substructure's modes."""
    lines = re.findall(r"(?m)^(\*\*)?([ \d,-]+)$", header)
    nodes = [int(word) for mark, line in lines if mark for word in _NUMBERS.findall(line)]
    rows = [list(map(int, _NUMBERS.findall(line))) for mark, line in lines if not mark]
    directions, *later = [row for row in rows if row] or [[]]
    changes = {row[0]: row[1:] for row in later}
    pairs: list[tuple[int, int]] = []
    for place, node in enumerate(nodes, start=1):
        directions = changes.get(place, directions)
        pairs += [(node, direction) for direction in directions]
        if len(pairs) > size:
            return None
    labels = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    return labels if len(distinct(labels)[0]) == size else None
