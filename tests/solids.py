"""St Venant-Kirchhoff solids in DOLFINx, as a user would write them."""

import numpy as np

from mpi4py import MPI  # isort: skip
import ufl
from dolfinx import fem, mesh

MODULUS, POISSON, DENSITY = 7e10, 0.3, 2700.0


def elastic(domain, is_held, degree=2, quadrature=8):
    """The arguments of `from_energy`, without names. In two dimensions it is in plane stress."""
    dimension = domain.geometry.dim
    space = fem.functionspace(domain, ("Lagrange", degree, (dimension,)))
    u = fem.Function(space)
    gradient = ufl.grad(u)
    strain = (gradient + gradient.T + gradient.T * gradient) / 2
    mu = MODULUS / (2 + 2 * POISSON)
    lame = 2 * mu * POISSON / (1 - (dimension - 1) * POISSON)
    dx = ufl.dx(metadata={"quadrature_degree": quadrature})
    held = fem.locate_dofs_geometrical(space, is_held)
    return {
        "u": u,
        "energy": (lame / 2 * ufl.tr(strain) ** 2 + mu * ufl.inner(strain, strain)) * dx,
        "mass": DENSITY * ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx,
        "bcs": [fem.dirichletbc(np.zeros(dimension), held, space)],
    }


def strip(ends=(0, 1), cells=(40, 2), rise=0.0, scale=1.0, comm=MPI.COMM_WORLD):
    """1 m by 20 mm, clamped at the given ends, and with a rise an arch."""
    domain = mesh.create_rectangle(
        comm, [(0, -0.01), (1, 0.01)], cells, mesh.CellType.quadrilateral
    )
    x = domain.geometry.x
    x[:, 1] += rise * np.sin(np.pi * x[:, 0]) ** 2
    x *= scale
    return elastic(domain, lambda x: np.isin(np.round(x[0] / scale, 9), ends))


def plate(cells=(6, 4, 1), size=(0.3, 0.2, 0.01), comm=MPI.COMM_WORLD):
    """Of quadratic hexahedra, and clamped all round."""
    domain = mesh.create_box(comm, [(0, 0, 0), size], cells, mesh.CellType.hexahedron)

    def is_on_rim(x):
        return np.any([np.isclose(x[k], end) for k in (0, 1) for end in (0, size[k])], axis=0)

    return elastic(domain, is_on_rim, quadrature=4)


def rod():
    """Linear, with unit length, stiffness and mass, and fixed at x = 0."""
    space = fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, 40), ("Lagrange", 2))
    u, held = fem.Function(space), fem.locate_dofs_geometrical(space, lambda x: x[0] == 0)
    return {
        "u": u,
        "energy": u.dx(0) ** 2 / 2 * ufl.dx,
        "mass": ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx,
        "bcs": [fem.dirichletbc(0.0, held, space)],
    }
