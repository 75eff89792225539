"""What the reader of a format gives, and the steps that the readers share."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pdefrf.base.errors import InputError
from pdefrf.builders.matrix_files.source import MAX_BYTES
from pdefrf.builders.structures.matrices import MAX_DOFS, Sparse

MATRIX, TEXT, STRUCT = "matrix", "text", "struct"

# Limit: the size of a node's number. Those of Abaqus and Nastran have at most nine digits.
_LARGEST_LABEL = 2**31
# Limit: the relative difference between the two copies of an entry in a symmetric file.
_SAME_ENTRY = 1e-6

# One line of (node, direction) for each row of a matrix.
Labels = NDArray[np.int64]


class Stored(NamedTuple):
    """An array or a sparse matrix, with what its file says about its rows.

    Attributes:
        has_size: False for a bare list of entries, which cannot show empty rows at its end.
    """

    values: Any
    labels: Labels | None = None
    has_size: bool = True


class Variable(NamedTuple):
    """One thing in a file. Only a MATRIX or a TEXT can be loaded, and only on demand."""

    kind: str
    load: Callable[[], Stored] | None = None


# By name, with dots for the fields of structs. The name is empty if the format has none.
Contents = dict[str, Variable]


def only(load: Callable[[], Stored]) -> Contents:
    return {"": Variable(MATRIX, load)}


def named(variables: Iterable[tuple[str, Variable]]) -> Contents:
    """A name that occurs more than once is numbered: KAA.1, KAA.2."""
    pairs = list(variables)
    totals, seen = Counter(name for name, _ in pairs), Counter[str]()
    contents = {}
    for name, variable in pairs:
        seen[name] += 1
        contents[name if totals[name] == 1 else f"{name}.{seen[name]}"] = variable
    return contents


def require_shape(shape: Sequence[int], is_dense: bool = False) -> None:
    """Check the shape that a file states, before any memory is taken for it."""
    size = " by ".join(map(str, shape))
    if not all(0 < length <= MAX_DOFS for length in shape):
        raise InputError(f"a matrix has 1 to {MAX_DOFS:,} rows and columns, not {size:.80}")
    if is_dense and 8 * math.prod(shape) > MAX_BYTES:
        raise InputError(
            f"a full matrix of {size:.80} is larger than the limit of {MAX_BYTES:,} bytes; "
            "store it as sparse"
        )


def assembled(i: ArrayLike, j: ArrayLike, values: ArrayLike, shape: tuple[int, int]) -> Sparse:
    """The matrix with these entries, whose rows and columns count from 1. Repeats add up."""
    require_shape(shape)
    rows, columns = np.asarray(i), np.asarray(j)
    for index, length in zip((rows, columns), shape, strict=True):
        if not np.all((index >= 1) & (index <= length) & (index == np.round(index))):
            raise InputError(f"indices must be whole numbers from 1 to {shape[0]} and {shape[1]}")
    return sparse.csr_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape=shape)


def by_columns(starts: Any, i: ArrayLike, values: Any, shape: tuple[int, int]) -> Sparse:
    """`assembled`, for compressed columns: column j has the entries starts[j]:starts[j + 1]."""
    counts = np.diff(starts := np.asarray(starts, dtype=np.int64))
    if len(counts) != shape[1] or starts[0] or starts[-1] != len(values) or np.any(counts < 0):
        raise InputError("the starts of its columns do not match its entries")
    return assembled(i, np.repeat(np.arange(1, shape[1] + 1), counts), values, shape)


def mirrored(matrix: Sparse, sign: int = 1) -> Sparse:
    """The whole of a matrix that its file calls symmetric, or with a sign of −1, skew."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"it is marked symmetric, but has shape {matrix.shape}")
    lower, upper = sparse.tril(matrix, -1), sparse.triu(matrix, 1)
    if not (lower.count_nonzero() and upper.count_nonzero()):
        return matrix + sign * (lower + upper).T
    # Some programs write both triangles under the same mark.
    if abs(lower - sign * upper.T).max() > _SAME_ENTRY * abs(lower).max():
        raise InputError(
            "a symmetric file holds one triangle, but this has entries in both, and they differ"
        )
    return matrix


def repeated(i: Any, j: Any) -> int | None:
    """The place in the list of an entry whose row and column are those of an earlier one."""
    order = np.lexsort((j, i))
    same = (np.diff(i[order]) == 0) & (np.diff(j[order]) == 0)
    return int(order[1:][same].min()) if same.any() else None


def by_labels(table: Any, is_symmetric: bool | None) -> Stored:
    """The matrix for lines of (node, direction, node, direction, value), sorted by node.

    A symmetric matrix may give each entry on either side of the diagonal. With None, it counts
    as symmetric if no entry is given on both sides.
    """
    pairs = table[:, :4].reshape(-1, 2)
    if not np.all((np.abs(pairs) < _LARGEST_LABEL) & (pairs == np.round(pairs))):
        raise InputError("nodes and directions must be whole numbers")
    labels, index = distinct(pairs.astype(np.int64))
    i, j = index.reshape(-1, 2).T + 1
    if (twice := repeated(i, j)) is not None:
        place = "node {:.0f}, direction {:.0f} and node {:.0f}, direction {:.0f}"
        raise InputError(f"the entry for {place.format(*table[twice])} is given twice")
    lower = np.maximum(i, j), np.minimum(i, j)
    if is_symmetric is not False and repeated(*lower) is None:
        (i, j), is_symmetric = lower, True
    matrix = assembled(i, j, table[:, 4], (len(labels), len(labels)))
    return Stored(mirrored(matrix) if is_symmetric else matrix, labels)


def distinct(labels: Labels) -> tuple[Labels, NDArray[np.intp]]:
    """The labels sorted and without repeats, and the place there of each one that was given."""
    # One integer for each pair sorts far faster than the pairs do.
    keys = labels[:, 0] * (2 * _LARGEST_LABEL) + labels[:, 1]
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return labels[first], index
