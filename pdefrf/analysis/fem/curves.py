"""The finite-element method of a sweep: one surface for each frequency, read at all amplitudes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.request import SweepRequest
from pdefrf.model.split import Split
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.waveform import HIGHEST, LOWEST, MEAN
from pdefrf.pde.adaptive.estimate import Gains, sizes
from pdefrf.pde.adaptive.refinement import Refinement
from pdefrf.pde.adaptive.sequence import RingSequence, SolvedRing
from pdefrf.pde.rings.observables import between_radial_nodes, radial_nodes
from pdefrf.pde.rings.sector import sector_of
from pdefrf.pde.rings.solver import SOLVER_ACCURACY, RingSolver
from pdefrf.periodic.stability.floquet import stability
from pdefrf.periodic.sweeps.differences import periodic_curve

_STABILITY_SAMPLES = 2_000_000
_SHRINKINGS = (0.0, 1e-4, 1e-3, 1e-2, 4e-2)


def fem_curves(
    request: SweepRequest, frequencies: Sequence[float]
) -> Iterator[tuple[float, AmplitudeCurve]]:
    """Each frequency with its curve, in the order in which they are finished."""
    amplitudes, tol = request.amplitudes, request.tol
    solver = RingSolver(request.dynamics, False, SOLVER_ACCURACY * tol, request.petsc_options)
    refinement = Refinement(solver, Gains(tol, amplitudes))
    for sequence in refinement.sequences(frequencies, amplitudes[0], amplitudes[-1], amplitudes[0]):
        yield sequence.omega, read_curve(solver, sequence, amplitudes, request.is_convergent)


def read_curve(
    solver: RingSolver, sequence: RingSequence, amplitudes: Array, is_convergent: bool
) -> AmplitudeCurve:
    """The gains of a finished chain. Their stability is checked unless it has been proved."""
    observables, status = solver.observables, why_it_ends(solver.dynamics, sequence, is_convergent)
    curve = AmplitudeCurve.blank(
        len(amplitudes), len(observables.rest_outputs), status, sequence.limit
    )
    holding = held_by_rings(sequence, amplitudes)
    for degree in {ring.shape.degree for ring, _ in holding}:
        rings, spans = zip(
            *(pair for pair in holding if pair[0].shape.degree == degree), strict=True
        )
        held = np.array([row for span in spans for row in range(span.start, span.stop)])
        owner = np.repeat(np.arange(len(rings)), [span.stop - span.start for span in spans])
        inner, outer = np.array([(ring.inner, ring.outer) for ring in rings])[owner].T
        weights = between_radial_nodes(degree, (amplitudes[held] - inner) / (outer - inner))
        profiles = np.array([ring.profile for ring in rings])[owner, observables.outputs]
        curve.summary[held] = (weights[:, None, None] @ profiles)[:, :, 0]
        curve.error[held] = np.array([ring.error for ring in rings])[owner, observables.outputs]
        curve.status[held] = Status.OK
    offsets = observables.rest_outputs / amplitudes[:, None]
    curve.summary[..., [MEAN, HIGHEST, LOWEST]] += offsets[..., None]
    curve.error[:] = ratio(curve.error, sizes(curve.summary))
    if not is_convergent:
        curve.status[unstable_among(solver, sequence, amplitudes)] = Status.UNSTABLE
    return curve


def why_it_ends(dynamics: Dynamics, sequence: RingSequence, is_convergent: bool) -> Status:
    """The chain's status, with a second opinion: a fold and a failure of Newton look alike."""
    if sequence.status not in (Status.FOLD, Status.DIVERGED) or not sequence.limit:
        return sequence.status
    if is_convergent:
        return Status.DIVERGED
    [beyond] = periodic_curve(
        dynamics, sequence.omega, np.array([1.01 * sequence.limit]), 1e-2
    ).status
    return {Status.FOLD: Status.FOLD, Status.OK: Status.DIVERGED}.get(
        Status(beyond), sequence.status
    )


def held_by_rings(sequence: RingSequence, amplitudes: Array) -> list[tuple[SolvedRing, slice]]:
    """The trusted pieces that hold any of the increasing amplitudes, and which they hold."""
    ends = np.searchsorted(amplitudes, [p.outer * (1 + 1e-13) for p in sequence.trusted]).tolist()
    spans = zip(sequence.trusted, [0, *ends], ends, strict=False)
    return [(ring, slice(start, end)) for ring, start, end in spans if start < end]


def unstable_among(solver: RingSolver, sequence: RingSequence, amplitudes: Array) -> Array:
    """Which of the increasing amplitudes have a circle that is not asymptotically stable."""
    linear, unstable = solver.linear, np.zeros(len(amplitudes), dtype=bool)
    by_length: dict[int, list[tuple[Array, Array]]] = defaultdict(list)

    def check(length: int) -> None:
        indices, orbits = map(np.concatenate, zip(*by_length.pop(length), strict=True))
        unstable[indices] = ~_are_stable(linear.rates, sequence.omega, linear.rest + orbits)

    for ring, held in held_by_rings(sequence, amplitudes):
        degree, arguments = ring.shape.degree, ring.fields[: linear.arguments]
        circles = (
            sector_of(ring.shape).on_circles(arguments, radial_nodes(degree)).transpose(1, 2, 0)
        )
        length, step = circles.shape[1], max(1, _STABILITY_SAMPLES // max(circles[0].size, 1))
        for start in range(held.start, held.stop, step):
            indices = np.arange(start, min(start + step, held.stop))
            weights = between_radial_nodes(degree, ring.fractions(amplitudes[indices]))
            by_length[length].append((indices, np.tensordot(weights, circles, axes=1)))
            if sum(orbits.size for _, orbits in by_length[length]) > _STABILITY_SAMPLES:
                check(length)
    for length in list(by_length):
        check(length)
    return unstable


def _are_stable(rates: Split, omega: float, orbits: Array) -> Array:
    """An orbit that overshoots the model's domain by the mesh's error is drawn in until it fits."""
    stable, open_ = np.zeros(len(orbits), dtype=bool), np.arange(len(orbits))
    for shrinking in _SHRINKINGS:
        some = orbits[open_]
        some -= shrinking * (some - some.mean(axis=1, keepdims=True))
        verdict = stability(rates, np.full(len(some), omega), some)
        stable[open_] = verdict.stable
        if not len(open_ := open_[np.isnan(verdict.growth)]):
            break
    return stable
