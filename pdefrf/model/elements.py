"""Delays and elements with memory. Each becomes a further state, which holds its output.

That state has no ordinary rate. In its place stands a lag towards the element's value at rest, so
that the equilibrium and the sizes of signals follow as in any other model. A solver must replace
that row by the element's own law, or refuse the model; `Split.delays` and `Split.memory` say which
rows they are.
"""

from collections import Counter
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from pdefrf.model.functions import Smoothness, call

# What each takes after its argument. None of these may be negative, or vary in time.
SETTINGS = {
    "delay": ("time",),
    "backlash": ("half-width",),
    "jenkins": ("stiffness", "limit"),
    "relay": ("half-width",),
    "ratelimit": ("rate",),
}


class Law(IntEnum):
    """How a state follows its argument, as `kernels/memory.h` numbers it."""

    PLAY = 0
    RELAY = 1
    RATE_LIMIT = 2
    DELAY = 3


_LAWS = {
    "backlash": Law.PLAY,
    "jenkins": Law.PLAY,
    "relay": Law.RELAY,
    "ratelimit": Law.RATE_LIMIT,
    "delay": Law.DELAY,
}


class Element(NamedTuple):
    """One further state.

    Attributes:
        function: The name by which the model calls it.
        setting: The half-width, rate or time.
        depth: One more than that of the deepest element in its argument.
    """

    state: sympy.Symbol
    function: str
    argument: sympy.Expr
    setting: sympy.Expr
    depth: int

    @property
    def law(self) -> Law:
        return _LAWS[self.function]

    def smoothness(self, of_argument: Smoothness) -> Smoothness:
        """That of its output in time."""
        if self.law == Law.DELAY:
            return of_argument
        if self.law == Law.PLAY:
            return min(of_argument, Smoothness.KINK)
        return Smoothness.JUMP if self.law == Law.RELAY else Smoothness.KINK

    @property
    def stand_in(self) -> sympy.Expr:
        """The rate of the lag. At rest a play is as near to zero as it can be, and a relay off."""
        x, setting = self.argument, self.setting
        if self.law == Law.PLAY:
            return call("deadzone", x, setting) - self.state
        if self.law == Law.RELAY:
            return call("sign", x - setting) - self.state
        return (x - self.state) * (call("lag_rate", setting) if self.law == Law.DELAY else 1)


def is_element(node: sympy.Expr) -> bool:
    return isinstance(node, AppliedUndef) and type(node).__name__ in SETTINGS


def _delays_memory(node: sympy.Expr) -> bool:
    """Whether this is a delay with an element with memory in it."""
    if not (is_element(node) and type(node).__name__ == "delay") or node.args[1].is_zero:
        return False
    inner = {type(own).__name__ for own in node.atoms(AppliedUndef) if is_element(own)}
    return inner != {"delay"}


class Elements:
    """Replaces the calls in a model's expressions by states.

    Attributes:
        found: In the order of their states: the delays and then the others, with inner ones first.
    """

    def __init__(self, parameters: Collection[sympy.Symbol], taken: Collection[str]) -> None:
        """The new states are numbered after their functions, and avoid the names that are taken."""
        self._parameters, self._taken = set(parameters), taken
        self._counts: Counter[str] = Counter()
        self._known: dict[sympy.Expr, sympy.Expr] = {}
        self._by_call: dict[tuple[str, sympy.Expr, sympy.Expr], Element] = {}

    @property
    def found(self) -> tuple[Element, ...]:
        return tuple(sorted(self._by_call.values(), key=lambda element: element.law != Law.DELAY))

    def replaced(self, node: sympy.Expr) -> sympy.Expr:
        if node not in self._known and _delays_memory(node):
            # An element does the same at any time, so the delay moves to its smoother argument.
            self._known[node] = self.replaced(self._delayed(*node.args))
        if node not in self._known:
            operands = tuple(map(self.replaced, node.args))
            if is_element(node):
                self._known[node] = self._output(type(node).__name__, *operands)
            else:
                self._known[node] = node if operands == node.args else node.func(*operands)
        return self._known[node]

    def _output(self, function: str, x: sympy.Expr, *settings: sympy.Expr) -> sympy.Expr:
        if function == "delay":
            return x if settings[0].is_zero else self._delayed(x, settings[0])
        if function == "jenkins":
            # The spring's force is the stiffness times what the slider has not followed.
            stiffness, limit = settings
            return stiffness * x - self._state(function, stiffness * x, limit)
        return self._state(function, x, settings[0])

    def _delayed(self, node: sympy.Expr, time: sympy.Expr) -> sympy.Expr:
        """g(z) delayed is g of z delayed, so only linear combinations need a state."""
        terms = [term for term in sympy.Add.make_args(node) if not self._is_constant(term)]
        linear = sympy.Add(*(self._linear_part(term) for term in terms))
        others = [self._without_linear_part(term, time) for term in sympy.Add.make_args(node)]
        if linear.is_zero:
            return sympy.Add(*others)
        # A multiple of a delayed signal needs no state of its own.
        variables = linear.free_symbols - self._parameters
        factor, signal = linear.as_independent(*variables, as_Add=False)
        return factor * self._state("delay", signal, time) + sympy.Add(*others)

    def _linear_part(self, term: sympy.Expr) -> sympy.Expr:
        factor, varying = self._factored(term)
        if varying.is_Add:
            return factor * sympy.Add(*map(self._linear_part, varying.args))
        return term if varying.is_Symbol else sympy.S.Zero

    def _without_linear_part(self, term: sympy.Expr, time: sympy.Expr) -> sympy.Expr:
        factor, varying = self._factored(term)
        if varying.is_Add:
            return factor * sympy.Add(*(self._without_linear_part(t, time) for t in varying.args))
        if not varying.args:
            return sympy.S.Zero if varying.is_Symbol else term
        return factor * varying.func(*(self._delayed(operand, time) for operand in varying.args))

    def _factored(self, term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        factors = sympy.Mul.make_args(term)
        constant = [factor for factor in factors if self._is_constant(factor)]
        return sympy.Mul(*constant), sympy.Mul(*(f for f in factors if f not in constant))

    def _is_constant(self, node: sympy.Expr) -> bool:
        return node.free_symbols <= self._parameters

    def _state(self, function: str, argument: sympy.Expr, setting: sympy.Expr) -> sympy.Symbol:
        if (key := (function, argument, setting)) not in self._by_call:
            self._counts[function] += 1
            name = f"{function}{self._counts[function]}"
            while name in self._taken:
                name += "_"
            inner = [other.depth for other in self.found if argument.has(other.state)]
            depth = 1 + max(inner, default=0)
            self._by_call[key] = Element(sympy.Symbol(name), function, argument, setting, depth)
        return self._by_call[key].state
