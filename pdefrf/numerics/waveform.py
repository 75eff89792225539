"""Gains and harmonics of signals sampled at equal steps over one period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdefrf.base.arrays import Array, ratio

# Limit: the harmonics that a summary, and so a result, lists.
HARMONICS = 9
# Fitted: if less than this share of the power lies beyond the first harmonic, rounding spoils that
# difference, and the distortion is summed from the listed harmonics. It affects only `thd`.
_PURE_SINE = 1e-11
# Fitted: a crest is interpolated only if the second differences beside the extreme sample are this
# share of its own. Otherwise the top is a corner or a plateau, and the sample is the peak (error).
_SMOOTH_TOP = 1 / 4

# Derived: the indices of a summary. From SINE on, each harmonic has a sine and a cosine entry.
MEAN, SPREAD, DISTORTION, HIGHEST, LOWEST, SINE, COSINE = range(7)
SUMMARY_SIZE = SINE + 2 * HARMONICS


def phases(points: int) -> Array:
    """The values of ωt at which a period is sampled: from 0, without the end point."""
    return np.arange(points) * (2 * np.pi / points)


def synthesise(phasors: Array, orders: Sequence[int], angles: Array) -> Array:
    """Σ Im(c[k] e^(jkθ)) with shape (angles, signals), for phasors c (signals, orders)."""
    return (np.exp(1j * np.outer(angles, orders)) @ phasors.T).imag


def summarise(signals: Array, *, odd: bool = False) -> Array:
    """Reduce the last axis, one period, to the SUMMARY_SIZE numbers from which gains follow.

    SPREAD is the rms about the mean, and DISTORTION the rms of all harmonics but the first. Every
    entry is proportional to the signal, so summaries can be scaled and interpolated.

    With ``odd``, the last axis is the first half of a period whose second half is its negative.
    """
    points = signals.shape[-1]
    flat = signals.reshape(-1, points)
    summary = np.zeros((len(flat), SUMMARY_SIZE))
    highest, lowest = flat.argmax(axis=1), flat.argmin(axis=1)
    if odd:
        rows = np.arange(len(flat))
        crest = np.where(flat[rows, highest] >= -flat[rows, lowest], highest, lowest + points)
        summary[:, HIGHEST] = _extreme(flat, crest, 2 * points)
        summary[:, LOWEST] = -summary[:, HIGHEST]
    else:
        summary[:, HIGHEST] = _extreme(flat, highest, points)
        summary[:, LOWEST] = _extreme(flat, lowest, points)
        summary[:, MEAN] = flat.mean(axis=1)
        flat = flat - summary[:, MEAN, None]
    summary[:, SINE:] = waves = flat @ _harmonic_weights(points, odd)
    power = np.vecdot(flat, flat) / points
    first, listed = (np.vecdot(part, part) / 2 for part in (waves[:, :2], waves[:, 2:]))
    summary[:, SPREAD] = np.sqrt(power)
    rest = power - first
    summary[:, DISTORTION] = np.sqrt(np.where(rest < _PURE_SINE * power, listed, rest))
    return summary.reshape(*signals.shape[:-1], SUMMARY_SIZE)


@lru_cache(maxsize=32)
def _harmonic_weights(points: int, odd: bool) -> Array:
    """Columns for sin θ, cos θ, sin 2θ, ...; zero for harmonics that the samples cannot hold."""
    period = points * (1 + odd)
    orders = np.arange(1, HARMONICS + 1)
    angles = np.outer(phases(period)[:points], orders)
    is_held = (2 * orders < period) & (orders % 2 >= odd)
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=2) * is_held[:, None]
    return waves.reshape(points, -1) * (2 / points)


def _extreme(signals: Array, index: Array, period: int) -> Array:
    """The crest of the sinusoid through the extreme sample and its neighbours."""
    points = signals.shape[1]
    around = (index + np.arange(-2, 3)[:, None]) % period
    samples = signals.ravel()[around % points + points * np.arange(len(signals))]
    earlier, before, here, after, later = np.where(around < points, samples, -samples)
    step = 2 * np.pi / period
    cosine = (2 * here - before - after) / (4 * np.sin(step / 2) ** 2)
    sine = (after - before) / (2 * np.sin(step))
    rise = np.sign(cosine) * ratio(sine**2, np.hypot(cosine, sine) + np.abs(cosine))
    # Only a smooth top, curved alike on both sides, has a crest between its samples.
    bend = before - 2 * here + after
    beside = np.minimum(bend * (earlier - 2 * before + here), bend * (here - 2 * after + later))
    return np.where(beside > _SMOOTH_TOP * bend**2, here + rise, here)


@dataclass(frozen=True)
class Gains:
    """The gains and harmonics of a response, for any leading shape.

    Attributes:
        rms_gain: rms(y) / rms(u).
        peak_gain: max |y| / a.
        harmonics: Along a last axis, c[0] to c[HARMONICS] in y / a = c[0] + Σ Im(c[k] e^(jkωt)).
        thd: The rms of all harmonics above the first, over the rms of the first.
    """

    rms_gain: Array
    peak_gain: Array
    harmonics: Array
    thd: Array

    @classmethod
    def from_summary(cls, summary: Array) -> "Gains":
        """From the summary of y / a."""
        mean = summary[..., MEAN]
        waves = summary[..., SINE::2] + 1j * summary[..., COSINE::2]
        return cls(
            rms_gain=np.sqrt(2) * np.hypot(mean, summary[..., SPREAD]),
            peak_gain=np.maximum(np.abs(summary[..., HIGHEST]), np.abs(summary[..., LOWEST])),
            harmonics=np.concatenate([mean[..., None], waves], axis=-1),
            thd=ratio(np.sqrt(2) * np.abs(summary[..., DISTORTION]), np.abs(waves[..., 0])),
        )

    @property
    def magnitude(self) -> Array:
        return np.abs(self.harmonics[..., 1])

    @property
    def phase(self) -> Array:
        return np.angle(self.harmonics[..., 1])


GAINS = ("rms_gain", "peak_gain", "magnitude", "phase")
