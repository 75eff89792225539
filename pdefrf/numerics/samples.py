"""Signals at equal steps over one period, with shape (points, signals)."""

from functools import lru_cache

import numpy as np

from pdefrf.base.arrays import Array


def following(samples: Array) -> Array:
    """Each sample's successor. That of the last is the first."""
    return np.concatenate((samples[1:], samples[:1]))


def peak(samples: Array) -> Array:
    """The largest magnitude of each column. NumPy reduces a long last axis much faster."""
    return np.maximum.reduce(np.abs(samples.T, order="C"), axis=-1)


def average(samples: Array) -> Array:
    """The mean of each column, several times faster than `mean` on so few columns."""
    return _weights(len(samples)).dot(samples)


def swing(samples: Array) -> Array:
    """Each column's largest deviation from its mean."""
    return peak(samples - average(samples))


@lru_cache(maxsize=64)
def _weights(points: int) -> Array:
    return np.full(points, 1 / points)
