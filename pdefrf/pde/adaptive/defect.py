"""A second opinion on a ring: one step of a Fourier iteration on each of its two edges.

Meshes can agree with each other and all be wrong in two ways. A kink may be crossed only in a
sliver along an edge, which no quadrature point sees. And far below a lightly damped resonance, a
harmonic too high for any of them may ring it. On a finely sampled circle, both show.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import fft

from pdefrf.base.arrays import Array
from pdefrf.pde.rings import mean_slope
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.linear_part import LinearPart
from pdefrf.pde.rings.observables import Observables

_LIGHT_DAMPING = 0.15
_NODES_PER_WAVE = 6
_MOST_POINTS = 2**16
_OUTPUT_POINTS = 2**13
_SAMPLES_AT_ONCE = 200_000


class Correction(NamedTuple):
    """Observables over their amplitude, with shape (rings, 2 edges, observables, phases).

    Attributes:
        rings: Which rings of the batch these are.
        before: Gives the finite-element solution at the same phases.
        after: The result of the step.
        ripple_free: The same, without what it adds at harmonics that the mesh cannot hold. None
            if the system has no resonance up there.
    """

    rings: Array
    before: Callable[[], Array]
    after: Array
    ripple_free: Array | None


def corrections(
    observables: Observables, batch: Batch, rings: Array, tol: float
) -> Iterator[Correction]:
    """The step on the edges of the given rings, in parts."""
    linear, shape = observables.linear, batch.sector.shape
    resolved = shape.sectors * shape.degree // _NODES_PER_WAVE
    ringing = _highest_ringing(linear, batch.omega[rings])
    # A kink at a crest between samples is missed by about (π / points)² / 2.
    for_kinks = min(8 / np.sqrt(tol), 2048) if linear.rates.is_kinked else 0
    least = max(own := 2 * shape.degree * shape.sectors, for_kinks, 4 * linear.orders[-1])
    if not observables.is_linear:
        # A nonlinear output can have features far narrower than anything in the states.
        least = max(_OUTPUT_POINTS, min(16 * least, 8 * _MOST_POINTS))
    needed = np.maximum(least, 4 * ringing)
    counts = np.where(needed > own, 2 ** np.ceil(np.log2(needed)).astype(int), own)
    for points in np.unique(counts).tolist():
        alike = np.flatnonzero(counts == points)
        step = max(1, _SAMPLES_AT_ONCE // (points * linear.signals * max(len(linear.rest_g), 1)))
        for start in range(0, len(alike), step):
            part = alike[start : start + step]
            cutoff = resolved if ringing[part].max() > resolved else None
            yield Correction(
                rings[part], *_step(observables, batch.take(rings[part]), points, cutoff)
            )


def _highest_ringing(linear: LinearPart, omega: Array) -> Array:
    """For each frequency, the highest harmonic within reach that meets a lightly damped pole."""
    poles = linear.plant.poles[
        np.abs(linear.plant.poles.real) < _LIGHT_DAMPING * np.abs(linear.plant.poles)
    ]
    orders = np.abs(poles) / omega[:, None] * linear.rates.active.any()
    return np.where(4 * orders < _MOST_POINTS, orders, 0.0).max(axis=1, initial=0.0)


def _step(
    observables: Observables, batch: Batch, points: int, cutoff: int | None
) -> tuple[Callable[[], Array], Array, Array | None]:
    linear, sector = observables.linear, batch.sector
    amplitude = np.outer(batch.amplitude, sector.radius_at(np.array([0.0, 1.0]))).ravel()

    def on_edges(fields: Array) -> Array:
        circles = sector.on_circles(fields, (0.0, 1.0)).swapaxes(1, 2)
        return circles.reshape(len(amplitude), *circles.shape[2:])

    def as_channels(signals: Array) -> Array:
        period = signals[..., : points // 2] if observables.are_odd else signals
        scaled = observables.over_amplitude(period, amplitude[:, None, None])
        return scaled.reshape(len(batch), 2, *scaled.shape[1:])

    z = _resampled(on_edges(batch.fields[:, observables.arguments]), points)
    stepped = _next_spectrum(linear, np.repeat(batch.omega, 2), amplitude, z, sector.shape.odd)
    after, ripple_free = as_channels(fft.irfft(stepped, points, norm="forward")), None
    if cutoff is not None:
        own = _spectrum(on_edges(batch.fields))
        stepped[..., cutoff:] = 0.0
        stepped[..., cutoff : own.shape[2]] = own[..., cutoff:]
        ripple_free = as_channels(fft.irfft(stepped, points, norm="forward"))
    return lambda: as_channels(_resampled(on_edges(batch.fields), points)), after, ripple_free


def _next_spectrum(
    linear: LinearPart, omega: Array, amplitude: Array, z: Array, odd: bool
) -> Array:
    """Of all signals, for the forces that these arguments (circles, arguments, phases) cause."""
    points, at_harmonics = z.shape[2], linear.at_harmonics(omega)
    spectrum = np.zeros((len(z), linear.signals, points // 2 + 1), complex)
    phasors = at_harmonics[:, :, 0]
    if linear.rates.active.any():
        z, held = z[..., : points // (1 + odd)], slice(int(odd), -1, 1 + odd)
        mean = mean_slope.mean_slopes(linear, z)
        forces = mean_slope.remainder(linear, z, mean)
        # Padded with zeros, half a period has half of the odd harmonics.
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
    """Without the highest harmonic, whose sine the samples cannot see."""
    return fft.rfft(circles, norm="forward")[..., :-1]


def _resampled(circles: Array, points: int) -> Array:
    if circles.shape[-1] == points:
        return circles
    return fft.irfft(_spectrum(circles), points, norm="forward")
