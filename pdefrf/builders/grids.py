"""Grids written as text, on the command line and in problem files."""

import numpy as np

from pdefrf.base.arguments import MAX_GRID_POINTS, positive_grid
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located
from pdefrf.model.parser import number


def read_grid(option: str, text: str) -> Array:
    """A grid of positive numbers: 1,2.5,4 or LO:HI:N or LO:HI:N:log."""

    def read(part: str) -> float:
        with located(option):
            return number(part)

    if ":" not in text:
        return positive_grid(option, [read(part) for part in text.split(",")])
    parts = text.split(":")
    is_logarithmic = len(parts) == 4 and parts[3].strip().lower() == "log"
    if len(parts) != 3 and not is_logarithmic:
        raise InputError(f"{option}: a grid is 1,2.5,4 or LO:HI:N or LO:HI:N:log, not {text!r}")
    low, high, count = (read(part) for part in parts[:3])
    positive_grid(option, [low, high])
    if not (count.is_integer() and 1 <= count <= MAX_GRID_POINTS):
        raise InputError(
            f"{option}: N in LO:HI:N must be a whole number from 1 to the limit of "
            f"{MAX_GRID_POINTS:,}, not {count:g}"
        )
    if low > high or (count == 1) != (low == high):
        raise InputError(
            f"{option}: the grid {text!r} needs LO below HI and N of at least 2; "
            "for one point, give one number"
        )
    return (np.geomspace if is_logarithmic else np.linspace)(low, high, int(count))
