"""Nastran's OUTPUT4, as text or binary, dense or sparse.

A matrix begins with (columns, rows, form, type, name). Each column that is not zero begins with
(column, first row, words), and one column beyond the last ends the matrix. If the first row is 0,
the column is a series of strings. A string of L words from row r begins with 65536 (L + 1) + r, or
in a big matrix, which has a negative number of rows or over 65535, with L + 1 and r.
"""

import re
import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.matrix_files.fortran import field_width, fields, reals
from pdefrf.builders.matrix_files.source import Source
from pdefrf.builders.matrix_files.stored import (
    MATRIX,
    Contents,
    Stored,
    Variable,
    assembled,
    mirrored,
    named,
)

# Cited, from the format: the factor in a string's header; the codes of two forms and of the real
# types, single and double; and the words of a matrix's header.
_STRING, _DIAGONAL, _SYMMETRIC, _SINGLE, _DOUBLE, _HEADER_WORDS = 65536, 3, 6, 1, 2, 6

_TEXT_HEADER = re.compile(
    r"(?m)^([ \d]{7}\d|[ \d]{15}\d)([ \d-]{7}\d|[ \d-]{15}\d)( {6}[ \d]\d)( {7}[1-4])"
    r"([^\d\n].{0,7})(.*)$"
)
# A binary file begins with the length of its first record, which shows byte order and word size.
_WORDS = {
    struct.pack(f"{order}i", _HEADER_WORDS * size): np.dtype(f"{order}i{size}")
    for order in "<>"
    for size in (4, 8)
}
_CUT_SHORT = "the matrix has no end; is the file cut short?"

# A column, a first row, and the values from there down.
Strings = Iterator[tuple[int, int, Array]]


class _Header(NamedTuple):
    columns: int
    rows: int
    form: int
    type: int


def recognises(source: Source) -> bool:
    return source.data[:4] in _WORDS or bool(_TEXT_HEADER.match(source.head.lstrip("\n")))


def contents(source: Source) -> Contents:
    matrices = _binary(source.data) if source.data[:4] in _WORDS else _text(source.text)
    return named(
        (name.replace(" ", "").upper(), Variable(MATRIX, partial(_read, header, strings)))
        for name, header, strings in matrices
    )


def _read(header: _Header, strings: Callable[[], Strings]) -> Stored:
    if header.type not in (_SINGLE, _DOUBLE):
        raise InputError("expected a real matrix, but it is complex")
    i, j, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for column, row, string in strings():
        kept = np.flatnonzero(string)
        i.append(row + kept)
        j.append(np.full(len(kept), column))
        values.append(string[kept])
    shape = abs(header.rows), header.columns
    matrix = assembled(np.concatenate(i), np.concatenate(j), np.concatenate(values), shape)
    if header.form == _DIAGONAL and header.columns == 1:
        return Stored(sparse.diags_array(matrix.toarray()[:, 0], format="csr"))
    return Stored(mirrored(matrix) if header.form == _SYMMETRIC else matrix)


def _text(text: str) -> Iterator[tuple[str, _Header, Callable[[], Strings]]]:
    matches = list(_TEXT_HEADER.finditer(text))
    for match, end in zip(matches, [m.start() for m in matches[1:]] + [len(text)], strict=True):
        header = _Header(*map(int, match.groups()[:4]))
        descriptor = match[6].partition("|")[0].strip() or "5E16.9"
        yield match[5], header, partial(_text_strings, text[match.end() : end], header, descriptor)


def _text_strings(body: str, header: _Header, descriptor: str) -> Strings:
    """Only the lines of values have a decimal point."""
    width, column = field_width(descriptor), 0
    _, *parts = re.split(r"(?m)^( *\d[ \d]*)$", body)
    for integers, lines in zip(parts[::2], parts[1::2], strict=True):
        match [int(word) for word in integers.split()]:
            case [column, row, words]:
                if column > header.columns:
                    return
                if row == 0:
                    continue
            case [length, row]:
                words = length - 1
            case [packed]:
                words, row = packed // _STRING - 1, packed % _STRING
            case _:
                raise InputError(f"{integers.strip()!r:.60} is not the start of a column")
        values = reals(field for line in lines.split("\n") for field in fields(line, width))
        # Writers differ in whether a double counts as one word or two.
        if words not in (len(values), header.type * len(values)):
            raise InputError(f"column {column} has {len(values)} numbers, which its header denies")
        yield column, row, values
    raise InputError(_CUT_SHORT)


def _binary(data: bytes) -> Iterator[tuple[str, _Header, Callable[[], Strings]]]:
    word = _WORDS[data[:4]]
    records = _records(memoryview(data), word)
    for first in records:
        header, columns = _Header(*first[:4].tolist()), []
        for record in records:
            if record[0] > header.columns:
                break
            columns.append(record)
        else:
            raise InputError(_CUT_SHORT)
        name = first[4:].tobytes().decode("ascii", errors="replace")
        yield name, header, partial(_binary_strings, columns, header)


def _records(data: memoryview, word: np.dtype) -> Iterator[np.ndarray]:
    """The words of each Fortran record, which has its length in bytes before and after it."""
    start = 0
    while start < len(data):
        [length] = struct.unpack_from(f"{word.str[0]}I", data, start)
        end = start + 4 + length
        if data[end : end + 4] != data[start : start + 4] or length < 3 * word.itemsize:
            raise InputError(_CUT_SHORT)
        yield np.frombuffer(data[start + 4 : end], word, length // word.itemsize)
        start = end + 4


def _binary_strings(columns: list[np.ndarray], header: _Header) -> Strings:
    is_big = not 0 < header.rows < _STRING
    for record in columns:
        size = 8 if header.type == _DOUBLE else record.itemsize
        real = np.dtype(f"{record.dtype.str[0]}f{size}")
        column, row, start = int(record[0]), int(record[1]), 3
        if row:
            yield column, row, record[start:].view(real)
            continue
        while start < len(record):
            length, row = record[start : start + 2] if is_big else divmod(record[start], _STRING)
            start, end = start + 1 + is_big, start + is_big + int(length)
            if not start <= end <= len(record):
                raise InputError(f"column {column} is damaged")
            yield column, int(row), record[start:end].view(real)
            start = end
