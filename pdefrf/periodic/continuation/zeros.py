"""The zero of a test function between two points of a branch, and the error of its value."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from scipy.optimize import brentq

from pdefrf.periodic.continuation.nodes import Arc, LostError, Node
from pdefrf.periodic.continuation.thresholds import (
    CONFIRMATIONS,
    CUTS,
    ERROR_MARGIN,
    MOST_CUTS,
    NEGLIGIBLE_SHIFT,
    ROOT_FRACTION,
    ROOT_SHARE,
    SLOPE_SPACING,
    TORN,
)
from pdefrf.periodic.multiple_shooting import integrator_tolerance

Test = Callable[[Node], float]


def zero_of(test: Test, arc: Arc, low: float, before: Node, high: float, after: Node) -> Node:
    """Between the nodes at two fractions of an arc."""
    wanted = arc.tol * arc.family.parameter.size(before.point.position)
    bisected = partial(_round_turn, test, replace(arc, start=before, end=after), wanted)
    try:
        node, error = _along_chord(test, arc, {low: before, high: after}, wanted)
    except LostError:
        node, error = bisected()
    else:
        # Where an element begins to slip, the test jumps, and the orbits at the jump are vague.
        if arc.family.dynamics.rates.has_events and (error > wanted or node.point.error > arc.tol):
            node, error = min(
                (node, error), bisected(), key=lambda own: (own[0].point.error > arc.tol, own[1])
            )
    if arc.family.is_kinked:
        # Where an orbit grazes a kink, grids that share the touching point agree by chance.
        error = max(error, wanted / 2 * min(1.0, node.point.error / arc.tol))
    # On a vertical branch all passes agree, but share the error of the equations themselves.
    error = max(error, integrator_tolerance(arc.tol) / arc.tol * wanted)
    return replace(node, stable=False, value_error=error)


def _along_chord(
    test: Test, arc: Arc, known: dict[float, Node], wanted: float
) -> tuple[Node, float]:
    """By Brent's method, and then on finer and finer grids until it stays where it is."""

    def residual(fraction: float) -> float:
        if fraction not in known:
            known[fraction] = arc.node(fraction)
        if math.isnan(value := test(known[fraction])):
            raise LostError
        return value

    (low, high), width = known, _gap(arc, arc.start, arc.end)
    if residual(low) * residual(high) > 0:
        raise LostError
    accuracy = min(ROOT_FRACTION, ROOT_SHARE * wanted / (width or wanted))
    first = root = brentq(residual, low, high, xtol=accuracy)
    across = min(
        (s for s in known if residual(s) * residual(root) <= 0), key=lambda s: abs(s - root)
    )
    # At a sharp turn, neighbouring hyperplanes cut the branch in places that are far apart.
    spacing = max(abs(across - root), ROOT_FRACTION) * arc.chord
    if arc.length(known[root], known[across]) > TORN * (spacing + known[root].point.error):
        raise LostError
    left = max((s for s in known if s < root - SLOPE_SPACING), default=low)
    right = min((s for s in known if s > root + SLOPE_SPACING), default=high)
    node, slope = known[root], (residual(right) - residual(left)) / (right - left)
    # Unless a finer grid confirms it, the place is known no better than the branch is.
    error = max(width, wanted / 2)
    with suppress(LostError):
        for level in range(1, CONFIRMATIONS + 1):
            previous, node = node, arc.node(root, level, node if root == first else None)
            shift = min(max(-test(node) / slope, -0.5), 0.5)
            if abs(shift) * width > NEGLIGIBLE_SHIFT * wanted:
                root += shift
                node = arc.node(root, level)
            error = _gap(arc, node, previous) + ERROR_MARGIN * abs(test(node) / slope) * width
            if error > wanted:
                # Where an orbit grazes, the test has no slope to go by, but it still changes sign.
                sides = [arc.node(first + side * accuracy, level) for side in (-1, 1)]
                if test(sides[0]) * test(sides[1]) < 0:
                    node = min(sides, key=lambda node: abs(test(node)))
                    error = max(_gap(arc, *sides), 2 * accuracy * width)
            if error <= wanted and node.point.error <= arc.tol:
                break
    return node, error


def _round_turn(test: Test, arc: Arc, wanted: float) -> tuple[Node, float]:
    """By bisection with a new chord each time, for as long as the corrector finds orbits."""
    for _ in range(MOST_CUTS if test(arc.start) * test(arc.end) < 0 else 0):
        if _reach(arc) <= ROOT_SHARE * wanted or not (node := _any_node(arc)):
            break
        is_before = test(node) * test(arc.start) > 0
        arc = replace(arc, start=node) if is_before else replace(arc, end=node)
    return min(arc.start, arc.end, key=lambda node: abs(test(node))), max(_reach(arc), wanted / 2)


def _any_node(arc: Arc) -> Node | None:
    for fraction in CUTS:
        with suppress(LostError):
            if (node := arc.node(fraction)).point.error <= arc.tol:
                return node
    return None


def _gap(arc: Arc, a: Node, b: Node) -> float:
    """That between the values of the varied quantity."""
    value = arc.family.parameter.value
    return abs(value(a.point.position) - value(b.point.position))


def _reach(arc: Arc) -> float:
    """How far the varied quantity can be from its value at an end. It may turn in between."""
    a, b, parameter = arc.start.point, arc.end.point, arc.family.parameter
    shift = arc.chord * max(abs(a.slope), abs(b.slope)) / parameter.length
    return max(_gap(arc, arc.start, arc.end), shift * abs(parameter.speed(b.position)))
