"""The general path: Newton's method with a sparse LU on all states, on any mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.parallel import Comm, on_every_rank
from pdefrf.base.threads import exclusive
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.excitation import on_disk
from pdefrf.model.request import PetscOptions
from pdefrf.numerics.homotopy import StepSizes, step_up
from pdefrf.numerics.scaling import state_scales
from pdefrf.pde import forms
from pdefrf.pde.jit import bind, compiled
from pdefrf.pde.meshes.distribution import abstract_mesh, element
from pdefrf.pde.meshes.mesh import Mesh, harmonics_at
from pdefrf.pde.snes import newton
from pdefrf.pde.spaces import Space

# isort: split
import ufl
from dolfinx import fem

# The line search and the factor on SUPG's τ, in the order tried. At a stiff kink the residual can
# grow while the steps shrink, which "nleqerr" allows. SUPG's equations can even have no solution
# there, whereas Galerkin's (τ = 0) are monotone if the model is.
_ATTEMPTS = (("bt", 1.0), ("nleqerr", 1.0), ("none", 0.0))
# Fitted: an exponential overflows on the linear response, so the first amplitude may be tiny.
_STEPS = StepSizes(retreat=8, floor=1e-9, first=2, power=1.5, longest=np.inf, shortest=1.001)
# Fitted, affects the error only at the tightest tol: the least relative Newton step asked for.
_LEAST_NEWTON_STEP = 1e-10


class ForcedForms:
    """ω (w2 ∂Π/∂w1 − w1 ∂Π/∂w2) = f(Π, u(w)), compiled once for all frequencies and meshes.

    The unknown is the deviation from the equilibrium, scaled state by state and divided by
    ``size``, the radius of its ring. With ``weight`` on the residual, every ring counts alike.
    The inputs are given at the quadrature points, so the forms serve any forcing.
    """

    def __init__(self, dynamics: Dynamics, degree: int, order: int) -> None:
        A, B, E, C, D = dynamics.plant.state_space
        f, domain = dynamics.rates, abstract_mesh(order)
        space = ufl.FunctionSpace(domain, element(degree, dynamics.size))
        per_cell = ufl.FunctionSpace(domain, element(0))
        self.unknown = ufl.Coefficient(space)
        self.size, self.weight = ufl.Coefficient(per_cell), ufl.Coefficient(per_cell)
        self.linear = forms.Placeholder(domain, np.c_[A, B, E])
        self.arguments = forms.Placeholder(domain, np.c_[C, D])
        self.rest = ufl.Constant(
            domain, (f.argument_count + f.force_count + len(dynamics.parameters),)
        )

        samples = ufl.FunctionSpace(domain, forms.quadrature_element(degree))
        self.inputs = [ufl.Coefficient(samples) for _ in dynamics.excitation.inputs]

        rest, x_and_u = iter(self.rest), [*(self.size * x for x in self.unknown), *self.inputs]
        z = [next(rest) + deviation for deviation in self.arguments @ x_and_u]
        parameters = [next(rest) for _ in dynamics.parameters]
        g = [g - next(rest) for g in f.pointwise.over(z, forms.UFL_FUNCTIONS, parameters)]
        rates = ufl.as_vector(self.linear @ [*x_and_u, *g]) / self.size

        velocity = forms.rotation(domain)
        self.upwinding = ufl.Constant(domain)
        test = self.weight * forms.supg(ufl.TestFunction(space), velocity, degree, self.upwinding)
        self.rows = ufl.Constant(domain, (dynamics.size,))
        measure = forms.cell_measure(domain, degree)
        residual = forms.invariance_form(
            self.unknown, velocity, rates, ufl.elem_mult(self.rows, test), measure
        )
        self.residual = compiled(residual)
        self.jacobian = compiled(ufl.derivative(residual, self.unknown))

    def constants(
        self, dynamics: Dynamics, omega: float, a: float, scales: Array
    ) -> dict[Any, Array]:
        """The constants' values, for states in units of a * scales and time in radians."""
        A, B, E, C, D = dynamics.plant.state_space
        f, states = dynamics.rates, a * scales
        rest = f.arguments(dynamics.equilibrium)
        linear = np.c_[A * states, B * a, E] / (omega * states[:, None])
        stiffness = np.abs(dynamics.rest_jacobian) @ scales / (omega * scales)
        return {
            self.linear.constant: self.linear.entries(linear),
            self.arguments.constant: self.arguments.entries(np.c_[C * states, D * a]),
            self.rest: np.r_[rest, list(dynamics.parameters.values()), f.g(rest)],
            self.upwinding: np.array(1.0),
            self.rows: 1 / (1 + stiffness),
        }


