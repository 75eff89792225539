"""Equations whose coefficients are matrices, as those of a structure are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pdefrf.base.arrays import Array
from pdefrf.model.text import combination


@dataclass(frozen=True, eq=False)
class MatrixForm:
    """x' = rates @ terms, where each term is a short expression such as a state or a force.

    The solvers split only the terms symbolically, and multiply by the matrix in numbers.

    Attributes:
        signals: Named combinations of the states, which any expression may use.
    """

    states: Sequence[str]
    terms: Sequence[str]
    rates: Array
    signals: Mapping[str, Array]

    def equations(self) -> dict[str, str]:
        """The same equations as text, for people to read and for files."""
        rows = zip(self.states, self.rates, strict=True)
        return {state: combination(row, self.terms) for state, row in rows}

    def definitions(self) -> dict[str, str]:
        """Likewise the signals."""
        return {name: combination(row, self.states) for name, row in self.signals.items()}
