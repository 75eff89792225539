"""The range of one parameter in which a test holds."""

from collections.abc import Callable
from functools import cache

import numpy as np

# Fitted: the multiples of the value that are tried, with their inverses and with both signs. A gap
# in the range that lies between two of them is missed.
_ABOVE_ONE = np.array([1.1, 1.25, 1.5, 2, 3, 5, 10, 30, 100, 1e3, 1e4])
_FACTORS = np.concatenate([1 / _ABOVE_ONE[::-1], [1], _ABOVE_ONE])
# Fitted: locates an end to 2⁻²² = 2.4e-7 of its bracket, beyond the five digits that are printed.
_BISECTIONS = 22
# Fitted: an end within this fraction of its bracket from zero is reported as zero.
_ZERO_END = 1e-5


def holding_range(test: Callable[[float], bool], value: float) -> tuple[float, float] | None:
    """The ends of the range that holds the value, or else of the nearest range that is found.

    An end is infinite if the test still holds at 10,000 times the value's size.
    """
    holds = cache(test)
    grid = (abs(value) or 1.0) * np.concatenate([-_FACTORS[::-1], [0], _FACTORS])
    here = int(np.abs(grid - value).argmin())
    nearest_first = sorted(range(len(grid)), key=lambda index: abs(index - here))
    start = next((index for index in nearest_first if holds(grid[index])), None)
    if start is None:
        return None
    return _end(holds, grid[start::-1], -np.inf), _end(holds, grid[start:], np.inf)


def _end(holds: Callable[[float], bool], path: np.ndarray, beyond: float) -> float:
    failure = next((index for index, value in enumerate(path) if not holds(value)), None)
    if failure is None:
        return beyond
    inside, outside = path[failure - 1], path[failure]
    width = abs(outside - inside)
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return 0.0 if abs(inside) < _ZERO_END * width else float(inside)
