"""Lagrange's equations on a manifold x(ξ), solved for the accelerations and fitted by polynomials.

    m(ξ) ξ'' + (∂x/∂ξ)ᵀ M (∂²x/∂ξ²)[ξ', ξ'] + ∇V = Σ ∇y F,   m = (∂x/∂ξ)ᵀ M (∂x/∂ξ)

The model language has no matrix inverse, hence the fit. It keeps the equations reversible in time,
so their free orbits stay periodic.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.builders.solids.polynomials import Polynomial, exponents, gradients, monomials, products

# Fitted: the points of a fit for each of its terms, and the fewest.
_POINTS_PER_TERM, _FEWEST_POINTS = 3, 400
# Limit: the degree in s on the path, and beside it, for one, two and three leading modes.
_HIGHEST_DEGREES = ((21, 10), (13, 6), (9, 4))
# Fitted: the share of an allowed error for one fit, and for the terms dropped from it.
_SHARES = np.array([0.02, 0.07])


@dataclass(frozen=True, eq=False)
class Accelerations:
    """ξ'' = linear ξ + nonlinear(ξ, ξ') + Σ (gains + loaded(ξ)) F.

    Attributes:
        nonlinear: In ξ and then ξ', with a coefficient for each coordinate.
        gains, loaded: For each name of the interface.
        errors: The fit's, on the path and at the followers' limits.
    """

    linear: Array
    nonlinear: Polynomial
    gains: Array
    loaded: list[Polynomial]
    errors: Array


def accelerations(
    powers: Array, gram: Array, potential: Polynomial, ports: Array, lead: int, allowed: Array
) -> Accelerations:
    """For x = Σ X_k ξ^powers[k].

    Args:
        gram, ports: X_k·M X_l, and b·X_k with a column for each name.
        lead: How many of the coordinates are s.
        allowed: The errors on the path, and with the followers at their limits.
    """
    count = powers.shape[1]
    fit = _Fit(count, lead, _SHARES * allowed)
    points = fit.points
    slopes = gradients(powers, points)
    momenta = slopes @ gram
    mass = momenta @ slopes.transpose(0, 2, 1)
    inverse = np.linalg.inv(mass)
    stiffness = np.array([[potential(points[0], i, j) for i in range(count)] for j in range(count)])
    linear = -inverse[0] @ stiffness
    force, compliance = potential.gradient(points), np.linalg.inv(stiffness)
    on_path = ~points[:, lead:].any(axis=1)

    def deflection(forces: Array) -> Array:
        """The largest along the path, in the norm of the mass."""
        moved = forces[on_path] @ compliance
        return np.sqrt(np.sum(moved @ mass[0] * moved, axis=-1).max(axis=0))

    # An error of an acceleration counts by the deflection under its inertia force.
    weights = deflection(mass) / deflection(force)
    work = np.sum(force @ compliance * force, axis=1)[on_path].max()
    energy = potential(points[on_path]).max()
    speeds = np.sqrt(
        np.minimum(2 * energy, np.r_[[np.inf] * lead, np.diag(stiffness)[lead:]]) / np.diag(mass[0])
    )

    elastic = -np.einsum("pij,pj->pi", inverse, force) - points @ linear.T
    nonlinear = fit(elastic, weights, lowest=2, order=3)
    for j, k in combinations_with_replacement(range(count), 2):
        curvature = np.einsum("pit,pt->pi", momenta, monomials(powers, points, j, k))
        values = -(1 + (j != k)) * np.einsum("pij,pj->pi", inverse, curvature)
        part = fit(values, weights * speeds[j] * speeds[k], 0, 1 + (j < lead), is_beside=k >= lead)
        velocities = np.bincount([j, k], minlength=count)[None]
        nonlinear += Polynomial(products(part.powers, velocities), part.coefficients)
    gains, loaded = [], []
    for port in ports.T:
        values = np.einsum("pij,pj->pi", inverse, slopes @ port)
        largest = np.sqrt(work / (slopes[0] @ port @ compliance @ slopes[0] @ port))
        gains.append(values[0])
        loaded.append(fit(values - values[0], weights * largest, lowest=1, order=2))
    return Accelerations(linear, nonlinear, np.array(gains), loaded, fit.errors)


class _Fit:
    """Polynomials of the lowest degree that will do, without their negligible terms.

    Attributes:
        points: The origin and further points on the path, and then the same with followers.
        errors: The root of the summed squares over all fits so far, on the path and beside it.
    """

    def __init__(self, count: int, lead: int, allowed: Array) -> None:
        self._lead, self._rest, self._allowed = lead, count - lead, allowed
        self._highest = _HIGHEST_DEGREES[lead - 1]
        terms = len(exponents(lead, 0, self._highest[1])) * len(exponents(self._rest, 0, 3))
        size = max(_FEWEST_POINTS, _POINTS_PER_TERM * terms)
        # Chebyshev's density evens out the error. With each point goes its mirror image, so that an
        # odd function gets no even terms.
        half = np.cos(np.pi * np.random.default_rng(0).random((size // 2, count)))
        half[0] = 0
        beside = np.vstack([half, -half])
        self.points = np.vstack([beside * (np.arange(count) < lead), beside])
        self.errors = np.zeros(2)
        self._solvers: dict[bytes, tuple[Array, Array]] = {}

    def __call__(
        self, values: Array, weights: Array, lowest: int, order: int, is_beside: bool = False
    ) -> Polynomial:
        """With a total degree from ``lowest``, and up to ``order`` in the followers.

        Args:
            is_beside: Whether the values act only while a follower moves.
        """
        on_path, beside = np.split(values * weights, 2)
        fitted = self._part(on_path, lowest, exponents(self._rest, 0, 0), int(is_beside))
        fitted += self._part(beside - on_path, lowest, exponents(self._rest, 1, order), 1)
        return Polynomial(fitted.powers, fitted.coefficients / weights)

    def _part(self, values: Array, lowest: int, in_r: Array, kind: int) -> Polynomial:
        allowed = self._allowed[kind]
        for degree in range(0, self._highest[kind] + 1, 1 + kind):
            powers = products(exponents(self._lead, 0, degree), in_r)
            powers = powers[powers.sum(axis=1) >= lowest]
            if (key := powers.tobytes()) not in self._solvers:
                design = monomials(powers, np.split(self.points, 2)[1])
                self._solvers[key] = design, np.linalg.pinv(design)
            design, solver = self._solvers[key]
            coefficients = solver @ values
            if not len(in_r) or np.abs(design @ coefficients - values).max() <= allowed:
                break
        coefficients = without_smallest(coefficients, allowed)
        misfit = np.abs(design @ coefficients - values).max()
        self.errors[kind] = np.hypot(self.errors[kind], misfit)
        return Polynomial(powers, coefficients)


def without_smallest(coefficients: Array, allowed: float) -> Array:
    """With zeros for the smallest of each column, as long as their sum stays below ``allowed``."""
    order = np.argsort(np.abs(coefficients), axis=0)
    sums = np.cumsum(np.take_along_axis(np.abs(coefficients), order, axis=0), axis=0)
    is_kept = np.empty(coefficients.shape, bool)
    np.put_along_axis(is_kept, order, sums > allowed, axis=0)
    return coefficients * is_kept
