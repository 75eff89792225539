"""A cantilever plate, driven by a piezoelectric patch through its hysteresis.

The ceramic's strain follows a weighted sum of plays of the voltage (Prandtl-Ishlinskii), so the
gain grows with the drive. The loops also make harmonics, and the third one meets the first mode
when the drive is at a third of its frequency. The parameters are representative, not measured.

On several MPI ranks, the sweep's frequencies are shared among them.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import pdefrf

HZ = 2 * np.pi
results = Path("results/plate-patch")

aluminium = {"thickness": 1.5e-3, "modulus": 7e10, "poisson": 0.33, "density": 2700}
ceramic = {"thickness": 2.5e-4, "modulus": 6.3e10, "poisson": 0.31, "density": 7600}
plate = pdefrf.Structure.plate(
    size=(0.25, 0.15),
    edges=("clamped", "free", "free", "free"),
    kelvin_voigt=2e6,
    air_damping=15,
    patches={"patch": {"x": (0.01, 0.07), "y": (0.02, 0.06), "d31": -1.9e-10, **ceramic}},
    dofs={"corner": (0.25, 0.0)},
    **aluminium,
)
# The corner is far from the patch, so modes alone describe it well. The script prints how well.
reduced = plate.reduce(modes=3, interface=[])
plays = "0.2*backlash(voltage, 4) + 0.15*backlash(voltage, 12) + 0.1*backlash(voltage, 25)"
system = reduced.to_system(
    {"patch": f"voltage + {plays}"},
    inputs=["voltage"],
    outputs={"deflection": "corner"},
    units={"voltage": "V", "deflection": "m"},
)

modes = reduced.eigenfrequencies()
near = np.outer([modes[0] / 3, *modes[:2]], np.linspace(0.94, 1.06, 13))
omega = np.union1d(np.geomspace(5 * HZ, 110 * HZ, 30), near)
response = pdefrf.sweep(system, omega, [2.0, 20.0, 80.0])
response.save(results / "response.csv")

if MPI.COMM_WORLD.rank == 0:
    print(f"{plate.size:,} coordinates; modes at", ", ".join(f"{f:.2f}" for f in modes / HZ), "Hz")
    whole, kept = (1e6 * each.deflection({"patch": 1})["corner"] for each in (plate, reduced))
    print(f"at rest: {whole:.3f} µm/V, and {kept:.3f} µm/V from three modes")
    print(response)
    resonant = response.magnitude["deflection"][:, np.abs(omega - modes[0]).argmin()]
    for volts, gain in zip(response.amplitude, resonant, strict=True):
        print(f"at resonance and {volts:g} V: {1e6 * gain:.3f} µm/V")

    figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharex=True, layout="constrained")
    labels = [f"{volts:g} V" for volts in response.amplitude]
    axes[0].loglog(omega / HZ, 1e6 * response.rms_gain["deflection"].T, label=labels)
    axes[0].set(xlabel="Frequency (Hz)", ylabel="Gain to the free corner (µm/V)")
    axes[1].semilogx(omega / HZ, 100 * response.thd["deflection"].T)
    axes[1].set(xlabel="Frequency (Hz)", ylabel="Harmonic distortion (%)")
    axes[1].set_xticks([5, 10, 20, 50, 100], labels=[5, 10, 20, 50, 100])
    axes[0].legend(title="amplitude")
    figure.savefig(results / "response.png", dpi=200)
    print(f"Wrote {results}/response.csv and {results}/response.png")
