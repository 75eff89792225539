"""Cyclic block-bidiagonal systems, solved at a cost linear in their length.

Equation i reads here[i] x[i] + ahead[i] x[i + 1] = right[i], and x[N] is x[0].
"""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics import native

# Limit: the entries of the blocks and their factors, 6 n² for each point: 270 MB.
_MOST_ENTRIES = 2**25
# Limit: a grid of 2 to this power is allowed however many states there are.
_LEAST_EXPONENT = 7


def longest(size: int) -> int:
    """The most points, a power of two, whose factors fit in memory for so many states."""
    return 1 << max(_LEAST_EXPONENT, (_MOST_ENTRIES // (6 * size**2)).bit_length() - 1)


class CyclicLU:
    """The factors of one such matrix, from blocks of shape (N, n, n).

    Args:
        rows, columns: What the blocks' rows and columns have been multiplied by, if anything.

    Attributes:
        sign: That of the determinant, up to a factor that depends only on N and n.
    """

    def __init__(
        self, here: Array, ahead: Array, rows: Array | None = None, columns: Array | None = None
    ) -> None:
        self._factors, self._pivots, self.sign = native.cyclic_factors(here, ahead)
        self._rows = np.ones(here.shape[1]) if rows is None else rows
        self._columns = np.ones(here.shape[1]) if columns is None else columns

    def solve(self, right: Array) -> Array:
        """The solutions for right-hand sides of shape (..., N, n)."""
        return native.cyclic_solve(self._factors, self._pivots, right, self._rows, self._columns)
