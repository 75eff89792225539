"""A system in numbers, with one input driven and the others zero: what the solvers work on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy

from pdefrf.base.arrays import Array, frozen
from pdefrf.model.equations import Equations
from pdefrf.model.equilibrium import find_equilibrium
from pdefrf.model.split import SymbolicSplit


class Dynamics:
    """x' = rates(x, u) and y = outputs(x, u), for a scalar u, with states on the last axis.

    Attributes:
        rates, outputs: Callable splits, which also give their Jacobians.
        input: The driven input's name.
        symbolic: The SymPy expressions behind them.
        parameters: The parameters' values, in order.
    """

    def __init__(self, symbolic: Equations, parameters: Sequence[float], input: str) -> None:
        self.symbolic, self.parameters, self.input = symbolic, tuple(parameters), input
        self.size = len(symbolic.states)
        self._variables = (*symbolic.states, sympy.Symbol(input))
        if (key := ("splits", input)) not in symbolic.cache:
            symbolic.cache[key] = [
                SymbolicSplit(self._driven(expressions), self._variables, symbolic.parameters)
                for expressions in (symbolic.rates, symbolic.outputs)
            ]
        rates, outputs = symbolic.cache[key]
        self.rates, self.outputs = rates.at(parameters), outputs.at(parameters)

    @cached_property
    def equilibrium(self) -> Array:
        """The state at rest. Raises SolveError if none is found."""
        return frozen(find_equilibrium(self.rates))

    @cached_property
    def is_odd(self) -> bool:
        """Whether the opposite input gives the opposite states, by the form of the equations."""
        return self.rates.is_odd and not self.equilibrium.any()

    @cached_property
    def rest_slopes(self) -> Array:
        """dg/dz at the equilibrium, with zero where it has no finite value."""
        slopes = self.rates.slopes(self.rates.arguments(self.equilibrium, 0.0))
        return np.where(np.isfinite(slopes), slopes, 0.0)

    @cached_property
    def linearisation(self) -> tuple[Array, Array]:
        """The matrix A and the vector B of the system linearised at its equilibrium."""
        f = self.rates
        feedback = f.E @ self.rest_slopes
        return f.A + feedback @ f.C, f.B + feedback @ f.D

    def _driven(self, expressions: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        idle = {s: sympy.S.Zero for s in self.symbolic.inputs if s not in self._variables}
        return [expression.xreplace(idle) for expression in expressions]
