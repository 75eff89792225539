"""Derivatives of a model's expressions with respect to many parameters in one pass."""

from collections.abc import Sequence

import numpy as np
import sympy

from pdefrf.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.functions import NUMPY
from pdefrf.model.tape import Tape

# The derivative of max(x, 0)^p in p holds 0^p log 0, whose limit is zero.
_FUNCTIONS = {**NUMPY, "log": lambda x: np.log(np.where(x == 0, np.finfo(float).tiny, x))}


class Sensitivity:
    """Σ weights · ∂f/∂p over rows and points, for the expressions f and the parameters p.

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
                (row, columns[symbol]): expression.diff(symbol)
                for row, expression in enumerate(expressions)
                for symbol in sorted(expression.free_symbols & columns.keys(), key=str)
            }
            symbols = [*symbolic.states, *symbolic.inputs, *symbolic.parameters]
            symbolic.cache[key] = list(entries), Tape(symbols, entries.values())
        self._entries, self._tape = symbolic.cache[key]

    def __call__(self, weights: Array, states: Array, u: Array) -> Array:
        """The sums, and the sums of their terms' magnitudes: (2, parameters).

        The rows and the states are on the first axis.
        """
        dynamics, total = self._dynamics, np.zeros((2, self._count))
        inputs = [
            u if str(s) == dynamics.input else np.float64(0) for s in dynamics.symbolic.inputs
        ]
        values = self._tape([*states, *inputs, *np.array(dynamics.parameters)], _FUNCTIONS)
        for (row, column), value in zip(self._entries, values, strict=True):
            terms = weights[row] * value
            total[:, column] += terms.sum(), np.abs(terms).sum()
        return total
