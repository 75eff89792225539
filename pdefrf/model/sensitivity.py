"""Derivatives of a model's expressions with respect to many parameters in one pass."""

from collections.abc import Sequence

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.functions import NUMPY, derivative
from pdefrf.model.tape import Tape

# The derivative of max(x, 0)^p in p holds 0^p log 0, whose limit is zero.
_FUNCTIONS = {**NUMPY, "log": lambda x: np.log(np.where(x == 0, np.finfo(float).tiny, x))}


class Sensitivity:
    """∂f/∂p, for the expressions f and the parameters p.

    Only the derivatives that are not identically zero are kept, on one tape, so a call costs about
    as much as evaluating the expressions.
    """

    def __init__(
        self, dynamics: Dynamics, expressions: Sequence[sympy.Expr], names: Sequence[str]
    ) -> None:
        symbolic = dynamics.symbolic
        self._dynamics, self._count = dynamics, len(names)
        if (key := ("sensitivity", tuple(expressions), tuple(names))) not in symbolic.cache:
            columns = {sympy.Symbol(name): column for column, name in enumerate(names)}
            entries = {
                (row, columns[symbol]): derivative(expression, symbol)
                for row, expression in enumerate(expressions)
                for symbol in sorted(expression.free_symbols & columns.keys(), key=str)
            }
            symbols = [*symbolic.states, *symbolic.inputs, *symbolic.parameters]
            symbolic.cache[key] = list(entries), Tape(symbols, entries.values())
        self._entries, self._tape = symbolic.cache[key]

    def entries(self, states: Array, u: Array) -> dict[tuple[int, int], Array]:
        """The derivatives by row and parameter, for states on the first axis."""
        dynamics = self._dynamics
        inputs = [
            u if str(s) == dynamics.input else np.float64(0) for s in dynamics.symbolic.inputs
        ]
        values = self._tape([*states, *inputs, *np.array(dynamics.parameters)], _FUNCTIONS)
        return dict(zip(self._entries, values, strict=True))

    def weighted(self, weights: Array, states: Array, u: Array) -> Array:
        """Σ weights · ∂f/∂p over rows and points, and the sum of its terms' magnitudes.

        The shape is (2, parameters).
        """
        total = np.zeros((2, self._count))
        for (row, column), value in self.entries(states, u).items():
            terms = weights[row] * value
            total[:, column] += terms.sum(), np.abs(terms).sum()
        return total
