"""The finite-element method of a sweep: one surface for each frequency, read at all amplitudes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from pdefrf.arrays import Array, ratio
from pdefrf.column import Column
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.split import Split
from pdefrf.pde.adaptive.chain import Chain, Piece
from pdefrf.pde.adaptive.estimate import Gains, sizes
from pdefrf.pde.adaptive.refinement import Refinement
from pdefrf.pde.rings.channels import between_stations, stations
from pdefrf.pde.rings.sector import sector_of
from pdefrf.pde.rings.solver import SOLVER_ACCURACY, RingSolver
from pdefrf.pde.snes import PetscOptions
from pdefrf.periodic.stability.floquet import stability
from pdefrf.waveform import HIGHEST, LOWEST, MEAN

_STABILITY_SAMPLES = 2_000_000
_SHRINKINGS = (0.0, 1e-4, 1e-3, 1e-2, 4e-2)


def fem_columns(
    dynamics: Dynamics,
    frequencies: Sequence[float],
    amplitudes: Array,
    tol: float,
    is_convergent: bool,
    options: PetscOptions,
) -> Iterator[tuple[float, Column]]:
    """Each frequency with its column, in the order in which they are finished."""
    solver = RingSolver(dynamics, False, SOLVER_ACCURACY * tol, options)
    refinement = Refinement(solver, Gains(tol, amplitudes))
    for chain in refinement.chains(frequencies, amplitudes[0], amplitudes[-1], amplitudes[0]):
        yield chain.omega, read_column(solver, chain, amplitudes, is_convergent)


def read_column(solver: RingSolver, chain: Chain, amplitudes: Array, is_convergent: bool) -> Column:
    """The gains of a finished chain. Their stability is checked unless it has been proved."""
    channels, status = solver.channels, why_it_ends(solver.dynamics, chain, is_convergent)
    column = Column.blank(len(amplitudes), len(channels.rest_outputs), status, chain.limit)
    holding = held_by_pieces(chain, amplitudes)
    for degree in {piece.shape.degree for piece, _ in holding}:
        pieces, spans = zip(
            *(pair for pair in holding if pair[0].shape.degree == degree), strict=True
        )
        held = np.array([row for span in spans for row in range(span.start, span.stop)])
        owner = np.repeat(np.arange(len(pieces)), [span.stop - span.start for span in spans])
        inner, outer = np.array([(piece.inner, piece.outer) for piece in pieces])[owner].T
        weights = between_stations(degree, (amplitudes[held] - inner) / (outer - inner))
        profiles = np.array([piece.profile for piece in pieces])[owner, channels.outputs]
        column.summary[held] = (weights[:, None, None] @ profiles)[:, :, 0]
        column.error[held] = np.array([piece.error for piece in pieces])[owner, channels.outputs]
        column.status[held] = "ok"
    offsets = channels.rest_outputs / amplitudes[:, None]
    column.summary[..., [MEAN, HIGHEST, LOWEST]] += offsets[..., None]
    column.error[:] = ratio(column.error, sizes(column.summary))
    if not is_convergent:
        column.status[unstable_among(solver, chain, amplitudes)] = "unstable"
    return column


def why_it_ends(dynamics: Dynamics, chain: Chain, is_convergent: bool) -> str:
    """The chain's status, with a second opinion: a fold and a failure of Newton look alike."""
    if chain.status not in ("fold", "diverged") or not chain.limit:
        return chain.status
    if is_convergent:
        return "diverged"
    from pdefrf.periodic.sweeps.differences import periodic_column

    [beyond] = periodic_column(dynamics, chain.omega, np.array([1.01 * chain.limit]), 1e-2).status
    return {"fold": "fold", "ok": "diverged"}.get(str(beyond), chain.status)


def held_by_pieces(chain: Chain, amplitudes: Array) -> list[tuple[Piece, slice]]:
    """The trusted pieces that hold any of the increasing amplitudes, and which they hold."""
    ends = np.searchsorted(amplitudes, [p.outer * (1 + 1e-13) for p in chain.trusted]).tolist()
    spans = zip(chain.trusted, [0, *ends], ends, strict=False)
    return [(piece, slice(start, end)) for piece, start, end in spans if start < end]


def unstable_among(solver: RingSolver, chain: Chain, amplitudes: Array) -> Array:
    """Which of the increasing amplitudes have a circle that is not asymptotically stable."""
    linear, unstable = solver.linear, np.zeros(len(amplitudes), dtype=bool)
    by_length: dict[int, list[tuple[Array, Array]]] = defaultdict(list)

    def check(length: int) -> None:
        indices, orbits = map(np.concatenate, zip(*by_length.pop(length), strict=True))
        unstable[indices] = ~_are_stable(linear.rates, chain.omega, linear.rest + orbits)

    for piece, held in held_by_pieces(chain, amplitudes):
        degree, arguments = piece.shape.degree, piece.fields[: linear.arguments]
        circles = sector_of(piece.shape).on_circles(arguments, stations(degree)).transpose(1, 2, 0)
        length, step = circles.shape[1], max(1, _STABILITY_SAMPLES // max(circles[0].size, 1))
        for start in range(held.start, held.stop, step):
            indices = np.arange(start, min(start + step, held.stop))
            weights = between_stations(degree, piece.fractions(amplitudes[indices]))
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
