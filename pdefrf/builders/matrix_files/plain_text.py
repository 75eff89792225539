"""Numbers with no header of their own: a full matrix, or a list of entries.

Three columns are row, column and value, as from CalculiX or Abaqus's COORDINATE. Five are node,
direction, node, direction and value, as from Abaqus's MATRIX INPUT. Both programs write only one
triangle of a symmetric matrix in such a list.
"""

import io
import re

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.base.number_tables import MOST_BYTES, table_in
from pdefrf.builders.matrix_files.source import Source
from pdefrf.builders.matrix_files.stored import (
    Contents,
    Stored,
    assembled,
    by_labels,
    mirrored,
    only,
    repeated,
)

# Derived: the columns of the two lists.
_BY_ROWS, _BY_NODES = 3, 5

_BEGINS_WITH_NUMBER = re.compile(r'(?m)^[ \t"|,;]*+[+-]?\.?\d')
# An entry as a program writes it: whole numbers, and then one with a point or an exponent.
_ENTRY = re.compile(r"(?m)^[ \t]*+(?:-?\d++[ \t,]++){2,4}[+-]?\d*+[.eEdD][\deEdD+-]*+[ \t,]*+$")
# The first line from pandas, which numbers the columns and leaves a cell for the rows' numbers.
_NUMBERED = re.compile(r"([,;\t])0(\1\d+)*\n")


def recognises(source: Source) -> bool:
    return bool(re.search(r'(?m)(^|[,;\t|])[ "]*+[+-]?\.?\d', source.head))


def contents(source: Source) -> Contents:
    return only(lambda: _read(source.text))


def _read(text: str) -> Stored:
    # Abaqus's keywords and comments begin with a star. The data of others would pass for entries.
    if keyword := re.search(r"(?im)^\*(?!MATRIX INPUT)[A-Z][A-Z ]*", text):
        raise InputError(f"expected a matrix, but found the keyword {keyword[0].strip():.40}")
    text = re.sub(r"(?m)^\*.*", "", text)
    if numbered := _NUMBERED.match(text):
        return Stored(_table(text[numbered.end() :])[:, 1:])
    table = _table(text)
    count, width = table.shape
    if count == width + 1 and np.array_equal(table[0], np.arange(width)) and width > 1:
        return Stored(table[1:])
    if width not in (_BY_ROWS, _BY_NODES) or (count in (1, width) and _is_full(table, text)):
        return Stored(table)
    # A damaged first entry would pass for a title.
    if len(_BEGINS_WITH_NUMBER.findall(text)) > count:
        raise InputError(f"a line above its {count:,} entries begins as one, but is none")
    return _by_rows(table) if width == _BY_ROWS else by_labels(table, None)


def _table(text: str) -> Array:
    # NumPy is fast on what programs write. One comma in a line may be a decimal one.
    delimiter = "," if re.search(r",[^,\n]*+,", text) else None
    try:
        table = np.loadtxt(io.StringIO(text), delimiter=delimiter, comments=None, ndmin=2)
        if table.size and np.isfinite(table).all():
            return table
    except ValueError as error:
        if len(text) > MOST_BYTES:
            raise InputError(str(error)) from None
    return table_in(text).values


def _is_full(table: Array, text: str) -> bool:
    """Whether a square table or a single row is the matrix itself, and not a list of entries."""
    places = table[:, :-1]
    if len(_ENTRY.findall(text)) == len(table) and places.all():
        return len(table) > 1 and np.array_equal(table, table.T)
    if len(table) == 1 or np.array_equal(table, table.T) or np.any(places % 1):
        return True
    rows, columns = (list(map(tuple, half)) for half in np.hsplit(places, 2))
    diagonal = {row for row, column in zip(rows, columns, strict=True) if row == column}
    if places.min() >= 1 and diagonal == {*rows, *columns}:
        raise InputError(
            f"its {len(table)} lines may be a full matrix or a list of entries; write a decimal "
            "point in every value, and none in an index"
        )
    return True


def _by_rows(table: Array) -> Stored:
    i, j, values = table.T
    if table[:, :2].min() < 1 or np.any(table[:, :2] % 1):
        raise InputError(
            f"its {len(table):,} lines of 3 numbers are not a square matrix, nor a list of row, "
            "column and value that counts from 1"
        )
    size = int(table[:, :2].max())
    if table[0].tolist() == [size, size, len(table) - 1]:
        raise InputError(
            "its first line looks like the sizes of a Matrix Market file; put a line above it "
            "such as %%MatrixMarket matrix coordinate real general"
        )
    # MATLAB's spconvert takes the size from a last entry of zero, which may repeat another.
    i, j, values = table[values != 0].T
    if (twice := repeated(i, j)) is not None:
        raise InputError(f"the entry in row {i[twice]:.0f}, column {j[twice]:.0f} is given twice")
    matrix = assembled(i, j, values, (size, size))
    is_triangle = not (np.any(i < j) and np.any(i > j))
    return Stored(mirrored(matrix) if is_triangle else matrix, has_size=False)
