"""Averages of the nonlinearities' slopes over the steps of an orbit.

Samples of a slope miss where in a step a kink lies, and miss a steep or jumping nonlinearity
altogether. So the slopes are integrated, by Simpson's rule on panels that are split where needed.
"""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.model.split import Split
from pdefrf.periodic.interpolation import resample, stencil

# Fitted: the parts into which a panel is split. More locate a kink better, at a higher cost.
_PARTS = 8
# Fitted: a panel is split if its slopes leave this fraction of g's range unexplained (error).
_JUMP_TOLERANCE = 2e-3
# Fitted: or if Simpson's and the midpoint rule differ by this fraction of the slope's range.
_BEND_TOLERANCE = 4e-3
# Fitted: a difference below this fraction of a value is noise, and splits no panel (cost).
_NOISE = 1e-9
# Fitted: g jumps if its difference quotient is this many times its mean slope (error).
_JUMP_RATIO = 2


@dataclass(frozen=True)
class Moments:
    """For each entry of dg/dz that is not identically zero, each orbit and each step.

    Attributes:
        mean: The slope's average over the step.
        tilt: The average of the slope times the distance from the step's middle, in steps.
        lowest, highest: The slope's extremes over the orbit, with a last axis of length 1.
    """

    mean: Array
    tilt: Array
    lowest: Array
    highest: Array


def slope_moments(
    rates: Split, arguments: Array, steps: int, panels: int, width: int, depth: int
) -> Moments:
    """The moments on equal steps, for arguments of shape (orbits, N, q).

    Args:
        panels: The number of panels to begin with: a multiple of ``steps``.
        width: The number of samples that the interpolation of the arguments uses.
        depth: How many times a panel may be split.
    """
    orbits, known, _ = arguments.shape
    z = np.moveaxis(resample(arguments, 2 * panels, width), -1, 0)
    z = np.concatenate([z, z[..., :1]], axis=-1)
    g, slopes = _evaluate(rates, z)
    extent = [np.ptp(values, axis=-1, keepdims=True) for values in (g, slopes)]
    extent[0] += _NOISE * np.abs(g).max(axis=-1, keepdims=True)
    lowest, highest = slopes.min(axis=-1, keepdims=True), slopes.max(axis=-1, keepdims=True)
    sums = np.zeros((2, len(slopes), orbits * steps))
    orbit, start, length = np.arange(orbits), np.zeros(orbits), 1 / panels
    for level in range(depth + 1):
        mean, tilt, unexplained = _simpson(rates, z, g, slopes)
        jumps = np.abs(unexplained) > _JUMP_TOLERANCE * extent[0][:, orbit]
        allowed_bend = _BEND_TOLERANCE * extent[1][:, orbit] + _NOISE * np.abs(mean)
        bends = np.abs(mean - slopes[..., 1::2]) > allowed_bend
        rough = jumps.any(axis=0) | bends.any(axis=0)
        left = start[:, None] + length * np.arange(rough.shape[1])
        if level < depth:
            mean[:, rough] = tilt[:, rough] = 0.0
        elif (where := jumps.any(axis=0)).any():
            speeds = _crossing_speeds(arguments, orbit[np.nonzero(where)[0]], left[where], width)
            _add_impulses(rates, z, mean, jumps, speeds * length)
        _accumulate(sums, orbit, (left + length / 2) * steps, length * steps, mean, tilt, steps)
        if level == depth or not rough.any():
            break
        orbit, start, length = orbit[np.nonzero(rough)[0]], left[rough], length / _PARTS
        nodes = start[:, None] + length / 2 * np.arange(2 * _PARTS + 1)
        index, weights = stencil(nodes * known, width)
        z = np.einsum("pnk,pnkq->qpn", weights, arguments[orbit[:, None, None], index % known])
        g, slopes = _evaluate(rates, z)
    mean, tilt = sums.reshape(2, len(slopes), orbits, steps)
    return Moments(mean, tilt, lowest, highest)


