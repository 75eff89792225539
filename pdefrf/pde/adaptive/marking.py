"""What becomes of a ring after its trial: kept, or refined in angle, radius or degree."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.numerics.waveform import SPREAD
from pdefrf.pde.adaptive.estimate import ROUGH_TOLERANCE, Goal, distance, sizes
from pdefrf.pde.adaptive.sequence import THINNEST, PendingRing, SolvedRing, least_sectors
from pdefrf.pde.adaptive.two_level import TwoLevelSolution
from pdefrf.pde.meshes.lagrange import MAX_DEGREE
from pdefrf.pde.rings.batch import Outcome
from pdefrf.pde.rings.sector import Shape, sector_of

# The size limit on one ring: 16,384 sectors at degree 3, and 2,048 at degree 6.
_MAX_PENCIL_ENTRIES = 4_000_000
_THINNEST_FOR_ACCURACY = 2.0**-20
# A sharp feature that too few sectors miss looks much like a fold.
_SECTORS_AT_A_JUMP, _SECTORS_TO_GIVE_UP = 64, 512
_STALLS, _STALLED = 6, 0.7

Successors = list[PendingRing | SolvedRing]


class _Excess(NamedTuple):
    """The errors of one half ring over what is allowed: for the goal, and for the chain."""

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
        return max(self.angular + self.ripple, self.on_edges, self.rough_angular) > 0.5

    @property
    def needs_cut(self) -> bool:
        # While ripples are unresolved, they also account for what the edges show.
        on_edges = self.on_edges if self.ripple < 0.1 * self.on_edges else 0.0
        return max(self.radial, on_edges, self.rough_radial) > 0.5


def successors(
    levels: TwoLevelSolution,
    queue: list[tuple[PendingRing, bool]],
    goal: Goal,
    may_raise_degree: bool,
) -> Iterator[Successors]:
    """For each patch of a trial, given with whether it may still grow, what takes its place."""
    observables = levels.observables
    with np.errstate(all="ignore"):
        size = sizes(levels.profile)
        floor = np.fmax(
            size.max(axis=(1, 3)) / 4,
            observables.noise(levels.coarse.omega, levels.coarse.amplitude) / ROUGH_TOLERANCE,
        )
        for row, (pending, _) in zip(floor, queue, strict=True):
            if pending.floor is not None:
                np.fmax(row, pending.floor, out=row)
        allowed = ROUGH_TOLERANCE * np.maximum(size.min(axis=3), floor[:, None])
        rough = ratio(distance(levels.differences), allowed)[..., observables.arguments]
        estimate = goal.estimate(levels, floor)
    angular, radial, on_edges, ripple = estimate[:4]
    if levels.coarse.sector.shape.span > THINNEST:
        radial = np.where(_partly_undefined(levels), np.inf, radial)
    rough = rough.max(axis=-1, initial=0.0)
    sums = np.fmax(angular + radial, on_edges) + ripple, rough.sum(axis=0)
    table = np.stack([angular, radial, on_edges, ripple, *rough, *sums, np.fmax(*sums)], axis=-1)
    for index, ((pending, may_grow), halves) in enumerate(zip(queue, table.tolist(), strict=True)):
        tried = _TriedRing(levels, index, pending, floor[index], estimate.error[index])
        yield tried.successors([_Excess(*h) for h in halves], goal.tol, may_grow, may_raise_degree)


def _partly_undefined(levels: TwoLevelSolution) -> Array:
    """Halves that must be cut to find where an output ends, or to get an estimate at all."""
    coarse, halves = (np.isnan(p[..., SPREAD]) for p in (levels.coarse_profile, levels.profile))
    somewhere = halves.any(axis=-1) | coarse.any(axis=-1)[:, None]
    return np.any(somewhere & ~halves.all(axis=-1), axis=-1)


def _fits(shape: Shape) -> bool:
    return 2 * shape.sectors * (shape.degree * (shape.degree + 1)) ** 2 <= _MAX_PENCIL_ENTRIES


@dataclass(slots=True)
class _TriedRing:
    levels: TwoLevelSolution
    index: int
    pending: PendingRing
    floor: Array
    error: Array

    def successors(
        self, halves: list[_Excess], tol: float, may_grow: bool, may_raise_degree: bool
    ) -> Successors:
        shape, worst = self.pending.shape, max(halves, key=lambda half: half.total)
        if worst.total <= 1 or not may_grow:
            return [self._kept(side, half) for side, half in enumerate(halves)]
        finer = shape._replace(sectors=2 * shape.sectors)
        if worst.rough_radial > 0.5 and worst.rough > 1 and shape.span <= THINNEST:
            if shape.sectors < _SECTORS_TO_GIVE_UP:
                return [self._refined(finer, None, worst, tol)]
            return [replace(self.pending.failed(Outcome.DIVERGED), floor=self.floor)]
        highest = shape._replace(degree=MAX_DEGREE)
        # A small error that is far from the goal falls fastest with the degree.
        is_smooth = may_raise_degree and worst.rough < 0.5 and 30 < worst.total < 0.01 / tol
        if is_smooth and shape != highest and _fits(highest):
            return [self._refined(highest, None, worst, tol)]
        # An error in one half only, or one that stays, is radial however smooth it looks.
        is_angular = all(h.total > 1 and self._converges(h) and not h.needs_cut for h in halves)
        if is_angular and _fits(finer):
            return [self._refined(finer, None, worst, tol)]
        return [self._half(side, half, tol) for side, half in enumerate(halves)]

    def _converges(self, excess: _Excess) -> bool:
        """Whether the last refinement helped about as much as it should at this degree."""
        return excess.total < self.pending.excess / 2 ** (self.pending.shape.degree / 2)

    def _half(self, side: int, excess: _Excess, tol: float) -> PendingRing | SolvedRing:
        shape = self.pending.shape
        span = shape.span / 2
        if excess.total <= 1 or span < _THINNEST_FOR_ACCURACY or self.pending.stalls >= _STALLS:
            return self._kept(side, excess)
        # Across a fold no number of sectors helps, so large radial errors are dealt with first.
        is_jumping = excess.rough_radial > max(2.0, excess.rough_angular) or excess.radial == np.inf
        # The parts are only a guess: an error that cutting leaves as it is must be angular.
        needs_sectors = excess.needs_sectors or excess.total > _STALLED * self.pending.excess
        may_wait = is_jumping and shape.sectors >= _SECTORS_AT_A_JUMP
        sectors = shape.sectors * (2 if needs_sectors and not may_wait else 1)
        half = shape._replace(span=span, sectors=max(sectors, least_sectors(span, shape.order)))
        # Cells are triangles, so some of what looks angular also goes with thinner rings.
        if not _fits(half) and excess.total < self.pending.excess / 2:
            half = shape._replace(span=span)
        return self._refined(half, side, excess, tol) if _fits(half) else self._kept(side, excess)

    def _refined(self, shape: Shape, side: int | None, excess: _Excess, tol: float) -> PendingRing:
        """A patch of this shape on one half of the ring, or with no side, on all of it."""
        levels, pending = self.levels, self.pending
        arguments = levels.observables.arguments
        outer = 2.0**-shape.span if side == 0 else 1.0
        start = solution = None
        if side is not None and shape == levels.halves.sector.shape:
            solution = levels.halves.fields[2 * self.index + side].copy()
        else:
            known = levels.coarse.fields[self.index, arguments]
            start = levels.coarse.sector.nodes_of(sector_of(shape), side or 0, known)
        # Rounding error is small, the same in every direction, and deaf to refinement.
        is_noise = excess.total * tol < 1e-3 and excess.needs_cut
        # Kinks also stall now and then, but at larger errors, which therefore get more tries.
        weight = 2 if excess.total * tol < 1e-6 else 1
        stalls = (
            pending.stalls + weight if is_noise and excess.total > _STALLED * pending.excess else 0
        )
        return PendingRing(
            pending.outer * outer,
            shape,
            start,
            self.floor,
            pending.general,
            solution=solution,
            stalls=stalls,
            excess=excess.total,
        )

    def _kept(self, side: int, excess: _Excess) -> SolvedRing:
        halves, row = self.levels.halves, 2 * self.index + side
        return SolvedRing(
            outer=float(halves.amplitude[row]),
            shape=halves.sector.shape,
            fields=halves.fields[row].copy(),
            profile=self.levels.profile[self.index, side],
            error=self.error[side],
            floor=self.floor,
            excess=excess.of_goal,
            general=self.pending.general,
            is_rough=not excess.rough <= 1,
        )
