"""A split and its Jacobian at the points of one orbit, in as few NumPy calls as possible.

Path following evaluates thousands of short orbits, and on those the calls cost more than the
arithmetic.
"""

from functools import lru_cache

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.split import Split


def values_along(split: Split, x: Array, u: Array) -> Array:
    """split(x, u), for states of shape (N, n)."""
    n, (matrix, forms) = x.shape[1], _matrices(split)
    terms = np.empty((len(matrix), len(x)))
    terms[:n], terms[n], terms[-1] = x.T, u, 1.0
    for row, g in enumerate(split.g_terms(forms.dot(terms[: n + 1])), start=n + 1):
        terms[row] = g
    return terms.T.dot(matrix)


def jacobians_along(split: Split, x: Array, u: Array) -> Array:
    """split.jacobian(x, u), with zero for an infinite slope such as that of sqrt at 0."""
    basis = jacobian_basis(split)
    factors = np.ones((len(basis), len(x)))
    slopes = split.slope_terms(split.C.dot(x.T) + split.D[:, None] * u)
    for row, slope in enumerate(slopes.values(), start=1):
        factors[row] = slope
    factors[~np.isfinite(factors)] = 0.0
    return factors.T.dot(basis.reshape(len(basis), -1)).reshape(len(x), *split.A.shape)


@lru_cache(maxsize=4)
def jacobian_basis(split: Split) -> Array:
    """A, and then the matrix that each entry of dg/dz multiplies."""
    products = [np.outer(split.E[:, i], split.C[j]) for i, j in split.symbolic.slopes[0]]
    return np.array([split.A, *products])


@lru_cache(maxsize=4)
def _matrices(split: Split) -> tuple[Array, Array]:
    """The split's factors on the terms (x, u, g, 1), and those of its arguments on (x, u)."""
    matrix = np.vstack([split.A.T, split.B, split.E.T, split.offset])
    return matrix, np.column_stack([split.C, split.D])
