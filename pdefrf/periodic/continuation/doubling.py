"""The switch onto the branch of twice the period that begins at a flip (Fey 1992, §5.3)."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.grids import refined
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.path import Path, follow
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.thresholds import (
    DOUBLING_ATTEMPTS,
    DOUBLING_CUT,
    FIRST_DOUBLING,
    JOINED,
)
from pdefrf.periodic.interpolation import resample


def doubled_path(family: Family, flip: Point, tol: float) -> Path:
    """The branch from a flip, until it leaves the range or joins its parent at another flip.

    The family has twice the period of the orbit at the flip.
    """
    x, metric = np.vstack([flip.states] * 2), flip.metric
    mode = pack(family.doubling_mode(x, flip.position, metric), 0.0)
    mode /= metric.length(mode)
    for size in FIRST_DOUBLING / DOUBLING_CUT ** np.arange(DOUBLING_ATTEMPTS):
        found = correct(family, metric, pack(x, flip.position) + size * mode, mode, tol)
        position = found.point.position if found else np.nan
        moved = metric.ranges[0] * abs(position - flip.position)
        if found and moved < FIRST_DOUBLING and 0 < position < 1:
            return follow(family, refined(family, found, tol), tol, joins=joins)
    return Path([], "diverged")


def parent_orbit(point: Point) -> Array:
    """The mean of a doubled orbit's halves, which beside a flip is the orbit it grew from."""
    return point.states[: len(point.states) // 2] - _odd_half(point.states)


def _odd_half(x: Array) -> Array:
    return (x[: len(x) // 2] - x[len(x) // 2 :]) / 2


def joins(before: Point, after: Point) -> bool:
    """Whether the difference between the orbit's halves has vanished, or changed sign."""
    points = min(len(before.states), len(after.states))
    old, new = (_odd_half(resample(p.states, points)) / after.metric.waves for p in (before, after))
    return bool(np.vdot(old, new) < JOINED * np.vdot(old, old))
