"""Coordinates in which parameters of any size look alike to an optimiser."""

from collections.abc import Mapping

import numpy as np

from pdefrf.base.arrays import Array

# These set `size`, below which a coordinate is linear. They change only the path of the search.
# Fitted: a range's distance from zero is the size, if it exceeds the width over this factor.
_WIDEST_LOG_RANGE = 1e6
# Fitted: otherwise the size is the start, but at least the width over this factor, since a tiny
# size would hide the gradient.
_SMALL_START_DIVISOR = 100
# Fitted: for a start of zero, the size is the width over this factor.
_ZERO_START_DIVISOR = 10

# Fitted: a coordinate this near a bound gives the bound itself, whatever the rounding in sinh.
_ON_BOUND = 1e-12


class Scales:
    """x ∝ asinh(p / size): a logarithm where p spans decades, and a straight line through zero.

    A step of one multiplies a parameter by about e, or crosses its range if that is narrower.

    Attributes:
        names: The parameters, in order.
        start: The coordinates of the starting values, moved inside the bounds.
        lowest, highest: The bounds, in coordinates.
        detail: For each parameter, a step of the size of its starting value, and at most one.
    """

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        parameters: Mapping[str, float],
    ) -> None:
        self.names = list(bounds)
        low, high = self._ends = np.array(list(bounds.values())).T
        self._start = np.clip([parameters[name] for name in bounds], low, high)
        nearest, width = np.abs(np.clip(0.0, low, high)), high - low
        typical = np.where(
            self._start == 0,
            width / _ZERO_START_DIVISOR,
            np.maximum(abs(self._start), width / _SMALL_START_DIVISOR),
        )
        self._size = np.where(nearest > width / _WIDEST_LOG_RANGE, nearest, typical)
        self._origin = np.arcsinh(self._start / self._size)
        ends = np.arcsinh(self._ends / self._size) - self._origin
        self._unit = np.minimum(ends[1] - ends[0], 1.0)
        self.lowest, self.highest = ends / self._unit
        self.detail = np.minimum(np.abs(np.where(self._origin, self._origin / self._unit, 1)), 1)
        self.start = np.zeros(len(bounds))

    def parameters(self, x: Array) -> dict[str, float]:
        """The values at x. Those at the start and on the bounds are exact."""
        values = self._size * np.sinh(self._origin + self._unit * x)
        values = np.where(x <= self.lowest + _ON_BOUND, self._ends[0], values)
        values = np.where(x >= self.highest - _ON_BOUND, self._ends[1], values)
        return dict(zip(self.names, np.where(x == 0, self._start, values).tolist(), strict=True))

    def stretch(self, x: Array) -> Array:
        """dp/dx."""
        return self._size * self._unit * np.cosh(self._origin + self._unit * x)
