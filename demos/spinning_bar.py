"""The stresses in a centrifuge's spoke, in DOLFINx and as a `Structure`.

The spoke obeys E u'' + ρω²x = 0, with u(0) = 0 and u'(L) = 0, so its stress is ρω²(L² − x²)/2. Each
linear element has the mean of that over its length. The spoke is 140 mm of aluminium at 25,000 rpm.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import pdefrf

# isort: split
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

LENGTH, MODULUS, DENSITY, SPIN = 0.14, 68.8e9, 2790.0, 25_000 * np.pi / 30
nodes = np.linspace(0, LENGTH, 4)

spoke = mesh.create_interval(MPI.COMM_SELF, len(nodes) - 1, [0, LENGTH])
V = fem.functionspace(spoke, ("Lagrange", 1))
u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(spoke)[0]
hub = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda p: np.isclose(p[0], 0)), V)
solution = LinearProblem(
    MODULUS * u.dx(0) * v.dx(0) * ufl.dx,
    DENSITY * SPIN**2 * x * v * ufl.dx,
    bcs=[hub],
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
    petsc_options_prefix="spoke_",
).solve()
by_dolfinx = solution.x.array[np.argsort(V.tabulate_dof_coordinates()[:, 0])]

names = {f"u{k}": position for k, position in enumerate(nodes) if k}
rod = pdefrf.Structure.rod(
    length=LENGTH,
    area=1.0,
    modulus=MODULUS,
    density=DENSITY,
    elements=len(names),
    dofs=names,
    distributed={"spin": lambda x: DENSITY * x},
)
moved = rod.deflection({"spin": SPIN**2})
by_rod = [0.0, *(moved[name] for name in names)]

if MPI.COMM_WORLD.rank == 0:
    stresses = 1e-6 * MODULUS * np.diff([by_dolfinx, by_rod]) / np.diff(nodes)
    for title, row in zip(("DOLFINx", "Structure.rod"), stresses, strict=True):
        print(f"{title}:", ", ".join(f"{stress:.1f}" for stress in row), "MPa")

    fine = np.linspace(0, LENGTH, 100)
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.plot(1e3 * fine, 1e-6 * DENSITY * SPIN**2 * (LENGTH**2 - fine**2) / 2, label="exact")
    axes.stairs(stresses[0], 1e3 * nodes, baseline=None, color="C1", lw=2, label="three elements")
    axes.set(xlabel="Distance from the hub (mm)", ylabel="Stress (MPa)")
    axes.legend()
    (results := Path("results/spinning-bar")).mkdir(parents=True, exist_ok=True)
    figure.savefig(results / "stress.png", dpi=200)
    print(f"Wrote {results}/stress.png")
