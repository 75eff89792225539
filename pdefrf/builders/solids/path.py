"""The static path g(s): the body under the inertia loads of its leading modes.

It solves f(g) = MΦλ, with the names of the range at s times their span. Every other mode follows
statically, which is how stretching and shortening enter (Nicolaidou, Hill and Neild 2020).
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.builders.solids.modes import Modes
from pdefrf.builders.solids.polynomials import Polynomial, exponents, gradients, monomials
from pdefrf.builders.solids.solid import Solid
from pdefrf.builders.solids.statics import Equilibrium, Statics

# Fitted: the path runs this far beyond the range, since the further coordinates move the names too.
OVERHANG = 1.15
# Fitted: the error of an equilibrium, in energy's norm, over tol. Fits amplify it.
_ACCURACY = 1e-2
# Fitted: equilibria this near rest come cheaply, and give the first predictions their curvature.
_SEED = 0.03
# Fitted: the highest degree of a prediction. Cost only.
_PREDICTOR_DEGREE = 7
# Limit: how often the step to an equilibrium is halved.
_HALVINGS = 4
# Fitted: the points on each axis at which the fitted stiffness is checked between the nodes.
_CHECKED_POINTS = 33


def chebyshev_grid(degree: int, variables: int) -> Array:
    """Points in [−1, 1]ⁿ from the middle outwards. Twice the degree includes them."""
    line = np.sin(np.pi * np.arange(-degree, degree + 1, 2) / (2 * degree))
    grid = np.array(list(product(line, repeat=variables)))
    return grid[np.argsort(np.linalg.norm(grid, axis=1), kind="stable")]


class Path:
    """Every method is collective.

    Attributes:
        loads: MΦ, as rows.
        spans: The names' values at s = 1.
        shape, potential, degree: After `fit`: g(s), the energy V(s), and their grid's degree.
    """

    def __init__(self, solid: Solid, limits: Mapping[str, float], modes: Modes, tol: float) -> None:
        self.body = body = solid.body
        self.names, self.modes, self._tol = tuple(limits), modes, tol
        self.gauges = np.array([solid.rows[name] for name in limits])
        self.spans = OVERHANG * np.array(list(limits.values()))
        self.loads = body.stiffness(modes.shapes) / modes.values[:, None]
        # The modal amplitudes at small s are this matrix times s.
        self.to_modal = np.linalg.solve(body.dot(self.gauges, modes.shapes), np.diag(self.spans))
        self.rest_stiffness = self.to_modal.T @ (modes.values[:, None] * self.to_modal)
        origin = Equilibrium(np.zeros(len(body.free)), np.zeros(len(limits)))
        self._solved = {(0.0,) * len(limits): origin}
        body.factorise()
        statics = self._statics()
        for s in _SEED * np.vstack([np.eye(len(limits)), -np.eye(len(limits))]):
            self._solved[tuple(s)] = self._reach(statics, s, _HALVINGS)

    def fit(self, degree: int) -> None:
        """Solve on a grid of this degree, and fit the shape and the energy."""
        self.degree, nodes = degree, chebyshev_grid(degree, len(self.names))[1:]
        statics = self._statics()
        found = [self.at(s, statics) for s in nodes]
        # In one variable, the known slope at rest allows one degree more.
        highest = degree + (len(self.names) == 1)
        self.shape = self._fitted(nodes, np.array([e.x for e in found]), highest, self._slopes[0])
        forces = np.array([self.force(s, e.multipliers) for s, e in zip(nodes, found, strict=True)])
        powers = exponents(len(self.names), 3, highest + 1)
        design = gradients(powers, nodes).reshape(-1, len(powers))
        beyond = (forces - nodes @ self.rest_stiffness).ravel()
        self.potential = quadratic(self.rest_stiffness) + Polynomial.fitted(powers, design, beyond)

    def at(self, s: Array, statics: Statics | None = None) -> Equilibrium:
        """The equilibrium at s, which must be stable."""
        if tuple(s) not in self._solved:
            statics = statics or self._statics()
            self._solved[tuple(s)] = self._reach(statics, s, _HALVINGS)
            # The factors are those of an iterate, whose stresses may be far off.
            if not self.body.factors.is_definite:
                self.factorise_at(s)
                statics.refresh()
        return self._solved[tuple(s)]

    def factorise_at(self, s: Array) -> None:
        """Leave the body with the factors of its tangent stiffness at s."""
        x = self.at(s).x if s.any() else None
        if not (self.body.factorise(x) and self.body.factors.is_definite):
            raise self._buckling(s)

    def refuse_snap_through(self) -> None:
        """The stiffness may be lost between two nodes and be back at the next."""
        grid = chebyshev_grid(_CHECKED_POINTS - 1, len(self.names))
        axes = range(len(self.names))
        tangents = np.array([[self.potential(grid, i, j) for i in axes] for j in axes]).T
        for s in grid[np.linalg.eigvalsh(tangents)[:, 0] <= 0][:1]:
            raise self._buckling(s)

    def force(self, s: Array, multipliers: Array) -> Array:
        """∂V/∂s, as the work of the loads along the path."""
        return self.body.dot(self.shape.gradient(s), multipliers @ self.loads)

    def work(self, s: Array) -> float:
        """Twice the energy at s of the linear structure."""
        return float(s @ self.rest_stiffness @ s)

    @property
    def _slopes(self) -> Equilibrium:
        """dx/ds and dλ/ds at rest, as rows."""
        return Equilibrium(self.to_modal.T @ self.modes.shapes, self.to_modal.T * self.modes.values)

    def _statics(self) -> Statics:
        return Statics(self.body, self.loads, self.gauges)

    def _reach(self, statics: Statics, s: Array, halvings: int) -> Equilibrium:
        work = (_ACCURACY * self._tol) ** 2 * self.work(s)
        if found := statics.solve(self._predicted(s), s * self.spans, work):
            return found
        nearest = np.array(min(self._solved, key=lambda t: float(np.linalg.norm(t - s))))
        if not halvings:
            raise SolveError(
                f"no static equilibrium was found beyond {self._place(nearest)}: the structure may "
                "buckle there, or its energy have no value. Narrow the range, or raise tol"
            )
        self.factorise_at(nearest)
        statics.refresh()
        middle = (nearest + s) / 2
        self._solved[tuple(middle)] = self._reach(statics, middle, halvings - 1)
        self.factorise_at(middle)
        statics.refresh()
        return self._reach(statics, s, halvings - 1)

    def _predicted(self, s: Array) -> Equilibrium:
        """From a polynomial through the nearest equilibria."""
        count, degree = len(s), 1
        known = sorted(self._solved, key=lambda t: float(np.linalg.norm(t - s)))
        while degree < _PREDICTOR_DEGREE and count * len(exponents(count, 2, degree + 1)) < len(
            known
        ):
            degree += 1
        known = known[: 1 + count * len(exponents(count, 2, degree))]
        parts = zip(*(self._solved[t] for t in known), strict=True)
        return Equilibrium(
            *(
                self._fitted(np.array(known), np.array(values), degree, slopes)(s)
                for values, slopes in zip(parts, self._slopes, strict=True)
            )
        )

    def _fitted(self, nodes: Array, values: Array, degree: int, slopes: Array) -> Polynomial:
        """With these slopes at rest, so that small motions are exactly the linear modes."""
        powers = exponents(len(slopes), 2, degree)
        curved = Polynomial.fitted(powers, monomials(powers, nodes), values - nodes @ slopes)
        return Polynomial(exponents(len(slopes), 1, 1), slopes) + curved

    def _place(self, s: Array) -> str:
        return ", ".join(f"{n} = {y:.3g}" for n, y in zip(self.names, s * self.spans, strict=True))

    def _buckling(self, s: Array) -> InputError:
        return InputError(
            "the structure buckles or snaps through inside the range: its stiffness is lost before "
            f"{self._place(s)}. Narrow the range, which is sampled {OVERHANG - 1:.0%} beyond its "
            "ends"
        )


def quadratic(matrix: Array) -> Polynomial:
    """½ xᵀ matrix x."""
    rows, columns = np.triu_indices(len(matrix))
    halves = np.where(rows == columns, 0.5, 1.0)
    return Polynomial(exponents(len(matrix), 2, 2), halves * matrix[rows, columns])
