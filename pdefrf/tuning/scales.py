"""Coordinates in which parameters of any size look alike to an optimiser."""

from collections.abc import Mapping

import numpy as np

from pdefrf.base.arrays import Array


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
        # A start that is tiny within its range would hide the gradient if it set the size.
        typical = np.where(self._start == 0, width / 10, np.maximum(abs(self._start), width / 100))
        self._size = np.where(nearest > width / 1e6, nearest, typical)
        self._origin = np.arcsinh(self._start / self._size)
        ends = np.arcsinh(self._ends / self._size) - self._origin
        self._unit = np.minimum(ends[1] - ends[0], 1.0)
        self.lowest, self.highest = ends / self._unit
        self.detail = np.minimum(np.abs(np.where(self._origin, self._origin / self._unit, 1)), 1)
        self.start = np.zeros(len(bounds))

    def parameters(self, x: Array) -> dict[str, float]:
        """The values at x. Those at the start and on the bounds are exact."""
        values = self._size * np.sinh(self._origin + self._unit * x)
        values = np.where(x <= self.lowest + 1e-12, self._ends[0], values)
        values = np.where(x >= self.highest - 1e-12, self._ends[1], values)
        return dict(zip(self.names, np.where(x == 0, self._start, values).tolist(), strict=True))

    def stretch(self, x: Array) -> Array:
        """dp/dx."""
        return self._size * self._unit * np.cosh(self._origin + self._unit * x)
