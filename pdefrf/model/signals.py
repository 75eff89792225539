"""Named functions of the states, such as a structure's `tip`, for guesses and a mode's masters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from pdefrf.base.arguments import one_of
from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import InputError
from pdefrf.model.parser import elements_in, names_in
from pdefrf.model.split import Split
from pdefrf.model.symbolic_split import SymbolicSplit
from pdefrf.model.system import System


@dataclass(frozen=True, eq=False)
class Signals:
    """h(x) = offset + rows @ x, or ``curved`` if it is not linear. The states are the last axis."""

    names: tuple[str, ...]
    rows: Array
    offset: Array
    curved: Split | None = None

    @classmethod
    def of_states(cls, states: Sequence[str], indices: Sequence[int]) -> "Signals":
        rows = np.eye(len(states))[list(indices)]
        return cls(tuple(states[i] for i in indices), rows, np.zeros(len(rows)))

    def __call__(self, x: Array) -> Array:
        return self.offset + x @ self.rows.T if self.curved is None else self.curved(x)

    def jacobian(self, x: Array) -> Array:
        """dh/dx at one state."""
        return self.rows if self.curved is None else self.curved.finite_jacobian(x)


def signals_named(system: System, names: Sequence[str]) -> Signals:
    """Each name is that of a state, or else of a definition or an output of the states alone."""
    equations, known = system._symbolic, [*system.states, *system.definitions, *system.outputs]
    expressions = []
    for name in (one_of("state", name, dict.fromkeys(known)) for name in names):
        if name in system.states:
            expression = equations.states[system.states.index(name)]
        elif name not in system.definitions:
            expression = equations.outputs[list(system.outputs).index(name)]
        else:
            expression = sympy.S.Zero if _has_element(system, name) else equations.named(name)
        used = expression.free_symbols
        if used.isdisjoint(equations.states) or not used.isdisjoint(equations.inputs):
            raise InputError(f"{name!r} is no function of the ordinary states alone")
        expressions.append(expression)
    symbolic = SymbolicSplit(expressions, equations.states, (), equations.parameters, None)
    split = Split.at(symbolic, list(system.parameters.values()), ())
    A, _, E, _, _ = split.matrices
    return Signals(tuple(names), A, split.offset, split if E.any() else None)


def right_inverse(rows: Array, sizes: Array) -> Array:
    """The matrix from a change of the signals to the least change of the states, by their sizes.

    A change of a structure's `tip` so goes to the mode that moves it most, and not to a stiff one.
    """
    reach = np.abs(rows) * sizes
    # A state of size zero still has to move if a signal has no other.
    sizes = np.where(rows[~reach.any(axis=1)].any(axis=0), 1.0, sizes)
    norms = np.linalg.norm(rows * sizes, axis=1, keepdims=True)
    norms[norms == 0] = 1.0
    return (
        sizes[:, None] * np.linalg.pinv(rows * sizes / norms, rcond=len(sizes) * EPSILON) / norms.T
    )


def _has_element(system: System, definition: str) -> bool:
    waiting, seen = [definition], {definition}
    while waiting:
        if elements_in(text := system.definitions[waiting.pop()]):
            return True
        waiting += (new := names_in(text) & system.definitions.keys() - seen)
        seen |= new
    return False
