"""The linear modes: which eigenvalue has a given number, and which states can be its masters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eig, schur
from scipy.sparse.csgraph import connected_components

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.frequencies import frequency_text
from pdefrf.base.status import Status
from pdefrf.numerics.scaling import balancing
from pdefrf.pde.modes.thresholds import (
    DOUBLE_ROOT_SPLIT,
    GROUP_ABSOLUTE,
    GROUP_RELATIVE,
    LEAST_MASTER_AREA,
    LEAST_PARTICIPATION,
    NO_DAMPING,
    TIED_PARTICIPATION,
)


@dataclass(frozen=True, eq=False)
class LinearMode:
    """One oscillating mode of x' = A x.

    Attributes:
        eigenvalue: The one with a positive imaginary part.
        shape, adjoint: Its right and left eigenvectors, with adjoint · shape = 1.
        slaves: A real basis of all other modes, with shape (states, states − 2).
        slave_eigenvalues: One for each column of that basis.
        groups: A label for each column. Those of one complex pair, or of close eigenvalues, are
            coupled, so they share a label and later a scale.
    """

    A: Array
    eigenvalue: complex
    shape: Array
    adjoint: Array
    slaves: Array
    slave_eigenvalues: Array
    groups: Array

    @cached_property
    def best_masters(self) -> tuple[int, int]:
        """The displacement and velocity that take the largest part in the mode, in any units.

        A pair's participation is its principal 2 × 2 minor of the spectral projector on the mode.
        The minors of all pairs add up to one.
        """
        projector = 2 * np.outer(self.shape, self.adjoint).real
        parts = np.abs(np.outer(*[projector.diagonal()] * 2) - projector * projector.T)
        pairs = [
            pair
            for pair in velocity_pairs(self.A)
            if parts[pair] >= LEAST_PARTICIPATION * parts.max()
        ]
        pairs = pairs or [(i, j) for i in range(len(parts)) for j in range(i + 1, len(parts))]
        # The first of the tied pairs wins, so that rounding or a small change does not decide.
        best = max(parts[pair] for pair in pairs)
        return next(pair for pair in pairs if parts[pair] >= TIED_PARTICIPATION * best)

    def is_graph_over(self, rows: Array) -> bool:
        """Whether two combinations of the states move in this mode, and not in phase."""
        basis = np.c_[self.shape.real, self.shape.imag, self.slaves]
        reach = np.abs(basis) @ np.abs(np.linalg.inv(basis)) @ np.abs(self.shape)
        first, second = rows @ self.shape
        area = abs((first * second.conjugate()).imag)
        return bool(area > LEAST_MASTER_AREA * (np.abs(rows) @ reach).prod())


def velocity_pairs(A: Array) -> list[tuple[int, int]]:
    """The pairs of states (x, v) in which x' is a multiple of v, and v is no displacement."""
    pairs: list[tuple[int, int]] = []
    rows = [(i, int(np.flatnonzero(row)[0])) for i, row in enumerate(A) if (row != 0).sum() == 1]
    # An undamped mode has two such rows, x' = v and v' = −ω² x. The positive one is preferred.
    for pair in sorted(rows, key=lambda pair: A[pair] < 0):
        if pair[0] != pair[1] and not any(set(pair) & set(known) for known in pairs):
            pairs.append(pair)
    return sorted(pairs)


