"""GMRES for a batch of systems at once, which SciPy's takes one at a time."""

from collections.abc import Callable

import numpy as np

from pdefrf.arrays import Array, ratio


def gmres(
    operator: Callable[[Array], Array], right: Array, reduction: float, most: int
) -> tuple[Array, Array]:
    """Solve operator(x) = right for each row, in at most so many steps and without restarts.

    Returns:
        The solutions, and each one's residual over its right-hand side.
    """
    count, length = right.shape
    size = np.linalg.norm(right, axis=1)
    basis = np.empty((count, most + 1, length))
    basis[:, 0] = ratio(right, size[:, None])
    hessenberg = np.zeros((count, most + 1, most))
    # The residual of the small least-squares problem lies along this left null vector.
    null = np.zeros((count, most + 1))
    null[:, 0], active, steps = 1.0, size > 0, 0
    while steps < most and active.any():
        known, column = basis[:, : steps + 1], hessenberg[:, : steps + 2, steps]
        image = (operator(basis[:, steps]) * active[:, None])[:, None]
        for _ in range(2):
            shares = image @ known.swapaxes(1, 2)
            image -= shares @ known
            column[:, :-1] += shares[:, 0]
        column[:, -1] = np.where(active, np.linalg.norm(image[:, 0], axis=1) + 1e-30, 1.0)
        steps += 1
        basis[:, steps] = image[:, 0] / column[:, -1:]
        null[:, steps] = -(null[:, :steps] * column[:, :-1]).sum(axis=1) / column[:, -1]
        active &= np.linalg.norm(null, axis=1) * reduction < 1
    left = (size > 0) / np.linalg.norm(null, axis=1)
    residual = null[:, 1 : steps + 1] * (size * left**2)[:, None]
    weights = np.zeros((count, steps))
    for row in reversed(range(steps)):
        later = (hessenberg[:, row + 1, :steps] * weights).sum(axis=1)
        weights[:, row] = -(residual[:, row] + later) / hessenberg[:, row + 1, row]
    return (weights[:, None] @ basis[:, :steps])[:, 0], left
