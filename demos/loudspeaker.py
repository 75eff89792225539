"""Intermodulation in a loudspeaker: a bass tone moves the coil, and so modulates a voice tone."""

from pathlib import Path

import numpy as np

import pdefrf

HZ = 2 * np.pi
results = Path("results/loudspeaker")

speaker = pdefrf.load_model("loudspeaker")
response = pdefrf.sweep(speaker, omega=HZ * np.array([30, 60, 120]), amplitude=[1, 3, 6])
print(response.table(Hz=True))

point = {"omega": 60 * HZ, "amplitude": 6}
print(response.spectrum(**point).table(Hz=True))
print(f"at 60 Hz and 6 V, third-order intermodulation: {100 * response.imd3['sound'][2, 1]:.4f} %")

response.save(results / "response.csv")
for kind in ("spectrum", "torus"):
    response.plot("sound", kind=kind, Hz=True, **point).savefig(results / f"{kind}.png", dpi=200)
print(f"Wrote {results}/response.csv, {results}/spectrum.png and {results}/torus.png")