def linear_mode(A: Array, number: int) -> LinearMode:
    """The mode of this number, counted from 1 by natural frequency.

    Raises:
        InputError: If there are fewer modes.
        SolveError: If the mode does not oscillate, or shares its eigenvalue with another.
    """
    scales = balancing(A)
    balanced = A * scales / scales[:, None]
    values, left, right = eig(balanced, left=True)
    index = _index_of(number, values, len(velocity_pairs(A)))
    value, others = values[index], np.delete(np.arange(len(A)), [index, index + 1])
    if np.any(np.abs(values[others] - value) <= DOUBLE_ROOT_SPLIT * abs(value)):
        raise SolveError(
            f"resonance: mode {number} is in 1:1 internal resonance with another of the same "
            f"frequency, {frequency_text(value.imag)}, so it has no surface of its own; detune "
            "the model. The amplitude reached is 0",
            Status.RESONANCE,
        )
    slaves, groups = _real_basis(balanced, values[others], right[:, others], np.abs(values).max())
    shape, adjoint = right[:, index] * scales, left[:, index].conj() / scales
    if abs(value.real) <= NO_DAMPING * np.abs(values).max():
        value = 1j * value.imag
    adjoint = adjoint / (adjoint @ shape)
    return LinearMode(
        A, complex(value), shape, adjoint, slaves * scales[:, None], values[others], groups
    )


def _real_basis(A: Array, values: Array, vectors: Array, largest: float) -> tuple[Array, Array]:
    """Real columns for these eigenvectors, and for each the label of its invariant subspace.

    Rounding splits a double eigenvalue in proportion to the ``largest`` of all A's eigenvalues,
    which need not be among ``values``.
    """
    basis = np.where(values.imag < 0, vectors.imag, vectors.real)
    upper = values.real + 1j * np.abs(values.imag)
    near = GROUP_RELATIVE * np.abs(upper) + GROUP_ABSOLUTE * largest
    _, groups = connected_components(np.abs(upper[:, None] - upper) <= near, directed=False)
    for group in set(groups):
        members = np.flatnonzero(groups == group)
        if len(members) > 2 or (len(members) == 2 and upper[members[0]].imag <= near[members[0]]):
            # Close eigenvalues, as of a rigid body, may lack eigenvectors but have Schur vectors.
            def is_member(real: float, imag: float, members: Array = members) -> bool:
                return bool(np.any(abs(complex(real, abs(imag)) - upper[members]) <= near[members]))

            _, spanning, count = schur(A, sort=is_member)
            if count == len(members):
                basis[:, members] = spanning[:, :count]
    return basis, groups


def _index_of(number: int, values: Array, degrees_of_freedom: int) -> int:
    """The index of the eigenvalue of the mode with this number.

    Pairs of real eigenvalues count as overdamped or rigid-body modes, but only for the degrees of
    freedom that the oscillating modes leave over. The rest are first-order lags.
    """
    is_real = np.abs(values.imag) <= DOUBLE_ROOT_SPLIT * np.abs(values).max()
    modes = [(abs(values[i]), int(i)) for i in np.flatnonzero(~is_real & (values.imag > 0))]
    real = np.sort(np.abs(values[is_real]))
    rigid = int(np.sum(real <= DOUBLE_ROOT_SPLIT * np.abs(values).max())) // 2
    count = min(len(real) // 2, degrees_of_freedom - len(modes)) if modes else len(real) // 2
    moving = real[2 * rigid :]
    # The slowest real root is paired with the fastest, and so on inwards: ω² = λ₁ λ₂.
    frequencies = [*[0.0] * rigid, *np.sqrt(moving * moving[::-1])]
    modes = sorted(modes + [(frequency, -1) for frequency in frequencies[: max(count, 0)]])
    if not modes:
        raise InputError("a normal mode needs at least two states; this system has one")
    if number > len(modes):
        raise InputError(f"mode must be at most {len(modes)}, the number of modes, not {number}")
    if (index := modes[number - 1][1]) < 0:
        others = ", ".join(str(k + 1) for k, (_, i) in enumerate(modes) if i >= 0)
        raise SolveError(
            f"overdamped: mode {number} does not oscillate, since its eigenvalues are real (it is "
            "overdamped, or has no positive stiffness at rest); "
            + (f"the modes that do are {others}" if others else "no mode of this system does")
            + ". The amplitude reached is 0",
            Status.OVERDAMPED,
        )
    return index
