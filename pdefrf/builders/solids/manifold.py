"""The shapes x(s, r) and their energy V(s, r), as polynomials.

The followers r measure how far further modes are from the static path g(s); all else is in
equilibrium. They stay small, so x is quadratic in them and V quartic. Each coordinate is scaled to
run from −1 to 1.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.builders.solids.modes import Modes
from pdefrf.builders.solids.path import OVERHANG, Path, chebyshev_grid, quadratic
from pdefrf.builders.solids.polynomials import Polynomial, exponents, gradients, monomials, products
from pdefrf.builders.solids.statics import Equilibrium, Statics

# Fitted: a name may pass its limit by this factor, so that a solver can step onto the limit itself.
LEEWAY = 1.02
# Fitted: a follower's first limit, over the leading modes' in the norm of energy. A force at a
# point of a beam, as large as its inertia at the limit, needs about 0.25.
_FIRST_SHARE = 0.4
# Fitted: a follower's limit is halved while its force there is this far from linear.
_NONLINEARITY = 0.15
# Fitted: a follower does not move the names if it takes under this share of the path's overhang.
_UNSEEN = 1e-3
# Limit: how often a limit is halved.
_HALVINGS = 8
# Fitted: the error of an equilibrium off the path, in the norm of energy, over tol.
_ACCURACY = 0.3


@dataclass(frozen=True, eq=False)
class Manifold:
    """The coordinates are s and then r.

    Attributes:
        shape: x, with this rank's unknowns.
        limits: The modal amplitude of each follower at r = 1.
    """

    shape: Polynomial
    potential: Polynomial
    limits: Array


class _Node(NamedTuple):
    """At one s: the Taylor terms of x in r, ∂²V/∂r², and ∇V less the path's at some r."""

    shapes: Array
    stiffness: Array
    points: Array
    forces: Array


