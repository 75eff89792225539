"""Exponentials and ordered products of stacks of small matrices.

SciPy's expm takes the matrices of a stack one at a time, and its results overflow and underflow.
There are two forms here. The scaled one is a matrix and the logarithm of a factor, for any growth
or decay. The other is the difference from the identity, for growth too slight to show beside 1.
"""

import math

import numpy as np

from pdefrf.base.arrays import Array

_TAYLOR = [1 / math.factorial(k) for k in range(10)]
_SMALL = 0.125


def scaled_product(generators: Array, which: Array) -> tuple[Array, Array]:
    """exp(G[which[:, -1]]) ... exp(G[which[:, 0]]) for each row, with the log of its factor."""
    matrices, squarings, order = _small_exponentials(generators)
    matrices += np.eye(generators.shape[-1])
    logs = np.zeros(len(matrices))
    for count, first in enumerate(squarings, start=1):
        matrices[first:] = matrices[first:] @ matrices[first:]
        logs[first:] *= 2
        if count % 4 == 0:
            logs[first:] += _normalise(matrices[first:])
    logs += _normalise(matrices)
    matrices, total = matrices[order[which]], logs[order[which]].sum(axis=1)
    while matrices.shape[1] > 1:
        matrices = matrices[:, 1::2] @ matrices[:, ::2]
        total += _normalise(matrices).sum(axis=1)
    return matrices[:, 0], total


def product_minus_identity(generators: Array, which: Array) -> Array:
    """The same product less the identity, which is never added."""
    matrices, squarings, order = _small_exponentials(generators)
    for first in squarings:
        matrices[first:] = matrices[first:] @ matrices[first:] + 2 * matrices[first:]
    matrices = matrices[order[which]]
    while matrices.shape[1] > 1:
        later, earlier = matrices[:, 1::2], matrices[:, ::2]
        matrices = later @ earlier + later + earlier
    return matrices[:, 0]


def _small_exponentials(generators: Array) -> tuple[Array, Array, Array]:
    """exp(G / 2^s) - I, sorted by s; the first that needs each squaring; and where each G went."""
    halvings = np.maximum(np.frexp(_norms(generators) / _SMALL)[1], 0)
    by_size = np.argsort(halvings, kind="stable")
    halvings = halvings[by_size]
    a = generators[by_size] * np.ldexp(1.0, -halvings)[:, None, None]
    powers = np.empty((3, *a.shape))
    powers[0] = a
    np.matmul(a, a, out=powers[1])
    np.matmul(a, powers[1], out=powers[2])
    low, middle, high = np.tensordot(np.reshape(_TAYLOR[1:], (3, 3)), powers, 1)
    middle += powers[2] @ high
    low += powers[2] @ middle
    return low, np.searchsorted(halvings, np.arange(halvings[-1]), "right"), np.argsort(by_size)


def _norms(matrices: Array) -> Array:
    return np.sqrt(np.einsum("...ij,...ij->...", matrices, matrices))


def _normalise(matrices: Array) -> Array:
    """Scale in place, and return the logarithms of the factors taken out."""
    norms = np.maximum(_norms(matrices), 1e-150)
    matrices *= (1 / norms)[..., None, None]
    return np.log(norms)
