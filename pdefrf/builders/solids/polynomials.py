"""Polynomials in a few variables of size one, with numbers or vectors as coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from pdefrf.base.arrays import Array

# Fitted: a combination of monomials whose samples are this small, against the largest, is left out.
_UNSEEN = 1e-10


def exponents(variables: int, lowest: int, highest: int) -> Array:
    """Those of all monomials with a total degree in this range, with shape (terms, variables)."""
    factors = [
        np.bincount(np.array(chosen, int), minlength=variables)
        for degree in range(lowest, highest + 1)
        for chosen in combinations_with_replacement(range(variables), degree)
    ]
    return np.array(factors, int).reshape(len(factors), variables)


def products(first: Array, second: Array) -> Array:
    """The exponents of each monomial in some variables times each in further ones."""
    return np.hstack([np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))])


def monomials(powers: Array, points: Array, *along: int) -> Array:
    """Their values (..., terms) at points (..., variables), or derivatives along some variables."""
    powers, factors = powers.copy(), np.ones(len(powers))
    for variable in along:
        factors *= powers[:, variable]
        powers[:, variable] = np.maximum(powers[:, variable] - 1, 0)
    values = np.broadcast_to(factors, (*points.shape[:-1], len(powers)))
    for variable, column in enumerate(powers.T):
        table = points[..., variable, None] ** np.arange(column.max(initial=0) + 1)
        values = values * table[..., column]
    return values


def gradients(powers: Array, points: Array) -> Array:
    """The monomials' derivatives, with shape (..., variables, terms)."""
    return np.stack([monomials(powers, points, i) for i in range(powers.shape[1])], axis=-2)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ coefficients[k] Π x^powers[k]."""

    powers: Array
    coefficients: Array

    @classmethod
    def fitted(cls, powers: Array, design: Array, values: Array) -> "Polynomial":
        """By least squares. ``design`` holds what each monomial contributes to each value."""
        return cls(powers, np.linalg.pinv(design, _UNSEEN) @ values)

    def __call__(self, points: Array, *along: int) -> Array:
        return monomials(self.powers, points, *along) @ self.coefficients

    def gradient(self, points: Array) -> Array:
        """With the variables along the axis that follows those of the points."""
        return gradients(self.powers, points) @ self.coefficients

    def __add__(self, other: "Polynomial") -> "Polynomial":
        """Either may lack the last variables."""
        count = max(self.powers.shape[1], other.powers.shape[1])
        powers = [np.pad(p, ((0, 0), (0, count - p.shape[1]))) for p in (self.powers, other.powers)]
        return Polynomial(
            np.vstack(powers), np.concatenate([self.coefficients, other.coefficients])
        )

    def derivative(self, variable: int) -> "Polynomial":
        """Of a polynomial with numbers as coefficients."""
        lowered = np.maximum(self.powers - np.eye(self.powers.shape[1], dtype=int)[variable], 0)
        return Polynomial(lowered, self.coefficients * self.powers[:, variable])

    def text(self, names: Sequence[str]) -> str:
        """Nested by variables, so that the first names are written least often."""
        is_present = self.coefficients != 0
        if not names or not is_present.any():
            return repr(float(self.coefficients.sum())).removesuffix(".0")
        terms = []
        for power in np.unique(self.powers[is_present, 0]):
            rows = self.powers[:, 0] == power
            inner = Polynomial(self.powers[rows, 1:], self.coefficients[rows]).text(names[1:])
            inner = f"({inner})" if power and " " in inner else inner
            factor = names[0] if power == 1 else f"{names[0]}^{power}"
            terms.append(f"{inner}*{factor}" if power else inner)
        return " + ".join(terms).replace("+ -", "- ")
