"""Delays in the box scheme: a delayed state has the equation w[i] = v(t[i] − τ), interpolated.

It ties each point to others far away, so Newton's matrix is sparse and no longer block-bidiagonal.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pdefrf.base.arrays import Array
from pdefrf.model.delays import Delays
from pdefrf.periodic.interpolation import stencil

# Limit: the points of an orbit with delays, times its states. Sparse LU takes seconds there.
_MOST_UNKNOWNS = 2**18
# Fitted (cost): the share of a step over which the slope of the interpolant is taken.
_NUDGE = 1e-4


def most_points(size: int) -> int:
    """The most points, a power of two, for so many states."""
    return 1 << (_MOST_UNKNOWNS // size).bit_length() - 1


class Shifts:
    """The delays on a grid of one period.

    Attributes:
        rows: The delayed states.
    """

    def __init__(self, delays: Delays, frequency: float, points: int) -> None:
        self.rows, self._points = delays.rows, points
        self._steps_per_time = frequency * points / (2 * np.pi)
        self._positions = -delays.times * self._steps_per_time
        self._offsets, self._weights = stencil(self._positions)

    def __call__(self, signals: Array) -> Array:
        """Each column of (points, delays) at the time t − τ of its own delay."""
        return self._combined(signals, self._weights)

    def slopes(self, signals: Array) -> Array:
        """The derivative of the shifted signals in each τ."""
        cell = np.floor(self._positions)
        earlier, later = (stencil(self._positions + n, cell=cell)[1] for n in (-_NUDGE, _NUDGE))
        return self._combined(signals, (earlier - later) * (self._steps_per_time / (2 * _NUDGE)))

    def stencils(self) -> tuple[Array, Array]:
        """The samples (points, delays, width) that each point takes, and their weights."""
        return (
            np.arange(self._points)[:, None, None] + self._offsets
        ) % self._points, self._weights

    def _combined(self, signals: Array, weights: Array) -> Array:
        columns = np.arange(len(self.rows))[:, None]
        return np.einsum("pdk,dk->pd", signals[self.stencils()[0], columns], weights)


class ShiftedLU:
    """Like a `CyclicLU`, with other equations in the rows of the delayed states.

    Args:
        here, ahead: The blocks, whose rows and columns have been multiplied by these factors.
        delayed: Scaled likewise, what each of those equations has at t − τ: (points, delays, n).
    """

    def __init__(
        self, here: Array, ahead: Array, rows: Array, columns: Array, shifts: Shifts, delayed: Array
    ) -> None:
        self._rows, self._columns, (points, n, _) = rows, columns, here.shape
        entries = []
        for step, blocks in enumerate((here, ahead)):
            point, i, j = where = np.nonzero(blocks)
            entries.append((blocks[where], point * n + i, (point + step) % points * n + j))
        samples, weights = shifts.stencils()
        for delay, j in np.argwhere(delayed.any(axis=0)):
            taken = samples[:, delay]
            equations = np.arange(points)[:, None] * n + shifts.rows[delay] + 0 * taken
            entries.append((delayed[taken, delay, j] * weights[delay], equations, taken * n + j))
        values, *places = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
        try:
            self._factors = splu(sparse.csc_array((values, tuple(places)), (points * n,) * 2))
        except RuntimeError:
            self._factors = None

    @property
    def sign(self) -> float:
        if (factors := self._factors) is None:
            return 0.0
        swaps = _swaps(factors.perm_r) + _swaps(factors.perm_c)
        return (-1.0) ** (swaps + np.count_nonzero(factors.U.diagonal() < 0))

    def solve(self, right: Array) -> Array:
        """For right-hand sides of shape (..., N, n); NaN if the matrix is singular."""
        if self._factors is None:
            return right + np.nan
        flat = (right * self._rows).reshape(-1, self._factors.shape[0])
        return self._factors.solve(flat.T).T.reshape(right.shape) * self._columns


def _swaps(permutation: Array) -> int:
    """Its length less the number of its cycles."""
    size = len(permutation)
    graph = sparse.csr_array((np.ones(size), permutation, np.arange(size + 1)))
    return size - connected_components(graph, directed=False)[0]
