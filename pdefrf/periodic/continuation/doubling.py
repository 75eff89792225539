"""The switch onto the branch of twice the period that begins at a flip (Fey 1992, §5.3)."""

from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.samples import peak, swing
from pdefrf.numerics.scaling import state_scales
from pdefrf.periodic.box import Box, Linearisation
from pdefrf.periodic.continuation.corrector import Point, correct
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.grids import refined
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.path import Path, follow
from pdefrf.periodic.interpolation import resample


def doubling_mode(box: Box, x: Array) -> Array:
    """The nearest to a null vector that changes sign between an orbit's two equal halves."""
    jacobians = box.jacobians(x)
    scales = state_scales(swing(x), peak(jacobians).T, box.frequency)
    linear = Linearisation(box, jacobians, scales)
    mode = np.random.default_rng(0).standard_normal(x.shape) * scales
    for _ in range(6):
        half = _odd_half(linear.solve(box.increments(mode)))
        mode = np.vstack([half, -half]) / peak(half / scales).max()
    return mode


def doubled_path(family: Family, flip: Point, tol: float) -> Path:
    """The doubled branch, until it leaves the range or joins its parent at another flip."""
    family = replace(family, periods=2 * family.periods)
    x, metric = np.vstack([flip.states] * 2), flip.metric
    mode = pack(
        doubling_mode(Box.ramped(family.at(flip.position), len(x), metric.switches), x), 0.0
    )
    mode /= metric.length(mode)
    for size in 0.05 * 0.25 ** np.arange(16):
        found = correct(family, metric, pack(x, flip.position) + size * mode, mode, tol)
        position = found.point.position if found else np.nan
        if found and metric.position * abs(position - flip.position) < 0.05 and 0 < position < 1:
            return follow(family, refined(family, found, tol), tol, joins=_joins)
    return Path(family, [], "diverged")


def parent_orbit(point: Point) -> Array:
    """The mean of a doubled orbit's halves, which beside a flip is the orbit it grew from."""
    return point.states[: len(point.states) // 2] - _odd_half(point.states)


def _odd_half(x: Array) -> Array:
    return (x[: len(x) // 2] - x[len(x) // 2 :]) / 2


def _joins(before: Point, after: Point) -> bool:
    """Whether the difference between the orbit's halves has vanished, or changed sign."""
    points = min(len(before.states), len(after.states))
    old, new = (_odd_half(resample(p.states, points)) / after.metric.waves for p in (before, after))
    return bool(np.vdot(old, new) < 0.1 * np.vdot(old, old))
