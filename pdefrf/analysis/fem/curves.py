"""The finite-element method of a sweep: one surface for each frequency, read at all amplitudes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.waveform import HIGHEST, LOWEST, MEAN
from pdefrf.pde.adaptive.estimate import Gains, sizes
from pdefrf.pde.adaptive.refinement import Refinement
from pdefrf.pde.adaptive.sequence import RingSequence, SolvedRing
from pdefrf.pde.rings.observables import between_radial_nodes, radial_nodes
from pdefrf.pde.rings.sector import sector_of
from pdefrf.pde.rings.solver import RingSolver
from pdefrf.pde.rings.thresholds import SOLVER_ACCURACY
from pdefrf.periodic.multiple_shooting import MOST_STATES
from pdefrf.periodic.stability.small_gain import quick_stability
from pdefrf.periodic.sweeps.differences import periodic_curve
from pdefrf.periodic.sweeps.simulation import simulated_curve

# Fitted: where the rings end, the time domain is tried at this multiple of the amplitude, and
# to this tolerance. Decides between "fold" and "diverged".
_BEYOND_THE_END, _SECOND_OPINION_TOLERANCE = 1.01, 1e-2
# Fitted: relative room for rounding, so that an amplitude on a ring's outer edge belongs to it.
_EDGE_SLACK = 1e-13
# Limit: the samples of orbits that are gathered before their stability is computed.
_STABILITY_SAMPLES = 2_000_000
# Fitted: the shares by which an orbit is shrunk, in turn, until the model is defined along it. An
# orbit that needs more than the last counts as unstable.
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
    """The gains of a finished ring sequence. Stability is checked unless it has been proved."""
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
    """The sequence's status, checked in the time domain a little beyond its end.

    To the rings, a fold and a failure of Newton's method look alike. A convergent system has no
    folds.
    """
    if sequence.status not in (Status.FOLD, Status.DIVERGED) or not sequence.limit:
        return sequence.status
    if is_convergent:
        return Status.DIVERGED
    amplitudes = np.array([_BEYOND_THE_END * sequence.limit])
    request = SweepRequest(dynamics, amplitudes, _SECOND_OPINION_TOLERANCE)
    # Integration is quicker, but gives up on a transient that is very slow or oscillates very fast.
    quick = [simulated_curve] if dynamics.size <= MOST_STATES else []
    for curve_at in (*quick, periodic_curve):
        [beyond] = curve_at(request, sequence.omega).status
        if beyond != Status.TOLERANCE:
            break
    return {Status.FOLD: Status.FOLD, Status.OK: Status.DIVERGED}.get(
        Status(beyond), sequence.status
    )


def held_by_rings(sequence: RingSequence, amplitudes: Array) -> list[tuple[SolvedRing, slice]]:
    """The trusted rings that hold any of the increasing amplitudes, and which they hold."""
    edges = [ring.outer * (1 + _EDGE_SLACK) for ring in sequence.trusted]
    ends = np.searchsorted(amplitudes, edges).tolist()
    spans = zip(sequence.trusted, [0, *ends], ends, strict=False)
    return [(ring, slice(start, end)) for ring, start, end in spans if start < end]


def unstable_among(solver: RingSolver, sequence: RingSequence, amplitudes: Array) -> Array:
    """Which of the increasing amplitudes have a circle that is not asymptotically stable."""
    linear, unstable = solver.linear, np.zeros(len(amplitudes), dtype=bool)
    by_length: dict[int, list[tuple[Array, Array]]] = defaultdict(list)

    def check(length: int) -> None:
        indices, orbits = map(np.concatenate, zip(*by_length.pop(length), strict=True))
        unstable[indices] = ~_are_stable(solver.dynamics, sequence.omega, linear.rest + orbits)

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


def _are_stable(dynamics: Dynamics, omega: float, orbits: Array) -> Array:
    """Marks the orbits that are asymptotically stable.

    The mesh's error can take an orbit outside the model's domain, where it has no multipliers. It
    is then shrunk towards its mean until it fits.
    """
    stable, undecided = np.zeros(len(orbits), dtype=bool), np.arange(len(orbits))
    for shrinking in _SHRINKINGS:
        some = orbits[undecided]
        some -= shrinking * (some - some.mean(axis=1, keepdims=True))
        verdict = quick_stability(dynamics, omega, some)
        stable[undecided] = verdict.stable
        if not len(undecided := undecided[np.isnan(verdict.growth)]):
            break
    return stable
