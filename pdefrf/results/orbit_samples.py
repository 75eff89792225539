"""The orbits behind the points of a curve, as a report draws them."""

from dataclasses import dataclass

from pdefrf.base.arrays import Array
from pdefrf.results.result import Picklable


@dataclass(frozen=True, eq=False)
class OrbitSamples(Picklable):
    """Some orbits of a branch, a backbone or a chart. They are for the eye, and have no error.

    Attributes:
        point: Where each orbit is in the result's arrays, increasing.
        period: Of each orbit.
        ends: Where each orbit's samples end in ``signals``, and the next one's begin.
        signals: The input and the first outputs, at equal steps over each period, with shape
            (1 + outputs, samples).
        multipliers: The largest ones, with shape (orbits, multipliers).
    """

    point: Array
    period: Array
    ends: Array
    signals: Array
    multipliers: Array
