"""The curves of a model with delays: traced with some histories, and checked with shorter ones."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.periodic.continuation.bifurcations import with_bifurcations
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.nodes import Node, with_multipliers
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.shooting_family import ShootingFamily
from pdefrf.periodic.continuation.starting import find_orbit
from pdefrf.periodic.continuation.thresholds import JUDGED_SAMPLES, VALUE_SLACK
from pdefrf.periodic.continuation.tracing import Segment, without_vague_onsets
from pdefrf.periodic.histories.lengths import GAP_SAFETY, Histories, ever_longer
from pdefrf.periodic.histories.orbits import leading
from pdefrf.periodic.multiple_shooting import Budget
from pdefrf.periodic.orbit_gains import gain_gaps
from pdefrf.periodic.stability.history import multiplier_count

# Fitted (verdict): the orbits of a curve on which the histories must resolve the modes.
_JUDGED_ORBITS = 8

Rest = TypeVar("Rest")


def delayed_curves(
    family: BoxFamily,
    state: Array | None,
    tol: float,
    traced: Callable[[BoxFamily, Array | None], tuple[list[Segment], Rest]],
) -> tuple[list[Segment], Rest, Histories]:
    """What is traced from a state or from none, with the gaps in its errors; and its histories."""
    lengths = _worth_tracing(family, state, tol)
    has_failed = False
    for shorter, histories in pairwise(lengths):
        start = None if state is None else histories.lifted(state)
        own, rest = traced(replace(family, dynamics=histories.dynamics), start)
        with np.errstate(all="ignore"):
            segments = [_Comparison(segment, histories, shorter, tol).segment for segment in own]
        is_short = sum(_misses(s, tol) for s in segments) > sum(_misses(s, tol) for s in own)
        # A curve that stops short with two lengths does so for a cause of its own.
        has_failed, had_failed = any(s.ending in ("diverged", "too-long") for s in own), has_failed
        if not is_short or (has_failed and had_failed):
            break
    return segments, rest, histories


def _worth_tracing(family: BoxFamily, state: Array | None, tol: float) -> list[Histories]:
    """Without those histories that leave a mode of the first orbit unresolved, but for one."""
    problem = family.at(0.0)
    first, *_ = lengths = ever_longer([problem, family.at(1.0)], tol)
    with suppress(SolveError):
        x = find_orbit(first.of(problem), None if state is None else first.lifted(state))
        while len(lengths) > 2 and not lengths[1].resolve(problem, x[:, first.own]):
            del lengths[0]
    return lengths


def _misses(segment: Segment, tol: float) -> int:
    """How many of its orbits and bifurcations miss the tolerance."""
    size = segment.family.parameter.size
    return sum(
        not (node.point.error <= tol and node.value_error <= tol * size(node.point.position))
        for node in without_vague_onsets(segment.family, segment.nodes, tol)
    )


@dataclass(frozen=True)
class _Comparison:
    """A curve, and each of its orbits with the shorter histories."""

    own: Segment
    histories: Histories
    shorter: Histories
    tol: float

    @property
    def segment(self) -> Segment:
        """With the gaps in its errors, and with only the leading multipliers."""
        count, nodes = multiplier_count(self.histories.delayed.rates), []
        for index, (node, gap) in enumerate(zip(self.own.nodes, self._gaps, strict=True)):
            value_gap = self._value_gap(index) if node.kind else 0.0
            nodes.append(
                replace(
                    node,
                    point=replace(node.point, error=node.point.error + GAP_SAFETY * gap),
                    value_error=node.value_error + GAP_SAFETY * value_gap,
                    logarithms=leading(node.logarithms, node.offsets, count),
                )
            )
        return replace(self.own, nodes=nodes)

    @cached_property
    def _family(self) -> Family:
        family = replace(self.own.family, dynamics=self.shorter.dynamics)
        return replace(family, budget=Budget()) if isinstance(family, ShootingFamily) else family

    @cached_property
    def _others(self) -> dict[int, Node]:
        """The ordinary orbits that the shorter histories have too, by their places in the curve."""
        plain = (i for i, node in enumerate(self.own.nodes) if not node.kind)
        points = {i: point for i in plain if (point := self._moved(i))}
        nodes = with_multipliers(self._family, list(points.values()), self.tol) if points else []
        return dict(zip(points, nodes, strict=True))

    def _moved(self, index: int) -> Point | None:
        """At the same value, or beside a fold at one that is off by a small share of tol."""
        family, nodes, parameter = self._family, self.own.nodes, self._family.parameter
        point = nodes[index].point
        position, points = point.position, len(point.states)
        x = self.own.family.samples(point, JUDGED_SAMPLES * family.waves)
        metric = family.metric_around(self.shorter.lifted(x, self.histories), position)

        def vector(own: Point) -> Array:
            states = own.metric.states(own.metric.regrid(own.vector, points))
            return pack(self.shorter.lifted(states, self.histories), own.position)

        guess = vector(point)
        before, after = nodes[max(index - 1, 0)].point, nodes[min(index + 1, len(nodes) - 1)].point
        chord = vector(after) - vector(before) if len(nodes) > 1 else pack(0 * guess[:-1], 1.0)
        slack = VALUE_SLACK * self.tol * parameter.size(position) / abs(parameter.speed(position))
        found = correct(family, metric, guess, chord, self.tol)
        if found and abs(shift := found.point.position - position) > slack:
            guess[-1] += np.copysign(slack, shift)
            found = None
        found = found or correct(family, metric, guess, chord, self.tol, hold=True)
        return found.point if found else None

    @cached_property
    def _gaps(self) -> Array:
        """That of each orbit's gains; infinite if it has no like with the same stability."""
        nodes, others, tol = self.own.nodes, self._others, self.tol
        gaps = np.full(len(nodes), np.inf)
        alike = [i for i, other in others.items() if self._is_as_stable(i, other)]
        if alike and self._are_modes_resolved():
            own = self.own.family.gains([nodes[i].point for i in alike], tol)[0]
            rough = self._family.gains([others[i].point for i in alike], tol)[0]
            gaps[alike] = gain_gaps(own, rough)
        # A bifurcation has an error of its value, and as an orbit is as good as its neighbours.
        for index in (i for i, node in enumerate(nodes) if node.kind and alike):
            gaps[index] = np.median(gaps[sorted(alike, key=lambda i: abs(i - index))[:3]])
        return gaps

    def _is_as_stable(self, index: int, other: Node) -> bool:
        """Or else so near to a bifurcation that the error of its value tells."""
        nodes = self.own.nodes
        is_beside = any(node.kind for node in nodes[max(0, index - 1) : index + 2])
        return is_beside or bool(nodes[index].outside[0]) == bool(other.outside[0])

    def _are_modes_resolved(self) -> bool:
        family, histories, nodes = self.own.family, self.histories, self.own.nodes
        delayed = replace(family, dynamics=histories.delayed)
        return all(
            histories.resolve(
                delayed.at(node.point.position),
                family.samples(node.point, JUDGED_SAMPLES * family.waves)[:, histories.own],
            )
            for node in nodes[:: max(1, len(nodes) // _JUDGED_ORBITS)]
        )

    @cached_property
    def _bifurcations(self) -> list[Node]:
        nodes = with_bifurcations(self._family, list(self._others.values()), self.tol)
        return [node for node in nodes if node.kind]

    def _value_gap(self, index: int) -> float:
        """To the nearest bifurcation. At an end, which has no other side, it is the orbit's own."""
        value, own = self._family.parameter.value, self.own.nodes[index].point.position
        if index in (0, len(self.own.nodes) - 1):
            return self._gaps[index] * self._family.parameter.size(own)
        others = self._bifurcations if len(self._others) > 1 else []
        return min((abs(value(n.point.position) - value(own)) for n in others), default=np.inf)
