"""Models that follow a ramp, as a car follows a point that moves along the road."""

from collections.abc import Collection

import sympy

from pdefrf.builders.loops.tracing import TIME
from pdefrf.model.functions import derivative


def frame_speeds(
    rates: Collection[sympy.Expr], states: Collection[sympy.Symbol]
) -> dict[sympy.Symbol, sympy.Expr] | None:
    """The v for which time enters the rates only as x − v t; None if there are none."""
    sums = [node for rate in rates for node in sympy.preorder_traversal(rate) if node.is_Add]
    speeds: dict[sympy.Symbol, sympy.Expr] = {}
    for node in sorted(sums, key=sympy.count_ops):
        node = in_frame(node, speeds)
        pace = derivative(node, TIME)
        for state in states if pace != 0 else ():
            if state in speeds or (slope := derivative(node, state)) == 0:
                continue
            speed = sympy.cancel(-pace / slope)
            is_constant = not speed.free_symbols & {TIME, *states}
            if is_constant and not in_frame(node, {state: speed}).has(TIME):
                speeds[state] = speed
                break
    return None if any(in_frame(rate, speeds).has(TIME) for rate in rates) else speeds


def in_frame(node: sympy.Expr, speeds: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """With x + v t for each x, and without t in each sum from which it then drops out."""
    if not node.args:
        return node + speeds[node] * TIME if node in speeds else node
    moved = node.func(*(in_frame(part, speeds) for part in node.args))
    if moved.is_Add and moved.has(TIME) and sympy.expand_mul(derivative(moved, TIME)) == 0:
        return moved.xreplace({TIME: sympy.S.Zero})
    return moved
