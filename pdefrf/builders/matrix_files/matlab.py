"""MATLAB's files up to version 7.

Versions 5 to 7 are a series of elements, each a tag (type, bytes) and its data. An array is an
element that holds elements: flags, shape, name, and then its data or its fields. They are walked
here, since SciPy's reader cannot list a file with an object in it, expands a struct without limit,
and crashes the interpreter on some damaged files.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from pdefrf.base.errors import InputError
from pdefrf.builders.matrix_files.source import Source, require_size
from pdefrf.builders.matrix_files.stored import (
    MATRIX,
    STRUCT,
    TEXT,
    Contents,
    Stored,
    Variable,
    by_columns,
    named,
    require_shape,
)

# Cited, from "MAT-File Format": the bytes in the header, the types of two elements, the classes
# of four arrays, the range of the numeric classes, and the flags of complex and logical arrays.
_HEADER, _ARRAY, _COMPRESSED = 128, 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC = 1, 2, 4, 5, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
# Cited, from the same: an object of a newer class has no shape before its name.
_OPAQUE = 17
# Limit: the bytes of a compressed array that are expanded to learn its name.
_PREFIX = 4096

_ORDERS = {b"IM": "<", b"MI": ">"}
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
# Version 4 begins with the digits MOPT: machine, 0, precision, and full, text or sparse.
_VERSION_4 = {
    struct.pack(f"{order}i", int(f"{machine}0{precision}{kind}"))
    for machine, order in enumerate("<>")
    for precision in range(6)
    for kind in range(3)
}

Element = tuple[int, memoryview]


def recognises(source: Source) -> bool:
    mark = source.data[_HEADER - 4 : _HEADER]
    return mark in (b"\0\1IM", b"\1\0MI") or source.data[:4] in _VERSION_4


def contents(source: Source) -> Contents:
    if source.data[:4] in _VERSION_4:
        return _version_4(source.data)
    order, found, expanded = _ORDERS[source.data[_HEADER - 2 : _HEADER]], [], 0
    for kind, data in _elements(memoryview(source.data)[_HEADER:], order):
        head = data
        whole: Callable[[], memoryview] = data.toreadonly
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(data, _PREFIX)
            [size] = struct.unpack_from(f"{order}I", start, 4)
            require_size("a variable", size)
            head, whole = memoryview(start)[8:], partial(_expanded, data, size)
        name, flags, _, _ = _header(head, order)
        if kind == _COMPRESSED and flags & 0xFF == _STRUCT:
            require_size("the sum of its structs", expanded := expanded + size)
        # The data of the file's objects are in an array without a name.
        found += list(_variables(name, flags, whole, order)) if name else []
    return named(found)


def _version_4(data: bytes) -> Contents:
    def load(name: str, shape: tuple[int, ...], kind: str) -> Stored:
        require_shape(shape, is_dense=kind != "sparse")
        values = loadmat(io.BytesIO(data), variable_names=[name])[name]
        return Stored("".join(values) if kind == "char" else values)

    return {
        name: Variable(TEXT if kind == "char" else MATRIX, partial(load, name, shape, kind))
        for name, shape, kind in whosmat(io.BytesIO(data))
    }


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    start = 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:
            # Up to four bytes share the eight of their tag.
            yield kind & 0xFFFF, data[start + 4 : start + 8][: kind >> 16]
            start += 8
            continue
        if start + 8 + size > len(data):
            raise InputError("a variable is incomplete; is the file cut short?")
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _expanded(data: memoryview, size: int) -> memoryview:
    stream = zlib.decompressobj()
    # Only at the stream's end is its checksum compared.
    whole = stream.decompress(data, 8 + size + _PREFIX)
    if not stream.eof:
        raise InputError("a compressed variable is damaged")
    return memoryview(whole)[8 : 8 + size]


def _next_numbers(parts: Iterator[Element], order: str) -> Any:
    kind, data = next(parts, (0, b""))
    if kind not in _TYPES:
        raise InputError("a variable is damaged")
    return np.frombuffer(data, order + _TYPES[kind])


def _header(data: memoryview, order: str) -> tuple[str, int, list[int], Iterator[Element]]:
    """An array's name, flags and shape, and its further elements."""
    parts = _elements(data, order)
    flags = int(_next_numbers(parts, order)[0])
    shape = [] if flags & 0xFF == _OPAQUE else _next_numbers(parts, order).tolist()
    return _next_numbers(parts, order).tobytes().decode(errors="replace"), flags, shape, parts


def _variables(
    name: str, flags: int, whole: Callable[[], memoryview], order: str
) -> Iterator[tuple[str, Variable]]:
    """An array, and after a struct its fields."""
    kind = flags & 0xFF
    if flags & _LOGICAL:
        yield name, Variable("logical array")
    elif kind in (_CHAR, _SPARSE, *_NUMERIC):
        yield name, Variable(TEXT if kind == _CHAR else MATRIX, lambda: _read(whole(), order))
    elif kind != _STRUCT:
        yield name, Variable("cell array" if kind == _CELL else "MATLAB object")
    else:
        _, _, shape, parts = _header(whole(), order)
        yield name, Variable(STRUCT if math.prod(shape) == 1 else "struct array")
        if math.prod(shape) != 1:
            return
        length = int(_next_numbers(parts, order)[0])
        fields = _next_numbers(parts, order).tobytes()
        for start, (_, data) in zip(range(0, len(fields), length or 1), parts, strict=False):
            field = fields[start : start + length].partition(b"\0")[0].decode(errors="replace")
            if len(data):
                flags = _header(data, order)[1]
                yield from _variables(f"{name}.{field}", flags, data.toreadonly, order)


def _read(data: memoryview, order: str) -> Stored:
    _, flags, shape, parts = _header(data, order)
    kind, numbers = flags & 0xFF, partial(_next_numbers, parts, order)
    require_shape(shape, is_dense=kind != _SPARSE)
    if kind == _CHAR:
        return Stored("".join(map(chr, numbers())))
    rows, starts = (numbers(), numbers()) if kind == _SPARSE else (None, None)
    # MATLAB stores whole numbers in the smallest type that holds them.
    values = numbers().astype(float)
    if flags & _COMPLEX:
        values = values + 1j * numbers()
    if starts is None or rows is None:
        return Stored(values.reshape(shape, order="F"))
    count = int(starts[-1])
    return Stored(by_columns(starts, rows[:count] + 1, values[:count], (shape[0], shape[1])))
