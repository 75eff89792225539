"""The jumps of a slow sweep along a branch's stable arcs, up and down."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array

if TYPE_CHECKING:
    from pdefrf.results.branch import Branch

# A sweep looks this share of the range ahead for a stable state to go on with.
_AHEAD = 1e-3
# States with gains within this share are drawn as one: mirror images, or a curve and its child.
_ALIKE = 0.05

Jump = tuple[int, int, float]
"""The point of a fold, and the arc and the fraction of it where the jump lands."""


def slow_sweep_jumps(branch: "Branch", groups: Array) -> list[Jump]:
    """For each group of curves. A sweep ends where it is not clear which state would follow."""
    is_stable = (np.diff(branch.segment) == 0) & (branch.stable[1:] | branch.stable[:-1])
    return [
        jump
        for group in np.unique(groups)
        for sense in (1, -1)
        for jump in _sweep(branch, sense * branch.value, is_stable & (groups[1:] == group))
    ]


def _sweep(branch: "Branch", value: Array, is_open: Array) -> Iterator[Jump]:
    folds = {found.point for found in branch.bifurcations if found.kind == "fold"}
    gains = np.linalg.norm(list(branch.ac_gain.values()), axis=0)
    low, high = np.minimum(value[1:], value[:-1]), np.maximum(value[1:], value[:-1])
    arc = int(np.where(is_open, low, np.inf).argmin())
    for _ in range(len(branch.bifurcations) + 1 if is_open.any() else 0):
        step = 1 if value[arc + 1] > value[arc] else -1
        while (
            0 <= arc + step < len(is_open) and is_open[arc + step] and high[arc + step] > high[arc]
        ):
            arc += step
        end = arc + (step > 0)
        ahead = value[end] + _AHEAD * np.ptp(value)
        if not len(others := np.flatnonzero(is_open & (low < ahead) & (ahead <= high))):
            return
        shares = (value[end] - value[others]) / (value[others + 1] - value[others])
        there = gains[others] + shares * (gains[others + 1] - gains[others])
        nearest = np.abs(there - gains[end]).argmin()
        is_smooth = abs(there[nearest] - gains[end]) < _ALIKE * gains[end]
        if not (is_smooth or (end in folds and np.ptp(there) < _ALIKE * there.max())):
            return
        arc = int(others[nearest])
        if not is_smooth:
            yield end, arc, float(shares[nearest])
