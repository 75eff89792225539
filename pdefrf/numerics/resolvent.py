"""The resolvent (s − A)⁻¹ of a dense matrix, at many complex s.

There are three ways to evaluate it, for n states:

| way                | cost for each s | accuracy                                           |
|--------------------|-----------------|----------------------------------------------------|
| `solve_shifted`    | n³; n if banded | entry by entry; what is zero by structure stays so |
| `Resolvent`        | n²              | relative to the largest entry                      |
| `PartialFractions` | n               | lost at repeated poles and far down a steep slope  |
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import zgbtrf, zgbtrs

from pdefrf.base.arrays import Array
from pdefrf.numerics import native

# Limit: the entries of all the matrices s − A that are held at once.
_ENTRIES_AT_ONCE = 2_000_000
# Fitted: a matrix counts as banded if it has this many times the rows that its band is wide (cost).
_NARROW_BAND = 8


def solve_shifted(A: Array, s: Array, right: Array) -> Array:
    """(s − A)⁻¹ right by LU, with shape (s, states, columns).

    Raises:
        LinAlgError: If some s is exactly a pole.
    """
    if band := Band.of(A):
        step = max(1, _ENTRIES_AT_ONCE // band.entries.size)
        parts = (s[i : i + step] for i in range(0, len(s), step))
        return np.concatenate([band.at(part)(np.tile(right, (len(part), 1, 1))) for part in parts])
    step = max(1, _ENTRIES_AT_ONCE // A.size)
    shifted = (s[i : i + step, None, None] * np.eye(len(A)) - A for i in range(0, len(s), step))
    return np.concatenate([np.linalg.solve(matrices, right) for matrices in shifted])


class Band(NamedTuple):
    """A matrix whose entries lie within ``width`` of the diagonal, with its states in ``order``.

    Attributes:
        entries: Those of −A, with a row for each column, in the layout of LAPACK's banded LU.
    """

    order: Array
    width: int
    entries: Array

    @classmethod
    def of(cls, A: Array) -> "Band | None":
        """None unless the reverse Cuthill-McKee order gives a narrow band."""
        if len(A) < 4 * _NARROW_BAND or _NARROW_BAND * np.count_nonzero(A) > A.size:
            return None
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        order = reverse_cuthill_mckee(csr_array(A), symmetric_mode=False)
        rows, columns = np.nonzero(ordered := A[np.ix_(order, order)])
        if _NARROW_BAND * (2 * (width := int(np.abs(rows - columns).max(initial=0))) + 1) > len(A):
            return None
        entries = np.zeros((len(A), 3 * width + 1))
        entries[columns, 2 * width + rows - columns] = -ordered[rows, columns]
        return cls(order, width, entries)

    def at(self, s: Array) -> Callable[[Array], Array]:
        """The map from right-hand sides (s, states, columns) to solutions.

        The matrices s − A are the blocks of one long band, which LAPACK factorises in one call.

        Raises:
            LinAlgError: If some s is exactly a pole.
        """
        order, width = self.order, self.width
        blocks = np.tile(self.entries + 0j, (len(s), 1, 1))
        blocks[..., 2 * width] += s[:, None]
        factors, pivots, info = zgbtrf(blocks.reshape(-1, blocks.shape[2]).T, width, width)
        if info:
            raise np.linalg.LinAlgError("s is a pole")

        def solve(right: Array) -> Array:
            stacked = right[:, order].reshape(-1, right.shape[2])
            solution, _ = zgbtrs(factors, width, width, stacked, pivots)
            return solution.reshape(right.shape)[:, np.argsort(order)]

        return solve


class Resolvent:
    """Back substitution in the Schur form A = U T Uᴴ of a real matrix.

    Args:
        scales: The states' units, in which the Schur form is computed. By default they are 1.
    """

    def __init__(self, A: Array, scales: Array | None = None) -> None:
        self.A = A
        scales = np.ones(len(A)) if scales is None else scales
        self._triangle, basis = _complex_schur(A * scales / scales[:, None])
        self._into, self._out = basis.conj().T / scales, basis * scales[:, None]
        self.poles: Array = np.diagonal(self._triangle)

    def at(self, s: Array) -> Callable[[Array], Array]:
        """The map from right-hand sides (states, s) to solutions, column by column.

        A single column stands for the same right-hand side at every s.
        """
        inverse_gaps = 1 / (s - self.poles[:, None])

        def solve(right: Array) -> Array:
            y = self._into @ right * np.ones(len(s))
            for i in reversed(range(len(y))):
                y[i] += self._triangle[i, i + 1 :] @ y[i + 1 :]
                y[i] *= inverse_gaps[i]
            return self._out @ y

        return solve

    def refined_at(self, s: Array) -> Callable[[Array], Array]:
        """Like `at`, with one step of iterative refinement, which restores small entries."""
        solve = self.at(s)

        def refined(right: Array) -> Array:
            solution = solve(right)
            return solution + solve(right - s * solution + self.A @ solution)

        return refined

    def states(self, B: Array, s: Array) -> Array:
        """(s − A)⁻¹ B, with shape (s, states, columns)."""
        states = self.at(np.repeat(s, B.shape[1]))(np.tile(B, len(s)))
        return states.reshape(len(B), len(s), B.shape[1]).swapaxes(0, 1)


def _complex_schur(A: Array) -> tuple[Array, Array]:
    if not A.size:
        return A + 0j, A + 0j
    # By way of the real form, real poles stay exactly real and pairs exactly conjugate.
    return linalg.rsf2csf(*linalg.schur(A))


class PartialFractions:
    """C (s − A)⁻¹ B = Σ residue / (s − pole), given A = V diag(poles) V⁻¹.

    Args:
        kept: Marks the entries (outputs, inputs) to evaluate. The others come out as zero.
    """

    def __init__(self, poles: Array, V: Array, B: Array, C: Array, kept: Array) -> None:
        self._poles = poles + 0j
        self._residues = (C @ V)[:, None] * np.linalg.solve(V, B).T * kept[..., None] + 0j

    def __call__(self, s: Array) -> Array:
        """The values, with shape (outputs, inputs, s)."""
        return native.partial_fractions(self._residues, self._poles, s)
