"""The equations of a system, written down block by block."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from pdefrf.base.errors import InputError, located
from pdefrf.builders.loops.tracing import trace_static
from pdefrf.model.equations import MAX_STATES
from pdefrf.model.lookup import with_points
from pdefrf.model.parser import as_text, names_in, parse
from pdefrf.model.system import System
from pdefrf.model.text import merged, named_entries, text_of

Nonlinearity = str | Callable[..., Any]

_RAGGED = "the rows must all have the same length"


class Wiring:
    """Collects states and signals, beside the parameters and definitions that the user gave."""

    def __init__(self, parameters: object, definitions: object, signals: Sequence[str]) -> None:
        """The signals are the names that the builder reserves."""
        self._parameters = named_entries("parameters", parameters)
        self._definitions = named_entries("definitions", definitions)
        for title, table in {
            "parameters": self._parameters,
            "definitions": self._definitions,
        }.items():
            for name in table.keys() & set(signals):
                raise InputError(f"{title}.{name}: {', '.join(signals)} are reserved; rename it")
        self.names = {name: sympy.Symbol(name) for name in (*self._parameters, *self._definitions)}
        self._equations: dict[str, str] = {}
        self._signals: dict[str, sympy.Expr] = {}

    def expression(self, value: object, *variables: str, has_elements: bool = False) -> sympy.Expr:
        """A number, or text in the parameters and the given variables."""
        names = {**self.names, **{v: sympy.Symbol(v) for v in variables}}
        return parse(with_points(as_text(value)), names, has_elements=has_elements)

    def matrix(self, title: str, values: Any, shape: tuple[int | None, int | None]) -> sympy.Matrix:
        """Rows of numbers or expressions; a flat list will do for one row or one column."""
        with located(title):
            try:
                entries = np.array(values, dtype=object)
            except ValueError:
                raise InputError(_RAGGED) from None
            if entries.ndim < 2:
                entries = entries.reshape((1, -1) if _is_row(entries.size, shape) else (-1, 1))
            if any(isinstance(entry, list | tuple | np.ndarray) for entry in entries.ravel()):
                raise InputError(_RAGGED)
            fits = entries.ndim == 2 and all(
                wanted in (None, found) for wanted, found in zip(shape, entries.shape, strict=True)
            )
            if not fits or not 0 < entries.size <= MAX_STATES**2:
                sizes = " by ".join("any" if size is None else str(size) for size in shape)
                raise InputError(f"expected a matrix of {sizes}, not of shape {entries.shape}")
            return sympy.Matrix(*entries.shape, [self._entry(entry) for entry in entries.flat])

    def square(self, title: str, values: Any) -> sympy.Matrix:
        matrix = self.matrix(title, values, (None, None))
        if not matrix.is_square:
            raise InputError(f"{title}: expected a square matrix, not one of shape {matrix.shape}")
        return matrix

    def nonlinearity(self, law: Nonlinearity, variable: str, *others: str) -> sympy.Expr:
        """Text, or a traced Python function, as an expression in one variable."""
        if callable(law):
            return trace_static(law, variable, self._parameters)
        return self.expression(law, variable, *others, has_elements=True)

    def states(self, prefix: str, count: int) -> list[sympy.Symbol]:
        """New states, numbered on from those that have this prefix."""
        if len(self._equations) + count > MAX_STATES:
            raise InputError(f"the model passes the limit of {MAX_STATES} states")
        first = 1 + sum(name.rstrip("0123456789") == prefix for name in self._equations)
        names = [f"{prefix}{first + index}" for index in range(count)]
        self._equations.update(dict.fromkeys(names, ""))
        return [sympy.Symbol(name) for name in names]

    def set_rates(self, states: Sequence[sympy.Symbol], rates: Sequence[sympy.Expr]) -> None:
        self._equations.update({str(x): text_of(f) for x, f in zip(states, rates, strict=True)})

    def define(self, name: str, expression: sympy.Expr) -> sympy.Symbol:
        """Give a signal a name, which outputs can use."""
        self._signals[name] = expression
        return sympy.Symbol(name)

    def link(self, prefix: str, expression: sympy.Expr) -> sympy.Symbol:
        """A name for a signal inside a block, so that the next section need not spell it out."""
        if expression.is_Symbol:
            return expression
        return self.define(str(self.new_signal(prefix)), expression)

    def new_signal(self, prefix: str) -> sympy.Symbol:
        """One that is zero until it is defined."""
        return self.define(f"{prefix}_signal{len(self._signals) + 1}", sympy.S.Zero)

    def depends(self, expression: sympy.Expr, signal: sympy.Symbol) -> bool:
        """Whether a signal reaches an expression without passing through a state."""
        seen, waiting = set(), set(expression.free_symbols)
        while waiting and signal not in waiting:
            seen.add(last := waiting.pop())
            waiting |= self._signals.get(str(last), sympy.S.Zero).free_symbols - seen
        return bool(waiting)

    def system(self, outputs: Mapping[str, str], extra_outputs: object, **options: Any) -> System:
        """The finished system, with the user's outputs after the builder's own."""
        signals = {name: text_of(expression) for name, expression in self._signals.items()}
        return System.from_equations(
            self._equations,
            parameters=self._parameters,
            definitions=merged("definitions", signals, self._definitions),
            outputs={**outputs, **named_entries("outputs", extra_outputs)},
            **options,
        )

    def _entry(self, entry: object) -> sympy.Expr:
        # Large matrices are mostly zeros, which are not worth parsing.
        is_zero = isinstance(entry, int | float) and entry is not False and entry == 0
        return sympy.S.Zero if is_zero else self.expression(entry)


def products(matrix: sympy.Matrix, vector: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """matrix @ vector, without the overhead of SymPy's matrices."""
    return [
        sympy.Add(*(entry * value for entry, value in zip(row, vector, strict=True) if entry != 0))
        for row in matrix.tolist()
    ]


def variables_in(law: object, candidates: Sequence[str]) -> list[str]:
    """Which of the candidates a text uses."""
    used = names_in(as_text(law))
    return [name for name in candidates if name in used]


def _is_row(length: int, shape: tuple[int | None, int | None]) -> bool:
    return shape[0] == 1 or (shape[0] is None and shape[1] == length)
