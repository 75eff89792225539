"""Uniform rods of linear elements, and Euler-Bernoulli beams of cubic Hermite elements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import sparse

from pdefrf.base.arguments import not_negative, positive, whole
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.structures.matrices import Matrices, Sparse
from pdefrf.builders.structures.names import (
    Assembly,
    Distribution,
    named_rows,
    position,
    sampled,
    word,
)

# Limit: the elements of one rod or beam.
MAX_ELEMENTS = 100_000
# Derived: n Gauss points are exact to degree 2n - 1, so here for cubic shapes and quartic loads.
_LOAD_POINTS = 4


@dataclass(frozen=True, eq=False)
class Element:
    """A kind of element.

    Attributes:
        order: The derivative that strains it, which is also its number of values at a node.
        shapes: The coefficients of 1, ξ, ξ², ... in each shape function on 0 ≤ ξ ≤ 1.
        supports: For each kind of end, the values of its node that are held at zero.
    """

    order: int
    shapes: Array
    supports: Mapping[str, tuple[int, ...]]


ROD = Element(1, np.array([[1, -1], [0, 1]]), {"fixed": (0,), "free": ()})
BEAM = Element(
    2,
    np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]]),
    {"clamped": (0, 1), "pinned": (0,), "sliding": (1,), "free": ()},
)


@dataclass(frozen=True)
class Line:
    """Equal elements on 0 ≤ x ≤ length."""

    element: Element
    length: float
    count: int
    ends: tuple[str, str]

    def matrices(
        self, mass_per_length: float, rigidity: float, viscosity: float, air_damping: float
    ) -> Matrices:
        """The consistent matrices for a rigidity EA or EI, and a viscosity cA or cI."""
        order = self.element.order
        _, weights, values = self._quadrature(2 * order, 0)
        mass = values.T @ sparse.diags_array(mass_per_length * weights) @ values
        _, weights, strains = self._quadrature(order, order)
        undamped = Matrices.from_strains(
            mass, sparse.diags_array(np.sqrt(rigidity * weights)) @ strains
        )
        internal = viscosity / rigidity * undamped.stiffness
        return replace(undamped, damping=internal + air_damping / mass_per_length * undamped.mass)

    def at(self, point: object, derivative: int = 0) -> Sparse:
        """The row that gives the displacement, or a derivative of it, at one position."""
        along = position(point, self.length) / self.length * self.count
        index = min(int(along), self.count - 1)
        return self._rows(np.array([index]), np.array([along - index]), derivative)

    def weighted(self, distribution: Distribution) -> Sparse:
        """The nodal forces of a load per unit length, as a row."""
        x, weights, values = self._quadrature(_LOAD_POINTS, 0)
        return sparse.csr_array(((weights * sampled(distribution, x=x)) @ values)[None])

    @cached_property
    def _free(self) -> Array:
        order, supports = self.element.order, self.element.supports
        free = np.ones((self.count + 1, order), dtype=bool)
        for node, end in zip((0, -1), self.ends, strict=True):
            free[node, list(word("kind of end", end, supports))] = False
        if not free.any():
            raise InputError("the ends hold every node; use more elements")
        return np.flatnonzero(free)

    def _quadrature(self, points: int, derivative: int) -> tuple[Array, Array, Sparse]:
        """Gauss points along the line, their weights, and the rows of a derivative there."""
        nodes, weights = legendre.leggauss(points)
        index, xi = np.repeat(np.arange(self.count), points), np.tile((nodes + 1) / 2, self.count)
        h = self.length / self.count
        return (
            (index + xi) * h,
            np.tile(weights, self.count) * h / 2,
            self._rows(index, xi, derivative),
        )

    def _rows(self, index: Array, xi: Array, derivative: int) -> Sparse:
        order, h = self.element.order, self.length / self.count
        local = np.arange(2 * order)
        shapes = polynomial.polyval(xi, polynomial.polyder(self.element.shapes.T, derivative)).T
        values = shapes * h ** (local % order - derivative)
        rows = np.repeat(np.arange(len(xi)), 2 * order)
        columns = (order * index[:, None] + local).ravel()
        shape = (len(xi), order * (self.count + 1))
        return sparse.csr_array((values.ravel(), (rows, columns)), shape=shape)[:, self._free]


def rod(
    *,
    length: float,
    area: float,
    modulus: float,
    density: float,
    elements: int,
    left: str = "fixed",
    right: str = "free",
    kelvin_voigt: float = 0.0,
    air_damping: float = 0.0,
    dofs: Mapping[str, float] | None = None,
    distributed: Mapping[str, Distribution] | None = None,
) -> Assembly:
    """A uniform rod in tension, of linear elements.

    Args:
        left, right: The ends at x = 0 and x = length: "fixed" or "free".
        kelvin_voigt: c in stress = modulus × strain + c × strain rate.
        air_damping: The load per unit length that opposes a unit velocity.
        dofs: For each name, the position x of a displacement.
        distributed: For each name, a load per unit length: a function of x, or text in x.
    """
    count = whole("elements", elements, 1, MAX_ELEMENTS)
    line = Line(ROD, positive("length", length), count, (left, right))
    area = positive("area", area)
    matrices = line.matrices(
        positive("density", density) * area,
        positive("modulus", modulus) * area,
        not_negative("kelvin_voigt", kelvin_voigt) * area,
        not_negative("air_damping", air_damping),
    )
    rows = named_rows(dofs=(dofs, line.at), distributed=(distributed, line.weighted))
    return matrices, rows


def beam(
    *,
    length: float,
    area: float,
    second_moment: float,
    modulus: float,
    density: float,
    elements: int,
    left: str = "clamped",
    right: str = "free",
    kelvin_voigt: float = 0.0,
    air_damping: float = 0.0,
    dofs: Mapping[str, float] | None = None,
    slopes: Mapping[str, float] | None = None,
    distributed: Mapping[str, Distribution] | None = None,
) -> Assembly:
    """A uniform Euler-Bernoulli beam in bending, of cubic Hermite elements.

    Args:
        left, right: The ends at x = 0 and x = length: "clamped", "pinned", "sliding" or "free".
        kelvin_voigt, air_damping: As for a rod.
        dofs: For each name, the position x of a deflection.
        slopes: For each name, the position x of a slope. A force on it is a moment.
        distributed: For each name, a load per unit length: a function of x, or text in x.
    """
    count = whole("elements", elements, 1, MAX_ELEMENTS)
    line = Line(BEAM, positive("length", length), count, (left, right))
    matrices = line.matrices(
        positive("density", density) * positive("area", area),
        positive("modulus", modulus) * positive("second_moment", second_moment),
        not_negative("kelvin_voigt", kelvin_voigt) * second_moment,
        not_negative("air_damping", air_damping),
    )
    rows = named_rows(
        dofs=(dofs, line.at),
        slopes=(slopes, lambda x: line.at(x, derivative=1)),
        distributed=(distributed, line.weighted),
    )
    return matrices, rows