class Sampler:
    """Equilibria beside the path. Every method is collective."""

    def __init__(self, path: Path, followers: Modes, tol: float) -> None:
        self._path, self._body, self._followers, self._tol = path, path.body, followers, tol
        own = path.body.stiffness(followers.shapes) / followers.values[:, None]
        self._loads, self._lead = np.vstack([path.loads, own]), len(path.names)
        ends = np.vstack([np.eye(self._lead), -np.eye(self._lead)]) / OVERHANG
        self._work = float(np.sum(ends * path.potential.gradient(ends), axis=1).mean())
        limits = _FIRST_SHARE * np.sqrt(self._work / followers.values)
        # With every follower at its limit, s must stay on the path while the names are in range.
        moves = np.abs(path.body.dot(path.gauges, followers.shapes)) * limits / path.spans[:, None]
        moves /= 1 - LEEWAY / OVERHANG
        excess = max(1.0, moves.sum(axis=1).max())
        self.limits = np.where(moves.max(axis=0) > _UNSEEN, limits / excess, limits)
        self._is_calibrated = False

    def manifold(self, degree: int) -> Manifold:
        """From samples at the nodes of a grid of this degree."""
        path, lead, count = self._path, self._lead, len(self.limits)
        grid = chebyshev_grid(degree, lead)[::-1]
        nodes = [self._node(s) for s in grid]
        if not count:
            return Manifold(path.shape, path.potential, self.limits)
        in_r, in_s = exponents(count, 1, 2), exponents(lead, 1, degree)
        weights = np.linalg.pinv(monomials(in_s, grid))
        changes = sum(
            np.multiply.outer(column, node.shapes - nodes[-1].shapes)
            for column, node in zip(weights.T, nodes, strict=True)
        )
        coefficients = np.vstack([nodes[-1].shapes, *np.asarray(changes)])
        shape = Polynomial(products(exponents(lead, 0, degree), in_r), coefficients)
        return Manifold(path.shape + shape, self._potential(grid, nodes, degree), self.limits)

    def errors(self, manifold: Manifold, s: Array) -> Array:
        """At a new s: those on the path, and those that the followers add at their limits.

        Each is the larger relative error of the shape and of the deflection under the force.
        """
        path, body, count = self._path, self._body, len(self.limits)
        centre, statics = self._centre(s)
        on_path = np.r_[s, np.zeros(count)]
        force = np.r_[path.force(s, centre.multipliers[: self._lead]), np.zeros(count)]
        slopes = manifold.shape.gradient(0 * on_path)
        compliance = np.linalg.inv(self._rest_stiffness()) @ slopes

        def error(x: Array, gradient: Array) -> float:
            motions = np.array([x, centre.x, gradient @ compliance, force @ compliance])
            sizes = np.sqrt(body.total(np.sum(motions * body.mass(motions), axis=1)))
            return float(max(sizes[::2] / sizes[1::2]))

        shape, gradient = manifold.shape, manifold.potential.gradient
        errors = [error(shape(on_path) - centre.x, gradient(on_path) - force), 0.0]
        for r in [np.ones(count), -((-1.0) ** np.arange(count))][: 2 * bool(count)]:
            point = np.r_[s, r]
            moved = shape(point) - shape(on_path)
            if (found := self._solve(statics, centre, r, moved)) is None:
                return np.array([errors[0], np.inf])
            pushed = gradient(point) - gradient(on_path) - self._gradient(s, centre, found)
            errors[1] = max(errors[1], error(centre.x + moved - found.x, pushed))
        return np.array(errors)

    def _rest_stiffness(self) -> Array:
        return block_diag(
            self._path.rest_stiffness, np.diag(self._followers.values * self.limits**2)
        )

    def _centre(self, s: Array) -> tuple[Equilibrium, Statics]:
        self._path.factorise_at(s)
        x, multipliers = self._path.at(s)
        centre = Equilibrium(x, np.pad(multipliers, (0, len(self.limits))))
        return centre, Statics(self._body, self._loads, self._loads)

    def _solve(
        self, statics: Statics, centre: Equilibrium, r: Array, moved: Array
    ) -> Equilibrium | None:
        change = np.r_[np.zeros(self._lead), r * self.limits]
        guess = Equilibrium(centre.x + moved, centre.multipliers + statics.stiffness @ change)
        readings = self._body.dot(self._loads, centre.x) + change
        return statics.solve(guess, readings, (_ACCURACY * self._tol) ** 2 * self._work)

    def _gradient(self, s: Array, centre: Equilibrium, found: Equilibrium) -> Array:
        """∇V less that on the path: the work of the further loads."""
        further = found.multipliers - centre.multipliers
        along = self._body.dot(self._path.shape.gradient(s), further @ self._loads)
        return np.r_[along, further[self._lead :] * self.limits]

    def _pair(
        self, statics: Statics, centre: Equilibrium, r: Array, linear: Array
    ) -> list[Equilibrium]:
        """The equilibria at r and −r, from their linear term; or none."""
        curved = statics.curvature(centre.x, linear)
        if (first := self._solve(statics, centre, r, linear + curved)) is None:
            return []
        second = self._solve(statics, centre, -r, first.x - centre.x - 2 * linear)
        return [first, second] if second else []

    def _axis(
        self,
        s: Array,
        statics: Statics,
        centre: Equilibrium,
        k: int,
        slope: Array,
        stiffness: Array,
    ) -> list[Equilibrium]:
        """The pair along one follower. At the first node, this sets the follower's limit."""
        r, lead, roots = np.eye(len(self.limits))[k], self._lead, np.sqrt(self._followers.values)
        for _ in range(1 if self._is_calibrated else _HALVINGS):
            pair = self._pair(statics, centre, r, self.limits[k] * slope)
            linear = stiffness[k] * self.limits[k] / roots
            forces = [(e.multipliers - centre.multipliers)[lead:] / roots for e in pair]
            misfit = np.abs(np.array(forces) - [linear, -linear]).max() if pair else np.inf
            if self._is_calibrated or misfit <= _NONLINEARITY * np.abs(linear).max():
                return pair
            self.limits[k] /= 2
            if not pair:
                self._path.factorise_at(s)
                statics.refresh()
        return []

    def _node(self, s: Array) -> _Node:
        centre, statics = self._centre(s)
        lead, count = self._lead, len(self.limits)
        slopes, stiffness = statics.shapes[lead:], statics.stiffness[lead:, lead:]
        units, pairs = np.eye(count), {}
        curved: dict[tuple[int, int], Array] = {}
        for i, j in sorted(_index_pairs(count), key=lambda ij: ij[0] != ij[1]):
            if i == j:
                r, known = units[i], 0 * centre.x
                pair = self._axis(s, statics, centre, i, slopes[i], stiffness)
            else:
                r, known = units[i] + units[j], curved[i, i] + curved[j, j]
                pair = self._pair(statics, centre, r, (r * self.limits) @ slopes)
            if not pair:
                raise SolveError(
                    "no static equilibrium was found beside the path; narrow the range"
                )
            curved[i, j] = (pair[0].x + pair[1].x) / 2 - centre.x - known
            for point, found in zip((r, -r), pair, strict=True):
                pairs[(*s, *point)] = found
        self._is_calibrated = True
        return _Node(
            np.array([*(self.limits[:, None] * slopes), *(curved[key] for key in sorted(curved))]),
            stiffness * np.outer(self.limits, self.limits),
            np.array(list(pairs)),
            np.array([self._gradient(s, centre, found) for found in pairs.values()]),
        )

    def _potential(self, grid: Array, nodes: list[_Node], degree: int) -> Polynomial:
        """Forces give slopes in s too, so the followers' stiffness can have a higher degree."""
        lead, count = self._lead, len(self.limits)
        at_rest = quadratic(block_diag(np.zeros((lead, lead)), nodes[-1].stiffness))
        powers = np.vstack(
            [
                products(
                    exponents(lead, 1, 2 * degree if lead == 1 else degree), exponents(count, 2, 2)
                ),
                products(exponents(lead, 0, degree), exponents(count, 3, 4)),
            ]
        )
        points = np.vstack([node.points for node in nodes])
        design = [gradients(powers, points).reshape(-1, len(powers))]
        values = [(np.vstack([node.forces for node in nodes]) - at_rest.gradient(points)).ravel()]
        for i, j in _index_pairs(count):
            design.append(monomials(powers, np.pad(grid, ((0, 0), (0, count))), lead + i, lead + j))
            values.append(
                np.array([(node.stiffness - nodes[-1].stiffness)[i, j] for node in nodes])
            )
        beyond = Polynomial.fitted(powers, np.vstack(design), np.concatenate(values))
        return self._path.potential + at_rest + beyond


def _index_pairs(count: int) -> list[tuple[int, int]]:
    """In the order of the quadratic monomials."""
    return list(combinations_with_replacement(range(count), 2))
