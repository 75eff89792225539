"""Cyclic block-bidiagonal systems, solved at a cost linear in their length.

Equation i reads here[i] x[i] + ahead[i] x[i + 1] = right[i], and x[N] is x[0]. In the order
(0, N - 1, 1, N - 2, ...) the matrix is banded, so LAPACK can pivot in the corner blocks as well.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from pdefrf.base.arrays import EPSILON, Array

# Limit: the entries of the banded factors, about 6 n² for each point: 270 MB.
_MOST_BAND_ENTRIES = 2**25
# Limit: a grid of 2 to this power is allowed however many states there are.
_LEAST_EXPONENT = 7


def longest(size: int) -> int:
    """The most points, a power of two, whose factors fit in memory for so many states."""
    return 1 << max(_LEAST_EXPONENT, (_MOST_BAND_ENTRIES // (6 * size**2)).bit_length() - 1)


class CyclicLU:
    """The factors of one such matrix, from blocks of shape (N, n, n) with N even."""

    def __init__(self, here: Array, ahead: Array) -> None:
        points, n, _ = here.shape
        half = points // 2
        self._width = width = 2 * n - 1
        band = np.zeros((points * n, 3 * width + 1))
        row = band.shape[1]

        def blocks(below: int) -> Array:
            """A view of the blocks that lie so far below the diagonal, by block column."""
            strides = (8 * n * row, 8, 8 * (row - 1))
            return np.ndarray(here.shape, float, band, 8 * (2 * width + below * n), strides)

        above, diagonal, below = blocks(-1), blocks(0), blocks(1)
        below[:-2:2], above[2::2] = here[: half - 1], ahead[: half - 1]
        below[1:-1:2], above[3::2] = ahead[-2 : half - 1 : -1], here[-2 : half - 1 : -1]
        diagonal[0], above[1] = ahead[-1], here[-1]
        below[-2], diagonal[-1] = here[half - 1], ahead[half - 1]
        self._factors, self._pivots, info = dgbtrf(band.T, width, width, overwrite_ab=True)
        if info > 0:
            # Exactly singular, as at a fold: a bordered system can still use these factors.
            pivots = self._factors[2 * width]
            pivots[pivots == 0] = EPSILON

    def solve(self, right: Array) -> Array:
        """The solutions for right-hand sides of shape (..., N, n)."""
        points, n = right.shape[-2:]
        equations, unknowns = _folding(points)
        columns = right.take(equations, axis=-2).reshape(-1, points * n).T
        solution, _ = dgbtrs(
            self._factors, self._width, self._width, columns, self._pivots, overwrite_b=True
        )
        return solution.T.reshape(right.shape).take(unknowns, axis=-2)

    @property
    def sign(self) -> float:
        """The sign of the determinant, up to a factor that depends only on N and n."""
        swaps = np.count_nonzero(self._pivots != np.arange(len(self._pivots)))
        return -1.0 if (swaps + np.count_nonzero(self._factors[2 * self._width] < 0)) % 2 else 1.0


@lru_cache(maxsize=32)
def _folding(points: int) -> tuple[Array, Array]:
    """The equation in each block row, and the block column of each point."""
    half = np.arange(points // 2)
    equations = np.column_stack([points - 1 - half, half]).ravel()
    return equations, np.concatenate([2 * half, 2 * half[::-1] + 1])
