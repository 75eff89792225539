"""The points of a branch at which multipliers cross the unit circle (Fey 1992, chapter 5)."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise, takewhile

import numpy as np

from pdefrf.numerics.eigenvalues import exponential
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.near_misses import with_near_misses
from pdefrf.periodic.continuation.nodes import Arc, LostError, Node, crossing_test
from pdefrf.periodic.continuation.thresholds import (
    CLOSEST_CROSSINGS,
    CROSSING_SINE,
    ERROR_MARGIN,
    LARGEST_GROWTH,
    PROMINENCE,
    TOUCHING,
    VAGUE_ERROR,
    VAGUE_ORBIT,
    VAGUE_SLOPE,
)
from pdefrf.periodic.continuation.zeros import zero_of


def with_bifurcations(family: Family, nodes: list[Node], tol: float) -> list[Node]:
    """The nodes, with one more at each bifurcation and at each near miss that meets the tolerance.

    The search for near misses also closes in on the tip of a pitchfork, where no orbit is accurate.
    """
    return joined_with_bifurcations([(family, nodes)], tol)


def joined_with_bifurcations(pieces: list[tuple[Family, list[Node]]], tol: float) -> list[Node]:
    """Likewise, from pieces that each begin with the orbit on which the one before ends."""
    families: dict[Node, Family] = {}
    own: set[Node] = set()
    for family, nodes in pieces:
        probed = with_near_misses(family, nodes, tol)
        own |= {*nodes, *(node for node in probed if node.point.error <= tol)}
        found = [] if families else probed[:1]
        for start, end in pairwise(probed):
            found += [*_crossings(Arc(family, start, end, tol), 0.0, start, 1.0, end), end]
        families |= dict.fromkeys(found, family)
    trail = _without_doubtful_pairs(list(families))
    summits = _summits(trail) if trail else []
    valleys = [trail[first : last + 1] for first, last in pairwise(summits)]
    sides = pairwise([trail[:1], *valleys, trail[-1:]]) if valleys else ()
    directions = [_direction(pieces[0][0], *pair) for pair in sides]
    named = trail[:1]
    for valley, (before, after) in zip(valleys, pairwise(directions), strict=True):
        named += _named(families, valley, before * after < 0, tol)[1:]
    return [node for node in named if node.kind or node in own]


def _without_doubtful_pairs(trail: list[Node]) -> list[Node]:
    """A multiplier that crosses the circle and returns, all within its error, may not cross."""

    def undecided(node: Node) -> int:
        # The orbit's own error moves its multipliers too.
        error = node.error + node.margin + ERROR_MARGIN * node.point.error
        return int(np.sum(np.abs(node.logarithms.real) <= error))

    kept: list[Node] = []
    for node, after in zip(trail, [*trail[1:], trail[-1]], strict=True):
        last = max((i for i, other in enumerate(kept) if other.kind), default=0) if node.kind else 0
        if last and kept[last].kind == node.kind and kept[last - 1].outside == after.outside:
            at_crossing = max(1, min(undecided(kept[last]), undecided(node)))
            if all(undecided(other) >= at_crossing for other in kept[last + 1 :]):
                del kept[last]
                continue
        kept.append(node)
    return kept


def _summits(trail: list[Node]) -> list[int]:
    """The ends, and the peaks of |det(I − M)|. There the direction of the branch is surest."""
    heights = np.abs(crossing_test(np.array([node.logarithms for node in trail]), 1.0))
    heights[[node.kind == "fold" for node in trail]] = 0
    summits, extreme, is_rising = {0, len(trail) - 1}, 0, True
    for i, height in enumerate(heights):
        low, high = (height, heights[extreme]) if is_rising else (heights[extreme], height)
        if high > PROMINENCE * low:
            summits.add(extreme if is_rising else 0)
            extreme, is_rising = i, not is_rising
        elif low > high:
            extreme = i
    return sorted(summits | {extreme if is_rising else 0})


def _direction(family: Family, before: list[Node], after: list[Node]) -> float:
    """At a summit: from the crossings to either side if those are apart, or else its slope."""
    left, right = ([node for node in valley if node.kind == "fold"] for valley in (before, after))
    if left and right:
        first, second = left[-1].point.position, right[0].point.position
        gap = abs(family.parameter.value(second) - family.parameter.value(first))
        if gap > left[-1].value_error + right[0].value_error:
            return second - first
    summit = after[0].point
    # On a branch as steep as a canard's the slope is noise, but the nearest clear change is not.
    for side, nodes in ((-1, before[::-1]), (1, after)) if abs(summit.slope) < VAGUE_SLOPE else ():
        for point in (n.point for n in takewhile(lambda node: node.kind != "fold", nodes)):
            if abs(change := point.position - summit.position) > point.error + summit.error:
                return side * change
    return summit.slope


def _named(families: dict[Node, Family], valley: list[Node], turns: bool, tol: float) -> list[Node]:
    """The nodes from one summit to the next, with each crossing at +1 under its true name.

    The bordered determinant is det(I − M) over the slope of the varied quantity. It changes sign
    at a branch point, and not at a fold, where both of these do.
    """
    first, last = valley[0], valley[-1]
    if not turns:
        return [replace(n, kind="branch-point") if n.kind == "fold" else n for n in valley]
    if any(node.kind == "fold" for node in valley) or first.outside[1] != last.outside[1]:
        return valley
    # The tip of a pitchfork, seen from its side branch: the multiplier only touches +1.
    i = max(i for i, node in enumerate(valley[:-1]) if node.point.slope * first.point.slope >= 0)
    arc = Arc(families[valley[i + 1]], valley[i], valley[i + 1], tol)
    tip = zero_of(lambda node: node.point.slope, arc, 0.0, arc.start, 1.0, arc.end)
    if np.abs(exponential(tip.logarithms) - 1).min() >= TOUCHING:
        return valley
    return [*valley[: i + 1], replace(tip, kind="branch-point"), *valley[i + 1 :]]


def _crossings(arc: Arc, low: float, before: Node, high: float, after: Node) -> list[Node]:
    """The bifurcations between two fractions, and the points that part them.

    Every crossing at +1 is called a fold here.
    """
    leading = before.logarithms[0].real, after.logarithms[0].real
    if before.outside == after.outside or not all(g < LARGEST_GROWTH for g in leading):
        return []
    vague = max(VAGUE_ORBIT * arc.tol, VAGUE_ERROR)
    if max(before.point.error, after.point.error) > vague:
        return []
    change = tuple(abs(a - b) for a, b in zip(before.outside, after.outside, strict=True))
    node = None
    # One real multiplier through +1, one through −1, or one complex pair.
    if change in ((1, 1, 0), (1, 0, 1), (2, 0, 0)):
        node = _crossing(arc, low, before, high, after)
        growths = node.logarithms.real[np.argsort(np.abs(node.logarithms.real))]
        crossing, others = growths[: change[0]], growths[change[0] :]
        # Two real multipliers that cross within one step need not do so together.
        are_together = np.ptp(crossing) <= node.margin + CROSSING_SINE
        # If the other multipliers are not where the ends have them, there are more crossings.
        surely, perhaps = np.sum(others > node.margin + node.error), np.sum(others > -node.error)
        if are_together and surely <= min(before.outside[0], after.outside[0]) <= perhaps:
            return [node]
    if high - low > CLOSEST_CROSSINGS:
        with suppress(LostError):
            middle = (low + high) / 2
            if (between := arc.node(middle)).point.error <= vague:
                first = _crossings(arc, low, before, middle, between)
                return [*first, between, *_crossings(arc, middle, between, high, after)]
    return [node or _crossing(arc, low, before, high, after)]


def _crossing(arc: Arc, low: float, before: Node, high: float, after: Node) -> Node:
    """The one point between two fractions at which a multiplier or a pair crosses the circle."""
    rank = min(before.outside[0], after.outside[0], len(before.logarithms) - 1)

    def located(test: Callable[[float, Node], float]) -> Node:
        # The margin would shift the zero, so it stays only if an end lies within it.
        margin = max(before.margin, after.margin)
        is_clear = all(test(margin, end) * test(-margin, end) > 0 for end in (before, after))
        return zero_of(partial(test, 0.0 if is_clear else margin), arc, low, before, high, after)

    for kind, at, parity in (("fold", 1.0, 1), ("flip", -1.0, 2)):
        if before.outside[parity] != after.outside[parity]:
            return replace(located(partial(_real_test, at)), kind=kind)
    node = located(lambda margin, node: node.logarithms[rank].real - margin)
    # In a symmetric model, two real multipliers can cross together.
    angle = node.logarithms[rank].imag
    real_kind = "fold" if math.cos(angle) > 0 else "flip"
    return replace(
        node, kind="neimark-sacker" if abs(math.sin(angle)) > CROSSING_SINE else real_kind
    )


def _real_test(at: float, margin: float, node: Node) -> float:
    return float(crossing_test(node.logarithms - margin, at))
