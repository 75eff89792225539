"""Both nonlinear normal modes of Shaw and Pierre's two masses, without and with damping.

Over the master pair (x1, v1), the slaves U = (x2, v2) solve v1 ∂U/∂x1 + f1 ∂U/∂v1 = (v2, f2), with
f1 and f2 the forces on the masses.
"""

from pathlib import Path

from mpi4py import MPI

import pdefrf

out = Path("results/two_dof_modes")
masses = pdefrf.load_model("two-dof")

for c, number, amplitude in [(0.0, 1, 1.5), (0.0, 2, 1.5), (0.3, 1, 0.8), (0.3, 2, 1.2)]:
    mode = pdefrf.normal_mode(masses.with_parameters(c=c), number, amplitude, master=("x1", "v1"))
    name = f"mode{number}_{'damped' if c else 'undamped'}"
    mode.save(out / f"{name}.npz")
    if MPI.COMM_WORLD.rank == 0:
        _, _, x2, v2 = mode(amplitude, 0.0)
        print(f"c = {c}: {mode}\nAt x1 = {amplitude} and v1 = 0: x2 = {x2:.6f}, v2 = {v2:.6f}\n")
        mode.plot("surface").savefig(out / f"{name}.png", dpi=200)

if MPI.COMM_WORLD.rank == 0:
    print(f"Modes and pictures: {out}")
