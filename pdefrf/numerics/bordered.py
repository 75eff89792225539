"""A linear system with a few more unknowns and equations, solved by block elimination.

    J x + C w = f
    R x + D w = t

The caller has factorised J. With x₀ = J⁻¹f and V = −J⁻¹C, the solution is x = x₀ + V w, where
(R V + D) w = t − R x₀. That small matrix stays regular at a fold, where J does not.
"""

from collections.abc import Callable

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.scaling import equilibrated_solve


class Bordered:
    """The borders of one factorised matrix. Unknowns x may have any shape.

    Args:
        responses: V, with the borders on the first axis.
        rows: x ↦ R x, with the borders on the last axis. It is also applied to all of V at once.
        corner: D.
    """

    def __init__(
        self, responses: Array, rows: Callable[[Array], Array], corner: Array | float = 0.0
    ) -> None:
        self._responses, self._rows = responses.reshape(len(responses), -1), rows
        self._matrix = rows(responses).T + corner

    @property
    def sign(self) -> float:
        """The sign of the whole determinant, over that of J."""
        return float(np.linalg.slogdet(self._matrix)[0])

    def weights(self, x: Array, targets: Array | float = 0.0) -> Array:
        """w, given x₀ and t: by least squares if it is not determined, and NaN if not finite."""
        lacking = targets - self._rows(x)
        if len(lacking) == 1 and self._matrix[0, 0]:
            return lacking / self._matrix[0]
        if not (np.isfinite(lacking).all() and np.isfinite(self._matrix).all()):
            return lacking + np.nan
        return equilibrated_solve(self._matrix, lacking)

    def moved(self, x: Array, weights: Array) -> Array:
        """x₀ + V w."""
        return x + weights.dot(self._responses).reshape(x.shape)

    def solve(self, x: Array, targets: Array | float = 0.0) -> Array:
        """x, given x₀ and t."""
        return self.moved(x, self.weights(x, targets))