def _evaluate(rates: Split, z: Array) -> tuple[Array, Array]:
    """The nonlinearities and their slopes, along the first axis like the arguments."""
    terms = [*rates.pointwise.forces(z), *rates.pointwise.slopes(z).values()]
    values = np.empty((len(terms), *z.shape[1:]))
    for row, term in zip(values, terms, strict=True):
        row[...] = term
    g, slopes = np.split(values, [rates.force_count])
    # A slope may be infinite at a point, as that of sqrt(abs(z)) is, and still have an integral.
    slopes[~np.isfinite(slopes) & np.isfinite(g).all(axis=0)] = 0.0
    return g, slopes


def _simpson(rates: Split, z: Array, g: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """Each panel's moments, and the part of the change in g that the slopes do not account for."""
    first, middle, last = slopes[..., :-1:2], slopes[..., 1::2], slopes[..., 2::2]
    mean, tilt = (first + 4 * middle + last) / 6, (last - first) / 12
    unexplained = g[..., 2::2] - g[..., :-1:2]
    rise, bend = z[..., 2::2] - z[..., :-1:2], z[..., 2::2] - 2 * z[..., 1::2] + z[..., :-1:2]
    for entry, (i, j) in enumerate(rates.pointwise.pattern):
        unexplained[i] -= mean[entry] * rise[j] + 4 * tilt[entry] * bend[j]
    return mean, tilt, unexplained


def _crossing_speeds(arguments: Array, orbit: Array, time: Array, width: int) -> Array:
    """The logarithmic mean of each argument's speeds just before and after these times.

    With that speed, the exponential of a jump's impulse is the saltation matrix. It is NaN where
    the motion sticks or turns back. Times and speeds count in periods.
    """
    known = arguments.shape[1]
    cell, offset = np.divmod(time * known, 1)
    around = arguments[orbit[:, None], (cell.astype(int)[:, None] + np.arange(-2, 4)) % known]
    earlier, before, _, after, later = known * np.diff(around, axis=1).transpose(1, 2, 0)
    if width > 4:
        # Beyond cubic interpolation, extrapolate each side's speed linearly to the crossing.
        before = before + (before - earlier) * (1 / 2 + offset)
        after = after + (after - later) * (3 / 2 - offset)
    change = after / before - 1
    return before * np.where(change == 0, 1.0, change / np.log1p(change))


def _add_impulses(rates: Split, z: Array, mean: Array, jumps: Array, rise: Array) -> None:
    """Across a jump, the mean slope is the change in g over the ``rise`` of each argument."""
    where = jumps.any(axis=0)
    before, after = z[..., :-1:2][:, where], z[..., 2::2][:, where]
    rise = np.where(np.abs(rise) > 0, rise, after - before)
    for entry, (i, j) in enumerate(rates.pointwise.pattern):
        moved = before.copy()
        moved[j] = after[j]
        quotient = ratio(
            rates.pointwise.forces(moved)[i] - rates.pointwise.forces(before)[i], rise[j]
        )
        # Where g is steep but resolved, Simpson's rule is more accurate than the quotient.
        is_jump = jumps[i, where] & (np.abs(quotient) > _JUMP_RATIO * np.abs(mean[entry, where]))
        mean[entry, where] = np.where(is_jump, quotient, mean[entry, where])


def _accumulate(
    sums: Array, orbit: Array, centre: Array, length: float, mean: Array, tilt: Array, steps: int
) -> None:
    """Add panels, with centres and length counted in steps, to the moments of their steps."""
    step = centre.astype(int)
    slot = (orbit[:, None] * steps + step).ravel()
    shares = (length * mean, length * (length * tilt + (centre - step - 0.5) * mean))
    for totals, share in zip(sums, shares, strict=True):
        for total, weights in zip(totals, share, strict=True):
            total += np.bincount(slot, weights.ravel(), len(total))
