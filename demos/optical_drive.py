"""Stenbro's case study: the lens servo of an optical drive under variable-gain control.

Outside a dead zone of 10 nm the controller's gain is 2.5 times as high, so the sensitivity
S(a, ω) = rms(error) / rms(u) depends on the amplitude. One surface for each frequency holds all
amplitudes. The sweep starts with 50 frequencies, and adds more where the curves bend.
"""

import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

import pdefrf

out = Path("results/optical_drive")
drive = pdefrf.load_model("optical-drive")

omega, amplitude = 2 * np.pi * np.geomspace(10, 1e4, 50), np.geomspace(1e-8, 1e-4, 50)
start = time.perf_counter()
response = pdefrf.sweep(drive, omega, amplitude, refine=True)
seconds = time.perf_counter() - start
surface = pdefrf.solve(drive, omega=2 * np.pi * 1000, amplitude=4e-8, all_states=True)
response.save(out / "response.csv")
response.save(out / "response.npz")

if MPI.COMM_WORLD.rank == 0:
    print(response.table(Hz=True))
    print(f"The map took {seconds:.1f} s, start-up included.\n")
    print(surface.table(Hz=True), surface.check, sep="\n\n", end="\n\n")
    pictures = {
        "bode.png": response.plot(Hz=True),
        "map.png": response.plot("error", kind="map", Hz=True),
        "surface.png": surface.plot("error", Hz=True),
    }
    for name, figure in pictures.items():
        figure.savefig(out / name, dpi=200)
        print(f"Picture: {out / name}")
