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
from pdefrf.periodic.torus.balance import Grid, Torus, harmonics_of, spectrum_of
from pdefrf.periodic.torus.thresholds import (
    CLOSED_FACTOR,
    CRESTS,
    LARGEST_RATIO,
    LEAST_RIPPLE,
    MOST_CLOSED_SAMPLES,
    MOST_ZOOMS,
    NEAR_PEAK,
    PATCH_POINTS,
    PEAK_SHARE,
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
    spectrum = spectrum_of(y)
    if closed := _closed_ratio(fine, tol):
        summary, rough = (_along_curve(torus, closed) for torus in (fine, coarse))
        crest = np.abs(summary - rough)[:, [HIGHEST, LOWEST]].max(axis=1)
        gap = crest
    else:
        summary = _over_torus(fine, y, spectrum)
        sampled = other[:, :: steps[0], :: steps[1]]
        rough = _over_torus(coarse, sampled, spectrum_of(sampled))
        summary[:, [HIGHEST, LOWEST]], missed = _extremes(fine, y, tol)
        is_near = np.abs(y) >= NEAR_PEAK * np.abs(y).max(axis=(1, 2), keepdims=True)
        crest = np.maximum(np.abs(np.where(is_near, y - other, 0.0)).max(axis=(1, 2)), missed)
        gap = np.sqrt(np.mean((y - other) ** 2, axis=(1, 2)))
    extremes = coarse.sizes + np.abs(dynamics.equilibrium)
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
    # A real field's line (k, l) is the conjugate of (−k, −l).
    signs = np.where(m < 0, -1, 1)
    lines = spectrum[:, signs * k % y.shape[1], signs * m * is_held] * is_held
    lines = 2j * np.where(m < 0, lines.conj(), lines)
    multiples = spectrum[:, 2 * k[0] : y.shape[1] // 2 : k[0], 0]
    distortion = np.sqrt(2) * np.linalg.norm(multiples, axis=1)
    leading = y.mean((1, 2)), y.std((1, 2)), distortion, y.max((1, 2)), y.min((1, 2))
    return np.c_[np.transpose(leading), np.ascontiguousarray(lines).view(float)]


def _along_curve(torus: Torus, closed: Fraction) -> Array:
    """With θ₁ = q θ and θ₂ = p θ, the line (k, l) is the harmonic kq + lp of θ."""
    (k, m), p, q = harmonics_of(torus.grid), closed.numerator, closed.denominator
    points = next_power_of_two(2 * (q * torus.grid[0] + abs(p) * torus.grid[1]))
    points = min(points, MOST_CLOSED_SAMPLES)
    merged, lines = np.zeros((points, len(torus.signals)), complex), torus.signals * (1 + (m > 0))
    np.add.at(merged, (k[:, None] * q + m * p) % points, np.moveaxis(lines, 0, -1))
    signals = fft.ifft(merged.T, norm="forward").real
    y = np.ascontiguousarray(torus.outputs_of(signals, q * phases(points), p * phases(points)))
    spectrum, orders = fft.fft(y, norm="forward"), np.array(torus.tones.lines) @ (q, p)
    lines = np.where(orders, 2j, 1j) * spectrum[:, orders % points] * (2 * np.abs(orders) < points)
    multiples = spectrum[:, 2 * orders[0] : points // 2 : orders[0]]
    leading = summarise(y, (1,))[:, :SINE]
    leading[:, DISTORTION] = np.sqrt(2) * np.linalg.norm(multiples, axis=1)
    return np.c_[leading, np.ascontiguousarray(lines).view(float)]


def _extremes(torus: Torus, y: Array, tol: float) -> tuple[Array, Array]:
    """Each output's highest and lowest value, and what the search may have missed of its peak.

    The larger in size is sought between the samples.
    """
    found, steps = np.c_[y.max(axis=(1, 2)), y.min(axis=(1, 2))], 2 * np.pi / np.array(y.shape[1:])
    crests = [(output, at) for output, values in enumerate(y) for at in _crests(np.abs(values))]
    missed = np.zeros(len(y))
    if not crests:
        return found, missed
    outputs, centres = map(np.array, zip(*crests, strict=True))
    centres, rows = centres * steps, np.arange(len(outputs))
    for _ in range(MOST_ZOOMS):
        patches = centres[:, :, None] + steps[:, None] * np.linspace(-1, 1, PATCH_POINTS)
        values = torus.outputs_on(patches[:, 0], patches[:, 1])[outputs, rows]
        np.maximum.at(found[:, 0], outputs, values.max(axis=(1, 2)))
        np.minimum.at(found[:, 1], outputs, values.min(axis=(1, 2)))
        sizes = np.abs(values).reshape(len(rows), -1)
        places = np.transpose(np.unravel_index(sizes.argmax(axis=1), values.shape[1:]))
        centres = np.take_along_axis(patches, places[..., None], axis=2)[..., 0]
        steps = steps * 2 / (PATCH_POINTS - 1)
        # The fall across a patch bounds what lies between its points, for a rounded top.
        rises = np.ptp(sizes, axis=1) / PATCH_POINTS**2
        if np.all(rises <= PEAK_SHARE * tol * sizes.max(axis=1)):
            break
    # At a jump the fall never shrinks, but what is left of the patch does.
    np.maximum.at(missed, outputs, np.minimum(rises, PEAK_SHARE * tol * sizes.max(axis=1)))
    return found, missed


def _crests(size: Array) -> Array:
    """The rows and columns of the highest samples that no neighbour exceeds."""
    i, j = np.nonzero(size >= NEAR_PEAK * size.max())
    (rows, columns), own = size.shape, size[i, j]
    around = size[i - 1, j], size[(i + 1) % rows, j], size[i, j - 1], size[i, (j + 1) % columns]
    crests = np.flatnonzero(own >= np.max(around, axis=0))
    return np.c_[i, j][crests[np.argsort(-own[crests])[:CRESTS]]]


def _tails(spectrum: Array, coarse: Grid, sizes: Array) -> Array:
    power = np.tensordot(1 / (sizes**2 + TINY), spectrum.real**2 + spectrum.imag**2, 1)
    rows, columns = coarse[0] // 4, coarse[1] // 4
    return np.sqrt([power[rows + 1 : -rows].sum(), power[:, columns + 1 :].sum()])
