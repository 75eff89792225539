"""The variational equation of a model with delays, with each delay's history as further states.

A delay equation has infinitely many multipliers, which tend to zero. The leading ones are those of
this ordinary equation, to spectral accuracy in the length of the history.
"""

import math

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.split import Split

# Limit: the multipliers that are kept for each delay, besides one for each state.
_FURTHER_MULTIPLIERS = 3
# Derived: neighbouring modes of a delay lie 2π apart in phase, so this holds the kept ones.
_KEPT_PHASE = 5 * np.pi
# Derived: those modes have gains below 0.2, so after so many delays in a period 1e-14 is left.
_DAMPING_DELAYS = 20
# Fitted (error): the delay's accuracy is this over the steps to the fourth power, the order of the
# Magnus method. So the gap between two passes shows both errors.
_ACCURACY_FACTOR = 1.0
# Fitted (error): the history resolves this many harmonics beyond its bandwidth for each doubling of
# the steps, since the slopes' ripple moves a mode to side bands.
_SIDE_BANDS = 0.5


def multiplier_count(rates: Split) -> int:
    return rates.size + (_FURTHER_MULTIPLIERS * len(rates.delays.rows) if rates.delays else 0)


def with_history(rates: Split, omega: Array, slopes: Array, steps: int) -> Split | None:
    """The rates without delays; None if these are too long for any history.

    Args:
        omega: 2π over each orbit's period.
        slopes: The entries of dg/dz along the orbits, with shape (orbits, entries, steps).
    """
    assert rates.delays is not None
    delays, finite = rates.delays, np.where(np.isfinite(slopes), slopes, 0.0)
    extremes = {tuple(reduce(finite, axis=(0, 2))) for reduce in (np.min, np.mean, np.max)}
    frozen = np.tensordot([(1, *entries) for entries in extremes], rates.jacobian_basis, 1)
    if math.isinf(bandwidth := delays.bandwidth(list(map(delays.opened, frozen)))):
        return None
    longest = delays.times.max()
    if _DAMPING_DELAYS * longest * omega.max() > 2 * np.pi:
        bandwidth = max(bandwidth, _KEPT_PHASE / longest)
    sides = _SIDE_BANDS * math.log2(steps) * min(omega.max(), bandwidth)
    return rates.in_history(bandwidth + sides, _ACCURACY_FACTOR / steps**4)[0]
