"""An element with memory on the samples of one period: its output, and that map's derivative."""

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.model.elements import Law


def element_on_samples(law: Law, setting: float, x: Array, first: float) -> tuple[Array, Array]:
    """The output for the argument x, and the matrix of its changes with x.

    Args:
        setting: The half-width, or the most that a rate limit moves from one sample to the next.
        first: About the output's first value.
    """
    y, last = np.empty(len(x)), np.copysign(1.0, first) if law == Law.RELAY else first
    # The first period only forgets the start.
    for index, value in 2 * list(enumerate(x.tolist())):
        if law == Law.PLAY:
            last = min(max(last, value - setting), value + setting)
        elif law == Law.RATE_LIMIT:
            last = min(max(value, last - setting), last + setting)
        elif abs(value) > setting:
            last = np.copysign(1.0, value)
        y[index] = last
    if law == Law.RELAY:
        return y, _switching(setting, x, y)
    return y, _holding(y != np.roll(y, 1) if law == Law.PLAY else _catching(setting, x, y))


def _switching(width: float, x: Array, y: Array) -> Array:
    """A switch moves by δx / x', which adds a pulse of area 2 δx / |x'| between two samples."""
    matrix = np.zeros((len(x), len(x)))
    for i in np.flatnonzero(y != np.roll(y, 1)).tolist():
        rise = x[i] - x[i - 1]
        late = (y[i] * width - x[i - 1]) / rise
        shares = np.array([1 - late, late])
        matrix[np.ix_([i - 1, i], [i - 1, i])] += 2 / abs(rise) * np.outer(shares, shares)
    return matrix


def _catching(step: float, x: Array, y: Array) -> Array:
    """The share of δx that a rate limit takes over at each sample.

    It is 1 while it follows. Where it meets a faster x and turns back, it is 2 r / (r + |x'|).
    """
    sides, speeds = np.sign(x - y), np.abs(x - np.roll(x, 1))
    meets = (sides != np.roll(sides, 1)) & (np.roll(sides, 1) != 0)
    return np.where(meets, np.minimum(1.0, 2 * step / (step + speeds + TINY)), sides == 0)


def _holding(shares: Array) -> Array:
    """The periodic solution of δy[i] = (1 − share[i]) δy[i − 1] + share[i] δx[i]."""
    identity = np.eye(len(shares))
    if not shares.any():
        return 0 * identity
    kept = (1.0 - shares)[:, None] * np.roll(identity, 1, axis=0)
    return np.linalg.solve(identity - kept, shares * identity)
