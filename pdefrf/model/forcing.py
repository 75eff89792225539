"""The [forcing] table of a model, taken apart into a bias and waves with their frequencies."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import sympy

from pdefrf.base.errors import InputError, located
from pdefrf.model.equations import Equations
from pdefrf.model.functions import (
    NUMPY,
    ModelFunction,
    Smoothness,
    call,
    derivative,
    rule_of,
    smoothness_of,
    written_out,
)
from pdefrf.model.tape import Tape
from pdefrf.model.waveforms import WAVEFORMS, polyline_of

TIME, OMEGA, AMPLITUDE = map(sympy.Dummy, ("time", "frequency", "amplitude"))
_OWN_NAMES = {"t": TIME, "omega": OMEGA, "amplitude": AMPLITUDE}
_SINUSOIDS = ("sin", "cos")
# Limit: the terms of a product of sinusoids that is multiplied out.
_MOST_TERMS = 512


class Forcing:
    """The inputs as expressions, whatever the values of the parameters.

    Each multiple of t inside a wave, rate × t, is replaced by a symbol for that phase.

    Attributes:
        bias: For each input that is listed, its value at rest, in the parameters alone.
        varying: What is added to the bias, for the inputs that have more. Those that depend on the
            amplitude come first.
        phases: For each rate, the symbol of its phase.
        parameters: Those that appear.
        polylines: The waves other than sinusoids, by name.
    """

    def __init__(self, entries: Mapping[str, Any], equations: Equations) -> None:
        self.polylines, self.phases = dict(WAVEFORMS), dict[sympy.Expr, sympy.Symbol]()
        self.bias: dict[str, sympy.Expr] = {}
        varying = {}
        for name, entry in entries.items():
            if isinstance(entry, str):
                expression = equations.in_forcing(f"forcing.{name}", entry, _OWN_NAMES, WAVEFORMS)
            else:
                self.polylines[wave := f"samples of {name}"] = polyline_of(entry)
                expression = AMPLITUDE * sympy.Function(wave)(OMEGA * TIME)
            with located(f"forcing.{name}"):
                expression = self._with_phases(expression)
                if expression.has(TIME):
                    raise InputError(
                        "it is not periodic: t may appear only in the argument of "
                        + ", ".join([*_SINUSOIDS, *WAVEFORMS])
                    )
            self.bias[name], rest = self._apart(expression)
            if rest != 0:
                varying[name] = rest
        self.varying = dict(sorted(varying.items(), key=lambda item: not item[1].has(AMPLITUDE)))
        used = set().union(*(e.free_symbols for e in (*varying.values(), *self.phases)))
        self.parameters = [str(symbol) for symbol in equations.parameters if symbol in used]
        self.functions: dict[str, Any] = {**NUMPY, **self.polylines}

    def tape(self, expressions: Any) -> Tape:
        """Of the phases, ω, the amplitude and the parameters."""
        symbols = [*self.phases.values(), OMEGA, AMPLITUDE, *map(sympy.Symbol, self.parameters)]
        return Tape(symbols, expressions)

    @cached_property
    def values(self) -> Tape:
        return self.tape(self.varying.values())

    @cached_property
    def rates(self) -> Tape:
        return self.tape(self.phases)

    @cached_property
    def waves(self) -> list[tuple[str, int]]:
        """Each call of a polyline: its name, and which phase it has."""
        symbols = list(self.phases.values())
        return [
            (type(node).__name__, symbols.index((node.free_symbols & set(symbols)).pop()))
            for node in self._polyline_calls
        ]

    @cached_property
    def wave_arguments(self) -> Tape:
        return self.tape(node.args[0] for node in self._polyline_calls)

    @cached_property
    def switches(self) -> Tape:
        """Functions whose zeros are the other kinks and jumps."""
        found = {
            node.args[0] - sum(node.args[1:]): None
            for expression in self.varying.values()
            for node in sympy.preorder_traversal(written_out(expression))
            if self._varies_in_time(node) and (rule := rule_of(node))
            if rule.smoothness < Smoothness.SMOOTH
        }
        return self.tape(found)

    @cached_property
    def smoothness(self) -> tuple[Smoothness, ...]:
        """That of each varying input, in time."""

        def of_waves(expression: sympy.Expr) -> list[Smoothness]:
            names = [type(n).__name__ for n in self._polyline_calls if expression.has(n)]
            return [Smoothness(not self.polylines[name].jumps) for name in names]

        phases = set(self.phases.values())
        return tuple(min([smoothness_of(e, phases), *of_waves(e)]) for e in self.varying.values())

    def terms(self, multiples: list[tuple[int, int]]) -> set[tuple[int, int]] | None:
        """The pairs (k, l) of e^(j(kθ₁ + lθ₂)) that can appear, if the inputs are sums of those.

        Args:
            multiples: Each phase in terms of θ₁ and θ₂.
        """
        of_phase = dict(zip(self.phases.values(), multiples, strict=True))

        def found(node: sympy.Expr) -> set[tuple[int, int]] | None:
            name = type(node).__name__
            if not (phases := node.free_symbols & of_phase.keys()):
                return {(0, 0)}
            if name in _SINUSOIDS and not self._varies_in_time(
                node.args[0] - (own := min(phases, key=str))
            ):
                k, m = of_phase[own]
                return {(k, m), (-k, -m)}
            factors = node.args if node.is_Add or node.is_Mul else ()
            if node.is_Pow and node.exp.is_Integer and node.exp > 0:
                factors = (node.base,) * int(node.exp)
            parts = [part for part in map(found, factors) if part]
            if not factors or len(parts) < len(factors):
                return None
            total = parts[0]
            for part in parts[1:]:
                sums = ((k + i, m + j) for k, m in total for i, j in part)
                total = total | part if node.is_Add else set(sums)
                if len(total) > _MOST_TERMS:
                    return None
            return total

        return found(sympy.Add(*self.varying.values(), evaluate=False))

    @cached_property
    def _polyline_calls(self) -> list[sympy.Expr]:
        nodes = (n for e in self.varying.values() for n in sympy.preorder_traversal(e))
        return list(dict.fromkeys(node for node in nodes if type(node).__name__ in self.polylines))

    def _varies_in_time(self, node: sympy.Expr) -> bool:
        return not node.free_symbols.isdisjoint(self.phases.values())

    def _with_phases(self, node: sympy.Expr) -> sympy.Expr:
        name = type(node).__name__
        if not node.args:
            return node
        arguments = [self._with_phases(argument) for argument in node.args]
        if name in self.polylines and self._varies_in_time(arguments[0]):
            raise InputError(f"the phase of {name} cannot be modulated; write it with sign and sin")
        if name in self.polylines and not arguments[0].has(TIME):
            raise InputError(f"the argument of {name} is its phase, as in {name}(omega*t)")
        if (name in _SINUSOIDS or name in self.polylines) and arguments[0].has(TIME):
            is_linear = not any(inner.has(TIME) for inner in arguments[0].atoms(ModelFunction))
            rate = derivative(arguments[0], TIME) if is_linear else TIME
            if rate.has(TIME, AMPLITUDE) or self._varies_in_time(rate):
                raise InputError(
                    f"it is not periodic: the frequency in {name}(…) changes with "
                    + ("the amplitude" if rate.has(AMPLITUDE) else "time, as in a chirp")
                )
            phase = self.phases.setdefault(rate, sympy.Dummy(f"phase{len(self.phases)}"))
            arguments = [phase + arguments[0].xreplace({TIME: 0})]
        return node.func(*arguments)

    def _apart(self, node: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """The bias and the rest, written so that a small rest is no difference of large terms."""
        zero = sympy.S.Zero
        if not (node.has(OMEGA, AMPLITUDE) or self._varies_in_time(node)):
            return node, zero
        if node.is_Add:
            biases, rests = zip(*map(self._apart, node.args), strict=True)
            return sympy.Add(*biases), sympy.Add(*rests)
        factors = node.args if node.is_Mul else ()
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            factors = (node.base,) * int(node.exp)
        if factors:
            bias, rest = sympy.S.One, zero
            for factor in factors:
                own_bias, own_rest = self._apart(factor)
                bias, rest = bias * own_bias, rest * factor + bias * own_rest
            return bias, rest
        if node.has(AMPLITUDE) and node.args:
            at_rest = [argument.xreplace({AMPLITUDE: zero}) for argument in node.args]
            is_fixed = not any(a.has(OMEGA) or self._varies_in_time(a) for a in at_rest)
            if is_fixed and rule_of(node):
                bias = call(type(node).__name__, *at_rest)
                return bias, node - bias
            if is_fixed and node.is_Pow and at_rest[0] != 0:
                return node.func(*at_rest), node - node.func(*at_rest)
        return zero, node
