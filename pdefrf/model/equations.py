"""The texts of a model, checked and turned into SymPy expressions."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import Any

import numpy as np
import sympy
from scipy.linalg import block_diag

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located
from pdefrf.model.elements import SETTINGS, Element, Elements, Law, is_element
from pdefrf.model.functions import call, rule_of
from pdefrf.model.matrix_form import MatrixForm
from pdefrf.model.parser import MAX_EXPRESSION_SIZE, MAX_NESTING, elements_in, names_in, parse
from pdefrf.model.tape import Tape
from pdefrf.numerics.radau import radau_derivative

# Limit: the solvers hold the linear part in dense matrices.
MAX_STATES = 500
# Limit: the entries of one table, and the operations in a whole model.
MAX_ENTRIES, MAX_MODEL_SIZE = 10_000, 500_000
# Limit: the operations in the forcing of one input.
MAX_FORCING_SIZE = 2_000


class Equations:
    """The symbolic part of a system, shared by all its sets of parameter values.

    Attributes:
        states, inputs, parameters: Their symbols, in order. The states of the elements come last.
            A model without any has one that stays at rest, since the solvers need a state.
        state_names: The names that users see, which leave that one out.
        elements: Its delays, and then its elements with memory.
        rates: The time derivative of each state, with the definitions written out.
        matrices: If given, ``rates`` holds its terms in place of the rates of its states.
        outputs: The expression of each output, likewise.
        mixing: The matrix that takes ``rates`` to the rates of all states, if they are terms.
        cache: Symbolic results derived from these equations, kept by whoever derives them.
    """

    def __init__(
        self,
        equations: Mapping[str, str],
        outputs: Mapping[str, str],
        definitions: Mapping[str, str],
        inputs: Sequence[str],
        parameters: Sequence[str],
        matrices: MatrixForm | None = None,
    ) -> None:
        """With ``matrices``, the texts of the equations and of its signals are not read."""
        _check_counts(equations, outputs, definitions, inputs, parameters)
        _check_distinct(
            {
                "state": equations,
                "input": inputs,
                "parameter": parameters,
                "definition": definitions,
            }
        )
        self.states = tuple(map(sympy.Symbol, equations))
        self.inputs = tuple(map(sympy.Symbol, inputs))
        self.parameters = tuple(map(sympy.Symbol, parameters))
        self.parameter_names = tuple(parameters)
        self.cache: dict[Any, Any] = {}

        self._names = {str(s): s for s in (*self.states, *self.inputs, *self.parameters)}
        self._names.update({name: sympy.Symbol(name) for name in definitions})
        self._extents: dict[sympy.Expr, tuple[int, int]] = {}
        self._constants: dict[sympy.Expr, str] = {}
        self._widths: dict[sympy.Expr, tuple[str, str]] = {}
        self._total_size = 0
        self.matrices, signals = matrices, matrices.signals if matrices else {}
        for name, row in signals.items():
            self._names[name] = self._admitted(
                f"definitions.{name}", _combination(row, self.states)
            )
        for name in _in_order_of_use(
            {n: text for n, text in definitions.items() if n not in signals}
        ):
            self._names[name] = self._read(f"definitions.{name}", definitions[name])
        texts = [(f"equations.{name}", text) for name, text in equations.items()]
        if matrices is not None:
            texts = [("equations", term) for term in matrices.terms]
        self.rates = tuple(self._read(*entry) for entry in texts)
        self.outputs = tuple(self._read(f"outputs.{n}", text) for n, text in outputs.items())
        if matrices is not None and not self._would_fit_as_text(matrices.rates):
            # A saved result holds the model as text, and must open again. Reading it decides.
            Equations(equations, outputs, definitions, inputs, parameters)
        self._checks = Tape(self.parameters, [*self._constants, *self._widths])
        self._add_elements(outputs)
        self.mixing = block_diag(matrices.rates, np.eye(len(self.elements))) if matrices else None

    def named(self, name: str) -> sympy.Expr:
        """An input, or a definition written out."""
        return self._without_elements(self._names[name])

    def ranges(self) -> str:
        """What the calls of within() allow, such as "|x| ≤ 0.02"; empty if there are none."""
        names = {expression: name for name, expression in reversed(self._names.items())}
        bounds = [node.args for node in self._extents if type(node).__name__ == "within"]
        return ", ".join(sorted(f"|{names.get(x, x)}| ≤ {limit.evalf(4)}" for x, limit in bounds))

    def with_outputs(self, further: Sequence[sympy.Expr]) -> "Equations":
        changed = copy(self)
        changed.outputs, changed.cache = (*self.outputs, *further), {}
        return changed

    @property
    def memory(self) -> tuple[Element, ...]:
        return tuple(element for element in self.elements if element.law != Law.DELAY)

    def without_memory(self) -> "Equations":
        """With each such element as its argument plus a further input, which is named after it."""
        changed, values = copy(self), dict[sympy.Expr, sympy.Expr]()
        for element in self.memory:
            values[element.state] = element.argument.xreplace(values) + element.state
        kept = slice(-len(values) or None)
        changed.states, changed.inputs = self.states[kept], (*self.inputs, *values)
        changed.rates = tuple(rate.xreplace(values) for rate in self.rates[kept])
        changed.outputs = tuple(output.xreplace(values) for output in self.outputs)
        changed.mixing = None if self.mixing is None else self.mixing[kept, kept]
        changed.elements, changed.cache = self.elements[kept], {}
        return changed

    def with_histories(self, orders: Sequence[int], least: float) -> "Equations":
        """With each delay as the transport τ ∂φ/∂t = −∂φ/∂θ from φ(0) = v to φ(1) = w.

        Its states are φ at so many Radau points, so all have the size of v, and the last is w. A
        delay that is shorter than the least time is taken to be that long. A single point suits
        only a constant, and its lag is made as brief as those of the other points.
        """
        changed, count = copy(self), len(self.elements)
        delays = [element for element in self.elements if element.law == Law.DELAY]
        changed.elements, changed.cache = self.memory, {}
        states, rates = list(self.states[:-count]), list(self.rates[:-count])
        for delay, order in zip(delays, orders, strict=True):
            nodes = [*(sympy.Dummy(delay.state.name) for _ in range(order - 1)), delay.state]
            rate = call("lag_rate", call("max", delay.setting, least))
            rate *= 2 * max(orders) if order == 1 else 1
            states += nodes
            rates += [rate * (delay.argument - node) for node in nodes]
        changed.states = (*states, *(element.state for element in changed.elements))
        changed.rates = (*rates, *(element.stand_in for element in changed.elements))
        own = self.matrices.rates if self.matrices else np.eye(len(self.rates) - count)
        changed.mixing = block_diag(
            own, *map(radau_derivative, orders), np.eye(len(changed.elements))
        )
        return changed

    def check_values(self, parameters: Sequence[float]) -> None:
        """Refuse parameter values at which a coefficient is undefined or a width is negative."""
        values = iter(self._checks(list(np.array(parameters, dtype=float))))
        for (constant, key), value in zip(self._constants.items(), values, strict=False):
            if not np.isfinite(value):
                divides = constant.is_Pow and constant.exp < 0
                cause = f"division by zero: {constant.base} is 0" if divides else None
                raise InputError(f"{key}: {cause or f'{constant} is not a finite number'}")
        for (width, (key, what)), value in zip(self._widths.items(), values, strict=True):
            if value < 0:
                named = "" if width.is_Number else f" {width}"
                raise InputError(f"{key}: the {what}{named} is negative ({value:g})")

    def in_forcing(self, key: str, text: str, own: Mapping[str, sympy.Expr], waves: Any) -> Any:
        """An expression in the parameters and in some names of its own, as `parse` reads it."""
        with located(key):
            for name in sorted(names_in(text) & self._names.keys()):
                is_constant = self._names[name].free_symbols <= set(self.parameters)
                if is_constant and name in own:
                    raise InputError(
                        f"here {name!r} stands for the {own[name].name}, but the model has a "
                        "parameter or definition of that name too; rename that one"
                    )
                if not is_constant and name not in own:
                    raise InputError(
                        f"{name!r} is a state or an input, or depends on one. A forcing may use "
                        "only t, omega, amplitude and parameters; put feedback in the equations"
                    )
            expression = parse(text, {**self._names, **own}, waves)
            operations = islice(sympy.preorder_traversal(expression), MAX_FORCING_SIZE + 1)
            if sum(1 for _ in operations) > MAX_FORCING_SIZE:
                raise InputError(f"it passes the limit of {MAX_FORCING_SIZE:,} operations")
        return expression

    def _add_elements(self, outputs: Collection[str]) -> None:
        elements = Elements(self.parameters, {*self._names, *outputs})
        if any(map(is_element, self._extents)):
            self.rates = tuple(map(elements.replaced, self.rates))
            self.outputs = tuple(map(elements.replaced, self.outputs))
        self.elements, self._without_elements = elements.found, elements.replaced
        self.states += tuple(element.state for element in self.elements)
        self.rates += tuple(element.stand_in for element in self.elements)
        self.state_names = tuple(map(str, self.states))
        if len(self.states) > MAX_STATES:
            raise InputError(
                f"with one for each delay and element, {len(self.states):,} states pass the limit "
                f"of {MAX_STATES}"
            )
        if not self.states:
            self.states = (resting := sympy.Dummy("rest"),)
            self.rates = (-resting,)

    def _read(self, key: str, text: str) -> sympy.Expr:
        with located(key):
            expression = parse(text, self._names, has_elements=True)
        return self._admitted(key, expression)

    def _would_fit_as_text(self, matrix: Array) -> bool:
        """Whether the limits are certain to hold for the sums matrix @ rates, written out."""
        sizes, depths = np.array([self._extents[term] for term in self.rates]).T
        # A coefficient adds a product and a number to each summand of its term.
        sizes += [2 * len(sympy.Add.make_args(term)) for term in self.rates]
        rows = 1 + (matrix != 0) @ sizes
        is_small = (
            rows.max() <= MAX_EXPRESSION_SIZE and self._total_size + rows.sum() <= MAX_MODEL_SIZE
        )
        return bool(is_small and depths.max() + 2 <= MAX_NESTING)

    def _admitted(self, key: str, expression: sympy.Expr) -> sympy.Expr:
        """The expression, once it is counted against the limits."""
        with located(key):
            size, depth = self._extent(expression, key)
            self._total_size += size
            if depth > MAX_NESTING:
                raise InputError(f"the expression is nested deeper than the limit of {MAX_NESTING}")
            if size > MAX_EXPRESSION_SIZE or self._total_size > MAX_MODEL_SIZE:
                raise InputError(
                    f"with its definitions written out, the model passes the limit of "
                    f"{MAX_EXPRESSION_SIZE:,} operations in one expression or {MAX_MODEL_SIZE:,} "
                    "in all"
                )
        return expression

    def _extent(self, node: sympy.Expr, key: str) -> tuple[int, int]:
        """The size and depth of an expression. Notes its constant parts, innermost first."""
        if node not in self._extents:
            parts = [self._extent(argument, key) for argument in node.args]
            self._extents[node] = (
                1 + sum(size for size, _ in parts),
                1 + max((depth for _, depth in parts), default=0),
            )
            is_variable = node.is_Symbol and node not in self.parameters
            if is_element(node):
                self._note_settings(node, key)
            elif not is_variable and all(argument in self._constants for argument in node.args):
                self._constants[node] = key
            rule = rule_of(node)
            if rule and rule.width and all(limit in self._constants for limit in node.args[1:]):
                self._widths.setdefault(rule.width(*node.args), (key, "half-width or limit"))
        return self._extents[node]

    def _note_settings(self, element: sympy.Expr, key: str) -> None:
        function = type(element).__name__
        for word, setting in zip(SETTINGS[function], element.args[1:], strict=True):
            if setting not in self._constants:
                raise InputError(
                    f"the {word} of {function}() depends on a state or an input; it must be a "
                    "number, or an expression in the parameters"
                )
            self._widths.setdefault(setting, (key, f"{function}'s {word}"))


def _combination(row: Array, symbols: Sequence[sympy.Symbol]) -> sympy.Expr:
    """A coefficient of ±1 stays exact, as in the parser, so that x − x cancels."""
    numbers = [int(value) if abs(value) in (0, 1) else value for value in row.tolist()]
    return sympy.Add(
        *(number * symbol for number, symbol in zip(numbers, symbols, strict=True) if number)
    )


def _check_counts(equations: Mapping[str, str], outputs: Mapping[str, str], *tables: Any) -> None:
    if not (equations or outputs):
        raise InputError("equations: a model needs at least one state, or else an output")
    if len(equations) > MAX_STATES:
        raise InputError(f"equations: {len(equations):,} states pass the limit of {MAX_STATES}")
    if max(map(len, [outputs, *tables])) > MAX_ENTRIES:
        raise InputError(f"a table has more entries than the limit of {MAX_ENTRIES:,}")


def _check_distinct(names_by_role: Mapping[str, Any]) -> None:
    roles: dict[str, str] = {}
    for role, names in names_by_role.items():
        for name in names:
            if name in roles:
                raise InputError(f"{name!r} is the name of both the {roles[name]} and the {role}")
            roles[name] = role


def _in_order_of_use(definitions: Mapping[str, str]) -> Iterator[str]:
    uses = {}
    for name, text in definitions.items():
        with located(f"definitions.{name}"):
            uses[name] = sorted(used for used in names_in(text) if used in definitions)
    try:
        yield from TopologicalSorter(uses).static_order()
    except CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"cyclic definition, {' -> '.join(cycle):.200}"
        for function in sorted(set().union(*(elements_in(definitions[name]) for name in cycle))):
            cause += f"; an algebraic loop through {function}() needs a state in it, such as a lag"
            break
        raise InputError(f"definitions.{cycle[0]}: {cause}") from None
