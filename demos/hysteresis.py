"""Sums of elements with memory: a bolted joint that damps as it slips, and a piezo's loops."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pdefrf

results = Path("results/hysteresis")
results.mkdir(parents=True, exist_ok=True)

joint = pdefrf.load_model("iwan-joint")
response = pdefrf.sweep(joint, np.linspace(0.85, 1.45, 61), [0.001, 0.01, 0.04, 0.1, 0.25])
print(response)
response.plot("x").savefig(results / "joint.png", dpi=200)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for amplitude in (0.04, 0.1, 0.25):
    orbit = pdefrf.orbit(joint, omega=1.15, amplitude=amplitude)
    left.plot(orbit.outputs["x"], orbit.outputs["force"], label=f"{amplitude}")
left.set(title="The joint at 1.15 rad/s", xlabel="Displacement", ylabel="Force in the joint")

piezo, omega = pdefrf.load_model("piezo"), 2 * np.pi * 5
for volts in (20, 45, 75):
    orbit = pdefrf.orbit(piezo, omega=omega, amplitude=volts)
    stroke, lag = orbit.magnitude["position"], -np.degrees(orbit.phase["position"])
    print(f"piezo at {volts} V: {1e9 * stroke:.2f} nm/V, lagging by {lag:.2f} degrees")
    voltage = volts * np.sin(omega * orbit.time)
    right.plot(voltage, 1e6 * orbit.outputs["position"], label=f"{volts} V")
right.set(title="The piezo at 5 Hz", xlabel="Voltage (V)", ylabel="Position (µm)")
for axes in (left, right):
    axes.legend(title="amplitude")
figure.savefig(results / "loops.png", dpi=200)
print(f"Wrote {results}/joint.png and {results}/loops.png")
