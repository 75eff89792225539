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
    # A nonlinear output can be far rougher than the states.
    order = 2 if outputs.active.any() else 4
    least = periods * (_SAMPLE_FACTOR * tol ** (-1 / order))
    points = max(2 * states.shape[1], 1 << int(min(least, _MOST_SAMPLES)).bit_length())
    size = max(1, _MOST_ENTRIES // (points * max(outputs.size, states.shape[2])))
    parts = (slice(first, first + size) for first in range(0, len(states), size))
    gains = [sampled_gains(problems[part], resample(states[part], points)) for part in parts]
    return np.concatenate(gains, axis=1)


def sampled_gains(
    problems: Sequence[OrbitProblem], states: Array, some: slice = slice(None)
) -> Array:
    """`orbit_gains` from the samples as they are, or from some of them."""
    outputs, periods, points = problems[0].dynamics.outputs, problems[0].periods, states.shape[1]
    u = np.array([problem.inputs(points)[some] for problem in problems])
    amplitudes = np.array([problem.amplitude for problem in problems])
    y = np.ascontiguousarray(outputs(states[:, some], u).swapaxes(1, 2)) / amplitudes[:, None, None]
    found = Gains.from_summary(summarise(y))
    harmonic = y @ np.exp(-1j * periods * phases(points)[some]) * (2j / y.shape[2])
    return np.array([found.rms_gain, found.peak_gain, np.abs(harmonic), np.angle(harmonic)])
