"""The frequency response of Fey's beam on a cubic spring, followed round its folds.

Fey (1992), section 3.4: a beam reduced to five degrees of freedom, under a load of 15 N, from 9.9
down to 3 Hz. Every peak on the way is superharmonic: an odd multiple of the load's frequency meets
the first mode. The one near 3.6 Hz is narrow enough for an unchecked step to jump it.
"""

from pathlib import Path

import numpy as np

import pdefrf

HZ = 2 * np.pi
results = Path("results/beam-branch")

beam = pdefrf.load_model("fey-beam")
branch = pdefrf.branch(beam, vary="omega", span=(9.9 * HZ, 3 * HZ), amplitude=15.0)

for found in branch.bifurcations:
    print(f"{found.kind} at {found.value / HZ:.4f} Hz")
deflection = np.where(branch.omega < 4.2 * HZ, branch.peak_gain["y"] * branch.amplitude, 0.0)
top = deflection.argmax()
print(f"superharmonic peak at {branch.omega[top] / HZ:.2f} Hz, {1e3 * deflection[top]:.3f} mm")

branch.save(results / "branch.csv")
branch.plot(Hz=True).savefig(results / "branch.png", dpi=200)
print(f"Wrote branch.csv and branch.png in {results}")
