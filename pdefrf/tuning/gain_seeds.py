"""The derivative of each gain with respect to the samples of one period of y / a."""

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.numerics.waveform import phases

# Fitted: a crest and a trough this alike, relatively, count as equal, as in an odd signal. The
# derivative of the peak is then the mean of theirs.
_TIE = 1e-9


def _of_rms(signal: Array, cycles: int) -> Array:
    return ratio(signal, np.sqrt(len(signal) * (signal @ signal) / 2))


def _of_ac(signal: Array, cycles: int) -> Array:
    return _of_rms(signal - signal.mean(), cycles)


def _of_magnitude(signal: Array, cycles: int) -> Array:
    wave = np.exp(1j * cycles * phases(len(signal)))
    first = signal @ wave
    return 2 / len(signal) * ratio((wave * first.conjugate()).real, abs(first))


def _of_peak(signal: Array, cycles: int) -> Array:
    """Where both crests are equally high the peak has a corner, and this is its mean slope."""
    (high, by_high), (low, by_low) = _crest(signal), _crest(-signal)
    if abs(high - low) <= _TIE * max(high, low):
        return (by_high - by_low) / 2
    return by_high if high > low else -by_low


def _crest(signal: Array) -> tuple[float, Array]:
    """The top of the sinusoid through the highest sample and its neighbours, and its gradient."""
    top, step = int(signal.argmax()), 2 * np.pi / len(signal)
    near = (top + np.arange(-1, 2)) % len(signal)
    shares = np.zeros(len(signal))
    # A flat top, as of a saturated signal, needs no fit.
    if np.count_nonzero(signal == signal[top]) > 2 and signal[near[2]] == signal[top]:
        shares[top] = 1.0
    else:
        angles = step * np.arange(-1, 2)
        fit = np.linalg.inv(np.c_[np.ones(3), np.cos(angles), np.sin(angles)])
        _, cosine, sine = fit @ (signal[near] - signal[top])
        angle = np.arctan2(sine, cosine)
        shares[near] = np.array([1, np.cos(angle), np.sin(angle)]) @ fit
    return float(shares @ signal), shares


SEEDS = {"rms_gain": _of_rms, "peak_gain": _of_peak, "magnitude": _of_magnitude, "ac_gain": _of_ac}
