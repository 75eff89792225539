"""The run-up of an unbalanced rotor that sags under its own weight.

The unbalance drives both directions, a quarter of a turn apart and with the square of the speed.
The weight is a bias: it stiffens the bearings more vertically than sideways, so each direction
has its own critical speed.
"""

from pathlib import Path

import numpy as np

import pdefrf

HZ = 2 * np.pi
results = Path("results/rotor")

rotor = pdefrf.load_model("rotor")
print(f"sag at rest: {-1e6 * rotor.equilibrium()[2]:.2f} µm")

response = pdefrf.sweep(rotor, HZ * np.linspace(30, 80, 101), [1e-6, 8e-6, 1.2e-5])
print(response.table(Hz=True))
response.save(results / "response.csv")
response.plot(Hz=True).savefig(results / "bode.png", dpi=200)

# A larger unbalance bends the resonance over, and the whirl jumps.
branch = pdefrf.branch(rotor, vary="omega", span=(30 * HZ, 100 * HZ), amplitude=3e-5)
for found in branch.bifurcations:
    print(f"{found.kind} at {found.value / HZ:.4f} Hz")
branch.plot(Hz=True).savefig(results / "branch.png", dpi=200)
print(f"Wrote {results}/response.csv, {results}/bode.png and {results}/branch.png")
