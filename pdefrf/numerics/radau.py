"""Collocation at the right Radau points of [0, 1]."""

import numpy as np
from numpy.polynomial import legendre

from pdefrf.base.arrays import Array


def radau_nodes(count: int) -> Array:
    """The zeros of P_s − P_(s−1), of which the last is 1."""
    series = np.zeros(count + 1)
    series[-2:] = -1, 1
    nodes = (np.sort(legendre.legroots(series).real) + 1) / 2
    nodes[-1] = 1.0
    return nodes


def radau_derivative(count: int) -> Array:
    """From the values at the nodes of a polynomial that starts from zero, its slopes there."""
    places = np.append(0.0, radau_nodes(count))
    gaps = places[:, None] - places + np.eye(count + 1)
    products = gaps.prod(axis=1)
    matrix = products[:, None] / (products * gaps)
    return (matrix - np.diag(matrix.sum(axis=1)))[1:, 1:]


def between_nodes(count: int, other: int) -> Array:
    """From the values of a polynomial at so many nodes, those at the other number of them."""
    own, new = (legendre.legvander(2 * radau_nodes(n) - 1, count - 1) for n in (count, other))
    return np.linalg.solve(own.T, new.T).T
