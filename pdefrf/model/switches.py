"""Forces with kinks and jumps as smooth pieces, for an integrator that locates the switches.

Each abs, sign, min or max changes its formula where a switching function h(z) passes zero. With two
more parameters for each h, (1, 0) above it and (0, 1) below, the forces are smooth in z.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import sympy

from pdefrf.model.functions import Smoothness, call, derivative, rule_of, smoothness_of, written_out

# For each function that is not smooth and has no definition: h, and its values above and below.
_PIECES: dict[str, Callable[..., tuple[Any, Any, Any]]] = {
    "abs": lambda x: (x, x, -x),
    "sign": lambda x: (x, 1, -1),
    "step": lambda x: (x, 1, 0),
    "max": lambda x, y: (x - y, x, y),
    "min": lambda x, y: (x - y, y, x),
}
# Derived: the functions that have the sign of their argument.
_KEEP_SIGN = ("sign", "tanh", "atan", "sinh", "asinh", "erf")


class SwitchKind(IntEnum):
    """What lies at a switch, as `kernels/field.h` numbers it."""

    KINK = 0
    JUMP = 1
    FLAT_JUMP = 2
    """A jump whose h is linear in z between kinks. A motion that sticks there can be followed."""


class Pieces:
    """The smooth form of some forces.

    Attributes:
        forces: In the arguments, the parameters and the sides.
        sides: For each switching function, its two parameters.
        kinds: For each switching function, its `SwitchKind`.
    """

    def __init__(self, forces: Sequence[sympy.Expr], arguments: Sequence[sympy.Symbol]) -> None:
        self._arguments = set(arguments)
        self._known: dict[sympy.Expr, sympy.Expr] = {}
        self.sides: dict[sympy.Expr, tuple[sympy.Symbol, sympy.Symbol]] = {}
        self.kinds: dict[sympy.Expr, SwitchKind] = {}
        self.forces = [self._smooth(written_out(force)) for force in forces]

    def _smooth(self, node: sympy.Expr) -> sympy.Expr:
        if node not in self._known:
            self._known[node] = self._rebuilt(node) if node.args else node
        return self._known[node]

    def _rebuilt(self, node: sympy.Expr) -> sympy.Expr:
        if type(node).__name__ == "sign" and (split := _sign_of(node.args[0])) != node:
            return self._smooth(split)
        operands, rule = [self._smooth(operand) for operand in node.args], rule_of(node)
        if not rule or rule.smoothness == Smoothness.SMOOTH:
            return node.func(*operands)
        h, above, below = _PIECES[type(node).__name__](*operands)
        if not (varying := h.free_symbols & self._arguments):
            return node.func(*operands)
        if h.could_extract_minus_sign():
            h, above, below = -h, below, above
        kind = SwitchKind.KINK
        if rule.smoothness == Smoothness.JUMP:
            is_curved = any(derivative(h, z).free_symbols & varying for z in varying)
            is_torn = smoothness_of(node.args[0], self._arguments) == Smoothness.JUMP
            kind = SwitchKind.JUMP if is_curved or is_torn else SwitchKind.FLAT_JUMP
        self.kinds[h] = max(kind, self.kinds.get(h, kind))
        is_above, is_below = self.sides.setdefault(h, (sympy.Dummy("above"), sympy.Dummy("below")))
        return is_above * above + is_below * below


def _sign_of(x: sympy.Expr) -> sympy.Expr:
    """sign(x) from the signs of its parts, so that a dead zone's two edges are two flat jumps."""
    name = type(x).__name__
    if x.is_Mul:
        return sympy.Mul(*map(_sign_of, x.args))
    if x.is_Pow and x.exp.is_Integer:
        return _sign_of(x.base) ** (1 if x.exp % 2 else 2)
    if name in ("abs", "max", "min"):
        return call(name, *map(_sign_of, x.args))
    return _sign_of(x.args[0]) if name in _KEEP_SIGN else call("sign", x)
