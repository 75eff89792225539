"""The PDE of a mode, b(w, y)·∇y = f(w, y), in weak form.

The constant ``upwind`` selects the test function. With ±1 it is that of SUPG, along or against the
flow; with 0 it is the linearised residual, which gives least squares by Gauss-Newton.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.pde import forms
from pdefrf.pde.jit import compiled
from pdefrf.pde.meshes.distribution import abstract_mesh, element
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.thresholds import GEOMETRY_ORDER, OFFSET

# isort: split
import ufl


class _Tested:
    """The space and the test function of some slave fields."""

    def __init__(self, fields: int, degree: int) -> None:
        self.domain, self.degree = abstract_mesh(GEOMETRY_ORDER), degree
        self.space = ufl.FunctionSpace(self.domain, element(degree, fields))
        self.measure = forms.cell_measure(self.domain, degree)
        self.rows = ufl.Constant(self.domain, (fields,))
        self.upwind, self.core = ufl.Constant(self.domain), ufl.Constant(self.domain)

    def test(self, velocity: Any, linearised: Callable[[Any], Any]) -> Any:
        v, w = ufl.TestFunction(self.space), ufl.SpatialCoordinate(self.domain)
        test = self.upwind**2 * forms.supg(v, velocity, self.degree, self.upwind)
        test += (1 - self.upwind**2) * ufl.elem_mult(self.rows, linearised(v))
        # The weight |w|⁻³ makes small orbits count as much as large ones: it offsets a squared
        # residual of size |w|² on an orbit of length |w|. It levels off within the core.
        return ufl.elem_mult(self.rows, test) * (ufl.dot(w, w) + self.core**2) ** (-3 / 2)


class ModeForms(_Tested):
    """The residual and its Jacobian's action, for all modes, masters and parameters of a model."""

    def __init__(self, frame: Frame, degree: int) -> None:
        super().__init__(frame.slaves, degree)
        domain, size = self.domain, len(frame.rest)
        self.unknown, self.direction = ufl.Coefficient(self.space), ufl.Coefficient(self.space)
        self.system = forms.Placeholder(domain, np.ones((size, size + frame.forces.shape[1])))
        self.arguments = forms.Placeholder(domain, np.outer(frame.varying, np.ones(size)))
        self.rest = ufl.Constant(domain, (len(_rest_values(frame)),))

        y, rest = self.unknown, iter(self.rest)
        c = [*ufl.SpatialCoordinate(domain), *(component - OFFSET for component in y)]
        z = [next(rest) + deviation for deviation in self.arguments @ c]
        parameters = [next(rest) for _ in frame.dynamics.parameters]
        g = [g - next(rest) for g in frame.g.over(z, forms.UFL_FUNCTIONS, parameters)]
        rates = self.system @ [*c, *g]
        velocity, rates = ufl.as_vector(rates[:2]), ufl.as_vector(rates[2:])

        def linearised(change: Any) -> Any:
            return ufl.derivative(forms.along(velocity, y) - rates, y, change)

        test = self.test(velocity, linearised)
        self.residual = compiled(forms.invariance_form(y, velocity, rates, test, self.measure))
        # The test function's derivative is left out, since it multiplies the small residual.
        self.action = compiled(ufl.inner(linearised(self.direction), test) * self.measure)

    def constants(self, frame: Frame, scales: Array) -> dict[Any, Array]:
        """The model's constants, for the coordinates (w, y) in units of ``scales``."""
        system = np.c_[frame.linear * scales, frame.forces] / scales[:, None]
        return {
            self.system.constant: self.system.entries(system),
            self.arguments.constant: self.arguments.entries(frame.arguments * scales),
            self.rest: _rest_values(frame),
        }


class BlockForm(_Tested):
    """The Jacobian of one slave mode alone, b·∇y − M y, for any model: the preconditioner."""

    def __init__(self, fields: int, degree: int) -> None:
        super().__init__(fields, degree)
        self.velocity, self.slopes = (
            ufl.Coefficient(ufl.FunctionSpace(self.domain, element(degree, components)))
            for components in (2, fields**2)
        )
        slopes = ufl.as_matrix(np.reshape(list(self.slopes), (fields, fields)).tolist())

        def linearised(change: Any) -> Any:
            return forms.along(self.velocity, change) - slopes * change

        trial, test = ufl.TrialFunction(self.space), self.test(self.velocity, linearised)
        self.matrix = compiled(ufl.inner(linearised(trial), test) * self.measure)


def _rest_values(frame: Frame) -> Array:
    return np.array([*frame.z0, *frame.g.parameters, *frame.g.forces(frame.z0), 0.0])
