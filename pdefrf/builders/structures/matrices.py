"""The matrices of a structure, and checks on those that users bring."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located

logger = logging.getLogger(__name__)

# Limit: the rows of a matrix.
MAX_DOFS = 2_000_000
# Fitted: |a_ij - a_ji| up to this fraction of √(a_ii a_jj) is averaged away, and more is refused.
_SYMMETRY = 1e-6

Sparse = Any


@dataclass(frozen=True, eq=False)
class Matrices:
    """M q'' + C q' + K q = f.

    Attributes:
        strains: G with K = GᵀG, where that is known. The condition number of a beam's K grows with
            the fourth power of the number of elements, and that of G only with the square.
    """

    mass: Sparse
    damping: Sparse
    stiffness: Sparse
    strains: Sparse | None = None

    @classmethod
    def from_strains(cls, mass: Sparse, strains: Sparse) -> "Matrices":
        """An undamped structure with stiffness GᵀG."""
        mass, strains = sparse.csr_array(mass), sparse.csr_array(strains)
        return cls(mass, sparse.csr_array(mass.shape), (strains.T @ strains).tocsr(), strains)

    @property
    def size(self) -> int:
        return int(self.mass.shape[0])

    def stiffness_in(self, basis: Array) -> Array:
        """basisᵀ K basis, without cancellation if the strains are known."""
        if self.strains is None:
            return basis.T @ (self.stiffness @ basis)
        strained = self.strains @ basis
        return strained.T @ strained

    def elastic_forces(self, shapes: Array) -> Array:
        """K shapes, with less cancellation if the strains are known."""
        if self.strains is None:
            return self.stiffness @ shapes
        return self.strains.T @ (self.strains @ shapes)

    def constrained(self, basis: Sparse) -> "Matrices":
        """The matrices for q = basis p."""
        mass, damping, stiffness = (
            (basis.T @ matrix @ basis).tocsr()
            for matrix in (self.mass, self.damping, self.stiffness)
        )
        if self.strains is None:
            return Matrices(mass, damping, stiffness)
        strains = (self.strains @ basis).tocsr()
        return Matrices(mass, damping, (strains.T @ strains).tocsr(), strains)

    def beside(self, other: "Matrices") -> "Matrices":
        """Two structures that do not touch, as one."""

        def joined(name: str) -> Sparse | None:
            blocks = getattr(self, name), getattr(other, name)
            known = all(block is not None for block in blocks)
            return sparse.csr_array(sparse.block_diag(blocks)) if known else None

        return Matrices(*map(joined, ("mass", "damping", "stiffness", "strains")))

    def with_element(self, row: Sparse, mass: float, damping: float, spring: float) -> "Matrices":
        """With a mass, a damper and a spring on the motion row q."""
        outer = row.T @ row
        strains = None
        if self.strains is not None and spring >= 0:
            strains = sparse.vstack([self.strains, np.sqrt(spring) * row], format="csr")
        return Matrices(
            self.mass + mass * outer,
            self.damping + damping * outer,
            self.stiffness + spring * outer,
            strains,
        )


def checked_matrices(mass: object, damping: object, stiffness: object) -> Matrices:
    """A user's arrays or sparse matrices. Only the damping may be unsymmetric, or None."""
    with located("mass"):
        M = _symmetric(square_matrix(mass))
        if M.diagonal().min() < 0 or not M.diagonal().any():
            raise InputError("its diagonal must be positive, or zero for massless rows")
    with located("stiffness"):
        K = _symmetric(square_matrix(stiffness, M.shape))
    with located("damping"):
        C = sparse.csr_array(M.shape) if damping is None else square_matrix(damping, M.shape)
        if is_one_triangle(C) and sparse.issparse(damping):
            raise InputError(
                "it holds only one triangle, as programs export a symmetric matrix; give both, as "
                "C + C.T - diag(C), or a dense array if it really is triangular"
            )
    if is_one_triangle(C):
        logger.warning(
            "damping: it has entries on one side of the diagonal only, and is used so; if it is "
            "one triangle of a symmetric matrix, give both"
        )
    if len(empty := np.flatnonzero((M.diagonal() == 0) & (K.diagonal() == 0))):
        raise InputError(
            f"row {empty[0] + 1} (counting from 1) has neither mass nor stiffness; "
            "remove the rows and columns of unused and fixed degrees of freedom"
        )
    return Matrices(M, C, K)


def is_one_triangle(matrix: Sparse) -> bool:
    """Whether there are entries on one side of the diagonal, and none on the other."""
    above, below = sparse.triu(matrix, 1), sparse.tril(matrix, -1)
    return bool(above.count_nonzero()) != bool(below.count_nonzero())


def real_array(values: object) -> Array:
    """Finite real numbers, in an array of any shape."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("the rows must all have the same length") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"expected real numbers, not {values!r:.60}")
    if not np.isfinite(array).all():
        raise InputError("every entry must be finite")
    return array.astype(float)


def square_matrix(values: Any, shape: tuple[int, int] | None = None) -> Sparse:
    if sparse.issparse(values):
        real_array(values.tocoo().data)
    elif (values := real_array(values)).ndim == 0:
        values = values.reshape(1, 1)
    rows = values.shape[0]
    if values.shape != (rows, rows) or not 0 < rows <= MAX_DOFS:
        raise InputError(
            f"expected a square matrix of 1 to {MAX_DOFS:,} rows, not shape {values.shape}"
        )
    if shape not in (None, values.shape):
        raise InputError(f"its shape is {values.shape}, but that of the mass is {shape}")
    return sparse.csr_array(values, dtype=float, copy=True)


def _symmetric(matrix: Sparse) -> Sparse:
    skew = (matrix - matrix.T).tocoo()
    root = np.sqrt(np.abs(matrix.diagonal()))
    if np.any(np.abs(skew.data) > _SYMMETRY * root[skew.row] * root[skew.col]):
        if is_one_triangle(matrix):
            raise InputError(
                "it holds only one triangle; give both, or write `symmetric` in the first line "
                "of its Matrix Market file"
            )
        raise InputError("it must be symmetric; put unsymmetric terms in the forces")
    return ((matrix + matrix.T) / 2).tocsr()
