"""Finite elements in time for a pendulum, θ'' + (g/l) sin θ = 0, in DOLFINx.

The usual weak form, with θ(0) fixed, has no place for θ'(0), and silently imposes θ'(T) = 0. The
discontinuous Galerkin method respects the arrow of time. For y = (θ, θ') and y' = f(y), each
element takes the value at the end of the one before it, and the first takes the initial state:

    Σ ∫ (y' − f(y))·v dt + Σ (y_after − y_before)·v_after = 0.

Degree p converges at order p + 1. The exact swing is given by Jacobi's elliptic functions.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from scipy.special import ellipj

# isort: split
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

G_OVER_L, START, DURATION, DEGREE = 10.0, 1.0, 2.2, 2


def exact(t):
    """The swing from rest at the angle START."""
    k = np.sin(START / 2)
    _, cn, dn, _ = ellipj(np.sqrt(G_OVER_L) * t, k**2)
    return 2 * np.arcsin(k * cn / dn)


def swing(elements):
    """The times of the nodes, and the angle at each."""
    times = mesh.create_interval(MPI.COMM_SELF, elements, [0, DURATION])
    V = fem.functionspace(times, ("Discontinuous Lagrange", DEGREE, (2,)))
    y, v, n = fem.Function(V), ufl.TestFunction(V), ufl.FacetNormal(times)[0]
    f = ufl.as_vector([y[1], -G_OVER_L * ufl.sin(y[0])])
    begins = (1 - n) / 2  # 1 at an element's first instant, and 0 at its last.
    residual = (
        ufl.dot(y.dx(0) - f, v) * ufl.dx(degree=2 * DEGREE + 2)
        + ufl.dot(ufl.jump(y), ufl.jump(begins * v)) * ufl.dS
        + ufl.dot(y - ufl.as_vector([START, 0]), begins * v) * ufl.ds
    )
    # From y = 0, Newton's first step solves the linear pendulum.
    options = {"snes_rtol": 1e-12, "snes_error_if_not_converged": True}
    options |= {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    NonlinearProblem(residual, y, petsc_options=options, petsc_options_prefix="swing_").solve()
    return V.tabulate_dof_coordinates()[:, 0], y.x.array[::2]


if MPI.COMM_WORLD.rank == 0:
    swings = {elements: swing(elements) for elements in (10, 20, 40, 80)}
    for elements, (t, angle) in swings.items():
        print(f"{elements} elements: error {np.abs(angle - exact(t)).max():.2e} rad")

    t = np.linspace(0, DURATION, 200)
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.plot(t, exact(t), label="exact")
    axes.plot(*swings[10], "o", label="ten quadratic elements")
    axes.plot(t, START * np.cos(np.sqrt(G_OVER_L) * t), ":", label="small-angle theory")
    axes.set(xlabel="Time (s)", ylabel="Angle (rad)")
    axes.legend()
    (results := Path("results/pendulum-in-time")).mkdir(parents=True, exist_ok=True)
    figure.savefig(results / "swing.png", dpi=200)
    print(f"Wrote {results}/swing.png")
