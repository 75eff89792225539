"""NumPy's .npy and .npz, and the .npz of `scipy.sparse.save_npz`. Nothing is unpickled."""

import io
import math
import zipfile
from functools import partial

import numpy as np
from scipy import sparse

from pdefrf.base.errors import InputError
from pdefrf.builders.matrix_files.source import Source, require_size
from pdefrf.builders.matrix_files.stored import (
    MATRIX,
    Contents,
    Stored,
    Variable,
    only,
    require_shape,
)

_NPY, _ZIP = b"\x93NUMPY", b"PK\3\4"


def recognises(source: Source) -> bool:
    return source.data.startswith((_NPY, _ZIP))


def contents(source: Source) -> Contents:
    if source.data.startswith(_NPY):
        return only(lambda: Stored(_array(source.data)))
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise InputError(
            "it is a zip archive without NumPy arrays; unpack it, or save a spreadsheet as CSV"
        )
    if {"format", "shape", "data"} <= set(names):
        return only(partial(_sparse, archive, source.data))
    return {name: Variable(MATRIX, partial(_member, archive, f"{name}.npy")) for name in names}


def _array(data: bytes) -> np.ndarray:
    """The shape in the header is checked against the bytes that follow it."""
    file = io.BytesIO(data)
    is_first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError(
            "cannot read the file: it holds pickled objects; write a sparse matrix with "
            "scipy.sparse.save_npz"
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data) - file.tell():
        raise InputError(f"cannot read the file: it is too short for the shape {shape!r:.60}")
    return np.load(io.BytesIO(data))


def _member(archive: zipfile.ZipFile, name: str) -> Stored:
    member = archive.getinfo(name)
    require_size("the expanded array", member.file_size)
    # Only these are expanded a piece at a time, so that a false size does no harm.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("the archive is compressed in another way than NumPy's")
    with archive.open(member) as file:
        return Stored(_array(file.read(member.file_size)))


def _sparse(archive: zipfile.ZipFile, data: bytes) -> Stored:
    require_size("the expanded file", sum(member.file_size for member in archive.infolist()))
    # Reading each member checks its size, which SciPy takes on trust.
    arrays = {name: _member(archive, name).values for name in archive.namelist()}
    require_shape(arrays["shape.npy"].tolist())
    matrix = sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        # That check passes over a matrix whose last pointer is not positive.
        if np.any(np.diff(matrix.indptr) < 0):
            raise InputError("the starts of its rows do not match its entries")
    return Stored(matrix)
