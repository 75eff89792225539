"""Units for the states in which a loop's matrix is as near to normal as scaling can make it."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from pdefrf.base.arrays import Array
from pdefrf.numerics.scaling import balancing

# Any units are valid. Poor ones raise the allowance for rounding, and so can cost a proof.
# Limit: Newton steps, each a dense solve.
_NEWTON_STEPS = 20
# Fitted: with fewer states than this, LAPACK's balancing is kept as it is.
_FEWEST_STATES = 8
# Fitted: a relative and an absolute shift of the diagonal, since a graph Laplacian is singular.
_RELATIVE_SHIFT, _ABSOLUTE_SHIFT = 1e-9, 1e-100
# Fitted: Newton stops at this step in log d. Rounding to powers of two moves it by up to 0.35.
_SMALLEST_STEP = 0.3


def loop_units(links: Array) -> Array:
    """Powers of two d that nearly minimise the norm of links * d / d[:, None].

    LAPACK stops when neighbours are within a factor of two, which along a chain of sixty states
    leaves a factor of 2^30. The norm is convex in log d, so Newton's method can finish the work.
    """
    links = links - np.diag(np.diag(links))
    units = balancing(links)
    if len(links) < _FEWEST_STATES or connected_components(links != 0, connection="strong")[0] > 1:
        return units
    rows, columns = np.nonzero(links)
    balanced = links * units / units[:, None]
    energy, logs = (balanced / balanced.max()) ** 2, np.zeros(len(links))
    for _ in range(_NEWTON_STEPS):
        weights = energy + energy.T
        laplacian = np.diag(weights.sum(axis=1) * (1 + _RELATIVE_SHIFT) + _ABSOLUTE_SHIFT) - weights
        step = np.linalg.solve(laplacian, energy.sum(axis=1) - energy.sum(axis=0)) / 2
        if not np.abs(step - step.mean()).max() > _SMALLEST_STEP:
            break
        step = (step - step.mean()) / max(1.0, np.abs(step[columns] - step[rows]).max())
        logs += step
        energy[rows, columns] *= np.exp(2 * (step[columns] - step[rows]))
    return units * 2.0 ** np.round(logs / np.log(2))
