"""Draw the picture of a refined ring mesh in docs/method.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

import pdefrf
from pdefrf.pde.meshes import lagrange

stop = pdefrf.System.from_equations({"x": "u - x - 8*deadzone(x, 0.4)"})
surface = pdefrf.solve(stop, omega=1, amplitude=1, tol=1e-3)

mesh, corners = surface.mesh, lagrange.reference_nodes(1)
outline = np.linspace(corners, np.roll(corners, -1, axis=0), 8, axis=1).reshape(-1, 2)
edges = lagrange.basis(mesh.order, outline) @ mesh.nodes[mesh.cells]
radius, phase = np.meshgrid(np.linspace(0, 1, 200), np.linspace(0, 2 * np.pi, 721))
w1, w2 = radius * np.sin(phase), radius * np.cos(phase)

figure, axes = plt.subplots(figsize=(5.6, 5.9), layout="constrained")
axes.contourf(w1, w2, np.abs(surface(w1, w2)[0]), [0.4, 1], colors="#fbd9b5")
axes.add_collection(LineCollection(list(edges), colors="0.25", linewidths=0.35))
axes.fill([], [], color="#fbd9b5", label="the stop is in contact")
axes.set(xlabel=r"$w_1 = a\,\sin\theta$", ylabel=r"$w_2 = a\,\cos\theta$", aspect="equal")
axes.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.03))
axes.set_title(f"{len(mesh.rings)} rings, {len(mesh.cells):,} curved triangles", fontsize=11)
figure.legend(loc="outside lower center", frameon=False)
figure.savefig(Path(__file__).parent.parent / "docs/images/ring-mesh.png", dpi=150)
