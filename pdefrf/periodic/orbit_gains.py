"""The gains of orbits that may last several periods of the input."""

from collections.abc import Sequence

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.waveform import Gains, phases, summarise
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.problem import OrbitProblem

# Fitted: a period has this many samples times tol^(−1/order), which sets the error of the gains.
_SAMPLE_FACTOR = 16
# Limit: the samples that the tolerance may ask for, and the entries that are held at once.
_MOST_SAMPLES, _MOST_ENTRIES = 2**17, 2**20


def orbit_gains(problems: Sequence[OrbitProblem], states: Array, tol: float) -> Array:
    """GAINS along the first axis, then orbits and outputs, for states of shape (orbits, N, n).

    The problems share their outputs and periods. The magnitude and the phase are those at the
    input's frequency.
    """
    outputs, periods = problems[0].dynamics.outputs, problems[0].periods
    known, gains = states.shape[1], []
    # A nonlinear output can be far rougher than the states.
    order = 2 if outputs.active.any() else 4
    least = periods * (_SAMPLE_FACTOR * tol ** (-1 / order))
    points = max(2 * known, 1 << int(min(least, _MOST_SAMPLES)).bit_length())
    wave = np.exp(-1j * periods * phases(points)) * (2j / points)
    size = max(1, _MOST_ENTRIES // (points * max(outputs.size, states.shape[2])))
    for first in range(0, len(states), size):
        part = slice(first, first + size)
        u = np.array([problem.inputs(points) for problem in problems[part]])
        amplitudes = np.array([problem.amplitude for problem in problems[part]])
        y = outputs(resample(states[part], points), u)
        y = np.ascontiguousarray(y.swapaxes(1, 2)) / amplitudes[:, None, None]
        found, harmonic = Gains.from_summary(summarise(y)), y @ wave
        gains.append([found.rms_gain, found.peak_gain, np.abs(harmonic), np.angle(harmonic)])
    return np.concatenate(gains, axis=1)
