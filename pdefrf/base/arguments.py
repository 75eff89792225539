"""Checks on the numbers that users pass to the public functions."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, unknown

# Limit: the points along one axis of a grid.
MAX_GRID_POINTS = 100_000
# Fitted: the smallest tol that is accepted, about 4,500 ε. Whether it is met is checked later.
SMALLEST_TOLERANCE = 1e-12
# Derived: squares and cubes of these still fit a double, whose range is 1e±308.
SMALLEST, LARGEST = 1e-100, 1e100


def positive(name: str, value: object) -> float:
    """A finite number above zero."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be one real number, not {value!r:.60}")
    number = float(value)
    if not (math.isfinite(number) and number > 0):
        raise InputError(f"{name} must be positive and finite, not {number:g}")
    if not SMALLEST <= number <= LARGEST:
        raise InputError(f"{name} must lie between {SMALLEST:g} and {LARGEST:g}, not {number:g}")
    return number


def not_negative(name: str, value: object) -> float:
    """Zero, or a `positive` number."""
    is_zero = isinstance(value, Real) and not isinstance(value, bool) and value == 0
    return 0.0 if is_zero else positive(name, value)


def tolerance(value: object, name: str = "tol") -> float:
    """A relative tolerance that double precision can hope to meet."""
    tol = positive(name, value)
    if not SMALLEST_TOLERANCE <= tol < 1:
        raise InputError(
            f"{name} is a relative error: it must be at least {SMALLEST_TOLERANCE:g} and below 1, "
            f"not {tol:g}"
        )
    return tol


def whole(name: str, value: object, lowest: int, highest: int) -> int:
    """An integer in a closed range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if lowest <= number <= highest:
            return number
    raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r:.60}")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(name, value, choices)
    return value


def positive_grid(name: str, values: ArrayLike) -> Array:
    """One positive number or a flat list of them, in the order given."""
    try:
        grid = np.atleast_1d(np.asarray(values))
    except ValueError:
        grid = np.array([None])
    if grid.dtype.kind not in "iuf" or grid.ndim != 1 or grid.size == 0:
        raise InputError(f"{name} must be a real number or a flat, non-empty list of real numbers")
    if grid.size > MAX_GRID_POINTS:
        raise InputError(f"{name} has {grid.size:,} points; the limit is {MAX_GRID_POINTS:,}")
    positive(name, grid.min())
    positive(name, grid.max())
    return grid.astype(float)
