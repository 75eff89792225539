"""Distances along a branch, whatever the units of the states.

States and position travel together in one vector: the states row by row, then the position.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.samples import average, peak, swing
from pdefrf.numerics.scaling import state_scales
from pdefrf.periodic.box import Box, has_slow_mode
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.interpolation import resample


def pack(x: Array, position: float) -> Array:
    vector = np.empty(x.size + 1)
    vector[:-1], vector[-1] = x.ravel(), position
    return vector


@dataclass(frozen=True)
class Metric:
    """Lengths along a branch, in which a change of a state by its own size counts as about 1.

    Attributes:
        waves, means: The sizes of each state's oscillation and of its mean.
        position: The length of the whole range of the varied quantity.
        switches: The sizes of the arguments of sign(), which set the ramps' widths.
        rounding: Each state's rounding error.
        pinned: Whether linearisations here need the pin.
        least: A floor under the sizes, which gives one to a state at rest.
    """

    waves: Array
    means: Array
    position: float
    switches: Array
    rounding: Array
    pinned: bool
    least: Array

    @classmethod
    def around(cls, x: Array, family: Family, box: Box, switches: Array) -> "Metric":
        jacobians = box.jacobians(x)
        rounding, waves = box.rounding(x, jacobians), swing(x)
        least = 1e6 * rounding
        if np.any(waves <= least):
            driven = state_scales(waves, peak(jacobians).T, box.frequency)
            least = np.maximum(least, driven * (waves <= least))
        waves = np.maximum(waves, least)
        length = max(5.0, 4 * abs(family.log_range) if family.name == "omega" else 0.0)
        pinned = has_slow_mode(jacobians, box.frequency)
        return cls(waves, waves + np.abs(average(x)), length, switches, rounding, pinned, least)

    def resized(self, x: Array, before: "Metric") -> "Metric":
        """For the next orbit. Sizes shrink gradually, so that a branch can pass through a zero."""
        mean = average(x)
        waves = np.maximum(peak(x - mean), self.least)
        means = np.maximum(waves + np.abs(mean), 0.7 * before.means)
        return replace(self, waves=np.maximum(waves, 0.7 * before.waves), means=means)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """For the states, as a matrix because that is faster than broadcasting; and for means."""
        return np.diag(1 / self.waves), 1 / self.means - 1 / self.waves

    def states(self, vector: Array) -> Array:
        return vector[:-1].reshape(-1, len(self.waves))

    def embed(self, change: Array) -> Array:
        """The change in coordinates in which this metric is Euclidean. The map is symmetric."""
        (whole, mean), scaled = self._factors, np.zeros(len(change))
        x = change[:-1].reshape(-1, len(mean))
        states = x.dot(whole, out=scaled[:-1].reshape(x.shape))
        states += average(x) * mean
        scaled *= math.sqrt(2 / x.size)
        scaled[-1] = self.position * change[-1]
        return scaled

    def length(self, change: Array) -> float:
        scaled = self.embed(change)
        return math.sqrt(scaled.dot(scaled))

    def regrid(self, vector: Array, points: int) -> Array:
        return pack(resample(self.states(vector), points), vector[-1])
