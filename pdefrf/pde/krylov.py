"""GMRES for many independent systems at once, which PETSc offers only on GPUs."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pdefrf.arrays import Array


class Operators(Protocol):
    """One linear operator for each row of an array."""

    __call__: Callable[[Array], Array]

    def take(self, rows: Array) -> "Operators": ...


def norms(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))


def solve_each(operators: Operators, right: Array, goal: Array, steps: int) -> tuple[Array, Array]:
    """Minimise each row's residual over its own Krylov space, until its norm is within the goal.

    This is the Orthodir form of GMRES. Returns the solutions and the norms of their residuals.
    """
    solutions, reached = np.zeros_like(right), norms(right)
    rows = np.arange(len(right))
    solution, residual, direction = solutions.copy(), right.copy(), right
    directions: list[Array] = []
    images: list[Array] = []
    unfinished = np.ones(len(right), dtype=bool)
    for _ in range(steps):
        image = operators(direction)
        direction = direction.copy()
        for old_direction, old_image in zip(directions, images, strict=True):
            overlap = np.vecdot(image, old_image)[:, None]
            image -= overlap * old_image
            direction -= overlap * old_direction
        length = norms(image)
        unfinished &= (length > 0) & np.isfinite(length)
        factor = np.where(unfinished, 1 / length, 0.0)[:, None]
        image *= factor
        direction *= factor
        weight = np.vecdot(residual, image)[:, None]
        solution += weight * direction
        residual -= weight * image
        reached[rows] = norms(residual)
        unfinished &= reached[rows] > goal[rows]
        if not unfinished.any():
            break
        directions.append(direction)
        images.append(image)
        if unfinished.mean() < 0.6:
            solutions[rows] = solution
            kept = np.flatnonzero(unfinished)
            operators, rows, unfinished = operators.take(kept), rows[kept], unfinished[kept]
            solution, residual = solution[kept], residual[kept]
            directions, images = [d[kept] for d in directions], [i[kept] for i in images]
        direction = images[-1]
    solutions[rows] = solution
    return solutions, reached
