"""Fourier series through samples at equal steps over one period."""

from functools import lru_cache

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics import native
from pdefrf.numerics.waveform import phases


@lru_cache(maxsize=64)
def circle(points: int, odd: bool = False) -> tuple[Array, bool]:
    """What the kernels need to transform so many samples, a multiple of four.

    With ``odd``, the second half of each period is the negative of the first, and is not stored.
    """
    return np.exp(-1j * phases(points)), odd


@lru_cache(maxsize=64)
def held_harmonics(points: int, odd: bool = False) -> Array:
    """The harmonics that such a transform has."""
    return np.arange(points // 2 + 1)[int(odd) :: 1 + odd]


def upsample(samples: Array, points: int, odd: bool = False) -> Array:
    """The series through samples of shape (..., N, n), on another number of points."""
    if (known := samples.shape[-2] * (1 + odd)) == points:
        return samples
    return native.fourier_resample(samples, *circle(known, odd), *circle(points, odd))
