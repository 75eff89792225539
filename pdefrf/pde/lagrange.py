"""Equispaced Lagrange triangles, in the node order of Basix.

Plain NumPy, so that a saved surface can be evaluated where FEniCSx is not installed.
"""

from functools import cache

import numpy as np

from pdefrf.arrays import Array, frozen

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
    first, second, third = _factors(degree, points)[0]
    return first * second * third


def basis_and_gradient(degree: int, points: Array) -> Array:
    """The basis functions and their two derivatives, with shape (..., 3, nodes)."""
    (first, second, third), (d_first, d_second, d_third) = _factors(degree, points)
    falling = d_first * second * third
    return np.stack(
        [
            first * second * third,
            first * d_second * third - falling,
            first * second * d_third - falling,
        ],
        axis=-2,
    )


@cache
def subdivision(degree: int) -> Array:
    """The degree² small triangles between the nodes, counter-clockwise, as node numbers."""
    index = {(i, j): node for node, (i, j) in enumerate(lattice(degree).tolist())}
    shapes = [((0, 0), (1, 0), (0, 1)), ((1, 0), (1, 1), (0, 1))]
    corners = [[(i + a, j + b) for a, b in shape] for i, j in index for shape in shapes]
    return frozen([[index[c] for c in cell] for cell in corners if all(c in index for c in cell)])


def _factors(degree: int, points: Array) -> tuple[Array, Array]:
    """Each basis function is a product of one polynomial in each barycentric coordinate."""
    x, y = points[..., 0], points[..., 1]
    scaled = degree * np.stack([1 - x - y, x, y])
    values = np.ones((degree + 1, *scaled.shape))
    slopes = np.zeros_like(values)
    for k in range(degree):
        values[k + 1] = values[k] * (scaled - k) / (k + 1)
        slopes[k + 1] = (slopes[k] * (scaled - k) + degree * values[k]) / (k + 1)
    i, j = lattice(degree).T
    pick = (np.stack([degree - i - j, i, j]), np.arange(3)[:, None])
    return np.moveaxis(values[pick], 1, -1), np.moveaxis(slopes[pick], 1, -1)
