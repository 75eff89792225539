"""Stenbro's second problem, where the thesis gave up on finite elements: x' = −x³ + u at ω = 1.

On the unit disk, w2 ∂Π/∂w1 − w1 ∂Π/∂w2 = −Π³ + w1. Even linear triangles solve it, and each
further degree gains a digit or more on the same mesh.
"""

from pathlib import Path

from mpi4py import MPI

import pdefrf

out = Path("results/cubic_lag")
lag = pdefrf.load_model("cubic-lag")

mesh = pdefrf.disk_mesh(0.1, comm=MPI.COMM_WORLD)
by_degree = [pdefrf.solve(lag, 1.0, 1.0, mesh=mesh, degree=p, tol=0.05) for p in (1, 2, 3, 4)]
surface = pdefrf.solve(lag, omega=1.0, amplitude=1.0, tol=1e-6)
surface.save(out / "surface.npz")

if MPI.COMM_WORLD.rank == 0:
    for each in by_degree:
        print(f"Degree {each.degree} on {len(mesh.cells)} triangles: error {each.error:.1e}")
    print(surface, surface.check, sep="\n\n")
    surface.plot().savefig(out / "surface.png", dpi=200)
    print(f"Picture: {out / 'surface.png'}")
