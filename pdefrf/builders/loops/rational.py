"""Transfer functions kept as products of low-order factors, whose coefficients may be symbolic.

Multiplying the factors out would lose the poles of a high-order model to rounding.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.model.equations import MAX_STATES

# Limit: the degree of a product that is multiplied out, with numbers and with parameters in it.
_MAX_EXPANDED_DEGREE, _MAX_SYMBOLIC_DEGREE = 100, 20
# Fitted: a polynomial is factored only if its roots reproduce it to this fraction of Σ |a_k s^k|.
# That is the error which factoring may add to the model.
_ROOT_TOLERANCE = 1e-11

# The coefficients of 1, s, s², ...
Polynomial = tuple[sympy.Expr, ...]

S = sympy.Symbol("s")
ONE: Polynomial = (sympy.S.One,)
_S: Polynomial = (sympy.S.Zero, sympy.S.One)


@dataclass(frozen=True)
class Rational:
    """gain * Π numerator / Π denominator."""

    gain: sympy.Expr
    numerator: Counter[Polynomial]
    denominator: Counter[Polynomial]

    @classmethod
    def of_polynomial(cls, coefficients: Sequence[sympy.Expr]) -> "Rational":
        """With powers of s taken out, and numerical factors scaled to one at s = 0."""
        used = [index for index, value in enumerate(coefficients) if not value.is_zero]
        if not used:
            return cls(sympy.S.Zero, Counter(), Counter())
        core = tuple(coefficients[used[0] : used[-1] + 1])
        gain = core[0] if len(core) == 1 or _is_numerical(core) else sympy.S.One
        factors = Counter({_S: used[0], tuple(c / gain for c in core): len(core) > 1})
        return cls(gain, +factors, Counter())

    @classmethod
    def of_expression(cls, node: sympy.Expr) -> "Rational":
        if not node.has(S):
            return cls.of_polynomial([node])
        if node == S:
            return cls.of_polynomial(_S)
        if node.is_Add or node.is_Mul:
            return reduce(
                cls.__add__ if node.is_Add else cls.__mul__, map(cls.of_expression, node.args)
            )
        if node.is_Pow or type(node).__name__ == "power":
            base, exponent = node.args
            if exponent.is_Number and float(exponent).is_integer() and abs(exponent) <= MAX_STATES:
                return cls.of_expression(base) ** int(exponent)
        raise InputError(
            "a transfer function must be a ratio of polynomials in s and in delays exp(-tau*s)"
        )

    @property
    def excess(self) -> int:
        """The number of poles less the number of zeros."""
        return _degree(self.denominator) - _degree(self.numerator)

    def __mul__(self, other: "Rational") -> "Rational":
        above, below = self.numerator + other.numerator, self.denominator + other.denominator
        if max(_degree(above), _degree(below)) > MAX_STATES:
            raise InputError(f"the order passes the limit of {MAX_STATES}")
        return Rational(self.gain * other.gain, above - below, below - above)

    def __pow__(self, exponent: int) -> "Rational":
        if exponent < 0 and self.gain.is_zero:
            raise InputError("the denominator is zero")
        base = self if exponent > 0 else Rational(1 / self.gain, self.denominator, self.numerator)
        return reduce(Rational.__mul__, [base] * abs(exponent))

    def __add__(self, other: "Rational") -> "Rational":
        common = self.denominator | other.denominator
        first, second = (
            product([(part.gain,), *(part.numerator + (common - part.denominator)).elements()])
            for part in (self, other)
        )
        total = [a + b for a, b in zip_longest(first, second, fillvalue=sympy.S.Zero)]
        return Rational.of_polynomial(total) * Rational(sympy.S.One, Counter(), common)

    def sections(self) -> list[tuple[Polynomial, Polynomial]]:
        """Proper numerators and denominators in series, with zeros beside the nearest poles."""
        sections = [(ONE, poles) for poles in _split_all(self.denominator)]

        def room(section: tuple[Polynomial, Polynomial]) -> int:
            return len(section[1]) - len(section[0])

        for zeros in sorted(_split_all(self.numerator), key=len, reverse=True):
            while max(map(room, sections)) < len(zeros) - 1:
                *sections, a, b = sorted(sections, key=room)
                sections.append((product([a[0], b[0]]), product([a[1], b[1]])))
            roomy = [i for i, section in enumerate(sections) if room(section) >= len(zeros) - 1]
            index = min(roomy, key=lambda i: _distance(zeros, sections[i][1]))
            sections[index] = product([sections[index][0], zeros]), sections[index][1]
        # With the strictly proper sections last, the output is a combination of few states.
        return sorted(sections, key=room)


def product(factors: Iterable[Polynomial]) -> Polynomial:
    def times(a: Polynomial, b: Polynomial) -> Polynomial:
        limit = _MAX_EXPANDED_DEGREE if _is_numerical(a + b) else _MAX_SYMBOLIC_DEGREE
        if min(len(a), len(b)) > 1 and len(a) + len(b) - 2 > limit:
            raise InputError(
                f"multiplied out, a polynomial passes degree {limit}; "
                "write a product of factors, or give state-space matrices"
            )
        return tuple(
            sympy.Add(*(a[i] * b[k - i] for i in range(len(a)) if 0 <= k - i < len(b)))
            for k in range(len(a) + len(b) - 1)
        )

    return reduce(times, factors, ONE)


def _degree(factors: Counter[Polynomial]) -> int:
    return sum(count * (len(factor) - 1) for factor, count in factors.items())


def _is_numerical(polynomial: Polynomial) -> bool:
    return all(value.is_Number for value in polynomial)


def _corner(polynomial: Polynomial) -> float:
    """The logarithm of the geometric mean of the roots' sizes."""
    return float(sympy.log(abs(polynomial[0] / polynomial[-1]))) / (len(polynomial) - 1)


