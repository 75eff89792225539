"""The search for the split in a model's expressions, whatever the values of its parameters.

Sums are taken apart into constants times 1, a variable, or something nonlinear. Inside each
nonlinear term, the largest linear combinations of the variables become the arguments z.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.model.nonlinearity import Formulas
from pdefrf.model.plant import StateSpace
from pdefrf.model.tape import Tape

Terms = dict[sympy.Expr, sympy.Expr]
ONE = sympy.S.One


class SymbolicSplit:
    """The split with its coefficients still expressions in the parameters.

    Attributes:
        formulas: The expressions g(z).
        variables: The states, then the driven inputs.
        mixing: If given, the rows of the split are this matrix times the expressions.
    """

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        states: Sequence[sympy.Symbol],
        inputs: Sequence[sympy.Symbol],
        parameters: Sequence[sympy.Symbol],
        mixing: Array | None = None,
    ) -> None:
        self.mixing = mixing
        self.variables = variables = (*states, *inputs)
        self._state_count = len(states)
        self._variables = set(variables)
        self._known_terms: dict[sympy.Expr, Terms] = {}
        self._forms: dict[sympy.Expr, sympy.Symbol] = {}

        rows = [self._terms(expression) for expression in expressions]
        atoms = list(dict.fromkeys(t for row in rows for t in row if self._is_nonlinear(t)))
        forces = [self._in_arguments(atom) for atom in atoms]
        used = [v for v in variables if any(v in self._terms(form) for form in self._forms)]
        if len(self._forms) > len(used):
            self._forms = {variable: sympy.Dummy("z") for variable in used}
            forces = [atom.xreplace(self._forms) for atom in atoms]
        self.formulas = Formulas(forces, list(self._forms.values()), parameters)
        self._rows, self._atoms = rows, atoms

        rows = rows + [self._terms(form) for form in self._forms]
        columns = {term: index for index, term in enumerate([ONE, *variables, *atoms])}
        self._shape = (len(rows), len(columns))
        self._entries = [(i, columns[term]) for i, row in enumerate(rows) for term in row]
        self._coefficients = Tape(parameters, [value for row in rows for value in row.values()])

    @property
    def forms(self) -> list[sympy.Expr]:
        """Each argument z in the variables."""
        return list(self._forms)

    def terms_with(self, formulas: Formulas) -> Iterator[tuple[int, sympy.Expr]]:
        """Each expression's terms in the variables, with these formulas in place of its own."""
        forms = {z: form for form, z in self._forms.items()}
        forces = [g.xreplace(forms) for g in formulas.expressions]
        by_atom = dict(zip(self._atoms, forces, strict=True))
        for index, row in enumerate(self._rows):
            for term, coefficient in row.items():
                yield index, coefficient * by_atom.get(term, term)

    def matrices(self, parameters: Sequence[Any]) -> tuple[Array, StateSpace]:
        """The offset and the matrices, for these values of the parameters."""
        table = np.zeros(self._shape)
        for entry, coefficient in zip(self._entries, self._coefficients(parameters), strict=True):
            table[entry] = coefficient
        top, bottom = table[: len(self._rows)], table[len(self._rows) :]
        if self.mixing is not None:
            top = self.mixing @ top
        x = slice(1, 1 + self._state_count)
        u = slice(x.stop, 1 + len(self.variables))
        blocks = top[:, x], top[:, u], top[:, u.stop :], bottom[:, x], bottom[:, u]
        return top[:, 0], StateSpace(*(block.copy() for block in blocks))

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
