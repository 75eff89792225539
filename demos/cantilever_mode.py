"""The first mode of a cantilever with a cubic spring at its tip: ten coupled fields.

Three Hermite elements give six degrees of freedom. The master pair is the tip's deflection and
velocity, and the surface reaches a swing of 30 mm, past a 10 % rise in frequency.
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import pdefrf

out = Path("results/cantilever_mode")
mode = pdefrf.normal_mode(pdefrf.load_model("cantilever"), 1, 0.03, master=("tip", "tip_dot"))
mode.save(out / "mode.npz")
mode.save(out / "backbone.csv")

if MPI.COMM_WORLD.rank == 0:
    print(mode.table(Hz=True), mode.check, sep="\n\n")
    linear, last = np.array([mode.eigenvalue.imag, mode.backbone.omega[-1]]) / (2 * np.pi)
    print(f"\nThe frequency rises from {linear:.4f} to {last:.4f} Hz, by {last / linear - 1:.1%}")
    mode.plot("backbone", Hz=True).savefig(out / "backbone.png", dpi=200)
    mode.surface.plot("q2").savefig(out / "surface.png", dpi=200)
    print(f"Mode and pictures: {out}")
