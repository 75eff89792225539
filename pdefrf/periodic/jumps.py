"""Ramps in place of sign(), as narrow as the grid allows.

With a true jump the scheme often has no solution, and Newton's method sees no slope. A ramp that
the orbit crosses in a few steps cures both, also where the motion sticks. It narrows with the step,
so its error is of first order and shows in the comparison of grids.
"""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.split import Split


def switch_sizes(rates: Split, x: Array, u: Array) -> Array:
    """Half the range that the argument of each sign() covers along an orbit."""
    if not rates.pointwise.formulas.signs:
        return np.zeros(0)
    arguments = rates.pointwise.switch_arguments(rates.arguments(x, u).T)
    return np.array([np.ptp(values) / 2 or 1.0 for values in arguments])


def ramped(rates: Split, sizes: Array, points: float) -> Split:
    """The rates for a grid with so many points in a period of the input."""
    return rates.ramped(sizes * (2 * np.pi / points)) if len(sizes) else rates
