"""One numbering for the exported matrices of a structure, without its fixed and unused rows.

Programs leave out the rows of a matrix that are zero, so mass and stiffness may differ in size,
and must then be matched by node and direction.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.matrix_files.stored import Labels, Stored, distinct
from pdefrf.builders.structures.matrices import Sparse, real_array

logger = logging.getLogger(__name__)

# Cited, from Abaqus's matrix files: the stiffness that marks a fixed degree of freedom.
_FIXED = 1e36
# Limit: the directions of a node that a message lists.
_MOST_LISTED = 12


@dataclass(frozen=True)
class Numbering:
    """The rows as the files count them, and which of them are supports or have no entry at all."""

    size: int
    labels: Labels | None
    is_fixed: NDArray[np.bool_]
    is_unused: NDArray[np.bool_]

    @classmethod
    def of(cls, matrices: dict[str, Stored]) -> "Numbering":
        """For square, sparse matrices. The stiffness's order holds if it has every row."""
        stiffness = matrices["stiffness"]
        labelled = [m.labels for m in (stiffness, *matrices.values()) if m.labels is not None]
        labels, size = None, stiffness.values.shape[0]
        if labelled:
            union = distinct(np.concatenate(labelled))[0]
            labels = next((own for own in labelled if len(own) == len(union)), union)
            if stiffness.labels is not None and (extra := len(labels) - size):
                logger.warning(
                    "%d degree(s) of freedom have mass or damping, but no entry in the stiffness; "
                    "check that the files are from one model",
                    extra,
                )
            size = size if stiffness.labels is None else len(labels)
        return cls(size, labels, np.zeros(size, bool), np.zeros(size, bool))

    def placed(self, matrix: Stored) -> Sparse:
        """The matrix in this numbering."""
        values, rows = matrix.values, matrix.values.shape[0]
        if self.labels is not None and len(self.labels) != self.size:
            raise InputError(
                f"the stiffness has {self.size:,} rows and names no nodes, so it cannot be matched "
                f"with a matrix of {len(self.labels):,}; export both in one format"
            )
        if matrix.labels is None and rows != self.size and (matrix.has_size or rows > self.size):
            raise InputError(f"it has {rows:,} rows, but the stiffness has {self.size:,}")
        index = np.arange(rows) if matrix.labels is None else self._places(matrix.labels)
        entries = values.tocoo()
        places = index[entries.row], index[entries.col]
        return sparse.csr_array((entries.data, places), shape=(self.size, self.size))

    def without_idle_rows(self, matrices: dict[str, Sparse]) -> "Numbering":
        is_fixed = matrices["stiffness"].diagonal() >= _FIXED
        is_unused = np.ones(self.size, bool)
        for matrix in matrices.values():
            is_unused[np.concatenate(matrix.nonzero())] = False
        if np.all(is_fixed | is_unused):
            raise InputError("every row is fixed or empty")
        if is_fixed.any() or is_unused.any():
            counts = is_fixed.sum(), is_unused.sum(), self.size
            logger.info("Left out %d fixed and %d empty rows of the %d in the files.", *counts)
        return replace(self, is_fixed=is_fixed, is_unused=is_unused)

    @property
    def kept(self) -> NDArray[np.intp]:
        return np.flatnonzero(~(self.is_fixed | self.is_unused))

    def row_at(self, node: int, direction: int | None) -> int:
        """The index of a node's direction, which a node with only one may leave out."""
        if self.labels is None:
            raise InputError(
                "these files name no nodes; give the row, or keep CalculiX's .dof file or Ansys's "
                ".mapping file beside the matrix, under the same name"
            )
        if not len(rows := np.flatnonzero(self.labels[:, 0] == node)):
            raise InputError(f"node {node} is not in the matrices; is it fixed?")
        directions = self.labels[rows, 1].tolist()
        if direction is None and len(rows) == 1:
            return int(rows[0])
        if direction not in directions:
            listed = ", ".join(map(str, directions[:_MOST_LISTED]))
            raise InputError(f"give one of the directions that node {node} has: {listed}")
        return int(rows[directions.index(direction)])

    def kept_row(self, index: int) -> int:
        """The place of a row among those that are kept."""
        if self.is_fixed[index] or self.is_unused[index]:
            cause = "fixed" if self.is_fixed[index] else "empty in every matrix"
            raise InputError(f"this degree of freedom is {cause}")
        return int(np.searchsorted(self.kept, index))

    def kept_vector(self, stored: Stored) -> Array:
        values: Any = stored.values
        if sparse.issparse(values) and min(values.shape) == 1:
            values = values.toarray()
        length = self.size if stored.labels is None else len(stored.labels)
        shapes = (length,), (length, 1), (1, length)
        if sparse.issparse(values) or (vector := real_array(values)).shape not in shapes:
            raise InputError(f"expected the index of a row, or a vector of {self.size} numbers")
        whole = np.zeros(self.size)
        whole[slice(None) if stored.labels is None else self._places(stored.labels)] = vector.flat
        if len(lost := np.flatnonzero(whole * self.is_unused)):
            raise InputError(f"it has weight in row {lost[0] + 1}, which is empty in every matrix")
        return whole[self.kept]

    def _places(self, labels: Labels) -> NDArray[np.intp]:
        if self.labels is None:
            raise InputError("it is given by nodes, but the matrices name none")
        union, index = distinct(np.concatenate([self.labels, labels]))
        if len(union) > self.size:
            raise InputError("it names a node or a direction that the matrices lack")
        return np.argsort(index[: self.size])[index[self.size :]]
