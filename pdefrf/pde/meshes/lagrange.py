"""Equispaced Lagrange triangles, in the node order of Basix.

Plain NumPy, so that a saved surface can be evaluated where FEniCSx is not installed.
"""

from functools import cache

import numpy as np

from pdefrf.base.arrays import Array, frozen

# Limit: the highest degree of a field. Equispaced nodes grow ill-conditioned with the degree.
MAX_DEGREE = 6


def degree_of(nodes: int) -> int:
    """The degree of the triangle that has this many nodes."""
    return round((np.sqrt(8 * nodes + 1) - 3) / 2)


@cache
def lattice(degree: int) -> Array:
    """The nodes' reference coordinates times the degree: vertices, edges, then the interior."""
    inner = range(1, degree)
    return frozen(
        [(0, 0), (degree, 0), (0, degree)]
        + [(degree - i, i) for i in inner]
        + [(0, i) for i in inner]
        + [(i, 0) for i in inner]
        + [(i, j) for j in inner for i in range(1, degree - j)]
    )


def reference_nodes(degree: int) -> Array:
    return lattice(degree) / degree


def basis(degree: int, points: Array) -> Array:
    """The basis functions at reference points (..., 2), with shape (..., nodes)."""
    # Each is a product of one polynomial in each barycentric coordinate.
    x, y = points[..., 0], points[..., 1]
    scaled = degree * np.stack([1 - x - y, x, y], axis=-1)
    factors = np.ones((*scaled.shape, degree + 1))
    for k in range(degree):
        factors[..., k + 1] = factors[..., k] * (scaled - k) / (k + 1)
    i, j = lattice(degree).T
    return factors[..., 0, degree - i - j] * factors[..., 1, i] * factors[..., 2, j]


def basis_and_gradient(degree: int, points: Array) -> Array:
    """The basis functions and their two derivatives, with shape (..., 3, nodes).

    They are evaluated from monomials, which is fast, and accurate at the geometry's low degrees.
    """
    table = _monomial_coefficients(degree)
    return (_monomials(degree, points) @ table).reshape(*points.shape[:-1], 3, len(table))


@cache
def subdivision(degree: int) -> Array:
    """The degree² small triangles between the nodes, counter-clockwise, as node numbers."""
    index = {(i, j): node for node, (i, j) in enumerate(lattice(degree).tolist())}
    shapes = [((0, 0), (1, 0), (0, 1)), ((1, 0), (1, 1), (0, 1))]
    corners = [[(i + a, j + b) for a, b in shape] for i, j in index for shape in shapes]
    return frozen([[index[c] for c in cell] for cell in corners if all(c in index for c in cell)])


def _monomials(degree: int, points: Array) -> Array:
    powers = np.ones((*points.shape, degree + 1))
    for k in range(degree):
        powers[..., k + 1] = powers[..., k] * (points - 1 / 3)
    i, j = lattice(degree).T
    return powers[..., 0, i] * powers[..., 1, j]


@cache
def _monomial_coefficients(degree: int) -> Array:
    """The coefficients of the basis functions, and of their x and y derivatives, side by side."""
    values = np.linalg.inv(_monomials(degree, reference_nodes(degree)))
    exponents = lattice(degree)
    lowered = (exponents[:, None] + np.eye(2, dtype=int)[:, None, None] == exponents).all(axis=-1)
    return np.hstack([values, *((lowered * exponents.T[:, None]) @ values)])
