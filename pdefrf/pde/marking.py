"""What becomes of a ring after its trial: kept, or refined in angle, radius or degree."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdefrf.arrays import Array, ratio
from pdefrf.pde.batch import Outcome
from pdefrf.pde.chain import THINNEST, Patch, Piece, least_sectors
from pdefrf.pde.estimate import ROUGH_TOLERANCE, Goal, differences, distance, sizes
from pdefrf.pde.lagrange import MAX_DEGREE
from pdefrf.pde.sector import Shape, sector_of
from pdefrf.pde.trial import Trial
from pdefrf.waveform import SPREAD

# The size limit on one ring: 16,384 sectors at degree 3, and 2,048 at degree 6.
_MAX_PENCIL_ENTRIES = 4_000_000
_THINNEST_FOR_ACCURACY = 2.0**-20
_STALLS = 6

Successors = list[Patch | Piece]


class _Excess(NamedTuple):
    """The errors of one half ring over what is allowed: for the goal, and for the chain."""

    angular: float
    radial: float
    on_edges: float
    ripple: float
    rough_angular: float
    rough_radial: float

    @property
    def of_goal(self) -> float:
        return max(self.angular + self.radial, self.on_edges) + self.ripple

    @property
    def rough(self) -> float:
        return self.rough_angular + self.rough_radial

    @property
    def total(self) -> float:
        return max(self.of_goal, self.rough)

    @property
    def needs_sectors(self) -> bool:
        return max(self.angular + self.ripple, self.on_edges, self.rough_angular) > 0.5

    @property
    def needs_cut(self) -> bool:
        # While ripples are unresolved, they also account for what the edges show.
        on_edges = self.on_edges if self.ripple < 0.1 * self.on_edges else 0.0
        return max(self.radial, on_edges, self.rough_radial) > 0.5


def successors(
    trial: Trial, patches: list[tuple[Patch, bool]], goal: Goal, may_raise_degree: bool
) -> Iterator[Successors]:
    """For each patch of a trial, given with whether it may still grow, what takes its place."""
    channels = trial.channels
    with np.errstate(all="ignore"):
        size = sizes(trial.profiles[2])
        floor = np.fmax(
            size.max(axis=(1, 3)) / 4,
            channels.noise(trial.coarse.omega, trial.coarse.amplitude) / ROUGH_TOLERANCE,
        )
        for row, (patch, _) in zip(floor, patches, strict=True):
            if patch.floor is not None:
                np.fmax(row, patch.floor, out=row)
        allowed = ROUGH_TOLERANCE * np.maximum(size.min(axis=3), floor[:, None])
        rough = ratio(distance(differences(trial)), allowed)[..., channels.arguments]
        estimate = goal.estimate(trial, floor)
    parts = [estimate.angular, estimate.radial, estimate.on_edges, estimate.ripple]
    table = np.stack([*parts, *rough.max(axis=-1, initial=0.0)], axis=-1)
    if trial.coarse.sector.shape.span > THINNEST:
        table[_partly_undefined(trial), 1] = np.inf
    for index, ((patch, may_grow), halves) in enumerate(zip(patches, table.tolist(), strict=True)):
        ring = _TriedRing(trial, index, replace(patch, floor=floor[index]), estimate.error[index])
        yield ring.successors([_Excess(*h) for h in halves], goal.tol, may_grow, may_raise_degree)


def _partly_undefined(trial: Trial) -> Array:
    """Halves that must be cut to find where an output ends, or to get an estimate at all."""
    coarse, finer, halves = (np.isnan(profile[..., SPREAD]) for profile in trial.profiles)
    somewhere = halves.any(axis=-1) | (coarse | finer).any(axis=-1)[:, None]
    return np.any(somewhere & ~halves.all(axis=-1), axis=-1)


def _fits(shape: Shape) -> bool:
    return 2 * shape.sectors * (shape.degree * (shape.degree + 1)) ** 2 <= _MAX_PENCIL_ENTRIES


@dataclass(frozen=True)
class _TriedRing:
    trial: Trial
    index: int
    patch: Patch
    error: Array

    def successors(
        self, halves: list[_Excess], tol: float, may_grow: bool, may_raise_degree: bool
    ) -> Successors:
        shape, worst = self.patch.shape, max(halves, key=lambda half: half.total)
        if worst.total <= 1 or not may_grow:
            return [self._piece(side, half) for side, half in enumerate(halves)]
        if worst.rough_radial > 0.5 and worst.rough > 1 and shape.span <= THINNEST:
            return [replace(self.patch, failure=Outcome.DIVERGED, start=None)]
        highest = shape._replace(degree=MAX_DEGREE)
        # A small error that is far from the goal falls fastest with the degree.
        is_smooth = may_raise_degree and worst.rough < 0.5 and 30 < worst.total < 0.01 / tol
        if is_smooth and shape != highest and _fits(highest):
            return [self._refined(highest, None, worst, tol)]
        finer = shape._replace(sectors=2 * shape.sectors)
        if not any(half.needs_cut for half in halves) and _fits(finer):
            return [self._refined(finer, None, worst, tol)]
        return [self._half(side, half, tol) for side, half in enumerate(halves)]

    def _half(self, side: int, excess: _Excess, tol: float) -> Patch | Piece:
        shape = self.patch.shape
        span = shape.span / 2
        # Across a fold no number of sectors helps, so large radial errors are dealt with first.
        is_jumping = excess.rough_radial > max(2.0, excess.rough_angular) or excess.radial == np.inf
        sectors = shape.sectors * (2 if excess.needs_sectors and not is_jumping else 1)
        half = shape._replace(span=span, sectors=max(sectors, least_sectors(span, shape.order)))
        if excess.total <= 1 or span < _THINNEST_FOR_ACCURACY or self.patch.stalls >= _STALLS:
            return self._piece(side, excess)
        if not _fits(half):
            return self._piece(side, excess)
        return self._refined(half, side, excess, tol)

    def _refined(self, shape: Shape, side: int | None, excess: _Excess, tol: float) -> Patch:
        """A patch of this shape on one half of the ring, or with no side, on all of it."""
        trial, patch = self.trial, self.patch
        arguments = trial.channels.arguments
        outer = 1.0 if side is None else patch.shape.ring(1.0).halves()[side].outer
        if shape == trial.finer.sector.shape:
            start = trial.finer.fields[self.index, arguments].copy()
        elif side is not None and shape == trial.halves.sector.shape:
            start = trial.halves.fields[2 * self.index + side, arguments].copy()
        else:
            known = trial.coarse.fields[self.index, arguments]
            start = trial.coarse.sector.nodes_of(sector_of(shape), outer, known)
        # Rounding error is small, the same in every direction, and deaf to refinement.
        is_noise = excess.total * tol < 1e-3 and excess.needs_cut
        # Kinks also stall now and then, but at larger errors, which therefore get more tries.
        weight = 2 if excess.total * tol < 1e-6 else 1
        stalls = patch.stalls + weight if is_noise and excess.total > 0.7 * patch.excess else 0
        return Patch(
            patch.outer * outer,
            shape,
            start,
            patch.floor,
            patch.general,
            stalls=stalls,
            excess=excess.total,
        )

    def _piece(self, side: int, excess: _Excess) -> Piece:
        halves, row = self.trial.halves, 2 * self.index + side
        assert self.patch.floor is not None
        return Piece(
            outer=float(halves.amplitude[row]),
            shape=halves.sector.shape,
            fields=halves.fields[row].copy(),
            profile=self.trial.profiles[2][self.index, side],
            error=self.error[side],
            floor=self.patch.floor,
            excess=excess.of_goal,
            general=self.patch.general,
            is_rough=not excess.rough <= 1,
        )
