"""The response at harmonics that a mesh is too coarse to hold.

Far below a lightly damped resonance, a high harmonic of the nonlinearity can ring it. Coarse meshes
all damp that ringing away and so agree with each other; only the transfer function reveals it.
"""

import numpy as np
from scipy import fft

from pdefrf.arrays import Array
from pdefrf.pde.batch import Batch
from pdefrf.pde.channels import Channels

_LIGHT_DAMPING = 0.15
_NODES_PER_WAVE = 6
_MOST_POINTS = 2**16


def unresolved(channels: Channels, batch: Batch) -> tuple[Array, Array]:
    """The rms and the peak (rings, channels) of those harmonics on the rim, over the amplitude."""
    linear, shape = channels.linear, batch.sector.shape
    rms, peak = np.zeros((2, len(batch), channels.outputs.stop))
    ringing = linear.poles[np.abs(linear.poles.real) < _LIGHT_DAMPING * np.abs(linear.poles)]
    if not (len(ringing) and linear.rates.active.any()):
        return rms, peak
    resolved = shape.sectors * shape.degree // _NODES_PER_WAVE
    for omega in np.unique(batch.omega).tolist():
        orders = np.abs(ringing) / omega
        if (highest := orders[4 * orders < _MOST_POINTS].max(initial=0.0)) < resolved:
            continue
        rings = batch.take(which := np.flatnonzero(batch.omega == omega))
        points = max(2 ** int(np.ceil(np.log2(4 * highest))), 8 * resolved)
        harmonics = np.arange(resolved + 1, points // 2)
        circles = rings.sector.on_circles(rings.fields, (1.0,))[:, :, 0]
        smooth = fft.rfft(circles, norm="forward")[..., : 2 * resolved]
        signals = fft.irfft(smooth, points, norm="forward")
        z = signals[:, channels.arguments].swapaxes(1, 2)
        with np.errstate(all="ignore"):
            forces = np.nan_to_num(linear.rates.g(linear.rest + z) - z @ linear.slopes.T)
            spectrum = np.zeros((*signals.shape[:2], points // 2 + 1), complex)
            spectrum[..., harmonics] = np.einsum(
                "sgk,rkg->rsk",
                linear.transfer(omega, 1j * harmonics),
                fft.rfft(forces, axis=1, norm="forward")[:, harmonics],
            )
            ripple = fft.irfft(spectrum, points, norm="forward")
            change = np.nan_to_num(channels.of(signals + ripple) - channels.of(signals))
            change /= rings.amplitude[:, None, None]
            rms[which], peak[which] = (
                np.sqrt(np.mean(change**2, axis=2)),
                np.abs(change).max(axis=2),
            )
    return rms, peak
