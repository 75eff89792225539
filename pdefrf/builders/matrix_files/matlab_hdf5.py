"""MATLAB's files of version 7.3, which are HDF5 after a header.

An array is a dataset with its axes reversed. A struct is a group, and so is a sparse matrix, which
holds compressed columns. The attribute MATLAB_class tells them apart.
"""

import io
from functools import partial
from typing import Any

import numpy as np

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
    require_shape,
)

# Cited, from "MAT-File Format": the bytes before the HDF5 signature.
_HEADER = 512

_KINDS = {"char": TEXT, "struct": STRUCT, "cell": "cell array", "logical": "logical array"}


def recognises(source: Source) -> bool:
    return source.data.startswith(b"\x89HDF\r\n\x1a\n", _HEADER)


def contents(source: Source) -> Contents:
    import h5py

    found = {}

    def note(path: str, node: Any) -> None:
        # What cells and objects hold is in the groups #refs# and #subsystem#.
        if path.startswith("#") or (name := node.attrs.get("MATLAB_class")) is None:
            return
        name = name.decode() if isinstance(name, bytes) else str(name)
        is_numeric = name in ("double", "single") or name.startswith(("int", "uint"))
        kind = MATRIX if is_numeric else _KINDS.get(name, "MATLAB object")
        found[path.replace("/", ".")] = Variable(kind, partial(_read, node, kind))

    # The visit follows no link to another file. Being in memory, the file needs no closing.
    h5py.File(io.BytesIO(source.data), "r").visititems(note)
    return found


def _read(node: Any, kind: str) -> Stored:
    if node.attrs.get("MATLAB_empty"):
        raise InputError("the matrix is empty")
    if "MATLAB_sparse" not in node.attrs:
        require_shape(node.shape[::-1], is_dense=True)
        values = _numbers(node).T
        return Stored("".join(map(chr, values.flat)) if kind == TEXT else values)
    parts: dict[str, Any] = {}
    node.visititems(lambda name, part: parts.update({name: part}))
    # A matrix of zeros has no rows and no data.
    starts, rows, values = (
        _numbers(parts[name]).ravel() if name in parts else np.zeros(0)
        for name in ("jc", "ir", "data")
    )
    shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), len(starts) - 1
    return Stored(by_columns(starts, rows + 1, values, shape))


def _numbers(dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError("its data are in another file, which is not read")
    # A chunk is expanded whole, and may be larger than its dataset.
    for count in (dataset.size, np.prod(dataset.chunks or 0, dtype=float)):
        require_size("the expanded matrix", count * max(8, dataset.dtype.itemsize))
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
