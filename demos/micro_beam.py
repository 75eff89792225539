"""A clamped silicon micro-beam, from its geometry to its resonance curve.

The beam is 200 by 10 by 2 µm, in three-dimensional St Venant-Kirchhoff elasticity. It stretches as
it bends, so its resonance leans to the right and folds.
"""

from pathlib import Path

from mpi4py import MPI  # isort: skip
import gmsh
import numpy as np
import ufl
from dolfinx import fem, io

import pdefrf

comm, results = MPI.COMM_WORLD, Path("results/micro_beam")
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.option.setNumber("Mesh.MeshSizeMax", 5)
gmsh.model.occ.addBox(0, -5, -1, 200, 10, 2)
gmsh.model.occ.synchronize()
gmsh.model.addPhysicalGroup(3, [1])
gmsh.model.mesh.generate(3)
mesh = io.gmsh.model_to_mesh(gmsh.model, comm, rank=0).mesh
mesh.geometry.x[:] *= 1e-6  # Gmsh's tolerances suit µm, and the rest is in SI units.
gmsh.finalize()

V = fem.functionspace(mesh, ("Lagrange", 2, (3,)))
u, v, w = fem.Function(V), ufl.TestFunction(V), ufl.TrialFunction(V)
F = ufl.Identity(3) + ufl.grad(u)
strain = (F.T * F - ufl.Identity(3)) / 2
energy = (54.4e9 / 2 * ufl.tr(strain) ** 2 + 69.3e9 * ufl.inner(strain, strain)) * ufl.dx
ends = fem.locate_dofs_geometrical(V, lambda x: abs(x[0] - 100e-6) > 99.99e-6)
beam = pdefrf.Structure.from_energy(
    u, energy, 2330 * ufl.inner(w, v) * ufl.dx, bcs=[fem.dirichletbc(np.zeros(3), ends, V)],
    dofs={"mid": ((100e-6, 0, 0), 2), "load": v[2] / 4e-15 * ufl.dx},  # 1 N, spread evenly
)  # fmt: skip

small = beam.condense({"mid": 1.1e-6})
system = small.to_system(
    {"load": "u"}, damping_ratio=0.005, outputs={"mid": "mid"},
    units={"mid": "m", "u": "N"}, description="Silicon micro-beam",
)  # fmt: skip
omega, force = small.frequencies[0], 0.55e-6
curve = pdefrf.branch(system, vary="omega", span=(0.95 * omega, 1.12 * omega), amplitude=force)
k = np.argmax(curve.peak_gain["mid"] * curve.stable)
top = pdefrf.orbit(system, omega=curve.omega[k], amplitude=force, guess=curve.initial_states[:, k])
drift, shape = small.cross_check(top, steps=50), pdefrf.plot_shape(small, top)
small.write(top, results / "paraview/motion.pvd")
pdefrf.animate_shape(small, top, results / "motion.gif")
if comm.rank == 0:
    peak, kHz = 1e6 * force * top.peak_gain["mid"], top.omega / (2e3 * np.pi)
    print(small, drift, f"The peak is {peak:.4f} µm at {kHz:.2f} kHz", sep="\n\n")
    curve.plot(Hz=True).savefig(results / "resonance.png", dpi=200)
    shape.savefig(results / "shape.png", dpi=200)
    print(f"Wrote {results}/resonance.png, {results}/shape.png, motion.gif and paraview/")