def _distance(zeros: Polynomial, poles: Polynomial) -> float:
    if not _is_numerical(zeros + poles) or _S in (zeros, poles) or poles[0].is_zero:
        return 0.0 if len(zeros) == len(poles) else np.inf
    return abs(_corner(zeros) - _corner(poles))


def _split_all(factors: Counter[Polynomial]) -> list[Polynomial]:
    return [part for factor in factors.elements() for part in _split(factor)]


def _split(polynomial: Polynomial) -> list[Polynomial]:
    """Real factors of degree one and two, for a numerical polynomial that is one at s = 0."""
    if len(polynomial) <= 3 or not _is_numerical(polynomial):
        return [polynomial]
    # In units of the mean root, the coefficients fit double precision.
    unit = sympy.Float(2) ** round(_corner(polynomial) / np.log(2))
    scaled = np.array([float(value * unit**k) for k, value in enumerate(polynomial)])
    if not np.isfinite(scaled).all():
        raise InputError("the coefficients span too many decades for double precision")
    roots = np.roots(scaled[::-1])
    if not _reproduces(roots, scaled):
        return [polynomial]
    inverses = 1 / (roots[roots.imag >= 0] * float(unit))
    factors = [(1, -2 * r.real, abs(r) ** 2) if r.imag else (1, -r.real) for r in inverses]
    return [(sympy.S.One, *map(sympy.Float, factor[1:])) for factor in factors]


def _reproduces(roots: Array, coefficients: Array) -> bool:
    """Whether the roots give the polynomial on the imaginary axis as well as its digits allow."""
    with np.errstate(all="ignore"):
        s = 1j * np.abs(roots)
        error = np.prod(1 - s[:, None] / roots, axis=1) - np.polyval(coefficients[::-1], s)
        terms = np.polyval(np.abs(coefficients[::-1]), abs(s))
        return bool(np.all(np.abs(error) <= _ROOT_TOLERANCE * terms))
