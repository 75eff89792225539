"""Gains and harmonics of signals sampled at equal steps over one period of u = a sin ωt."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdefrf.arrays import Array, ratio

HARMONICS = 9

# The entries of a summary. The sine and cosine coefficients of harmonic k follow each other.
MEAN, SPREAD, DISTORTION, HIGHEST, LOWEST, SINE, COSINE = range(7)
SUMMARY_SIZE = SINE + 2 * HARMONICS


def phases(points: int) -> Array:
    """The values of ωt at which a period is sampled: from 0, without the end point."""
    return np.arange(points) * (2 * np.pi / points)


def summarise(signals: Array) -> Array:
    """Reduce the last axis, one period, to the SUMMARY_SIZE numbers from which gains follow.

    SPREAD is the rms about the mean, and DISTORTION the rms of all harmonics but the first. Every
    entry is proportional to the signal, so summaries can be scaled and interpolated.
    """
    points = signals.shape[-1]
    basis = _harmonic_basis(points)
    flat = signals.reshape(-1, points)
    coefficients = flat @ basis.T * (2 / points)
    coefficients[:, 0] /= 2
    rest = flat - coefficients[:, :3] @ basis[:3]
    summary = np.empty((len(flat), SUMMARY_SIZE))
    summary[:, MEAN] = coefficients[:, 0]
    summary[:, SINE:] = coefficients[:, 1:]
    higher = np.einsum("ij,ij->i", rest, rest) / points
    summary[:, DISTORTION] = np.sqrt(higher)
    summary[:, SPREAD] = np.sqrt(higher + (summary[:, SINE] ** 2 + summary[:, COSINE] ** 2) / 2)
    summary[:, HIGHEST] = _extreme(flat, flat.argmax(axis=1))
    summary[:, LOWEST] = _extreme(flat, flat.argmin(axis=1))
    return summary.reshape(*signals.shape[:-1], SUMMARY_SIZE)


@lru_cache(maxsize=32)
def _harmonic_basis(points: int) -> Array:
    """Rows 1, sin θ, cos θ, sin 2θ, ...; zero for harmonics that the samples cannot hold."""
    orders = np.arange(1, HARMONICS + 1)[:, None]
    angles = orders * phases(points)
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=1) * (2 * orders < points)[:, None]
    return np.vstack([np.ones(points), waves.reshape(-1, points)])


def _extreme(signals: Array, index: Array) -> Array:
    """The crest of the sinusoid through the extreme sample and its neighbours."""
    points = signals.shape[1]
    rows = np.arange(len(signals))
    before, here, after = (signals[rows, (index + shift) % points] for shift in (-1, 0, 1))
    step = 2 * np.pi / points
    cosine = (2 * here - before - after) / (4 * np.sin(step / 2) ** 2)
    sine = (after - before) / (2 * np.sin(step))
    rise = np.sign(cosine) * ratio(sine**2, np.hypot(cosine, sine) + np.abs(cosine))
    # A flat top, as of a saturated signal, has no crest between its samples.
    is_flat = (signals[rows, (index + 2) % points] == here) & (after == here)
    is_flat |= (signals[rows, index - 2] == here) & (before == here)
    return np.where(is_flat, here, here + rise)


@dataclass(frozen=True)
class Gains:
    """The columns of a response, for any leading shape.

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
