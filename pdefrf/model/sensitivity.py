"""Derivatives of a split with respect to many parameters in one pass."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.model.functions import NUMPY, derivative
from pdefrf.model.split import Split
from pdefrf.model.tape import Tape


def _finite_log(x: Array) -> Array:
    """The derivative of max(x, 0)^p in p holds 0^p log 0, whose limit is zero."""
    return np.log(np.where(x == 0, np.finfo(float).tiny, x))


class Sensitivity:
    """∂f/∂p, for a split f and the named parameters p.

    Only the derivatives that are not identically zero are kept, on one tape, so a call costs about
    as much as evaluating f. States and inputs run along the first axis here.
    """

    def __init__(self, split: Split, names: Sequence[str]) -> None:
        self._split, self._count = split, len(names)
        cache = split.pointwise.formulas.cache
        if (key := ("sensitivity", tuple(names))) not in cache:
            cache[key] = _differentiated(split, names)
        self._entries, self._tape = cache[key]

    def entries(self, states: Array, u: Array) -> Iterator[tuple[int, int, Array]]:
        """Each derivative, after its row and the number of its parameter."""
        if (mixing := self._split.symbolic.mixing) is None:
            yield from self._of_expressions(states, u)
            return
        for parameter, group in groupby(self._of_expressions(states, u), lambda entry: entry[1]):
            terms, _, values = zip(*group, strict=True)
            mixed = np.tensordot(mixing[:, terms], np.broadcast_arrays(*values), axes=1)
            yield from (
                (row, parameter, mixed[row])
                for row in np.flatnonzero(mixing[:, terms].any(axis=1)).tolist()
            )

    def _of_expressions(self, states: Array, u: Array) -> Iterator[tuple[int, int, Array]]:
        operands = [*states, *u, *self._split.pointwise.parameters]
        values = self._tape(operands, {**NUMPY, "log": _finite_log})
        for (row, parameter), value in zip(self._entries, values, strict=True):
            yield row, parameter, value

    def weighted(self, weights: Array, states: Array, u: Array) -> Array:
        """Σ weights · ∂f/∂p over rows and points, and the sum of its terms' magnitudes.

        The shape is (2, parameters).
        """
        total = np.zeros((2, self._count))
        for row, parameter, value in self.entries(states, u):
            terms = weights[row] * value
            total[:, parameter] += terms.sum(), np.abs(terms).sum()
        return total


def _differentiated(split: Split, names: Sequence[str]) -> tuple[list[tuple[int, int]], Tape]:
    """The rows and parameters of the derivatives that are not identically zero, and their tape."""
    formulas = split.pointwise.formulas
    numbers = {sympy.Symbol(name): number for number, name in enumerate(names)}
    parts = defaultdict(list)
    for row, term in split.symbolic.terms_with(formulas):
        for symbol in term.free_symbols & numbers.keys():
            parts[row, numbers[symbol]].append(derivative(term, symbol))
    entries = sorted(parts, key=lambda entry: entry[::-1])
    symbols = [*split.symbolic.variables, *formulas.parameters]
    return entries, Tape(symbols, [sympy.Add(*parts[entry]) for entry in entries])
