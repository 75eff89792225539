"""The rings of one frequency, from the centre outwards, and how far they can be trusted.

Rings are solved apart, and Newton may find any solution on each. A ring is trusted once it meets
the trusted ring inside it, so the chain follows the response that grows from rest.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import takewhile
from typing import cast

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.status import Status
from pdefrf.numerics.waveform import phases
from pdefrf.pde.adaptive.estimate import ROUGH_TOLERANCE, distance, sizes
from pdefrf.pde.rings.batch import Outcome
from pdefrf.pde.rings.observables import radial_nodes
from pdefrf.pde.rings.sector import Shape, sector_of

# The end of a surface is located to this span, which is 0.07 % in amplitude.
THINNEST = 2.0**-10
_MOST_SECTORS_TO_START = 512
_MOST_SECTORS_TO_RETRY = 1024
_DRAWN_IN = 0.02
_NARROW = 0.25
_JUMP = 3 * ROUGH_TOLERANCE
# d log(response) / d log(amplitude) just short of a fold is at least this.
_STEEP = 4.0


@dataclass(eq=False, slots=True)
class PendingRing:
    """A ring that is yet to be tried.

    Attributes:
        start: A guess of the arguments, or None for the linear response.
        floor: For each channel, the least size that errors are measured against.
        general: Whether it takes the general path.
        solution: All its signals, if it is one of the halves that its parent was tried with.
        from_edge: Whether the guess continues the trusted ring inside it.
        failure: Why the last try failed. The patch then waits for the chain to reach it.
        stalls: How many refinements in a row have not helped.
        excess: The estimated error of its parent, over what is allowed.
    """

    outer: float
    shape: Shape
    start: Array | None = None
    floor: Array | None = None
    general: bool = False
    solution: Array | None = None
    from_edge: bool = False
    failure: Outcome | None = None
    stalls: int = 0
    excess: float = np.inf

    def failed(self, outcome: Outcome) -> "PendingRing":
        return replace(self, failure=outcome, start=None, solution=None)


@dataclass(eq=False, slots=True)
class SolvedRing:
    """A ring that is solved as well as it will be.

    Attributes:
        fields, profile, error: As in Batch, `Observables.profile` and Estimate.
        excess: The estimated error over what is allowed.
        is_rough: Whether even the rough tolerance was missed, at the size limit.
    """

    outer: float
    shape: Shape
    fields: Array
    profile: Array
    error: Array
    floor: Array
    excess: float
    general: bool
    is_rough: bool

    @property
    def inner(self) -> float:
        return self.outer * 2.0**-self.shape.span

    def fractions(self, amplitudes: Array) -> Array:
        return (amplitudes - self.inner) / (self.outer - self.inner)


@cache
def least_sectors(span: float, order: int) -> int:
    """Enough sectors that the polynomial edges of a thin ring stay close to their circles."""
    width = 1 - 2.0**-span
    angle = (2 * width) ** 0.5 if order == 1 else (20 * width) ** 0.25
    return max(8, 2 ** int(np.ceil(np.log2(2 * np.pi / angle))))


@dataclass
class RingSequence:
    """The rings of one frequency.

    Attributes:
        arguments: How many of the channels are arguments of nonlinearities.
        needed_from: Rings that fail below this amplitude, before any has held, are left out.
        may_switch: Whether a ring may leave the fast path for the general one.
        trusted: The pieces that have been joined up, from the centre outwards.
        ahead: What lies beyond them.
        status: Why the chain stops short; "ok" while it does not.
        work: The unknowns solved for so far.
        may_grow: Whether the size limit leaves room to refine what is being tried.
    """

    omega: float
    arguments: int
    needed_from: float
    may_switch: bool
    ahead: list[PendingRing | SolvedRing]
    trusted: list[SolvedRing] = field(default_factory=list)
    status: Status = Status.OK
    work: float = 0.0
    may_grow: bool = True

    @property
    def limit(self) -> float:
        """The amplitude up to which the chain holds."""
        return self.trusted[-1].outer if self.trusted else 0.0

    def ready(self) -> list[PendingRing]:
        """The patches worth trying now. Beyond a failure, work may turn out to be in vain."""
        queue = []
        for item in self.ahead:
            if isinstance(item, PendingRing):
                if item.failure is not None:
                    break
                queue.append(item)
        return queue

    def advance(
        self, successors: dict[PendingRing | SolvedRing, list[PendingRing | SolvedRing]]
    ) -> None:
        """Replace the patches that were tried, and trust as many pieces as join up."""
        self.ahead = [new for item in self.ahead for new in successors.get(item, [item])]
        while self.ahead:
            item = self.ahead[0]
            if isinstance(item, PendingRing):
                if item.failure is None:
                    return
                self.ahead[:1] = self._retry(item)
            elif item.is_rough:
                self._stop(Status.TOLERANCE)
            elif count := self._joining():
                self.trusted += cast(list[SolvedRing], self.ahead[:count])
                del self.ahead[:count]
            elif item.shape.span < THINNEST:
                self._stop(Status.FOLD)
            else:
                coarse = item.shape._replace(sectors=item.shape.sectors // 2)
                self.ahead[0] = self._from_edge(PendingRing(item.outer, coarse, None, item.floor))

    def _stop(self, status: Status) -> list[PendingRing]:
        self.status, self.ahead = status, []
        return []

    def _joining(self) -> int:
        """How many of the pieces ahead meet the trusted part, or each other in turn."""
        run = takewhile(lambda item: isinstance(item, SolvedRing) and not item.is_rough, self.ahead)
        rings, q = [*self.trusted[-1:], *cast(list[SolvedRing], run)], self.arguments
        inside = np.array([ring.profile[:q, -1] for ring in rings])[:-1]
        beyond = np.array([ring.profile[:q, 0] for ring in rings])[1:]
        floor = np.array([ring.floor for ring in rings])[:, :q]
        size = np.maximum(sizes(inside), np.maximum(floor[:-1], floor[1:]))
        meets = np.all(distance(beyond - inside) <= _JUMP * size, axis=1)
        return int(np.append(meets, False).argmin()) + (not self.trusted)

    def _retry(self, pending: PendingRing) -> list[PendingRing]:
        """What to try in place of a failed patch at the end of the trusted part."""
        can_switch = self.may_switch and not pending.general
        if not self.trusted:
            if can_switch:
                return [replace(pending, general=True, failure=None)]
            if pending.outer < self.needed_from:
                return []
            if pending.shape.sectors >= _MOST_SECTORS_TO_START:
                return self._stop(_cause(pending))
            finer = pending.shape._replace(sectors=4 * pending.shape.sectors)
            return [replace(pending, shape=finer, start=None, failure=None)]
        if not pending.from_edge:
            return [self._from_edge(pending)]
        # On a wide ring the guess is poor, and that alone can defeat the preconditioner.
        if can_switch and pending.failure == Outcome.ILL_SUITED and pending.shape.span <= _NARROW:
            return [self._from_edge(replace(pending, general=True))]
        if pending.shape.span > THINNEST:
            inner = pending.shape.ring(pending.outer).halves()[0]
            shape = pending.shape._replace(span=inner.span)
            # That the general path failed as well says nothing against the fast one.
            half = replace(pending, shape=shape, from_edge=False, general=False)
            return [self._from_edge(replace(half, outer=inner.outer)), half]
        if self._is_steep():
            return self._stop(Status.FOLD)
        # A coarse mesh can lack a solution, or overshoot into where the model is undefined.
        factor = 16 if pending.failure == Outcome.UNDEFINED else 4
        if pending.shape.sectors < min(
            factor * self.trusted[-1].shape.sectors, _MOST_SECTORS_TO_RETRY
        ):
            finer = pending.shape._replace(sectors=2 * pending.shape.sectors)
            return [self._from_edge(replace(pending, shape=finer))]
        if can_switch and pending.failure != Outcome.UNDEFINED:
            return [self._from_edge(replace(pending, general=True))]
        return self._stop(_cause(pending))

    def _from_edge(self, pending: PendingRing) -> PendingRing:
        """The patch, starting from the values on the outer edge of the trusted part."""
        last, shape = self.trusted[-1], pending.shape
        # The last ring may owe its many sectors to a feature that a much wider one cannot hold yet.
        inherited = last.shape.sectors // 2
        if shape.span > 4 * last.shape.span:
            inherited = min(inherited, 32)
        sectors = max(shape.sectors, inherited, least_sectors(shape.span, shape.order))
        sector = sector_of(shape._replace(sectors=sectors))
        edge = sector_of(last.shape).on_circles(last.fields[: self.arguments], (1.0,))[:, 0]
        if pending.failure == Outcome.UNDEFINED:
            # The edge itself may overshoot the model's domain, by the mesh's error.
            edge -= _DRAWN_IN * (edge - edge.mean(axis=1, keepdims=True))
        at = sector.phases + sector.angle * np.arange(sector.kept)[:, None]
        start = np.array([np.interp(at, phases(len(z)), z, period=2 * np.pi) for z in edge])
        start = start.reshape(-1, *at.shape)
        general = pending.general or last.general
        return PendingRing(
            pending.outer, sector.shape, start, pending.floor, general, from_edge=True
        )

    def _is_steep(self) -> bool:
        last, q = self.trusted[-1], self.arguments
        radii = sector_of(last.shape).radius_at(np.array(radial_nodes(last.shape.degree)[-2:]))
        before, edge = last.profile[:q, -2] * radii[0], last.profile[:q, -1]
        change = ratio(distance(edge - before), np.maximum(sizes(edge), last.floor[:q]))
        return bool(change.max(initial=0.0) > _STEEP * (1 - radii[0]))


def _cause(pending: PendingRing) -> Status:
    return Status.UNDEFINED if pending.failure == Outcome.UNDEFINED else Status.DIVERGED
