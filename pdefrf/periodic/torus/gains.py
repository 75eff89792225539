"""The summary of each output on a torus, and its error from a solution on a coarser grid.

If the tones are in the ratio of small integers, the motion is one closed curve on the torus, and
depends on their phases. Its gains are then taken along that curve, where lines coincide and add.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import fft

from pdefrf.base.arrays import TINY, Array, ratio
from pdefrf.model.linear_part import ROUNDING
from pdefrf.model.tones import whole_ratio
from pdefrf.numerics.distortion import FAINT_HARMONIC, spectral_gaps
from pdefrf.numerics.samples import next_power_of_two
from pdefrf.numerics.waveform import (
    DISTORTION,
    HIGHEST,
    LOWEST,
    MEAN,
    SINE,
    SPREAD,
    phases,
    summarise,
)
from pdefrf.periodic.torus.balance import Grid, Torus, harmonics_of
from pdefrf.periodic.torus.thresholds import (
    CLOSED_FACTOR,
    CRESTS,
    LARGEST_RATIO,
    LEAST_RIPPLE,
    MOST_CLOSED_SAMPLES,
    NEAR_PEAK,
    PATCH_POINTS,
    ZOOMS,
)


class TorusGains(NamedTuple):
    """As in an `AmplitudeCurve`, for one amplitude.

    Attributes:
        tails: For each phase, the outputs' share beyond half of the coarser grid's lines.
    """

    summary: Array
    error: Array
    spectral_error: Array
    tails: Array


def measured(fine: Torus, coarse: Torus, tol: float) -> TorusGains:
    """The coarse solution is also sampled coarsely, so that the gap shows both errors."""
    grid, dynamics = fine.grid, fine.dynamics
    y, other = fine.outputs(grid), coarse.outputs(grid)
    steps = [big // small for big, small in zip(grid, coarse.grid, strict=True)]
    spectrum = fft.fft2(y, norm="forward")
    if closed := _closed_ratio(fine, tol):
        summary, rough = (_along_curve(torus, closed) for torus in (fine, coarse))
        crest = np.abs(summary - rough)[:, [HIGHEST, LOWEST]].max(axis=1)
        gap = crest
    else:
        summary = _over_torus(fine, y, spectrum)
        sampled = other[:, :: steps[0], :: steps[1]]
        rough = _over_torus(coarse, sampled, fft.fft2(sampled, norm="forward"))
        summary[:, [HIGHEST, LOWEST]] = _extremes(fine, y)
        is_near = np.abs(y) >= NEAR_PEAK * np.abs(y).max(axis=(1, 2), keepdims=True)
        crest = np.abs(np.where(is_near, y - other, 0.0)).max(axis=(1, 2))
        gap = np.sqrt(np.mean((y - other) ** 2, axis=(1, 2)))
    extremes = np.abs(fine.states).sum(axis=(1, 2)) + np.abs(dynamics.equilibrium)
    u = dynamics.extreme_inputs(fine.amplitude, fine.tones.frequencies[0])
    rounding = ROUNDING * np.nan_to_num(dynamics.outputs.term_sizes(extremes, u)).max(axis=0)
    gap = np.maximum(gap, np.abs(summary - rough)[:, [MEAN, SPREAD]].max(axis=1))
    size = np.maximum(summary[:, SPREAD], LEAST_RIPPLE * np.abs(summary[:, MEAN]))
    first = np.maximum(np.hypot(*summary[:, SINE : SINE + 2].T), FAINT_HARMONIC * size)
    spectral = spectral_gaps(summary - rough) + rounding[:, None]
    peak = np.abs(summary[:, [HIGHEST, LOWEST]]).max(axis=1)
    errors = (
        ratio(gap + rounding, size),
        ratio(crest, peak),
        ratio(spectral[:, 1] - rounding, first),
    )
    error = np.where(peak > rounding, np.max(errors, axis=0), 0.0)
    return TorusGains(
        summary / fine.amplitude,
        error,
        spectral / fine.amplitude,
        _tails(spectrum, coarse.grid, size),
    )


def _closed_ratio(torus: Torus, tol: float) -> Fraction | None:
    first, second = torus.tones.frequencies
    largest = int(min(CLOSED_FACTOR / np.sqrt(tol), LARGEST_RATIO))
    found = whole_ratio(second / first, largest)
    if found is None or abs(found.numerator) > largest:
        return None
    return found


def _over_torus(torus: Torus, y: Array, spectrum: Array) -> Array:
    k, m = np.array(torus.tones.lines).T
    is_held = (2 * np.abs(k) < y.shape[1]) & (2 * np.abs(m) < y.shape[2])
    lines = 2j * spectrum[:, k % y.shape[1], m % y.shape[2]] * is_held
    multiples = spectrum[:, 2 * k[0] : y.shape[1] // 2 : k[0], 0]
    distortion = np.sqrt(2) * np.linalg.norm(multiples, axis=1)
    leading = y.mean((1, 2)), y.std((1, 2)), distortion, y.max((1, 2)), y.min((1, 2))
    return np.c_[np.transpose(leading), np.ascontiguousarray(lines).view(float)]


def _along_curve(torus: Torus, closed: Fraction) -> Array:
    """With θ₁ = q θ and θ₂ = p θ, the line (k, l) is the harmonic kq + lp of θ."""
    (k, m), p, q = harmonics_of(torus.grid), closed.numerator, closed.denominator
    points = next_power_of_two(2 * (q * torus.grid[0] + abs(p) * torus.grid[1]))
    points = min(points, MOST_CLOSED_SAMPLES)
    merged = np.zeros((points, len(torus.states)), complex)
    np.add.at(
        merged, (k[:, None] * q + m * p) % points, np.moveaxis(torus.states * (1 + (m > 0)), 0, -1)
    )
    x = torus.dynamics.equilibrium + fft.ifft(merged, axis=0, norm="forward").real
    u = torus.tones.on_torus(q * phases(points), p * phases(points), torus.amplitude)
    y = np.ascontiguousarray(torus.dynamics.outputs(x, u).T)
    spectrum, orders = fft.fft(y, norm="forward"), np.array(torus.tones.lines) @ (q, p)
    lines = np.where(orders, 2j, 1j) * spectrum[:, orders % points] * (2 * np.abs(orders) < points)
    multiples = spectrum[:, 2 * orders[0] : points // 2 : orders[0]]
    leading = summarise(y, (1,))[:, :SINE]
    leading[:, DISTORTION] = np.sqrt(2) * np.linalg.norm(multiples, axis=1)
    return np.c_[leading, np.ascontiguousarray(lines).view(float)]


def _extremes(torus: Torus, y: Array) -> Array:
    """Each output's highest and lowest value. The larger in size is sought between the samples."""
    found = np.stack([y.max(axis=(1, 2)), y.min(axis=(1, 2))], axis=1)
    for output, size in enumerate(np.abs(y)):
        is_crest = np.ones(size.shape, dtype=bool)
        for shift, axis in ((1, 0), (-1, 0), (1, 1), (-1, 1)):
            is_crest &= size >= np.roll(size, shift, axis)
        crests = np.flatnonzero(is_crest & (size >= NEAR_PEAK * size.max()))
        crests = crests[np.argsort(-size.flat[crests])[:CRESTS]]
        steps = 2 * np.pi / np.array(size.shape)
        centres = np.transpose(np.unravel_index(crests, size.shape)) * steps
        for _ in range(ZOOMS if len(crests) else 0):
            patches = centres[:, :, None] + steps[:, None] * np.linspace(-1, 1, PATCH_POINTS)
            values = torus.outputs_on(patches[:, 0], patches[:, 1])[output]
            best = np.abs(values).reshape(len(values), -1).argmax(axis=1)
            places = np.transpose(np.unravel_index(best, values.shape[1:]))
            centres = np.take_along_axis(patches, places[..., None], axis=2)[..., 0]
            steps = steps * 2 / (PATCH_POINTS - 1)
            found[output] = max(found[output, 0], values.max()), min(found[output, 1], values.min())
    return found


def _tails(spectrum: Array, coarse: Grid, sizes: Array) -> Array:
    power = np.sum(ratio(np.abs(spectrum), sizes[:, None, None] + TINY) ** 2, axis=0)
    tails = []
    for axis, points in enumerate(coarse):
        along = power.sum(axis=1 - axis)
        tails.append(along[points // 4 + 1 : len(along) - points // 4].sum())
    return np.sqrt(tails)
