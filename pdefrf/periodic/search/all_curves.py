"""Every curve of orbits in a range that can be reached from those that are known, each once."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import dropwhile, pairwise

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.base.threads import in_order
from pdefrf.numerics.samples import swing
from pdefrf.periodic.attractors.stroboscope import angle_states
from pdefrf.periodic.continuation.both_ways import FAILURES, passes_through
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.nodes import Node
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.starting import find_orbit
from pdefrf.periodic.continuation.thresholds import FIRST_DOUBLING, LONGEST_STEP
from pdefrf.periodic.continuation.tracing import Segment, doubled, trace
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.multiple_shooting import SEGMENTS, suits_shooting
from pdefrf.periodic.search.crossings import beside
from pdefrf.periodic.search.seeds import (
    FURTHEST_MULTIPLE,
    KICKS,
    MOST_MULTIPLE,
    SETTLING,
    Seed,
    along_folds,
    by_simulation,
    seed_of,
    through_amplitude,
)
from pdefrf.periodic.search.starts import LONGEST_PERIOD, least_period

# Limit: the curves of one search.
MOST_CURVES = 32
# Fitted (verdict): the amplitude is followed at so many even places, and at so many of the highest
# peaks of the first curve.
_EVEN_PLACES, _PEAKS = 2, 4
# Fitted (verdict): motions are simulated at so many places. An island between two is missed.
_SIMULATED_PLACES = 32


class Curves:
    """The curves that have been found.

    Attributes:
        is_spent: Whether a further one was left out, because there are MOST_CURVES.
        lost: The positions of orbits from which no curve could be followed.
    """

    def __init__(self, box: BoxFamily, tol: float, doublings: int) -> None:
        self._box, self._tol, self._doublings = box, tol, doublings
        self.segments: list[Segment] = []
        self.lost: list[float] = []
        self.is_spent = False
        self._angles = angle_states(box.at(0.0), np.zeros(box.dynamics.size))

    def add(self, segment: Segment, generation: int = 0) -> None:
        """A curve, and those that cross it or double it."""
        self.segments.append(segment := self._without_known_points(segment))
        family, nodes = segment.family, segment.nodes
        for before, node, after in zip(nodes, nodes[1:], nodes[2:], strict=False):
            if node.kind == "branch-point":
                self._cross(family, before.point, node.point, after.point, generation)
        try:
            children = doubled(segment, self._tol) if generation < self._doublings else []
        except SolveError:
            self.lost += [node.point.position for node in nodes if node.kind == "flip"]
            return
        self.lost += [child.nodes[0].point.position for child in children if len(child.nodes) == 1]
        for child in children:
            self._add_new_part(child, generation + 1)

    def _cross(self, family: Family, a: Point, point: Point, b: Point, generation: int) -> None:
        """The curve that crosses a known one at a point between two others."""
        first, last = (point.metric.regrid(p.vector, len(point.states)) for p in (a, b))
        halves = []
        for side in (1, -1):
            index = len(self.segments)
            if off := beside(family, point.vector, point.metric, self._tol, last - first, side):
                self.follow(seed_of(family, off), generation, is_crossing=True)
            halves += [index] * (len(self.segments) > index)
        # At the tip of a pitchfork a path may slip onto the known curve, and so end there.
        if len(halves) == 2 and (whole := _joined_at(point, *(self.segments[i] for i in halves))):
            self.segments[halves[0]] = whole
            del self.segments[halves[1]]

    def _without_known_points(self, segment: Segment) -> Segment:
        """A branch point is listed on the curve that it was first found on.

        On the crossing one a multiplier touches +1 there, and the curve turns. That is no fold.
        """
        known = [
            (same, node.point)
            for other in self.segments
            if other.family.periods == segment.family.periods
            for node in other.nodes
            if node.kind == "branch-point"
            for same in other.family.equivalents(node.point.states)
        ]

        def is_known(point: Point) -> bool:
            count = SEGMENTS * segment.family.periods
            own = pack(resample(point.states, count), point.position)
            gaps = (pack(resample(x, count), other.position) - own for x, other in known)
            return any(point.metric.length(gap) < FIRST_DOUBLING for gap in gaps)

        nodes = list(segment.nodes)
        found = [index for index, node in enumerate(nodes) if node.kind]
        repeated = {
            i
            for i in found
            if nodes[i].kind in ("fold", "branch-point") and is_known(nodes[i].point)
        }
        for pair in pairwise(found):
            a, b = (nodes[i] for i in pair)
            is_one_place = abs(a.point.position - b.point.position) < self._tol
            if is_one_place and {a.kind, b.kind} == {"fold", "branch-point"}:
                repeated.update(i for i in pair if nodes[i].kind == "fold")
        for index in repeated:
            nodes[index] = replace(nodes[index], kind="", value_error=0.0)
        return replace(segment, nodes=nodes)

    def follow(self, seed: Seed, generation: int = 0, is_crossing: bool = False) -> None:
        """The curve through an orbit, unless it is known."""
        # The curve that crosses a subharmonic may be the one that it doubles.
        periods = least_period(seed.states, seed.periods, swing(seed.states))
        seed = Seed(
            seed.states[: len(seed.states) * periods // seed.periods], periods, seed.position
        )
        if not np.isfinite(seed.states).all() or self._is_known(seed) or not self._has_room():
            return
        if self.segments:
            seed = seed._replace(states=self._turned(seed.states, self.segments[0]))
        try:
            box = replace(self._box, periods=seed.periods)
            [segment] = trace(
                box, seed.states, self._tol, position=seed.position, is_crossing=is_crossing
            )
        except SolveError:
            self.lost.append(seed.position)
        else:
            self._add_new_part(segment, generation)

    def follow_from_rest(self, position: float) -> None:
        with suppress(SolveError):
            self.follow(Seed(find_orbit(replace(self._box, periods=1).at(position)), 1, position))

    def search(self, progress: Progress) -> str:
        """Look for more, and say how."""
        box, name = self._box, self._box.parameter.name
        box = replace(box, periods=1)
        for end in (1.0, 0.0):
            self.follow_from_rest(end)
        places = [0.0] if name == "amplitude" else self._places()
        folds = []
        for i, ascent in enumerate(list(in_order(partial(through_amplitude, box), places))):
            folds += ascent.folds
            for seed in ascent.seeds:
                self.follow(seed)
            progress((i + 1) / len(places) / 2)
        ways = [
            "from both ends of the range",
            f"along the amplitude up to {MOST_MULTIPLE} times its value "
            f"({FURTHEST_MULTIPLE} times if no fold is met)"
            + ("" if name == "amplitude" else f" at {len(places)} values of {name}"),
            f"through branch points and {self._doublings} period doublings in a row",
        ]
        if suits_shooting(box.dynamics):
            for seed in along_folds(box, folds) if name != "amplitude" else ():
                self.follow(seed)
            places = ((np.arange(_SIMULATED_PLACES) + 1 / 2) / _SIMULATED_PLACES).tolist()
            simulate = partial(by_simulation, box, self._orbits_at)
            for i, seeds in enumerate(list(in_order(simulate, places))):
                for seed in seeds:
                    self.follow(seed)
                progress((1 + (i + 1) / len(places)) / 2)
            ways.append(
                f"by simulating {len(KICKS) + 1} starts for up to {SETTLING} periods at "
                f"{len(places)} values, for subharmonics down to 1/{LONGEST_PERIOD}"
            )
        return f"It was searched {'; '.join(ways)}. Other solutions may exist."

    def _places(self) -> list[float]:
        even = (np.arange(_EVEN_PLACES) + 1 / 2) / _EVEN_PLACES
        return sorted({*even.tolist(), *peaks_of(self.segments[0])})

    def arcs_at(self, position: float) -> list[tuple[Family, Point, Point]]:
        """The steps of the known curves that pass a position."""
        return [
            (segment.family, a, b)
            for segment in self.segments
            for a, b in pairwise(node.point for node in segment.nodes)
            if (a.position - position) * (b.position - position) <= 0
        ]

    def _orbits_at(self, position: float) -> list[Seed]:
        """Those of the known curves, as the nearest point of each has them."""
        return [
            seed_of(family, min(ends, key=lambda point: abs(point.position - position)))
            for family, *ends in self.arcs_at(position)
        ]

    def _turned(self, x: Array, segment: Segment) -> Array:
        """The same orbit, with its angles whole turns nearer to those of a curve."""
        near = np.mean([node.point.states.mean(axis=0) for node in segment.nodes], axis=0)
        return x - self._angles * 2 * np.pi * np.round((x.mean(axis=0) - near) / (2 * np.pi))

    def _add_new_part(self, segment: Segment, generation: int) -> None:
        """Without its ends, as far as those lie on known curves.

        Newton's method may take a rough seed to a known curve. And in a narrow range a pitchfork
        is a needle, at whose tip a path can go on along the curve that it crosses.
        """

        def is_known(node: Node) -> bool:
            return self._is_known(seed_of(segment.family, node.point))

        nodes = list(dropwhile(is_known, segment.nodes))
        nodes = list(dropwhile(is_known, nodes[::-1]))[::-1]
        if len(nodes) > 1 and self._has_room():
            self.add(replace(segment, nodes=nodes), generation)

    def _is_known(self, seed: Seed) -> bool:
        return any(
            passes_through(
                own.family,
                [node.point for node in own.nodes],
                self._turned(seed.states, own),
                seed.position,
            )
            for own in self.segments
            if own.family.periods == seed.periods
        )

    def _has_room(self) -> bool:
        self.is_spent = len(self.segments) >= MOST_CURVES
        return not self.is_spent


def _joined_at(point: Point, first: Segment, second: Segment) -> Segment | None:
    """One curve from two that are discretised alike, if each ends within a step of the point."""

    def gap(node: Node) -> float:
        vector = point.metric.regrid(node.point.vector, len(point.states))
        return point.metric.length(vector - point.vector)

    def turned(nodes: list[Node]) -> list[Node]:
        return [replace(n, point=replace(n.point, slope=-n.point.slope)) for n in reversed(nodes)]

    if first.family.grids != second.family.grids:
        return None
    before, after = (
        min(s.nodes, turned(s.nodes), key=lambda nodes: gap(nodes[0])) for s in (first, second)
    )
    if max(gap(before[0]), gap(after[0])) > LONGEST_STEP:
        return None
    ending = (second if second.ending in FAILURES else first).ending
    return Segment(first.family, turned(before) + after, ending)


def peaks_of(segment: Segment) -> list[float]:
    """The positions of its highest resonances, inside the range."""
    swings = np.array([swing(node.point.states) for node in segment.nodes])
    heights = np.nan_to_num(swings / swings.max(axis=0)).mean(axis=1)
    inner = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])) + 1
    positions: list[float] = []
    for index in inner[np.argsort(-heights[inner])]:
        position = segment.nodes[index].point.position
        if 0 < position < 1 and all(abs(position - p) > 1 / _SIMULATED_PLACES for p in positions):
            positions.append(position)
    return positions[:_PEAKS]
