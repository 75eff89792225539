"""Exponentials and ordered products of stacks of small matrices.

SciPy's expm takes the matrices of a stack one at a time, and its results overflow and underflow.
A product comes in one of two forms here: as a matrix of norm 1 and the logarithm of a factor, which
holds any growth or decay; or minus the identity, which keeps a growth that 1 + growth would lose.
"""

import math

import numpy as np

from pdefrf.base.arrays import Array

# Derived: up to this norm, Taylor's series of degree 9 leaves (1/8)¹⁰ / 10! ≈ 3e-16 of exp.
_TAYLOR_RADIUS, _TAYLOR = 0.125, [1 / math.factorial(k) for k in range(10)]
# Fitted: the squarings between normalisations. More cost less, but could overflow or underflow.
_NORMALISE_EVERY = 4
# Derived: √TINY. A norm is a root of squares, so a smaller one is close to underflow.
_LEAST_NORM = 1e-150


def scaled_product(generators: Array, which: Array) -> tuple[Array, Array]:
    """exp(G[which[:, -1]]) ... exp(G[which[:, 0]]) for each row, with the log of its factor."""
    matrices, squarings, order = _small_exponentials(generators)
    matrices += np.eye(generators.shape[-1])
    logs = np.zeros(len(matrices))
    for count, first in enumerate(squarings, start=1):
        matrices[first:] = matrices[first:] @ matrices[first:]
        logs[first:] *= 2
        if count % _NORMALISE_EVERY == 0:
            logs[first:] += _normalise(matrices[first:])
    logs += _normalise(matrices)
    matrices, total = matrices[order[which]], logs[order[which]].sum(axis=1)
    while matrices.shape[1] > 1:
        matrices = matrices[:, 1::2] @ matrices[:, ::2]
        total += _normalise(matrices).sum(axis=1)
    return matrices[:, 0], total


def product_minus_identity(generators: Array, which: Array) -> Array:
    """The same product minus I, by (I + A)(I + B) − I = AB + A + B, so that I is never added."""
    matrices, squarings, order = _small_exponentials(generators)
    for first in squarings:
        matrices[first:] = matrices[first:] @ matrices[first:] + 2 * matrices[first:]
    matrices = matrices[order[which]]
    while matrices.shape[1] > 1:
        later, earlier = matrices[:, 1::2], matrices[:, ::2]
        matrices = later @ earlier + later + earlier
    return matrices[:, 0]


def _small_exponentials(generators: Array) -> tuple[Array, Array, Array]:
    """The first half of scaling and squaring, with the least s that makes each G / 2^s small.

    Returns:
        The matrices exp(G / 2^s) − I, sorted by s; for each round of squaring, the index of the
        first matrix that takes part; and the index of each generator's matrix.
    """
    halvings = np.maximum(np.frexp(_norms(generators) / _TAYLOR_RADIUS)[1], 0)
    by_size = np.argsort(halvings, kind="stable")
    halvings = halvings[by_size]
    a = generators[by_size] * np.ldexp(1.0, -halvings)[:, None, None]
    # With a, a² and a³, the series is low + a³ (middle + a³ high): four products in all.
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
    norms = np.maximum(_norms(matrices), _LEAST_NORM)
    matrices *= (1 / norms)[..., None, None]
    return np.log(norms)
