"""The invariance equation b·∇Π = f(Π) in weak form, for any velocity field b."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.pde.stack import require_dolfinx

require_dolfinx()

import basix.ufl  # noqa: E402
import ufl  # noqa: E402

# Derived: exp(x)² overflows beyond x = 354.9, and a sigmoid's slope then comes out as inf × 0.
_LARGEST_EXP_ARGUMENT = 340.0
# Derived: tanh rounds to ±1 beyond about 19. UFL's derivative of it overflows for large arguments.
_LARGEST_TANH_ARGUMENT = 30.0
# Derived: here two terms of the series and the logarithm are both good to 1e-13.
_SMALL_ASINH = 1e-3


def invariance_form(surface: Any, velocity: Any, rates: Any, test: Any, measure: Any) -> Any:
    """∫ (b·∇Π − f) · ψ dw, for scalar or vector fields."""
    return ufl.inner(along(velocity, surface) - rates, test) * measure


def along(velocity: Any, field: Any) -> Any:
    """b·∇ of a field."""
    return ufl.dot(ufl.grad(field), velocity)


def supg(test: Any, velocity: Any, degree: int, direction: Any = 1.0) -> Any:
    """The streamline-upwind test function ψ = v + τ b·∇v; direction −1 upwinds against the flow.

    τ = h / (2p √(|b|² + h²)), with h the cell's length along the flow, so that long thin cells
    are not over-damped. The velocity must be scaled to a frequency of about one.
    """
    xi, eta = ufl.dot(ufl.JacobianInverse(test.ufl_function_space().ufl_domain()), velocity)
    speed_over_h_squared = xi**2 + xi * eta + eta**2
    tau = direction / (2 * degree * ufl.sqrt(speed_over_h_squared + 1))
    return test + tau * along(velocity, test)


def rotation(domain: Any) -> Any:
    """b = (w2, −w1), the flow of the sine generator at ω = 1."""
    w1, w2 = ufl.SpatialCoordinate(domain)
    return ufl.as_vector([w2, -w1])


def quadrature_degree(degree: int) -> int:
    """Two above the degree of a product of two basis functions."""
    return 2 * degree + 2


@cache
def quadrature_element(degree: int) -> Any:
    """Its functions are values at the points of `cell_measure`."""
    return basix.ufl.quadrature_element("triangle", degree=quadrature_degree(degree))


def cell_measure(domain: Any, degree: int) -> Any:
    """dx with one fixed rule, so that every form of a degree sees the same points."""
    return ufl.dx(domain, metadata={"quadrature_degree": quadrature_degree(degree)})


class Placeholder:
    """A matrix in a form, whose entries are set at run time. Its zeros cost no compile time."""

    def __init__(self, domain: Any, pattern: Array) -> None:
        self._pattern = pattern != 0
        self.constant = ufl.Constant(domain, shape=(max(int(self._pattern.sum()), 1),))

    def __matmul__(self, vector: list[Any]) -> list[Any]:
        rows: list[Any] = [ufl.zero()] * len(self._pattern)
        for entry, (i, j) in enumerate(np.argwhere(self._pattern).tolist()):
            rows[i] = rows[i] + self.constant[entry] * vector[j]
        return rows

    def entries(self, matrix: Array) -> Array:
        """The value of the constant for this matrix."""
        return matrix[self._pattern] if self._pattern.any() else np.zeros(1)


def _clip(x: Any, limit: Any) -> Any:
    return ufl.min_value(ufl.max_value(x, -limit), limit)


def _asinh(x: Any) -> Any:
    """UFL has none. Each branch is the one that loses no digits there."""
    root = ufl.sqrt(1 + x * x)
    far = ufl.conditional(ufl.gt(x, 0), 1, -1) * ufl.ln(abs(x) + root)
    return ufl.conditional(ufl.lt(abs(x), _SMALL_ASINH), x * (1 - x * x / 6), far)


UFL_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in ("sin", "cos", "tan", "atan", "sinh", "cosh")},
    **{name: getattr(ufl, name) for name in ("sqrt", "sign", "erf", "atan2")},
    "asinh": _asinh,
    "exp": lambda x: ufl.exp(ufl.min_value(x, _LARGEST_EXP_ARGUMENT)),
    "tanh": lambda x: ufl.tanh(_clip(x, _LARGEST_TANH_ARGUMENT)),
    "log": ufl.ln,
    "abs": abs,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "power": lambda x, y: ufl.as_ufl(x) ** ufl.as_ufl(y),
}
