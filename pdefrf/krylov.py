"""GMRES for many independent systems at once, where SciPy and PETSc take one at a time."""

from collections.abc import Callable

import numpy as np

from pdefrf.arrays import Array


def norms(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))


def solve_each(
    operators: Callable[[Array], Array], right: Array, goal: Array, steps: int
) -> tuple[Array, Array]:
    """Minimise each row's residual over its own Krylov space, until its norm is within the goal.

    This is the Orthodir form of GMRES. Returns the solutions and the norms of their residuals.
    If ``operators`` has a method ``take(rows)``, rows that are finished are dropped through it.
    """
    solutions, reached = np.zeros_like(right), norms(right)
    rows, unfinished = np.arange(len(right)), np.ones(len(right), dtype=bool)
    residual, direction = right.copy(), right
    directions, images = np.empty((2, len(right), 0, right.shape[1]), right.dtype)
    weights = np.zeros((len(right), 1, steps), right.dtype)
    for k in range(steps):
        if k == images.shape[1]:
            directions, images = _with_room(directions), _with_room(images)
        image = operators(direction)
        if k:
            overlaps = image[:, None] @ images[:, :k].mT
            image -= (overlaps @ images[:, :k])[:, 0]
            direction = direction - (overlaps @ directions[:, :k])[:, 0]
        length = norms(image)
        unfinished &= (length > 0) & np.isfinite(length)
        image[~unfinished] = 0.0
        factor = np.divide(1, length, out=np.zeros_like(length), where=unfinished)[:, None]
        np.multiply(direction, factor, out=directions[:, k])
        direction = np.multiply(image, factor, out=images[:, k])
        weights[:, 0, k] = np.vecdot(residual, direction)
        residual -= weights[:, :, k] * direction
        reached[rows] = norms(residual)
        unfinished &= reached[rows] > goal[rows]
        is_last = k + 1 == steps or not unfinished.any()
        take = getattr(operators, "take", None)
        if is_last or (take and unfinished.mean() < 0.5):
            solutions[rows] = (weights[:, :, : k + 1] @ directions[:, : k + 1])[:, 0]
            if is_last or not take:
                break
            kept = np.flatnonzero(unfinished)
            operators, rows, unfinished = take(kept), rows[kept], unfinished[kept]
            residual, direction, weights = residual[kept], direction[kept], weights[kept]
            directions, images = directions[kept, : k + 1], images[kept, : k + 1]
    return solutions, reached


def _with_room(basis: Array) -> Array:
    rows, count, length = basis.shape
    larger = np.empty((rows, 2 * count + 4, length), basis.dtype)
    larger[:, :count] = basis
    return larger
