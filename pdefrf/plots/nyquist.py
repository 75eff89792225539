"""The circle criterion as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pdefrf.base.arrays import Array
from pdefrf.certificates.gain import likely_peaks
from pdefrf.certificates.inclusion import Inclusion
from pdefrf.model.system import System
from pdefrf.numerics.resolvent import Resolvent
from pdefrf.numerics.scaling import balancing
from pdefrf.plots.style import literal, styled_figure
from pdefrf.plots.titles import entitle, frequency_text

_REGION = "#f3c6c2"


def nyquist_figure(system: System, loop: Inclusion, label: str, proved: bool, Hz: bool) -> Figure:
    """L(jω) = -c (jω - A)⁻¹ b, and the disc from -1/low to -1/high that it must stay out of."""
    [channel] = loop.channels
    with np.errstate(all="ignore"):
        omega, curve = _curve(loop)
        clearance = _clearance(curve, channel.low, channel.high)
        centre, half = _window(curve, channel.low, channel.high)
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


def _curve(loop: Inclusion) -> tuple[Array, Array]:
    [channel] = loop.channels
    resolvent = Resolvent(loop.A, balancing(loop.A))
    span, poles = likely_peaks(resolvent.poles)[1:], resolvent.poles[resolvent.poles.imag > 0]
    # Around a resonance, these go round its circle in even steps however light the damping.
    widths = np.maximum(np.abs(poles.real), 1e-9 * poles.imag)
    around = poles.imag + np.outer(np.tan(np.linspace(-1.55, 1.55, 80)), widths)
    omega = np.unique(np.append(np.geomspace(span.min() / 1e3, span.max() * 1e3, 3000), around))
    omega = omega[omega > 0]
    respond = resolvent.at(1j * omega)
    if loop.delays:
        respond = loop.delays.resolvent(loop.A, 1j * omega, respond)
    return omega, -channel.c @ respond(channel.b[:, None])


def _clearance(L: Array, low: float, high: float) -> Array:
    """The signed distance from the forbidden region, Re (1 + high L) / (1 + low L) < 0."""
    (p, q), (r, s) = ((0.0, np.sign(end)) if np.isinf(end) else (1.0, end) for end in (low, high))
    quadratic = ((p + q * L) * (r + s * L).conj()).real
    return 2 * quadratic / (np.abs(2 * q * s * L + p * s + q * r) + abs(p * s - q * r))


def _window(curve: Array, low: float, high: float) -> tuple[float, float]:
    """The centre and half-width of a square with the region's edge and the curve near it."""
    ends = sorted((-1 / s for s in (low, high) if s != 0 and np.isfinite(s)), key=abs)
    reach = 5 * abs(ends[0]) if ends else np.nanpercentile(np.abs(curve), 99)
    points = np.concatenate([curve, ends, [0]])
    points = points[np.abs(points) <= reach]
    left, right = points.real.min(), points.real.max()
    return (left + right) / 2, 1.2 * max((right - left) / 2, np.abs(points.imag).max()) or 1.0


def _shade(axes: Axes, centre: float, half: float, low: float, high: float) -> None:
    x, y = np.meshgrid(*[np.linspace(-half, half, 400)] * 2)
    clearance = _clearance(centre + x + 1j * y, low, high)
    if clearance.min() < 0:
        axes.contourf(
            centre + x, y, clearance, levels=[clearance.min(), 0], colors=[_REGION], alpha=0.7
        )
        axes.contour(centre + x, y, clearance, levels=[0], colors="C3", linewidths=1)
