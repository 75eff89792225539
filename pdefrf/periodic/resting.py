"""The value of a play that never slips back and forth, which periodicity alone leaves open.

It is the value at rest, or else the nearest that its argument a allows, as after a slow start:

    y = clip(y at rest, max a − w, min a + w)

This equation takes the place of y(T) = y(0), and joins it continuously where slipping sets in. So
Newton's matrix stays regular, and each amplitude has one orbit.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.elements import Law


def rest_or_origin(dynamics: Dynamics) -> Array:
    """A forced system can have orbits without having an equilibrium."""
    with suppress(SolveError):
        return dynamics.equilibrium
    return np.where(dynamics.rates.is_relay, -1.0, 0.0)


class Resting(NamedTuple):
    """Such plays, in scaled states.

    Attributes:
        rows, values: Their states, and what these must be at t = 0.
        room: The factor by which their arguments could grow before any is pushed.
        pushes: For each that its argument keeps away from rest: its state, the segment in which the
            argument is extreme, and the derivative of that extreme in the segment's start.
    """

    rows: Array
    values: Array
    room: float
    pushes: list[tuple[int, int, Array]]

    @classmethod
    def of(cls, dynamics: Dynamics, origin: Array, scales: Array, reach: Array) -> "Resting | None":
        """From `Motions.reach` of the segments of an orbit; None if there is no such play."""
        if (memory := dynamics.rates.memory) is None:
            return None
        first, extremes = dynamics.size - len(memory.laws), reach[..., 0]
        widths = memory.settings / scales[first:]
        low, high = extremes[..., 0].max(axis=0) - widths, extremes[..., 1].min(axis=0) + widths
        if not len(plays := np.flatnonzero((memory.laws == Law.PLAY) & (low < high))):
            return None
        rest = ((rest_or_origin(dynamics) - origin) / scales)[first:]
        values, pushes = rest.clip(low, high), []
        for play in plays[(values != rest)[plays]].tolist():
            side = int(values[play] < rest[play])
            segment = int((np.argmin if side else np.argmax)(extremes[:, play, side]))
            pushes.append((first + play, segment, reach[segment, play, side, 1:]))
        used = (widths + np.maximum(low - values, values - high))[plays]
        return cls(first + plays, values[plays], float(ratio(widths[plays], used).min()), pushes)

    def maps(self, maps: Array) -> Array:
        """The segments' tangent maps with these equations. A further state carries each push."""
        n, count = maps.shape[1], len(self.pushes)
        maps = np.pad(maps, ((0, 0), (0, count), (0, count))) if count else maps.copy()
        maps[-1, self.rows] = 0.0
        for carrier, (row, segment, slopes) in enumerate(self.pushes, start=n):
            maps[segment, carrier, :n], maps[segment + 1 :, carrier, carrier] = slopes, 1.0
            maps[-1, row], maps[-1, carrier] = maps[-1, carrier], 0.0
        return maps
