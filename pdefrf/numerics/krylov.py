"""GMRES for many independent systems at once, where SciPy and PETSc take one at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array

# Fitted: the basis vectors that memory is first allocated for. It affects only the cost.
_FIRST_ROOM = 10
# Fitted: finished systems are dropped from the batch once that saves this many entries (cost).
_WORTH_DROPPING = 3000


class Solutions(NamedTuple):
    """One entry for each system.

    Attributes:
        residual: The norm of the final residual.
        amplification: An estimate from below of the inverse operator's norm. Times the residual,
            it is the error to expect.
    """

    vectors: Array
    residual: Array
    amplification: Array


def norms(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))


def solve_each(
    operators: Callable[[Array], Array], right: Array, goal: Array, steps: int
) -> Solutions:
    """Minimise each row's residual over its own Krylov space, until its norm is within the goal.

    If ``operators`` has a method ``take(rows)``, rows that are finished are dropped through it.
    """
    result = Solutions(np.empty_like(right), *np.empty((2, len(right))))
    spaces, rows = _Spaces(right), np.arange(len(right))
    unfinished, take = spaces.left > 0, getattr(operators, "take", None)
    for step in range(steps):
        unfinished = spaces.extend(operators, unfinished) & (spaces.left > goal)
        remaining = np.count_nonzero(unfinished) if step + 1 < steps else 0
        saving = (len(rows) - 2 * remaining) * right.shape[1]
        if not remaining or (take and saving > _WORTH_DROPPING):
            for whole, part in zip(result, spaces.solutions(), strict=True):
                whole[rows] = part
            if not (remaining and take):
                break
            kept = np.flatnonzero(unfinished)
            spaces.keep(kept)
            operators, rows, goal, unfinished = take(kept), rows[kept], goal[kept], unfinished[kept]
            take = getattr(operators, "take", None)
    return result


class _Spaces:
    """The state of the "simpler GMRES" of Walker and Zhou (1994), one row for each system.

    The basis holds the right side, scaled to length one, and then orthonormal images. Image k is
    the operator times the combination ``sources[:, k]`` of the basis.
    """

    def __init__(self, right: Array) -> None:
        count, length = right.shape
        self.left = norms(right)
        self._steps, self._residual = 0, right.copy()
        self._first = np.where(self.left > 0, self.left, 1.0)[:, None]
        self._basis = np.empty((count, _FIRST_ROOM, length))
        self._basis[:, 0] = right / self._first
        self._sources = np.zeros((count, _FIRST_ROOM, _FIRST_ROOM))
        self._weights = np.zeros((count, _FIRST_ROOM))

    def extend(self, operators: Callable[[Array], Array], rows: Array) -> Array:
        """One more step in the marked rows. Returns those in which it was possible."""
        if (k := self._steps) + 1 == self._weights.shape[1]:
            self.keep(slice(None))
        image, source = operators(self._basis[:, k]), self._sources[:, k]
        if k:
            images = self._basis[:, 1 : k + 1]
            overlaps = image[:, None] @ images.mT
            image -= (overlaps @ images)[:, 0]
            source -= (overlaps @ self._sources[:, :k])[:, 0]
        source[:, k] = 1.0
        size = norms(image)
        if not (rows := rows & (size > 0) & (size < np.inf)).all():
            image[~rows], source[~rows], size[~rows] = 0.0, 0.0, 1.0
        source *= (factor := 1 / size[:, None])
        direction = np.multiply(image, factor, out=self._basis[:, k + 1])
        self._weights[:, k] = weight = np.vecdot(self._residual, direction)
        self._residual -= np.multiply(direction, weight[:, None], out=image)
        self._steps, self.left = k + 1, norms(self._residual)
        return rows

    def solutions(self) -> Solutions:
        k = self._steps
        sources, weights = self._sources[:, :k, :k], self._weights[:, :k]
        vectors = (weights[:, None] @ sources @ self._basis[:, :k])[:, 0]
        # The images have length one, so the inverse is at least as large as the longest source.
        overlaps = (sources[..., 1:] @ (weights[:, :-1] / self._first)[..., None])[..., 0]
        squares = np.vecdot(sources, sources) + 2 * sources[..., 0] * overlaps
        return Solutions(vectors, self.left, np.sqrt(squares.max(axis=1, initial=1.0)))

    def keep(self, rows: Array | slice) -> None:
        """Keep only these rows, and allocate room for more steps."""
        k, room = self._steps, 2 * self._steps + _FIRST_ROOM
        self.left, self._first, self._residual = (
            part[rows] for part in (self.left, self._first, self._residual)
        )
        count, length = self._residual.shape
        basis, sources = np.empty((count, room, length)), np.zeros((count, room, room))
        weights = np.zeros((count, room))
        basis[:, : k + 1], weights[:, :k] = self._basis[rows, : k + 1], self._weights[rows, :k]
        sources[:, :k, :k] = self._sources[rows, :k, :k]
        self._basis, self._sources, self._weights = basis, sources, weights
