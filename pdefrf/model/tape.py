"""Evaluation of SymPy expressions on any kind of number, without generating source code."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from pdefrf.model.functions import NUMPY


class Step(NamedTuple):
    """One operation, the slots of its operands, and its number or whole exponent if it has one."""

    name: str
    sources: tuple[int, ...]
    constant: Any


class Tape:
    """Expressions flattened to a list of operations, in which shared parts appear once.

    The operands may be NumPy arrays, UFL expressions or anything else that has + * and /.

    Attributes:
        steps: The symbols fill the first slots, and each step the next one.
        results: The slot of each expression.
    """

    def __init__(self, symbols: Sequence[sympy.Symbol], expressions: Iterable[sympy.Expr]) -> None:
        self._slots = {symbol: slot for slot, symbol in enumerate(symbols)}
        self.symbol_count = len(symbols)
        self.steps: list[Step] = []
        self.results = [self._record(expression) for expression in expressions]

    def __call__(
        self, values: Sequence[Any], functions: Mapping[str, Callable[..., Any]] = NUMPY
    ) -> list[Any]:
        """The expressions at the symbols' values. What is undefined comes out as NaN or inf."""
        slots = list(values)
        with np.errstate(all="ignore"):
            for name, sources, constant in self.steps:
                operands = [slots[source] for source in sources]
                if name == "number":
                    slots.append(constant)
                elif name == "Add":
                    slots.append(reduce(operator.add, operands))
                elif name == "Mul":
                    slots.append(reduce(operator.mul, operands))
                elif name == "Pow":
                    slots.append(whole_power(operands[0], constant))
                else:
                    slots.append(functions[name](*operands))
        return [slots[result] for result in self.results]

    def _record(self, node: sympy.Expr) -> int:
        if node in self._slots:
            return self._slots[node]
        name = type(node).__name__
        if node.is_Atom:
            step = Step("number", (), np.float64(node if node.is_real else "nan"))
        elif name in ("Pow", "power") and _is_whole(node.args[1]):
            step = Step("Pow", (self._record(node.args[0]),), int(node.args[1]))
        else:
            step = Step(name, tuple(self._record(argument) for argument in node.args), None)
        self.steps.append(step)
        slot = self._slots[node] = len(self._slots)
        return slot


def _is_whole(exponent: sympy.Expr) -> bool:
    return bool(exponent.is_Number) and float(exponent).is_integer() and 0 < abs(exponent) < 2**31


def whole_power(base: Any, exponent: int) -> Any:
    """By squaring: on arrays, many times faster than the general power function."""
    if exponent < 0:
        return 1.0 / whole_power(base, -exponent)
    if exponent == 1:
        return base
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half
