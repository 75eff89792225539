"""The split of expressions into a linear part and static nonlinearities.

    f(x, u) = offset + A x + B u + E g(C x + D u)

Every model has one, with C = I at worst. The fewer rows C has, the less there is to iterate on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.model.functions import NUMPY, ODD, derivative, is_kinked, parity, switches
from pdefrf.model.tape import Tape

Terms = dict[sympy.Expr, sympy.Expr]
ONE = sympy.S.One


class SymbolicSplit:
    """The split with its coefficients still expressions in the parameters.

    Attributes:
        arguments: The symbols z of the nonlinearities' arguments.
        nonlinearities: The expressions g(z).
        coefficients: A tape from the parameters to the entries that `matrices` lays out.
    """

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        variables: Sequence[sympy.Symbol],
        parameters: Sequence[sympy.Symbol],
    ) -> None:
        """The variables are the states, then the driven input."""
        self.parameters = tuple(parameters)
        self._variables = set(variables)
        self._known_terms: dict[sympy.Expr, Terms] = {}
        self._forms: dict[sympy.Expr, sympy.Symbol] = {}

        rows = [self._terms(expression) for expression in expressions]
        atoms = list(dict.fromkeys(t for row in rows for t in row if self._is_nonlinear(t)))
        self.nonlinearities = [self._in_arguments(atom) for atom in atoms]
        used = [v for v in variables if any(v in self._terms(form) for form in self._forms)]
        if len(self._forms) > len(used):
            self._forms = {variable: sympy.Dummy("z") for variable in used}
            self.nonlinearities = [atom.xreplace(self._forms) for atom in atoms]
        self.arguments = tuple(self._forms.values())

        rows += [self._terms(form) for form in self._forms]
        columns = {term: index for index, term in enumerate([ONE, *variables, *atoms])}
        self._shape = (len(rows), len(columns))
        self._entries = [(i, columns[term]) for i, row in enumerate(rows) for term in row]
        self.coefficients = Tape(parameters, [value for row in rows for value in row.values()])
        self.values = Tape([*self.arguments, *parameters], self.nonlinearities)
        self.kinked = [is_kinked(g, set(self.arguments)) for g in self.nonlinearities]
        self.odd = [parity(g, set(self.arguments)) == ODD for g in self.nonlinearities]

    @cached_property
    def slopes(self) -> tuple[list[tuple[int, int]], Tape]:
        """The positions (i, j) at which dg_i/dz_j is not zero, and a tape for those entries."""
        index = {z: j for j, z in enumerate(self.arguments)}
        entries = [
            (i, j)
            for i, g in enumerate(self.nonlinearities)
            for j in sorted(index[z] for z in g.free_symbols if z in index)
        ]
        derivatives = [derivative(self.nonlinearities[i], self.arguments[j]) for i, j in entries]
        return entries, Tape([*self.arguments, *self.parameters], derivatives)

    def at(self, parameters: Sequence[float]) -> "Split":
        """The split for these parameter values."""
        values = list(np.array(parameters, dtype=float))
        table = np.zeros(self._shape)
        for entry, coefficient in zip(self._entries, self.coefficients(values), strict=True):
            table[entry] = coefficient
        rows, n = self._shape[0] - len(self.arguments), len(self._variables) - 1
        top, bottom = table[:rows], table[rows:]
        return Split(
            offset=top[:, 0],
            A=top[:, 1 : n + 1].copy(),
            B=top[:, n + 1].copy(),
            E=top[:, n + 2 :].copy(),
            C=bottom[:, 1 : n + 1].copy(),
            D=bottom[:, n + 1].copy(),
            symbolic=self,
            parameters=values,
        )

    def _is_nonlinear(self, term: sympy.Expr) -> bool:
        return term is not ONE and term not in self._variables

    def _is_constant(self, expression: sympy.Expr) -> bool:
        return self._terms(expression).keys() <= {ONE}

    def _terms(self, node: sympy.Expr) -> Terms:
        """The expression as a sum of constants times 1, a variable, or something nonlinear."""
        if node not in self._known_terms:
            self._known_terms[node] = self._find_terms(node)
        return self._known_terms[node]

    def _find_terms(self, node: sympy.Expr) -> Terms:
        if node in self._variables:
            return {node: ONE}
        varying = [argument for argument in node.args if not self._is_constant(argument)]
        if not varying:
            return {ONE: node}
        if node.is_Add:
            parts: dict[sympy.Expr, list[sympy.Expr]] = {}
            for argument in node.args:
                for term, coefficient in self._terms(argument).items():
                    parts.setdefault(term, []).append(coefficient)
            return {term: sympy.Add(*coefficients) for term, coefficients in parts.items()}
        if not node.is_Mul:
            return {node: ONE}
        factor = sympy.Mul(*(argument for argument in node.args if self._is_constant(argument)))
        if len(varying) > 1:
            return {sympy.Mul(*varying): factor}
        return {term: factor * value for term, value in self._terms(varying[0]).items()}

    def _in_arguments(self, node: sympy.Expr) -> sympy.Expr:
        """The expression with each largest linear combination replaced by an argument z."""
        terms = self._terms(node)
        if terms.keys() <= {ONE}:
            return node
        if terms.keys() == {node} and self._is_nonlinear(node):
            return node.func(*map(self._in_arguments, node.args))
        linear = {term: value for term, value in terms.items() if term in self._variables}
        others = [v * self._in_arguments(t) for t, v in terms.items() if t not in self._variables]
        return sympy.Add(self._argument_for(linear), *others)

    def _argument_for(self, linear: Terms) -> sympy.Expr:
        if not linear:
            return sympy.S.Zero
        if len(linear) == 1:
            [(form, factor)] = linear.items()
        else:
            form, factor = sympy.Add(*(value * term for term, value in linear.items())), ONE
            for known in self._forms:
                if (multiple := _multiple_of(linear, self._terms(known))) is not None:
                    form, factor = known, multiple
                    break
        return factor * self._forms.setdefault(form, sympy.Dummy("z"))


def _multiple_of(form: Terms, known: Terms) -> sympy.Expr | None:
    """The factor by which one linear combination is a multiple of another, if it is."""
    if form.keys() != known.keys():
        return None
    factors = {form[term] / known[term] for term in form}
    # Dividing by a parameter is only safe where the model does so itself.
    is_safe = any(value.is_Number for value in known.values())
    return factors.pop() if len(factors) == 1 and is_safe else None


@dataclass(frozen=True, eq=False)
class Split:
    """f(x, u) = offset + A x + B u + E g(C x + D u), in numbers.

    States, arguments and results run along the last axis of every array.
    """

    offset: Array
    A: Array
    B: Array
    E: Array
    C: Array
    D: Array
    symbolic: SymbolicSplit
    parameters: list[Any]

    def __call__(self, x: Array, u: Any) -> Array:
        u = np.asarray(u)[..., None]
        with np.errstate(all="ignore"):
            linear = self.offset + x @ self.A.T + u * self.B
            return linear + self.g(x @ self.C.T + u * self.D) @ self.E.T

    def jacobian(self, x: Array, u: Any) -> Array:
        """df/dx, with shape (..., rows, states)."""
        with np.errstate(all="ignore"):
            return self.A + self.E @ self.slopes(self.arguments(x, u)) @ self.C

    def input_derivative(self, x: Array, u: Any) -> Array:
        """df/du, with shape (..., rows)."""
        with np.errstate(all="ignore"):
            return self.B + (self.slopes(self.arguments(x, u)) @ self.D) @ self.E.T

    def arguments(self, x: Array, u: Any) -> Array:
        """z = C x + D u."""
        return x @ self.C.T + np.asarray(u)[..., None] * self.D

    def g(self, z: Array) -> Array:
        """The nonlinearities, with shape (..., nonlinearities)."""
        values = np.empty((*z.shape[:-1], self.E.shape[1]))
        for i, value in enumerate(self.g_terms(np.moveaxis(z, -1, 0))):
            values[..., i] = value
        return values

    def slopes(self, z: Array) -> Array:
        """dg/dz, with shape (..., nonlinearities, arguments)."""
        slopes = np.zeros((*z.shape[:-1], self.E.shape[1], len(self.C)))
        for (i, j), value in self.slope_terms(np.moveaxis(z, -1, 0)).items():
            slopes[..., i, j] = value
        return slopes

    def g_terms(self, z: Any, functions: Any = NUMPY) -> list[Any]:
        """The nonlinearities one by one, for a sequence of arguments of any type."""
        return self.symbolic.values([*z, *self.parameters], functions)

    def slope_terms(self, z: Any) -> dict[tuple[int, int], Any]:
        """The entries of dg/dz that are not identically zero, for a sequence of arguments."""
        entries, tape = self.symbolic.slopes
        slopes = dict(zip(entries, tape([*z, *self.parameters]), strict=True))
        # Far out on a sigmoid the slope is inf × 0, although the value is a plain number.
        if lost := [entry for entry, slope in slopes.items() if np.isnan(slope).any()]:
            values = self.g_terms(z)
            for i, j in lost:
                slopes[i, j] = np.where(
                    np.isnan(slopes[i, j]) & np.isfinite(values[i]), 0.0, slopes[i, j]
                )
        return slopes

    def term_sizes(self, x: Array, u: Any) -> Array:
        """The sum of the magnitudes of each row's terms: the scale of its rounding error."""
        linear = np.abs(x) @ np.abs(self.A.T) + np.abs(np.asarray(u)[..., None] * self.B)
        return np.abs(self.offset) + linear + np.abs(self.g(self.arguments(x, u))) @ abs(self.E.T)

    @cached_property
    def active(self) -> Array:
        """Which nonlinearities have a coefficient other than zero."""
        return np.any(self.E != 0, axis=0)

    @cached_property
    def is_kinked(self) -> bool:
        return bool(np.any(self.active & np.array(self.symbolic.kinked, dtype=bool)))

    @cached_property
    def jumps(self) -> Array:
        """Which rows contain a sign() that can switch."""
        arguments = set(self.symbolic.arguments)
        switching = [bool(switches(g, arguments)) for g in self.symbolic.nonlinearities]
        return np.any(self.E[:, np.array(switching, dtype=bool)] != 0, axis=1)

    @property
    def is_odd(self) -> bool:
        """Whether f(-x, -u) = -f(x, u) follows from the form of the expressions."""
        odd_terms = np.array(self.symbolic.odd, dtype=bool)[self.active]
        return bool(odd_terms.all() and not self.offset.any())
