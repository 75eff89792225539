"""The circle criterion as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pdefrf.certificates import nyquist_curve as geometry
from pdefrf.certificates.inclusion import Inclusion
from pdefrf.model.system import System
from pdefrf.plots.style import literal, styled_figure
from pdefrf.plots.titles import entitle, frequency_text

_REGION = "#f3c6c2"


def nyquist_figure(system: System, loop: Inclusion, label: str, proved: bool, Hz: bool) -> Figure:
    """L(jω) = -c (jω - A)⁻¹ b, and the disc from -1/low to -1/high that it must stay out of."""
    [channel] = loop.channels
    with np.errstate(all="ignore"):
        omega, curve = geometry.nyquist_curve(loop)
        clearance = geometry.clearance(curve, channel.low, channel.high)
        centre, half = geometry.window(curve, channel.low, channel.high)
    nearest = int(np.nanargmin(clearance))
    frequency = frequency_text(omega[nearest], Hz)
    with styled_figure(6.4, 6.2) as figure:
        axes = figure.subplots()
        _shade(axes, centre, half, channel.low, channel.high)
        axes.plot(curve.real, curve.imag, color="C0", label="L(jω), ω > 0")
        axes.plot(curve.real, -curve.imag, color="C0", ls="--", lw=0.8, label="ω < 0")
        if 0 < nearest < len(omega) - 1:
            point, word = curve[nearest], "nearest" if clearance[nearest] > 0 else "deepest"
            axes.plot(point.real, point.imag, "ko", ms=4, label=f"{word} at {frequency}")
        slopes = f"slopes from {channel.low:.4g} to {channel.high:.4g}"
        region = Patch(facecolor=_REGION, edgecolor="C3", label=f"forbidden for {slopes}")
        handles = [*axes.get_legend_handles_labels()[0], region]
        figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
        axes.set(xlim=(centre - half, centre + half), ylim=(-half, half), aspect="equal")
        axes.set(xlabel="Re L", ylabel="Im L")
        verdict = "proved" if proved else "not proved"
        axes.set_title(f"Circle criterion: convergence {verdict}\nThe loop around {literal(label)}")
        entitle(figure, system)
    return figure


def _shade(axes: Axes, centre: float, half: float, low: float, high: float) -> None:
    x, y = np.meshgrid(*[np.linspace(-half, half, 400)] * 2)
    clearance = geometry.clearance(centre + x + 1j * y, low, high)
    if clearance.min() < 0:
        axes.contourf(
            centre + x, y, clearance, levels=[clearance.min(), 0], colors=[_REGION], alpha=0.7
        )
        axes.contour(centre + x, y, clearance, levels=[0], colors="C3", linewidths=1)
