"""The spectrum of a long-run motion, from a further simulation that starts on it."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.two_tones import TwoTones
from pdefrf.numerics.waveform import phases, smooth_window
from pdefrf.periodic.attractors.stroboscope import TOLERANCE, Stroboscope
from pdefrf.periodic.lines import Lines, periodic_lines
from pdefrf.periodic.problem import OrbitProblem

# Fitted: the samples in a wave of the forcing, for an orbit and for any other motion (error).
_ORBIT_SAMPLES, _SAMPLES = 2048, 64
# Limit: the samples of a whole orbit.
_MOST_SAMPLES = 2**18
# Limit: those of any other motion.
_MOST_RECORDED = 2**21
# Fitted: the periods that are recorded, which set the width of a line. Two tones get at least so
# many of their slowest beat. Limit: the most.
_PERIODS, _BEATS, _MOST_PERIODS = 512, 64, 2**13
# Fitted: a motion counts as periodic within this share of its swing; see `long_run.py`.
_ON_ORBIT = 2e-5
# Limit: a spectrum without lines ends at this harmonic of the fastest wave.
_HIGHEST_HARMONIC = 8


def orbit_lines(problem: OrbitProblem, state: Array) -> Lines:
    """For an orbit of ``problem.periods`` periods."""
    if problem.dynamics.rates.has_events:
        record = (motion := Stroboscope(problem, state)).record(problem.periods)
        sizes = np.abs(problem.dynamics.outputs.matrices.A) @ motion.scales * TOLERANCE
        return periodic_lines(problem, record, _ON_ORBIT * np.ptp(record.values, (1, 2)) + sizes)
    samples = min(_ORBIT_SAMPLES * problem.waves, _MOST_SAMPLES)
    x = Stroboscope(problem, state).recorded(problem.periods, 1 << samples.bit_length() - 1)
    y = problem.dynamics.outputs(x, problem.inputs(len(x)))
    return periodic_lines(problem, x, _ON_ORBIT * np.ptp(y, axis=0))


def torus_lines(problem: OrbitProblem, state: Array) -> Lines:
    """Under two tones, as means under a smooth window, with the gap of two halves as the error."""
    tones = problem.dynamics.excitation
    assert isinstance(tones, TwoTones)
    ratio = abs(tones.frequencies[1] / tones.frequencies[0])
    periods = int(np.clip(_BEATS / min(ratio, abs(1 - ratio)), _PERIODS, _MOST_PERIODS))
    times, y = _recorded(problem, state, periods)
    orders, frequencies = np.array([(0, 0), *tones.lines]), np.array(tones.frequencies)
    multiples = orders @ frequencies / frequencies[0]

    def lines(part: slice) -> Array:
        window = smooth_window(len(times[part]))
        weighted = y[part].T * window / window.sum()
        return np.transpose(
            [weighted @ np.exp(-1j * k * times[part]) * (1 + (k != 0)) for k in multiples]
        )

    gap = np.abs(lines(slice(len(y) // 2)) - lines(slice(len(y) // 2, None)))
    error = gap + _ON_ORBIT * np.ptp(y, axis=0)[:, None]
    return Lines(orders, frequencies, np.abs(lines(slice(None))), error)


def windowed_spectrum(problem: OrbitProblem, state: Array) -> tuple[Array, Array]:
    """Frequencies and sizes (outputs, frequencies). A flat-top window keeps a line's size."""
    from scipy.signal.windows import flattop

    excitation = problem.dynamics.excitation
    y = _recorded(problem, state, _PERIODS)[1].T
    window, count = (
        flattop(y.shape[1], sym=False),
        _HIGHEST_HARMONIC * excitation.fineness * _PERIODS,
    )
    count = min(count, y.shape[1] // 2)
    mean = y @ window / window.sum()
    sizes = np.abs(np.fft.rfft((y - mean[:, None]) * window))[:, :count] * (2 / window.sum())
    sizes[:, 0] = np.abs(mean)
    return np.arange(count) * (problem.omega / excitation.cycles / _PERIODS), sizes


def _recorded(problem: OrbitProblem, state: Array, periods: int) -> tuple[Array, Array]:
    samples = min(periods * _SAMPLES * problem.waves, _MOST_RECORDED)
    motion, times = Stroboscope(problem, state), periods * phases(samples)
    if problem.dynamics.rates.has_events:
        return times, motion.record(periods).at(phases(samples))
    x = motion.recorded(periods, samples)
    return times, problem.dynamics.outputs(x, problem.exact_inputs(times))
