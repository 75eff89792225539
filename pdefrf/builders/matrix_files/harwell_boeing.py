"""Harwell-Boeing, as from Ansys's HBMAT. SciPy's reader takes no symmetric matrix.

Four lines hold a title, the number of lines in each block, the type and shape, and the blocks'
Fortran formats. A fifth follows if there are right-hand sides, which are not read. The blocks are
the starts of the columns, the rows, and the values.
"""

import re

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located
from pdefrf.builders.matrix_files.fortran import field_width, fields, reals
from pdefrf.builders.matrix_files.source import Source
from pdefrf.builders.matrix_files.stored import Contents, Stored, by_columns, mirrored, only

_HEADER = re.compile(
    r"""[^\n]*\n
    (?P<lines>(?:[ \t]*+\d++){4,5})[ \t]*\n
    [ \t]*(?P<type>[a-z]{3})(?P<sizes>(?:[ \t]*+\d++){3,4})[ \t]*\n
    (?P<formats>[ \t]*\([^\n]*)\n""",
    re.VERBOSE | re.IGNORECASE,
)
# The second letter of the type: symmetric, skew, unsymmetric or rectangular.
_SIGNS = {"S": 1, "Z": -1, "U": 0, "R": 0}


def recognises(source: Source) -> bool:
    return bool(_HEADER.match(source.head))


def contents(source: Source) -> Contents:
    return only(lambda: _read(source.text))


def _read(text: str) -> Stored:
    header = _HEADER.match(text)
    assert header
    field, symmetry, storage = list(header["type"].upper())
    if field not in "RI" or symmetry not in _SIGNS or storage != "A":
        raise InputError(f"expected a real, assembled matrix (RSA or RUA), not {header['type']}")
    _, *lengths = map(int, header["lines"].split())
    rows, columns, count = map(int, header["sizes"].split()[:3])
    formats = re.findall(r"\([^)]*\)", header["formats"])
    if len(formats) < 3:
        raise InputError("line 4 must hold three formats, as in (16I5) (16I5) (4E20.12)")
    lines, start = text[header.end() :].split("\n"), int(any(lengths[3:]))
    blocks = []
    counts = {"column starts": columns + 1, "rows": count, "values": count}
    for name, length, descriptor in zip(counts, lengths, formats, strict=False):
        with located(name):
            blocks.append(_block(lines[start : start + length], descriptor, counts[name]))
        start += length
    starts, i, values = blocks
    matrix = by_columns(starts - 1, i, values, (rows, columns))
    return Stored(mirrored(matrix, _SIGNS[symmetry]) if _SIGNS[symmetry] else matrix)


def _block(lines: list[str], descriptor: str, count: int) -> Array:
    """Spaces decide if they separate all fields, since some writers misstate the width."""
    words = " ".join(lines).split()
    if len(words) < count:
        width = field_width(descriptor)
        words = [field for line in lines for field in fields(line, width)]
    if len(words) != count:
        raise InputError(f"expected {count:,} numbers, but found {len(words):,}")
    return reals(words)
