"""A delay times a sum of stable sections, and its least-squares fit to a frequency response.

    G(s) = e^(−sτ) Σ (b₀ + b₁ s) / (a₀ + a₁ s + s²),  or b₀ / (a₀ + s) for a section of order one

Misfits are relative. The numerators are linear unknowns, so they are projected out (Golub and
Pereyra 1973, with Kaufman's Jacobian), and SciPy searches only over τ and the logarithms of the a.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.optimize import least_squares

from pdefrf.base.arrays import EPSILON, Array

# Fitted: poles lie within these factors below and above the data, where they can act as integrators
# or as a direct path, and are damped by at least the third number times the lowest frequency.
_BELOW, _ABOVE, _LEAST_DAMPING = 1e-5, 30, 1e-9
# Fitted (error): a misfit this small is rounding. The second number is added to each normalised
# column, so that equal sections leave the numerators defined.
EXACT, _RIDGE = 1e-9, 1e-12
# Fitted: a pole this many times above the data has at least this damping ratio. The data cannot
# show its peak, which could still make the loop unstable.
_UNSEEN, _UNSEEN_DAMPING = 1.5, 0.1
# Fitted (cost): the evaluations of one search, and the relative gain at which it ends.
_MOST_EVALUATIONS, _SMALL_GAIN = 25, 1e-4
# Fitted: an unknown must pay for itself by this many times the price of Schwarz (1978). The
# sections' frequencies are picked from many, so noise alone would often pay the plain price.
_PRICE = 2

Denominator = tuple[float, ...]
"""(a₀,) or (a₀, a₁)."""


@dataclass(frozen=True, eq=False)
class ModalSum:
    """The best numerators for these denominators and this delay.

    Attributes:
        weights: The inverse of the size against which each point's misfit counts.
        has_delay: Whether the delay is an unknown of the search.
    """

    omega: Array
    response: Array
    weights: Array
    denominators: tuple[Denominator, ...]
    delay: float
    has_delay: bool

    def basis(self, omega: Array) -> Array:
        """A column for each coefficient of the numerators, without the delay."""
        s = 1j * omega
        inverses = [1 / np.polyval([1, *own[::-1]], s) for own in self.denominators]
        pairs = zip(inverses, self.denominators, strict=True)
        return np.transpose([inverse * s**k for inverse, own in pairs for k in range(len(own))])

    def __call__(self, omega: Array) -> Array:
        return self.basis(omega) @ self.numerators * np.exp(-1j * omega * self.delay)

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        columns = stacked(self.weights[:, None] * self.basis(self.omega))
        norms = np.linalg.norm(columns, axis=0)
        q, r = qr(np.vstack([columns / norms, _RIDGE * np.eye(len(norms))]), mode="economic")
        return q[: len(columns)], r, norms

    @property
    def span(self) -> Array:
        """An orthonormal basis of the weighted responses that the numerators can give."""
        return self._factors[0]

    @cached_property
    def _target(self) -> Array:
        return self.weights * self.response * np.exp(1j * self.omega * self.delay)

    @cached_property
    def numerators(self) -> Array:
        q, r, norms = self._factors
        return solve_triangular(r, q.T @ stacked(self._target)) / norms

    @cached_property
    def residual(self) -> Array:
        return self._outside(stacked(self._target))

    @property
    def misfit(self) -> float:
        """The rms of the relative misfit."""
        return float(np.linalg.norm(self.residual) / np.sqrt(len(self.omega)))

    @property
    def order(self) -> int:
        return sum(map(len, self.denominators))

    def score(self, misfit: float | None = None, fewer: int = 0) -> float:
        """The information criterion, which is lower for a better model."""
        count, unknowns = len(self.residual), 2 * (self.order - fewer) + self.has_delay
        spread = max(misfit or self.misfit, EXACT) ** 2 * count / max(count - unknowns, 1)
        return float(count * np.log(spread) + _PRICE * unknowns * np.log(count))

    def misfits_without(self) -> Array:
        """The misfit without each section, with the other denominators as they are."""
        _, r, norms = self._factors
        inverse, scaled = solve_triangular(r, np.eye(len(r))), self.numerators * norms
        losses = [
            np.sum(np.linalg.lstsq(inverse[own], scaled[own])[0] ** 2) for own in self._slices
        ]
        return np.sqrt(self.misfit**2 + np.array(losses) / len(self.omega))

    def without(self, index: int) -> "ModalSum":
        return replace(
            self, denominators=self.denominators[:index] + self.denominators[index + 1 :]
        )

    def slopes(self, omega: Array) -> Array:
        """The derivatives of the sum in the logarithm of each a, and in any unknown delay."""
        basis = self.basis(omega)
        sections = [basis[:, own] @ self.numerators[own] for own in self._slices]
        columns = [
            -section[:, None] * basis[:, own] * np.array(a)
            for section, own, a in zip(sections, self._slices, self.denominators, strict=True)
        ]
        delays = [-1j * omega * np.sum(sections, axis=0)] * self.has_delay
        return np.column_stack([*columns, *delays])

    def searched(self) -> "ModalSum":
        """With the denominators and the delay that fit best, near these."""
        low, high = _BELOW * self.omega[0], _ABOVE * self.omega[-1]
        limits = {1: [(low, high)], 2: [(low**2, high**2), (_LEAST_DAMPING * self.omega[0], high)]}
        bounds = np.log([ends for own in self.denominators for ends in limits[len(own)]])
        for own, place in zip(self.denominators, self._slices, strict=True):
            if len(own) == 2 and (frequency := np.sqrt(own[0])) > _UNSEEN * self.omega[-1]:
                bounds[place.stop - 1, 0] = np.log(2 * _UNSEEN_DAMPING * frequency)
        start, unit = np.log(np.concatenate(self.denominators)), self.omega[-1]
        if self.has_delay:
            bounds, start = np.vstack([bounds, (0, np.inf)]), np.append(start, self.delay * unit)
        known: dict[bytes, ModalSum] = {}

        def at(x: Array) -> ModalSum:
            if x.tobytes() not in known:
                a = np.exp(x[: self.order]).tolist()
                delay = x[-1] / unit if self.has_delay else self.delay
                denominators = tuple(tuple(a[own]) for own in self._slices)
                known.clear()
                known[x.tobytes()] = replace(self, denominators=denominators, delay=delay)
            return known[x.tobytes()]

        def jacobian(x: Array) -> Array:
            slopes = stacked(self.weights[:, None] * (model := at(x)).slopes(self.omega))
            slopes[:, self.order :] /= unit
            return -model._outside(slopes)

        found = least_squares(
            lambda x: at(x).residual, start.clip(*bounds.T), jacobian, bounds.T,
            ftol=_SMALL_GAIN, xtol=EPSILON, gtol=None, max_nfev=_MOST_EVALUATIONS,
        )  # fmt: skip
        return at(found.x)

    def _outside(self, vectors: Array) -> Array:
        return vectors - self.span @ (self.span.T @ vectors)

    @cached_property
    def _slices(self) -> list[slice]:
        ends = np.cumsum(list(map(len, self.denominators))).tolist()
        return [
            slice(end - len(own), end) for end, own in zip(ends, self.denominators, strict=True)
        ]


def stacked(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])
