"""The points of a branch at which multipliers cross the unit circle (Fey 1992, chapter 5)."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.near_misses import with_near_misses
from pdefrf.periodic.continuation.nodes import Arc, LostError, Node, crossing_test
from pdefrf.periodic.continuation.thresholds import (
    CLOSEST_CROSSINGS,
    CONFIRMATIONS,
    CROSSING_SINE,
    LARGEST_GROWTH,
    LEVEL_SLOPE,
    NEGLIGIBLE_SHIFT,
    ROOT_FRACTION,
    ROOT_SHARE,
    SLOPE_SPACING,
    TOUCHING,
    VAGUE_ERROR,
    VAGUE_ORBIT,
)
from pdefrf.periodic.stability.floquet import exponential


def with_bifurcations(family: Family, nodes: list[Node], tol: float) -> list[Node]:
    """The nodes, with one more at each bifurcation and at each near miss."""
    nodes = with_near_misses(family, nodes, tol)
    arcs = [Arc(family, start, end, tol) for start, end in pairwise(nodes)]
    found = [_crossings(arc, 0.0, arc.start, 1.0, arc.end) for arc in arcs]
    at_one = [sum(node.kind == "fold" for node in inner) for inner in found]
    result = nodes[:1]
    for i, arc in enumerate(arcs):
        # A crossing at +1 is a fold if the branch turns there, and else a branch point. The
        # scheme's own turning point may lie just outside the arc, so the neighbours count too.
        slopes = [node.point.slope for node in nodes[max(0, i - 1) : i + 3]]
        turns = arc.start.point.slope * arc.end.point.slope < 0
        for node in found[i]:
            is_level = abs(node.point.slope) < LEVEL_SLOPE * max(map(abs, slopes))
            is_turn = (turns and at_one[i] == 1) or (is_level and min(slopes) < 0 < max(slopes))
            passes = node.kind == "fold" and not is_turn
            result.append(replace(node, kind="branch-point") if passes else node)
        if turns and not any(at_one[max(0, i - 2) : i + 3]) and slopes[0] * slopes[-1] < 0:
            # The tip of a pitchfork, seen from its side branch: the multiplier only touches +1.
            tip = _locate(arc, lambda node: node.point.slope, 0.0, arc.start, 1.0, arc.end)
            if np.abs(exponential(tip.logarithms) - 1).min() < TOUCHING:
                result.append(replace(tip, kind="branch-point"))
        result.append(arc.end)
    return [
        node for i, node in enumerate(result) if not _repeats(family, result[max(0, i - 2) : i + 1])
    ]


def _repeats(family: Family, nodes: list[Node]) -> bool:
    """Whether the last node is the branch point that one just before it has already found.

    Where a multiplier only touches +1, its error can take it across and back.
    """
    last, value = nodes[-1], family.parameter.value
    return last.kind == "branch-point" and any(
        node.kind == last.kind
        and abs(value(node.point.position) - value(last.point.position)) <= last.value_error
        for node in nodes[:-1]
    )


def _crossings(arc: Arc, low: float, before: Node, high: float, after: Node) -> list[Node]:
    """The bifurcations between two fractions. Every crossing at +1 is called a fold here."""
    growths = before.logarithms[0].real, after.logarithms[0].real
    if before.outside == after.outside or not all(g < LARGEST_GROWTH for g in growths):
        return []
    if max(before.point.error, after.point.error) > max(VAGUE_ORBIT * arc.tol, VAGUE_ERROR):
        return []
    change = tuple(abs(a - b) for a, b in zip(before.outside, after.outside, strict=True))
    node = None
    # One real multiplier through +1, one through −1, or one complex pair.
    if change in ((1, 1, 0), (1, 0, 1), (2, 0, 0)):
        node = _crossing(arc, low, before, high, after)
        # If the other multipliers are not where the ends have them, there are more crossings.
        others = node.logarithms.real[np.argsort(np.abs(node.logarithms.real))[change[0] :]]
        fewest = min(before.outside[0], after.outside[0])
        if np.sum(others > node.margin + node.error) <= fewest <= np.sum(others > -node.error):
            return [node]
    if high - low > CLOSEST_CROSSINGS:
        with suppress(LostError):
            middle = (low + high) / 2
            between = arc.node(middle)
            first = _crossings(arc, low, before, middle, between)
            return first + _crossings(arc, middle, between, high, after)
    return [node or _crossing(arc, low, before, high, after)]


def _crossing(arc: Arc, low: float, before: Node, high: float, after: Node) -> Node:
    """The one point between two fractions at which a multiplier or a pair crosses the circle."""
    rank = min(before.outside[0], after.outside[0], len(before.logarithms) - 1)
    margin = max(before.margin, after.margin)
    for kind, at, parity in (("fold", 1.0, 1), ("flip", -1.0, 2)):
        if before.outside[parity] != after.outside[parity]:
            test = partial(_real_test, at, margin)
            return replace(_locate(arc, test, low, before, high, after), kind=kind)
    node = _locate(arc, lambda n: n.logarithms[rank].real - margin, low, before, high, after)
    # In a symmetric model, two real multipliers can cross together.
    angle = node.logarithms[rank].imag
    real_kind = "fold" if math.cos(angle) > 0 else "flip"
    return replace(
        node, kind="neimark-sacker" if abs(math.sin(angle)) > CROSSING_SINE else real_kind
    )


def _real_test(at: float, margin: float, node: Node) -> float:
    return float(crossing_test(node.logarithms - margin, at))


def _locate(
    arc: Arc, test: Callable[[Node], float], low: float, before: Node, high: float, after: Node
) -> Node:
    """The zero of a test function, on finer and finer grids until it stays where it is."""
    family, known = arc.family, {low: before, high: after}

    def residual(fraction: float) -> float:
        if fraction not in known:
            known[fraction] = arc.node(fraction)
        return test(known[fraction])

    def value(node: Node) -> float:
        return family.parameter.value(node.point.position)

    width = abs(value(arc.end) - value(arc.start))
    wanted = arc.tol * family.parameter.size(before.point.position)
    # Unless a finer grid confirms it, the place is known no better than the branch is.
    node, error = min(before, after, key=lambda node: abs(test(node))), max(width, wanted / 2)
    with suppress(LostError):
        if test(before) * test(after) > 0:
            raise LostError
        root = brentq(
            residual, low, high, xtol=min(ROOT_FRACTION, ROOT_SHARE * wanted / (width or wanted))
        )
        node = known[root]
        left = max((s for s in known if s < root - SLOPE_SPACING), default=low)
        right = min((s for s in known if s > root + SLOPE_SPACING), default=high)
        slope = (residual(right) - residual(left)) / (right - left)
        for level in range(1, CONFIRMATIONS + 1):
            previous, node = node, arc.node(root, level)
            shift = min(max(-test(node) / slope, -0.5), 0.5)
            if abs(shift) * width > NEGLIGIBLE_SHIFT * wanted:
                root += shift
                node = arc.node(root, level)
            error = abs(value(node) - value(previous)) + abs(test(node) / slope) * width
            if error <= wanted and node.point.error <= arc.tol:
                break
    if family.is_kinked:
        # Where an orbit grazes a kink, grids that share the touching point agree by chance.
        error = max(error, wanted / 2 * min(1.0, node.point.error / arc.tol))
    return replace(node, stable=False, value_error=error)
