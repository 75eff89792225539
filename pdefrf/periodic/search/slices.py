"""A curve of bifurcations, from short branches across it.

Where an element changes its mode, the multipliers jump, so no test function can be solved for. A
branch in one parameter still passes there and locates its bifurcation. Each further point of the
curve is found on such a branch, through the orbit that the last two points predict.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.periodic.continuation.bifurcations import with_bifurcations
from pdefrf.periodic.continuation.both_ways import FAILURES, both_ways
from pdefrf.periodic.continuation.choice import by_shooting
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.continuation.nodes import Node, with_multipliers
from pdefrf.periodic.continuation.path import Path
from pdefrf.periodic.continuation.problem import CorrectedPoint, Point
from pdefrf.periodic.continuation.shooting_family import ShootingFamily
from pdefrf.periodic.continuation.thresholds import STUCK_SIZE
from pdefrf.periodic.continuation.tracing import without_vague_onsets
from pdefrf.periodic.search.bifurcation_curves import BifurcationFamily
from pdefrf.periodic.search.net import Line, Net
from pdefrf.periodic.search.seeds import gap_to

# Fitted (cost): the first and the shortest step in multiples of tol, and the longest, all relative
# to the sizes of the values.
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 2, 0.5, 0.1
# Derived: a chord misses a smooth curve by an eighth of the prediction's miss, and a corner by
# less than half. So that may be this many times tol.
_MISS = 2
# Fitted (cost): a branch starts this far from the predicted fold, and goes on for the second
# length each way. Limit: its points.
_ARM, _REACH, _MOST_POINTS = 0.02, 0.06, 150
# Fitted (error): the tolerance of a branch is this share of the chart's.
_SHARE = 0.1
# Limit: the predictions for each half of a curve, and the branches that are tried for each.
_MOST_SLICES, _MOST_STARTS = 400, 2


class _Cut(NamedTuple):
    """A bifurcation, with its two values.

    Attributes:
        arms: The changes of the states along the branch, to either side.
        has_neighbour: Whether the branch has another bifurcation.
    """

    point: Point
    values: Array
    arms: list[Array]
    has_neighbour: bool


class Slices:
    """Follows the curves of one family's kind of bifurcation."""

    def __init__(
        self, net: Net, family: BifurcationFamily, sizes: Callable[[Array], Array], tol: float
    ) -> None:
        """``sizes`` gives those of two values, to which ``tol`` is relative."""
        self._net, self._family, self._sizes, self._tol = net, family, sizes, tol
        self._ends = np.sort([(p.first, p.last) for p in family.parameters]).T

    def curve(self, line: Line, nodes: list[Node], index: int) -> Path:
        """Through one of the nodes of a branch on a line."""
        first = self._cut(line, nodes, index, nodes[index].point.metric.least)
        with suppress(SolveError):
            first = self._across(first, first.point.states, first.values, line.axis) or first
        ahead, ending = self._half([first], line.axis, 1)
        if ending != "closed":
            ahead, other = self._half(ahead[::-1], line.axis, -1)
            ending = other if other in FAILURES else ending
        return Path([cut.point for cut in ahead], ending)

    def _half(self, cuts: list[_Cut], axis: int, sense: int) -> tuple[list[_Cut], str]:
        """Goes on from the last cut; at first across an axis, in this sense."""
        tol, step = self._tol, _FIRST_STEP * self._tol
        for _ in range(_MOST_SLICES):
            last, sizes = cuts[-1], self._sizes(cuts[-1].values)
            heading, drift = sense * np.eye(2)[1 - axis], 0 * last.point.states
            if len(cuts) > 1:
                length = np.linalg.norm(chord := (last.values - cuts[-2].values) / sizes)
                heading, axis = chord / length, int(np.abs(chord).argmin())
                drift = (last.point.states - cuts[-2].point.states) / length
            room = (np.where(heading > 0, *self._ends[::-1]) - last.values) / (heading * sizes)
            if (left := (room := np.where(heading == 0, np.inf, room)).min()) < _SHARE * tol:
                return cuts, "reached"
            own, reach = (1 - int(room.argmin()), left) if left < step else (axis, step)
            values, is_lost = (last.values + reach * heading * sizes).clip(*self._ends), False
            try:
                found = self._across(last, last.point.states + reach * drift, values, own)
            except SolveError:
                found, is_lost = None, True
            miss = np.linalg.norm((found.values - values) / sizes) if found else math.inf
            # At first the heading is unknown.
            if found and (miss <= _MISS * tol or len(cuts) == 1):
                cuts = [*cuts, found]
                if self._is_closed(cuts):
                    return [*cuts[:-1], cuts[0]], "closed"
                step = min(_LONGEST_STEP, reach * min(2, math.sqrt(tol / (miss + _SHARE * tol))))
                step = max(step, _SHORTEST_STEP * tol)
            elif reach <= _SHORTEST_STEP * tol:
                return cuts, "diverged" if found or is_lost else "reached"
            else:
                step = max(reach / 2, _SHORTEST_STEP * tol)
        return cuts, "too-long"

    def _is_closed(self, cuts: list[_Cut]) -> bool:
        values = np.array([cut.values for cut in cuts]) / self._sizes(cuts[0].values)
        distances = np.linalg.norm(values - values[0], axis=1)
        has_left = distances.max() > 2 * distances[-2:].max() + _MISS * self._tol
        return has_left and gap_to(values[-2:], values[0]) < _MISS * self._tol

    def _across(self, last: _Cut, states: Array, values: Array, axis: int) -> _Cut | None:
        """The bifurcation nearest to a prediction, on a branch along an axis.

        It is None if the curve has ended, which it does only where it meets another.

        Raises:
            SolveError: If it is lost.
        """
        positions = [p.position(v) for p, v in zip(self._family.parameters, values, strict=True)]
        box, tol = self._net.box(line := Line(axis, positions[1 - axis])), _SHARE * self._tol
        family, guess = by_shooting(box, self._family.tol), pack(states, positions[axis])
        metric = replace(last.point.metric, ranges=last.point.metric.ranges[[axis]])
        metric = family.metric_at(replace(last.point, vector=guess, metric=metric))
        metric, has_ended = metric.at_least(floor := STUCK_SIZE * metric.scheme.scales), False

        def is_far(points: list[Point]) -> bool:
            return sum(metric.length(b.vector - a.vector) for a, b in pairwise(points)) > _REACH

        for start in islice(self._starts(family, metric, guess, last.arms), _MOST_STARTS):
            path = both_ways(family, start, tol, until=is_far, most_steps=_MOST_POINTS)
            nodes = without_vague_onsets(family, with_multipliers(family, path.points, tol), tol)
            nodes = with_bifurcations(family, nodes, tol)
            gaps = {
                i: metric.length(node.point.vector - guess)
                for i, node in enumerate(nodes)
                if node.kind == self._family.kind
            }
            if gaps:
                cut = self._cut(line, nodes, min(gaps, key=gaps.__getitem__), floor)
                if cut.point.error <= self._tol:
                    return cut
                continue
            has_met = last.has_neighbour or any(node.kind for node in nodes)
            has_ended |= has_met and path.ending not in FAILURES
        if not has_ended:
            raise SolveError("the curve is lost")
        return None

    def _starts(
        self, family: ShootingFamily, metric: Metric, guess: Array, arms: list[Array]
    ) -> Iterator[CorrectedPoint]:
        """Orbits beside a guess: with the parameter free for a fold, and then with it held."""
        onward = np.eye(len(guess))[-1] * _ARM / metric.ranges[0]
        changes = [(pack(arm, 0.0), False) for arm in arms if self._family.kind == "fold"]
        changes += [(share * onward, True) for share in (1, -1, _SHARE, -_SHARE)]
        for change, hold in changes:
            start = correct(family, metric, guess + change, change, _SHARE * self._tol, hold)
            if start and 0 <= start.point.position <= 1:
                yield start

    def _cut(self, line: Line, nodes: list[Node], index: int, floor: Array) -> _Cut:
        """``floor`` has the least sizes of the states, of which some vanish where a slip begins."""
        point, arms = nodes[index].point, []
        metric = point.metric.at_least(floor)
        for side in (nodes[index + 1 :], nodes[:index][::-1]):
            changes = [
                metric.regrid(n.point.vector, len(point.states)) - point.vector for n in side
            ]
            if changes:
                arm = next((c for c in changes if metric.length(c) > _ARM), changes[-1])
                arms.append(metric.states(arm) * _ARM / max(_ARM, metric.length(arm)))
        vector = pack(point.states, *np.roll([point.position, line.position], line.axis))
        metric = replace(metric, ranges=np.array([p.length for p in self._family.parameters]))
        values = self._family.values(vector)
        error = max(point.error, nodes[index].value_error / self._sizes(values)[line.axis])
        point = replace(point, vector=vector, metric=metric, error=error)
        return _Cut(point, values, arms, sum(bool(node.kind) for node in nodes) > 1)
