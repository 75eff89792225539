"""Gains and harmonics of signals sampled at equal steps over one period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics import native

# Limit: the harmonics that a summary, and so a result, lists.
HARMONICS = 9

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
    return native.summarise(signals, harmonic_weights(signals.shape[-1], odd), odd)


@lru_cache(maxsize=32)
def harmonic_weights(points: int, odd: bool) -> Array:
    """The weights (harmonics, sine and cosine, points); zero for what the samples cannot hold."""
    period = points * (1 + odd)
    orders = np.arange(1, HARMONICS + 1)
    angles = np.outer(orders, phases(period)[:points])
    is_held = (2 * orders < period) & (orders % 2 >= odd)
    return (
        np.stack([np.sin(angles), np.cos(angles)], axis=1) * (is_held * 2 / points)[:, None, None]
    )


@dataclass(frozen=True)
class Gains:
    """The gains and harmonics of a response, for any leading shape.

    Attributes:
        rms_gain: rms(y) / rms(u).
        peak_gain: max |y| / a.
        harmonics: Along a last axis, c[0] to c[HARMONICS] in y / a = c[0] + Σ Im(c[k] e^(jkωt)).
    """

    rms_gain: Array
    peak_gain: Array
    harmonics: Array

    @classmethod
    def from_summary(cls, summary: Array) -> "Gains":
        """From the summary of y / a."""
        mean = summary[..., MEAN]
        waves = summary[..., SINE::2] + 1j * summary[..., COSINE::2]
        return cls(
            rms_gain=np.sqrt(2) * np.hypot(mean, summary[..., SPREAD]),
            peak_gain=np.maximum(np.abs(summary[..., HIGHEST]), np.abs(summary[..., LOWEST])),
            harmonics=np.concatenate([mean[..., None], waves], axis=-1),
        )

    @property
    def magnitude(self) -> Array:
        return np.abs(self.harmonics[..., 1])

    @property
    def phase(self) -> Array:
        return np.angle(self.harmonics[..., 1])


GAINS = ("rms_gain", "peak_gain", "magnitude", "phase")
