"""The geometry of the circle criterion, for pictures. No proof rests on it."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.certificates.gain import likely_peaks
from pdefrf.certificates.inclusion import Inclusion
from pdefrf.numerics.resolvent import Resolvent
from pdefrf.numerics.scaling import balancing

# Fitted, chooses what is drawn: the frequencies, and the factor by which they pass the poles.
_FREQUENCIES, _BEYOND = 3000, 1e3
# Fitted, chooses what is drawn: the angles on a resonance's circle, and its least relative width.
_ANGLES, _LEAST_WIDTH = np.linspace(-1.55, 1.55, 80), 1e-9
# Fitted, chooses what is drawn: the window's size over that of what it must show.
_MARGIN = 1.2


def nyquist_curve(loop: Inclusion) -> tuple[Array, Array]:
    """ω, and L(jω) = -c (jω - A)⁻¹ b, for a loop with one channel."""
    [channel] = loop.channels
    resolvent = Resolvent(loop.A, balancing(loop.A))
    span, poles = likely_peaks(resolvent.poles)[1:], resolvent.poles[resolvent.poles.imag > 0]
    # Around a resonance, these go round its circle in even steps however light the damping.
    widths = np.maximum(np.abs(poles.real), _LEAST_WIDTH * poles.imag)
    around = poles.imag + np.outer(np.tan(_ANGLES), widths)
    wide = np.geomspace(span.min() / _BEYOND, span.max() * _BEYOND, _FREQUENCIES)
    omega = np.unique(np.append(wide, around))
    omega = omega[omega > 0]
    respond = resolvent.at(1j * omega)
    if loop.delays:
        respond = loop.delays.resolvent(loop.A, 1j * omega, respond)
    return omega, -channel.c @ respond(channel.b[:, None])


def clearance(L: Array, low: float, high: float) -> Array:
    """The signed distance from the forbidden region, Re (1 + high L) / (1 + low L) < 0."""
    (p, q), (r, s) = ((0.0, np.sign(end)) if np.isinf(end) else (1.0, end) for end in (low, high))
    quadratic = ((p + q * L) * (r + s * L).conj()).real
    return 2 * quadratic / (np.abs(2 * q * s * L + p * s + q * r) + abs(p * s - q * r))


def window(curve: Array, low: float, high: float) -> tuple[float, float]:
    """The centre and half-width of a square with the region's edge and the curve near it."""
    ends = sorted((-1 / s for s in (low, high) if s != 0 and np.isfinite(s)), key=abs)
    reach = 5 * abs(ends[0]) if ends else np.nanpercentile(np.abs(curve), 99)
    points = np.concatenate([curve, ends, [0]])
    points = points[np.abs(points) <= reach]
    left, right = points.real.min(), points.real.max()
    return (left + right) / 2, _MARGIN * max((right - left) / 2, np.abs(points.imag).max()) or 1.0
