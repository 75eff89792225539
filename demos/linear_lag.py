"""Stenbro's first problem: x' = −x + u at ω = 1.

The surface is the plane Π = (w1 − w2)/2, which the elements hold exactly.
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import pdefrf

out = Path("results/linear_lag")

surface = pdefrf.solve(pdefrf.load_model("lag"), omega=1.0, amplitude=1.0)
surface.save(out / "surface.npz")

if MPI.COMM_WORLD.rank == 0:
    w1, w2 = np.meshgrid(*[np.linspace(-0.7, 0.7, 15)] * 2)
    print(surface)
    print(f"Largest gap to (w1 - w2)/2: {np.abs(surface(w1, w2) - (w1 - w2) / 2).max():.1e}")
    surface.plot().savefig(out / "surface.png", dpi=200)
    print(f"Picture: {out / 'surface.png'}")
