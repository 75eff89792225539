"""Gains and harmonics of signals sampled at equal steps over one period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics import native

# Limit: the multiples of ω that a summary, and so a result, lists. Other lines may follow them.
HARMONICS = 9
LINES = tuple(range(1, HARMONICS + 1))

# Derived: the indices of a summary. From SINE on, each line has a sine and a cosine entry.
MEAN, SPREAD, DISTORTION, HIGHEST, LOWEST, SINE, COSINE = range(7)


def phases(points: int) -> Array:
    """The values of ωt at which a period is sampled: from 0, without the end point."""
    return np.arange(points) * (2 * np.pi / points)


def smooth_window(points: int) -> Array:
    """Weights under which a mean on a torus converges faster than any power of the run's length."""
    t = (np.arange(points) + 0.5) / points
    return np.exp(-1 / (t * (1 - t)))


def synthesise(phasors: Array, orders: Sequence[float], angles: Array) -> Array:
    """Σ Im(c[k] e^(jkθ)) with shape (..., angles, signals), for c (..., signals, orders)."""
    return (np.exp(1j * np.outer(angles, orders)) @ phasors.mT).imag


def summarise(signals: Array, lines: tuple[int, ...] = LINES, *, odd: bool = False) -> Array:
    """Reduce the last axis, one period, to the numbers from which gains follow.

    SPREAD is the rms about the mean, and DISTORTION that of all harmonics but the first line. Every
    entry is proportional to the signal, so summaries can be scaled and interpolated.

    With ``odd``, the last axis is the first half of a period whose second half is its negative.
    """
    return native.summarise(signals, harmonic_weights(signals.shape[-1], lines, odd), odd)


@lru_cache(maxsize=32)
def harmonic_weights(points: int, lines: tuple[int, ...], odd: bool) -> Array:
    """The weights (lines, sine and cosine, points); zero for what the samples cannot hold."""
    period = points * (1 + odd)
    orders = np.array(lines)
    angles = np.outer(orders, phases(period)[:points])
    is_held = (2 * orders < period) & (orders % 2 >= odd)
    return (
        np.stack([np.sin(angles), np.cos(angles)], axis=1) * (is_held * 2 / points)[:, None, None]
    )


def summarise_between(signals: Array, angles: Array, lines: tuple[int, ...]) -> Array:
    """`summarise` by the trapezoidal rule, for samples at any increasing phases of one period."""
    steps = np.diff(angles, append=angles[0] + 2 * np.pi)
    return summarise_weighted(signals, angles, (steps + np.roll(steps, 1)) / (4 * np.pi), lines)


def summarise_weighted(
    signals: Array, angles: Array, weights: Array, lines: tuple[int, ...]
) -> Array:
    """`summarise` by any rule of quadrature, whose weights add up to 1."""
    return native.summarise_weighted(signals, angles, weights, lines)


def lines_of(summary: Array) -> Array:
    """The mean, and then the c of each line Im(c e^(jkθ))."""
    waves = summary[..., SINE::2] + 1j * summary[..., COSINE::2]
    return np.concatenate([summary[..., MEAN, None], waves], axis=-1)


@dataclass(frozen=True)
class Gains:
    """The gains and harmonics of a response, for any leading shape.

    Attributes:
        rms_gain: √2 rms(y) / a.
        ac_gain: The same without the mean of y.
        peak_gain: max |y| / a.
        harmonics: Along a last axis, c[0] to c[HARMONICS] in y / a = c[0] + Σ Im(c[k] e^(jkωt)).
    """

    rms_gain: Array
    ac_gain: Array
    peak_gain: Array
    harmonics: Array

    @classmethod
    def from_summary(cls, summary: Array) -> "Gains":
        """From the summary of y / a."""
        mean = summary[..., MEAN]
        return cls(
            rms_gain=np.sqrt(2) * np.hypot(mean, summary[..., SPREAD]),
            ac_gain=np.sqrt(2) * summary[..., SPREAD],
            peak_gain=np.maximum(np.abs(summary[..., HIGHEST]), np.abs(summary[..., LOWEST])),
            harmonics=lines_of(summary)[..., : HARMONICS + 1],
        )

    @property
    def magnitude(self) -> Array:
        return np.abs(self.harmonics[..., 1])

    @property
    def phase(self) -> Array:
        return np.angle(self.harmonics[..., 1])


GAINS = ("rms_gain", "peak_gain", "magnitude", "phase")
AC_AND_MEAN = ("mean", "ac_gain")


def figures(summary: Array) -> Array:
    """The rms, the peak and the first harmonic."""
    harmonic = summary[..., SINE] + 1j * summary[..., COSINE]
    crest = np.maximum(np.abs(summary[..., HIGHEST]), np.abs(summary[..., LOWEST]))
    return np.array([np.hypot(summary[..., MEAN], summary[..., SPREAD]), crest, harmonic])
