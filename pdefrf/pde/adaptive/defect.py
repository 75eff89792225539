"""A second opinion on a ring: one step of a Fourier iteration on each of its two edges.

The coarse and the fine solution can agree and both be wrong, in two ways. A kink may be crossed
only in a sliver along an edge, which holds no quadrature point. And far below a lightly damped
resonance, a harmonic too high for either mesh may excite it, which adds a ripple to the waveform.
Both errors show on a finely sampled circle.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import fft

from pdefrf.base.arrays import Array
from pdefrf.pde.adaptive.thresholds import (
    KINK_POINTS_FACTOR,
    LIGHT_DAMPING,
    MAX_KINK_POINTS,
    MAX_OUTPUT_POINTS,
    MAX_RINGING_POINTS,
    MIN_OUTPUT_POINTS,
    NODES_PER_WAVE,
    OUTPUT_OVERSAMPLING,
    POINTS_PER_WAVE,
    SAMPLES_AT_ONCE,
)
from pdefrf.pde.rings import mean_slope
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.linear_part import LinearPart
from pdefrf.pde.rings.observables import Observables
from pdefrf.pde.rings.thresholds import SAMPLES_PER_DEGREE


class Correction(NamedTuple):
    """Observables over their amplitude, with shape (rings, 2 edges, observables, phases).

    Attributes:
        rings: Which rings of the batch these are.
        before: Gives the finite-element solution at the same phases.
        after: The result of the step.
        ripple_free: The same, without what the step adds at harmonics that the mesh cannot resolve.
            None if the system has no resonance at those harmonics.
    """

    rings: Array
    before: Callable[[], Array]
    after: Array
    ripple_free: Array | None


def corrections(
    observables: Observables, batch: Batch, rings: Array, tol: float
) -> Iterator[Correction]:
    """The step on the edges of the given rings, in groups that need equally many samples."""
    linear, shape = observables.linear, batch.sector.shape
    resolved = shape.sectors * shape.degree // NODES_PER_WAVE
    ringing = _highest_ringing(linear, batch.omega[rings])
    for_kinks = (
        min(KINK_POINTS_FACTOR / np.sqrt(tol), MAX_KINK_POINTS) if linear.rates.is_kinked else 0
    )
    own = SAMPLES_PER_DEGREE * shape.degree * shape.sectors
    least = max(own, for_kinks, POINTS_PER_WAVE * linear.orders[-1])
    if not observables.is_linear:
        least = max(MIN_OUTPUT_POINTS, min(OUTPUT_OVERSAMPLING * least, MAX_OUTPUT_POINTS))
    needed = np.maximum(least, POINTS_PER_WAVE * ringing)
    counts = np.where(needed > own, 2 ** np.ceil(np.log2(needed)).astype(int), own)
    for points in np.unique(counts).tolist():
        alike = np.flatnonzero(counts == points)
        step = max(1, SAMPLES_AT_ONCE // (points * linear.signals * max(len(linear.rest_g), 1)))
        for start in range(0, len(alike), step):
            part = alike[start : start + step]
            cutoff = resolved if ringing[part].max() > resolved else None
            yield Correction(
                rings[part], *_step(observables, batch.take(rings[part]), points, cutoff)
            )


def _highest_ringing(linear: LinearPart, omega: Array) -> Array:
    """For each frequency, the highest harmonic |p| / ω of a lightly damped pole p, or else 0."""
    poles = linear.plant.poles[
        np.abs(linear.plant.poles.real) < LIGHT_DAMPING * np.abs(linear.plant.poles)
    ]
    orders = np.abs(poles) / omega[:, None] * linear.rates.active.any()
    return np.where(POINTS_PER_WAVE * orders < MAX_RINGING_POINTS, orders, 0.0).max(
        axis=1, initial=0.0
    )


def _step(
    observables: Observables, batch: Batch, points: int, cutoff: int | None
) -> tuple[Callable[[], Array], Array, Array | None]:
    linear, sector = observables.linear, batch.sector
    amplitude = np.outer(batch.amplitude, sector.radius_at(np.array([0.0, 1.0]))).ravel()

    def on_edges(fields: Array) -> Array:
        circles = sector.on_circles(fields, (0.0, 1.0)).swapaxes(1, 2)
        return circles.reshape(len(amplitude), *circles.shape[2:])

    def as_observables(signals: Array) -> Array:
        period = signals[..., : points // 2] if observables.are_odd else signals
        scaled = observables.over_amplitude(period, amplitude[:, None, None])
        return scaled.reshape(len(batch), 2, *scaled.shape[1:])

    z = _resampled(on_edges(batch.fields[:, observables.arguments]), points)
    stepped = _next_spectrum(linear, np.repeat(batch.omega, 2), amplitude, z, sector.shape.odd)
    after, ripple_free = as_observables(fft.irfft(stepped, points, norm="forward")), None
    if cutoff is not None:
        own = _spectrum(on_edges(batch.fields))
        stepped[..., cutoff:] = 0.0
        stepped[..., cutoff : own.shape[2]] = own[..., cutoff:]
        ripple_free = as_observables(fft.irfft(stepped, points, norm="forward"))
    return lambda: as_observables(_resampled(on_edges(batch.fields), points)), after, ripple_free


def _next_spectrum(
    linear: LinearPart, omega: Array, amplitude: Array, z: Array, odd: bool
) -> Array:
    """The spectra of all signals after one step, z_K + G_K (g(z) − K z), as in `rings/fast.py`.

    The arguments z have the shape (circles, arguments, phases).
    """
    points, at_harmonics = z.shape[2], linear.at_harmonics(omega)
    spectrum = np.zeros((len(z), linear.signals, points // 2 + 1), complex)
    phasors = at_harmonics[:, :, 0]
    if linear.rates.active.any():
        z, held = z[..., : points // (1 + odd)], slice(int(odd), -1, 1 + odd)
        mean = mean_slope.mean_slopes(linear, z)
        forces = mean_slope.remainder(linear, z, mean)
        # Half a period of an odd signal, padded with zeros, has its odd harmonics at half size.
        forces = (1 + odd) * fft.rfft(forces, points, norm="forward")[..., held]
        multiples = 1j * np.arange(points // 2 + 1)[held]
        transfer = linear.transfers(omega, multiples, key=(points, odd))
        transfer = mean_slope.closed_loop(linear, transfer, mean)
        spectrum[..., held] = mean_slope.response(transfer, forces)
        is_cancelled = mean_slope.cancelled(transfer, forces, at_harmonics)
        phasors = mean_slope.linear_phasors(linear, at_harmonics, mean)
        spectrum[is_cancelled], phasors[is_cancelled] = 0.0, 0.0
    spectrum[..., linear.orders] += phasors * amplitude[:, None, None] / 2j
    return spectrum


def _spectrum(circles: Array) -> Array:
    """The Fourier coefficients without the Nyquist harmonic, whose sine the samples cannot see."""
    return fft.rfft(circles, norm="forward")[..., :-1]


def _resampled(circles: Array, points: int) -> Array:
    if circles.shape[-1] == points:
        return circles
    return fft.irfft(_spectrum(circles), points, norm="forward")
