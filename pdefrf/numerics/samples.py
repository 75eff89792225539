"""Signals at equal steps over one period, with shape (points, signals)."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.native import average, peak, swing

__all__ = ["average", "following", "largest_entries", "peak", "swing"]


def following(samples: Array) -> Array:
    """Each sample's successor. That of the last is the first."""
    return np.concatenate((samples[1:], samples[:1]))


def largest_entries(matrices: Array) -> Array:
    """The `peak` of each entry, for a matrix at each point."""
    return peak(matrices.reshape(len(matrices), -1)).reshape(matrices.shape[1:])


def next_power_of_two(count: int) -> int:
    """The least one that is not below the count. Grids of such lengths can be halved."""
    return 1 << (count - 1).bit_length()


def rms(samples: Array) -> Array:
    """Of each signal."""
    return np.sqrt(np.einsum("ij,ij->j", samples, samples) / len(samples))
