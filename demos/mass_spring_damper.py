"""Stenbro's third problem, two coupled fields: x'' + x' + x = u at ω = 1.

The position is Π1 = −w2, and the velocity Π2 = w1. A sweep gives the ordinary Bode plot.
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import pdefrf

out = Path("results/mass_spring_damper")
system = pdefrf.load_model("mass-spring-damper")

surface = pdefrf.solve(system, omega=1.0, amplitude=1.0)
response = pdefrf.sweep(system, omega=np.geomspace(0.1, 10, 81), amplitude=1.0)
surface.save(out / "surface.npz")

if MPI.COMM_WORLD.rank == 0:
    w1, w2 = np.meshgrid(*[np.linspace(-0.7, 0.7, 15)] * 2)
    print(surface)
    print(f"Largest gap to (-w2, w1): {np.abs(surface(w1, w2) - [-w2, w1]).max():.1e}")
    surface.plot().savefig(out / "surface.png", dpi=200)
    response.plot().savefig(out / "bode.png", dpi=200)
    print(f"Pictures: {out / 'surface.png'}, {out / 'bode.png'}")