def _forms(dynamics: Dynamics, degree: int, order: int) -> ForcedForms:
    """The cached forms, which serve all parameter values at which the same entries are zero."""
    known = dynamics.cache
    zeros = b"".join((matrix == 0).tobytes() for matrix in dynamics.plant.state_space)
    if (key := ("forced forms", zeros, degree, order)) not in known:
        known[key] = ForcedForms(dynamics, degree, order)
    return known[key]


@dataclass(frozen=True)
class GeneralPath:
    """Solves one system on unit meshes. Its methods are collective over comm."""

    dynamics: Dynamics
    accuracy: float
    comm: Comm
    options: PetscOptions

    @exclusive()
    def solve(
        self, mesh: Mesh, degree: int, omega: float, amplitude: float, start: Array
    ) -> Array | None:
        """The deviation from the equilibrium, or None if Newton fails.

        Like ``start``, the result has the shape of a Field's values.
        """
        dynamics = self.dynamics
        problem = self._compile(degree, mesh.order)
        size, weight = _cell_scales(mesh)
        start = start / (amplitude * size[:, None, None])
        scales = state_scales(np.abs(start).max(axis=(0, 1)), dynamics.rest_jacobian, omega)
        at_centre = ~mesh.cell_points(degree).any(axis=2)

        domain = mesh.to_dolfinx(self.comm)
        space, per_cell = Space(domain, degree, dynamics.size), Space(domain, 0)
        unknown = space.function(np.where(at_centre[..., None], 0.0, start / scales))
        constants = problem.constants(dynamics, omega, amplitude, scales)
        data = {symbol: fem.Constant(domain, value) for symbol, value in constants.items()}
        data[problem.unknown] = unknown
        data[problem.size], data[problem.weight] = map(per_cell.function, (size, weight))
        samples = fem.functionspace(domain, forms.quadrature_element(degree))
        w1, w2, _ = amplitude * samples.tabulate_dof_coordinates().T
        for symbol, u in zip(
            problem.inputs, on_disk(dynamics.excitation, w1, w2, omega), strict=True
        ):
            data[symbol] = fem.Function(samples)
            data[symbol].x.array[:] = u / amplitude
        at_rest = fem.dirichletbc(fem.Function(space.dolfinx), space.dofs_where(at_centre))
        residual = bind(problem.residual, [space.dolfinx], domain, data)
        jacobian = bind(problem.jacobian, [space.dolfinx] * 2, domain, data)
        first_guess = unknown.x.array.copy()
        step_tolerance = max(self.accuracy, _LEAST_NEWTON_STEP)
        for line_search, upwinding in _ATTEMPTS:
            unknown.x.array[:], data[problem.upwinding].value = first_guess, upwinding
            options = {"snes_linesearch_type": line_search, **self.options}
            if newton(residual, jacobian, unknown, [at_rest], step_tolerance, options):
                return space.values(unknown) * scales * amplitude * size[:, None, None]
        return None

    def solve_in_steps(
        self, mesh: Mesh, degree: int, omega: float, amplitude: float
    ) -> Array | None:
        """Like `solve`, from the linear response, stepping up in amplitude where Newton fails."""
        waves = harmonics_at(mesh.cell_points(degree), self.dynamics.excitation.orders)
        linear = (waves @ self.dynamics.linear_response(omega, amplitude=amplitude).T).imag

        def solve(target: float, last: Array | None) -> Array | None:
            return self.solve(
                mesh, degree, omega, target, linear * target if last is None else last
            )

        return next(
            (values for a, values in step_up(solve, amplitude, _STEPS) if a == amplitude), None
        )

    def _compile(self, degree: int, order: int) -> ForcedForms:
        def attempt() -> None:
            _forms(self.dynamics, degree, order)

        on_every_rank(self.comm, attempt)
        return _forms(self.dynamics, degree, order)


def _cell_scales(mesh: Mesh) -> tuple[Array, Array]:
    """For each cell, the ``size`` of the unknown and the ``weight`` of the residual.

    Both are constant on each ring, and rings share no nodes, so the discrete solution is unchanged.
    """
    if not mesh.rings:
        return np.ones(len(mesh.cells)), np.ones(len(mesh.cells))
    counts = [ring.sectors * ring.cells_per_sector for ring in mesh.rings]
    weights = [ring.sectors / (ring.outer**2 - ring.inner**2) for ring in mesh.rings]
    return np.repeat([ring.outer for ring in mesh.rings], counts), np.repeat(weights, counts)
