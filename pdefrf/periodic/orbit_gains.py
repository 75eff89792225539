"""The gains of orbits that may last several periods of the input."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.split import Split
from pdefrf.numerics.waveform import Gains, phases, summarise
from pdefrf.periodic.box import sine
from pdefrf.periodic.interpolation import resample


def orbit_gains(
    outputs: Split, amplitudes: Array, states: Array, periods: int, tol: float
) -> Array:
    """GAINS along the first axis, then orbits and outputs, for states of shape (orbits, N, n).

    The magnitude and the phase are those at the input's frequency.
    """
    known, gains = states.shape[1], []
    # A nonlinear output can be far rougher than the states.
    least = periods * (16 * tol**-0.5 if outputs.active.any() else 16 * tol**-0.25)
    points = max(2 * known, 1 << int(min(least, 2**17)).bit_length())
    wave = np.exp(-1j * periods * phases(points)) * (2j / points)
    size = max(1, 2**20 // (points * max(outputs.A.shape)))
    for first in range(0, len(states), size):
        a = amplitudes[first : first + size, None]
        y = outputs(resample(states[first : first + size], points), a * sine(points, periods))
        y = np.ascontiguousarray(y.swapaxes(1, 2)) / a[..., None]
        found, harmonic = Gains.from_summary(summarise(y)), y @ wave
        gains.append([found.rms_gain, found.peak_gain, np.abs(harmonic), np.angle(harmonic)])
    return np.concatenate(gains, axis=1)
