"""Fourier terms round a circle, with further functions for the edges of patches.

Where a rigidity jumps, so does a derivative of the displacement, and the energy of a Fourier series
of M terms converges like 1/M. The periodic Bernoulli polynomial B_p has a jump in its derivative
p − 1 and nowhere else, so adding a few of them at each edge leaves a smooth remainder. At the
corner of a patch the curvature is singular, which B-splines that shrink towards each edge resolve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from scipy import linalg, special

from pdefrf.base.arrays import Array
from pdefrf.builders.structures.splines import gauss_rule, shrinking

# Derived: a full turn.
TURN = 2 * np.pi
# Derived: this many Gauss points integrate one wave of a sine to rounding.
_GAUSS_POINTS = 12
# Fitted: the successive derivatives that may jump at each edge.
_JUMPS = 3
# Fitted: a combination of edge functions of unit size is dropped as dependent below this size.
_DEPENDENT = 1e-5


@dataclass(frozen=True, eq=False)
class Harmonics:
    """1, cos θ, sin θ, ..., cos Mθ, sin Mθ, and then the edge functions, orthogonal to those.

    Attributes:
        highest: M.
        edges: The angles, from 0 to 2π, at which the properties jump.
        continuity: The highest derivative that is continuous there.
        smallest: The angle to which the B-splines at an edge shrink. By default there are none.
    """

    highest: int
    edges: Sequence[float] = ()
    continuity: int = 1
    smallest: float = TURN

    @property
    def size(self) -> int:
        return int(self._combinations.shape[1])

    def values(self, theta: Array, derivative: int = 0) -> Array:
        """A row for each angle, and a column for each function."""
        return self._raw(theta, derivative) @ self._combinations

    def quadrature(self) -> tuple[Array, Array]:
        """Points and weights that are exact for the product of two functions, edge to edge."""
        ends = [
            np.linspace(a, b, int((b - a) * (self.highest + 1) / np.pi) + 2)
            for a, b in pairwise([0.0, *sorted(self.edges), TURN])
        ]
        knots = np.add.outer(self.edges, self._knots).ravel() % TURN
        return gauss_rule(np.unique(np.concatenate([*ends, knots])), _GAUSS_POINTS)

    @cached_property
    def _knots(self) -> Array:
        """Those of the B-splines at an edge at θ = 0. They reach as far as the shortest wave."""
        steps = shrinking(TURN / (self.highest + 2), self.smallest)
        return np.concatenate([-steps, [0.0, 0.0], steps[::-1]])

    def _raw(self, theta: Array, derivative: int) -> Array:
        from scipy.interpolate import BSpline

        waves = np.arange(self.highest + 1)
        turning = (1j * waves) ** derivative * np.exp(1j * np.outer(theta, waves))
        columns = [np.delete(turning.view(float), 1, axis=1)]
        for degree in range(self.continuity + 2, self.continuity + 2 + _JUMPS):
            terms = special.binom(degree, np.arange(degree + 1)) * special.bernoulli(degree)
            turns = np.subtract.outer(theta, self.edges) / TURN % 1
            columns.append(Polynomial(terms[::-1]).deriv(derivative)(turns) / TURN**derivative)
        offsets = (np.subtract.outer(theta, self.edges) + np.pi) % TURN - np.pi
        for first in range(len(self._knots) - 4):
            cubic = BSpline.basis_element(self._knots[first : first + 5], extrapolate=False)
            columns.append(np.nan_to_num(cubic(offsets, derivative)))
        return np.hstack(columns)

    @cached_property
    def _combinations(self) -> Array:
        count = 2 * self.highest + 1
        if not len(self.edges):
            return np.eye(count)
        theta, weights = self.quadrature()
        raw = np.sqrt(weights / np.pi)[:, None] * self._raw(theta, 0)
        fourier, tails = np.hsplit(np.eye(raw.shape[1]), [count])
        tails[:count] = -(raw[:, :count].T @ raw[:, count:])
        tails[0] /= 2  # ∫ 1² dθ is 2π, and ∫ cos² mθ dθ is π.
        tails /= linalg.norm(raw @ tails, axis=0)
        _, sizes, mix = linalg.svd(raw @ tails, full_matrices=False)
        return np.hstack([fourier, (tails @ mix.T / sizes)[:, sizes > _DEPENDENT]])
