"""A second opinion on a ring: one step of a Fourier iteration on each of its two edges.

The coarse and the fine solution can agree and both be wrong, in two ways. A kink may be crossed
only in a sliver along an edge, which holds no quadrature point. And far below a lightly damped
resonance, a harmonic too high for either mesh may excite it, which adds a ripple to the waveform.
Both errors show on a finely sampled circle.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.linear_part import LinearPart
from pdefrf.numerics import native
from pdefrf.numerics.fourier import circle, held_harmonics, upsample
from pdefrf.pde.adaptive.thresholds import (
    CORNER_POINTS_FACTOR,
    KINK_POINTS_FACTOR,
    LIGHT_DAMPING,
    MAX_CORNER_POINTS,
    MAX_KINK_POINTS,
    MAX_OUTPUT_POINTS,
    MAX_RINGING_POINTS,
    MIN_OUTPUT_POINTS,
    NODES_PER_WAVE,
    OUTPUT_OVERSAMPLING,
    POINTS_PER_WAVE,
    SAMPLES_AT_ONCE,
)
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.observables import Observables
from pdefrf.pde.rings.thresholds import SAMPLES_PER_DEGREE


class Correction(NamedTuple):
    """Observables over their amplitude, with shape (rings, 2 edges, observables, phases).

    Attributes:
        rings: Which rings of the batch these are.
        before: Gives the finite-element solution at the same phases, or at equal steps among them.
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
    least = max(own, for_kinks, POINTS_PER_WAVE * linear.exact_orders[-1])
    if not observables.is_linear:
        least = max(MIN_OUTPUT_POINTS, min(OUTPUT_OVERSAMPLING * least, MAX_OUTPUT_POINTS))
    needed = np.maximum(least, POINTS_PER_WAVE * ringing)
    counts = np.where(needed > own, 2 ** np.ceil(np.log2(needed)).astype(int), own)
    if observables.has_corners:
        needed = np.maximum(needed, min(CORNER_POINTS_FACTOR / tol, MAX_CORNER_POINTS))
        counts = own * 2 ** np.ceil(np.log2(needed / own)).astype(int)
    for points, has_ripple in sorted(
        set(zip(counts.tolist(), (ringing > resolved).tolist(), strict=True))
    ):
        alike = rings[(counts == points) & ((ringing > resolved) == has_ripple)]
        step = max(1, SAMPLES_AT_ONCE // (points * linear.signals))
        for part in (alike[start : start + step] for start in range(0, len(alike), step)):
            cutoff = resolved if has_ripple else None
            yield Correction(part, *_step(observables, batch.take(part), points, cutoff))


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
    linear, sector, odd = observables.linear, batch.sector, batch.sector.shape.odd
    amplitude = np.outer(batch.amplitude, sector.radius_at(np.array([0.0, 1.0]))).ravel()
    arcs = sector.on_arcs(batch.fields, (0.0, 1.0)).swapaxes(1, 2)
    arcs = arcs.reshape(len(amplitude), *arcs.shape[2:])
    grids = *circle(arcs.shape[-1] * (1 + odd), odd), *circle(points, odd)
    multiples = 1j * held_harmonics(points, odd)
    omega, inputs = np.repeat(batch.omega, 2), None
    if linear.is_sampled:
        each = map(partial(linear.sampled_inputs, points), amplitude.tolist(), omega.tolist())
        inputs = np.array([u[: points // (1 + odd)].T for u in each])
    loop = linear.loop(omega, amplitude, multiples, (points, odd), inputs)

    def as_observables(signals: Array) -> Array:
        scaled = observables.over_amplitude(signals, amplitude[:, None, None], omega)
        return scaled.reshape(len(batch), 2, *scaled.shape[1:])

    def stepped(own_from: int | None) -> Array:
        """z_K + G_K (g(z) − K z), with the ring's own harmonics from one on."""
        return as_observables(
            native.fourier_step(*grids, *loop, linear.exact_orders, arcs, own_from)
        )

    def before() -> Array:
        """A Fourier series would ring at a corner, so there the ring's own samples have to do."""
        own = arcs if observables.has_corners else upsample(arcs[..., None], points, odd)[..., 0]
        return as_observables(own.copy())

    return (
        before,
        stepped(None),
        None if cutoff is None else stepped(cutoff),
    )
