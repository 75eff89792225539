"""What becomes of a ring once its error is estimated: kept, refined, or given up.

`mark` decides from the errors alone, and `successors` builds the rings that it decides on.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.model.balance import Outcome
from pdefrf.numerics.waveform import SPREAD
from pdefrf.pde.adaptive.estimate import Estimate, Goal, distance, sizes
from pdefrf.pde.adaptive.sequence import PendingRing, RingSequence, SolvedRing, least_sectors
from pdefrf.pde.adaptive.thresholds import (
    CUT_PROGRESS,
    END_SPAN,
    JUMP_EXCESS,
    LARGE_PART,
    LIKELY_NOISE,
    MAX_PENCIL_ENTRIES,
    MAX_STALLS,
    MIN_SPAN,
    ORDER_SHARE,
    POSSIBLE_NOISE,
    RIPPLE_SHARE,
    RMS_OVER_FLOOR,
    ROUGH_TOLERANCE,
    SECTORS_AT_A_JUMP,
    SECTORS_TO_GIVE_UP,
    SMOOTH_MAX_ERROR,
    SMOOTH_MAX_ROUGH,
    SMOOTH_MIN_EXCESS,
    STALLED,
)
from pdefrf.pde.adaptive.two_level import TwoLevelSolution
from pdefrf.pde.meshes.lagrange import MAX_DEGREE
from pdefrf.pde.rings.sector import Shape, sector_of

Successors = list[PendingRing | SolvedRing]


class Excess(NamedTuple):
    """The errors of one half ring, each divided by what is allowed.

    Attributes:
        angular, radial, on_edges, ripple: As in Estimate, for the goal.
        rough_angular, rough_radial: The errors of the nonlinearities' arguments, for
            ROUGH_TOLERANCE.
        of_goal: max(angular + radial, on_edges) + ripple.
        rough: rough_angular + rough_radial.
        total: The larger of those two. The half passes if this is at most 1.
    """

    angular: float
    radial: float
    on_edges: float
    ripple: float
    rough_angular: float
    rough_radial: float
    of_goal: float
    rough: float
    total: float

    @property
    def needs_sectors(self) -> bool:
        return max(self.angular + self.ripple, self.on_edges, self.rough_angular) > LARGE_PART

    @property
    def needs_cut(self) -> bool:
        on_edges = self.on_edges if self.ripple < RIPPLE_SHARE * self.on_edges else 0.0
        return max(self.radial, on_edges, self.rough_radial) > LARGE_PART


@dataclass(frozen=True, slots=True)
class Keep:
    """Keep the fine solution on the inner half (side 0) or the outer half (side 1)."""

    side: int


@dataclass(frozen=True, slots=True)
class Refine:
    """Solve one half again with this shape, or the whole ring if the side is None."""

    side: int | None
    shape: Shape


@dataclass(frozen=True, slots=True)
class GiveUp:
    """Hand the ring back to its sequence as one that has failed."""


def mark(
    pending: PendingRing,
    halves: list[Excess],
    tol: float,
    may_grow: bool,
    may_raise_degree: bool,
    end_span: float = END_SPAN,
    jumps_in_cells: bool = False,
) -> list[Keep | Refine | GiveUp]:
    """One decision for the whole ring, or one for each of its halves.

    Args:
        jumps_in_cells: Whether an input jumps on a ray that is no edge of the sectors.
    """
    shape, worst = pending.shape, _worst(halves)
    if worst.total <= 1 or not may_grow:
        return [Keep(0), Keep(1)]
    finer = shape._replace(sectors=2 * shape.sectors)
    # A jump that is still there in so thin a ring is a fold, unless more sectors resolve it.
    if worst.rough_radial > LARGE_PART and worst.rough > 1 and shape.span <= end_span:
        return [Refine(None, finer) if shape.sectors < SECTORS_TO_GIVE_UP else GiveUp()]
    # Quadrature misplaces such a jump by a share of a sector that changes with the radius. That
    # error looks radial, but only more sectors reduce it.
    is_misplaced = jumps_in_cells and worst.rough <= 1 and not _has_stalled(pending, worst)
    if is_misplaced and can_be_halved(finer):
        return [Refine(None, finer)]
    # An error that is already small, but far from the goal, falls fastest with the degree.
    highest = shape._replace(degree=MAX_DEGREE)
    is_smooth = (
        worst.rough < SMOOTH_MAX_ROUGH and SMOOTH_MIN_EXCESS < worst.total < SMOOTH_MAX_ERROR / tol
    )
    if may_raise_degree and is_smooth and shape != highest and can_be_halved(highest):
        return [Refine(None, highest)]
    # The ring stays whole only if both halves fail, and their errors look angular and are falling.
    # An error in one half only, or one that does not fall, needs a cut whatever it looks like.
    is_angular = all(h.total > 1 and _converges(pending, h) and not h.needs_cut for h in halves)
    if is_angular and can_be_halved(finer):
        return [Refine(None, finer)]
    return [_mark_half(pending, side, half) for side, half in enumerate(halves)]


def _mark_half(pending: PendingRing, side: int, excess: Excess) -> Keep | Refine:
    """The decision for one half of a ring that is cut: keep it, or choose its sectors."""
    shape = pending.shape
    span = shape.span / 2
    if excess.total <= 1 or span < MIN_SPAN or pending.stalls >= MAX_STALLS:
        return Keep(side)
    # The split into parts is only a guess: an error that has stalled is taken to be angular.
    needs_sectors = excess.needs_sectors or _has_stalled(pending, excess)
    # No number of sectors helps across a fold or the end of an output, so those are located first.
    is_jumping = (
        excess.rough_radial > max(JUMP_EXCESS, excess.rough_angular) or excess.radial == np.inf
    )
    may_wait = is_jumping and shape.sectors >= SECTORS_AT_A_JUMP
    sectors = shape.sectors * (2 if needs_sectors and not may_wait else 1)
    half = shape._replace(span=span, sectors=max(sectors, least_sectors(span, shape.order)))
    # Cells are triangles, so a cut also removes some of the error that looks angular. That is all
    # that can be done at the size limit.
    if not can_be_halved(half) and excess.total < CUT_PROGRESS * pending.excess:
        half = shape._replace(span=span)
    return Refine(side, half) if can_be_halved(half) else Keep(side)


def count_stalls(pending: PendingRing, excess: Excess, tol: float) -> int:
    """The stalls in a row that rounding could explain, for a successor of this ring.

    Rounding error is small, shows in the radial part too, and does not fall with refinement.
    """
    error = excess.total * tol
    if not (error < POSSIBLE_NOISE and excess.needs_cut and _has_stalled(pending, excess)):
        return 0
    return pending.stalls + (2 if error < LIKELY_NOISE else 1)


def _worst(halves: list[Excess]) -> Excess:
    return max(halves, key=lambda half: half.total)


def _converges(pending: PendingRing, excess: Excess) -> bool:
    """Whether the last refinement helped about as much as it should at this degree."""
    return excess.total < pending.excess / 2 ** (ORDER_SHARE * pending.shape.degree)


def _has_stalled(pending: PendingRing, excess: Excess) -> bool:
    return excess.total > STALLED * pending.excess


def can_be_halved(shape: Shape) -> bool:
    """Whether the fine level of this shape, with twice the sectors, is within the size limit."""
    return 2 * shape.sectors * (shape.degree * (shape.degree + 1)) ** 2 <= MAX_PENCIL_ENTRIES


def successors(
    levels: TwoLevelSolution,
    queue: list[tuple[RingSequence, PendingRing]],
    goal: Goal,
    may_raise_degree: bool,
) -> Iterator[Successors]:
    """The rings that take the place of each pending ring.

    Args:
        queue: The rings of ``levels``, each after its sequence.
    """
    observables = levels.observables
    with np.errstate(all="ignore"):
        size = sizes(levels.profile)
        floor = np.fmax(
            size.max(axis=(1, 3)) / RMS_OVER_FLOOR,
            observables.noise(levels.coarse.omega, levels.coarse.amplitude) / ROUGH_TOLERANCE,
        )
        for row, (_, pending) in zip(floor, queue, strict=True):
            if pending.floor is not None:
                np.fmax(row, pending.floor, out=row)
        allowed = ROUGH_TOLERANCE * np.maximum(size.min(axis=3), floor[:, None])
        rough = ratio(distance(levels.differences), allowed)[..., observables.arguments]
        estimate = goal.estimate(levels, floor)
    angular, radial, on_edges, ripple = estimate[:4]
    if levels.coarse.sector.shape.span > END_SPAN:
        radial = np.where(_partly_undefined(levels), np.inf, radial)
    rough = rough.max(axis=-1, initial=0.0)
    sums = np.fmax(angular + radial, on_edges) + ripple, rough.sum(axis=0)
    table = np.stack([angular, radial, on_edges, ripple, *rough, *sums, np.fmax(*sums)], axis=-1)
    for index, ((sequence, pending), rows) in enumerate(zip(queue, table.tolist(), strict=True)):
        halves = [Excess(*row) for row in rows]
        tried = _TriedRing(levels, index, pending, halves, floor[index], estimate)
        in_cells = observables.jumps_in_cells(sequence.omega, pending.shape.sectors)
        limits = sequence.may_grow, may_raise_degree, sequence.end_span
        decisions = mark(pending, halves, goal.tol, *limits, in_cells)
        yield [tried.successor(decision, goal.tol) for decision in decisions]


def _partly_undefined(levels: TwoLevelSolution) -> Array:
    """Marks the halves in which an output is defined, but not everywhere or not on both levels.

    They must be cut, to find where the output ends or to get an error estimate at all.
    """
    coarse, halves = (np.isnan(p[..., SPREAD]) for p in (levels.coarse_profile, levels.profile))
    somewhere = halves.any(axis=-1) | coarse.any(axis=-1)[:, None]
    return np.any(somewhere & ~halves.all(axis=-1), axis=-1)


@dataclass(slots=True)
class _TriedRing:
    """Ring ``index`` of a two-level solution, with its errors."""

    levels: TwoLevelSolution
    index: int
    pending: PendingRing
    excesses: list[Excess]
    floor: Array
    estimate: Estimate

    def successor(self, decision: Keep | Refine | GiveUp, tol: float) -> PendingRing | SolvedRing:
        if isinstance(decision, Keep):
            return self._kept(decision.side)
        if isinstance(decision, Refine):
            return self._refined(decision.side, decision.shape, tol)
        return replace(self.pending.failed(Outcome.DIVERGED), floor=self.floor)

    def _refined(self, side: int | None, shape: Shape, tol: float) -> PendingRing:
        """The new ring takes over the fine solution if it has that shape, or else gets a guess."""
        levels, pending = self.levels, self.pending
        excess = _worst(self.excesses) if side is None else self.excesses[side]
        arguments = levels.observables.arguments
        outer = 2.0**-shape.span if side == 0 else 1.0
        start = solution = None
        if side is not None and shape == levels.halves.sector.shape:
            solution = levels.halves.fields[2 * self.index + side].copy()
        else:
            known = levels.coarse.fields[self.index, arguments]
            start = levels.coarse.sector.nodes_of(sector_of(shape), side or 0, known)
        return PendingRing(
            pending.outer * outer,
            shape,
            start,
            self.floor,
            pending.general,
            solution=solution,
            stalls=count_stalls(pending, excess, tol),
            excess=excess.total,
        )

    def _kept(self, side: int) -> SolvedRing:
        halves, row, excess = self.levels.halves, 2 * self.index + side, self.excesses[side]
        return SolvedRing(
            outer=float(halves.amplitude[row]),
            shape=halves.sector.shape,
            fields=halves.fields[row].copy(),
            profile=self.levels.profile[self.index, side],
            error=self.estimate.error[self.index, side],
            spectral_error=self.estimate.spectral_error[self.index, side],
            ac_error=self.estimate.ac_error[self.index, side],
            floor=self.floor,
            excess=excess.of_goal,
            general=self.pending.general,
            is_rough=not excess.rough <= 1,
        )
