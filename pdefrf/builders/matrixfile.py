"""Matrices from Matrix Market, MATLAB and NumPy files, with their sizes checked before reading."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from pdefrf.base.errors import InputError, located, unknown
from pdefrf.base.text_files import decode_text
from pdefrf.builders.structures.matrices import MAX_DOFS

# Limit: the size of a file, and of one variable in it once that is expanded.
MAX_BYTES = 500_000_000
# Derived: from the MAT-file format, the bytes in its header and the type code of compressed data.
_MAT_HEADER, _MAT_COMPRESSED = 128, 15
# Limit: the compressed bytes that are read to expand a variable's first eight, which hold its size.
_MAT_PREFIX = 4096


def read_matrix(reference: str, folder: Path) -> Any:
    """The array or sparse matrix in "K.mtx", "K.npy", "K.mat" or "model.mat:K"."""
    match = re.fullmatch(r"(?is)(.*\.mat)\s*:\s*(\w+)", reference.strip())
    name, variable = match.groups() if match else (reference.strip(), None)
    path = folder / name.replace("\\", "/")
    with located(f"{name:.200}"):
        suffix = path.suffix.lower()
        if suffix not in (".mtx", ".mm", ".npy", ".mat"):
            raise InputError("expected rows of numbers, or the name of a .mtx, .mat or .npy file")
        with _reading(path, folder):
            if suffix == ".npy":
                # Mapping checks the shape in the header against the size of the file.
                return np.array(np.lib.format.open_memmap(path, mode="r"))
            return _matlab(path, variable) if suffix == ".mat" else _matrix_market(path)


def matlab_vectors(path: Path) -> dict[str, Any]:
    """The vectors and the texts in a MATLAB file, those in its structs included."""
    with _reading(path, path.parent), warnings.catch_warnings(action="ignore"):
        _check_expanded_size(path)
        found = loadmat(path, simplify_cells=True)
    for struct_ in [value for value in found.values() if isinstance(value, dict)]:
        found.update(struct_)
    vectors = {
        name: value
        for name, value in found.items()
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iufc"
    }
    if not vectors:
        raise InputError("it holds no vectors; from an frd object, save [H, omega] = frdata(sys)")
    return vectors | {n: v for n, v in found.items() if isinstance(v, str) and "unit" in n.lower()}


@contextmanager
def _reading(path: Path, folder: Path) -> Iterator[None]:
    try:
        if not path.is_file():
            raise InputError(f"there is no such file in {folder.resolve()}")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")
        yield
    except InputError:
        raise
    except Exception as error:
        # The readers report damaged files with a dozen kinds of exception.
        raise InputError(f"cannot read the file: {error!s:.200}") from None


def _matrix_market(path: Path) -> Any:
    """Read a Matrix Market file. SciPy's reader would take 1.5D+03 as 1.5, and 1,5 as 1."""
    text = decode_text(path.read_bytes(), path).replace("\r", "\n")
    banner, _, body = text.lstrip().lower().partition("\n")
    words = banner.split()
    if len(words) != 5 or words[0].lstrip("%") != "matrixmarket":
        raise InputError(
            "the first line must be like %%MatrixMarket matrix coordinate real general"
        )
    layout, field, symmetry = words[2:]
    mirror = {"general": 0, "symmetric": 1, "skew-symmetric": -1}.get(symmetry)
    if layout not in ("coordinate", "array") or field not in ("real", "double", "integer"):
        raise InputError(f"expected a real matrix, not {layout:.20} {field:.20}")
    if mirror is None:
        raise InputError(f"expected a general or symmetric matrix, not {symmetry:.20}")
    lines = io.StringIO(body.replace("d", "e").replace("−", "-"))
    header = next((line for line in lines if line.strip() and line.lstrip()[0] != "%"), "")
    rows, columns, *count = map(int, header.split())
    if not (0 < rows <= MAX_DOFS and 0 < columns <= MAX_DOFS):
        raise InputError(
            f"a matrix has 1 to {MAX_DOFS:,} rows and columns, not {rows} by {columns}"
        )
    with warnings.catch_warnings(action="ignore"):
        table = np.loadtxt(lines, comments="%", ndmin=2)
    if layout == "array":
        count = [rows * (rows + mirror) // 2 if mirror else rows * columns]
    if [len(table)] != count or (table.size and table.shape[1] != (1 if layout == "array" else 3)):
        raise InputError(f"the {len(table):,} lines of entries do not match {header.strip()!r:.60}")
    if layout == "array":
        j, i = np.triu_indices(rows, mirror < 0) if mirror else np.divmod(np.arange(count[0]), rows)
        return _assembled(i, j, table[:, 0], (rows, columns), mirror)
    i, j, values = table.reshape(-1, 3).T
    if np.any((i % 1 != 0) | (j % 1 != 0) | (i < 1) | (j < 1) | (i > rows) | (j > columns)):
        raise InputError(f"indices must be whole numbers from 1 to {rows} and {columns}")
    return _assembled(i.astype(int) - 1, j.astype(int) - 1, values, (rows, columns), mirror)


def _assembled(i: Any, j: Any, values: Any, shape: tuple[int, int], mirror: int) -> Any:
    matrix = sparse.csr_array((values, (i, j)), shape=shape)
    if not mirror:
        return matrix
    if np.any(i < j) and np.any(i > j):
        raise InputError("a symmetric file holds one triangle, but this has entries in both")
    return matrix + mirror * (sparse.tril(matrix, -1) + sparse.triu(matrix, 1)).T


def _matlab(path: Path, variable: str | None) -> Any:
    _check_expanded_size(path)
    listed = {name: (shape, kind) for name, shape, kind in whosmat(path)}
    if variable is None and len(listed) != 1:
        raise InputError(
            f"name one of its variables ({', '.join(listed):.200}), as in {path.name}:K"
        )
    if (name := variable or next(iter(listed))) not in listed:
        raise unknown("variable", name, listed)
    shape, kind = listed[name]
    if kind not in ("double", "single", "sparse") and "int" not in kind:
        raise InputError(f"{name} is a {kind}, not a matrix of numbers")
    if max(shape) > MAX_DOFS or (kind != "sparse" and 8 * np.prod(shape, dtype=float) > MAX_BYTES):
        raise InputError(f"{name} has shape {shape}, which passes the limit; store it as sparse")
    # SciPy warns that the sparse class it returns will change; either will do.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        matrix = loadmat(path, variable_names=[name])[name]
    if sparse.issparse(matrix):
        matrix = matrix.tocsc()
        matrix.check_format(full_check=True)
    return matrix


def _check_expanded_size(path: Path) -> None:
    """Refuse a variable that would expand beyond MAX_BYTES. Each begins with its expanded size."""
    with path.open("rb") as file:
        header = file.read(_MAT_HEADER)
        if header.startswith(b"MATLAB 7.3"):
            raise InputError("version 7.3 files cannot be read; save it with -v7")
        order = {b"IM": "<", b"MI": ">"}.get(header[-2:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            following = file.tell() + size
            if kind == _MAT_COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, _MAT_PREFIX)), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            if size > MAX_BYTES:
                raise InputError(f"a variable is larger than the limit of {MAX_BYTES:,} bytes")
            file.seek(following)
