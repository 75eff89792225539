"""Error estimates from the three solutions of a trial, and what they are held against."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from pdefrf.arrays import Array, ratio
from pdefrf.pde.batch import Batch
from pdefrf.pde.channels import between_stations
from pdefrf.pde.defect import corrections
from pdefrf.pde.trial import Trial
from pdefrf.waveform import COSINE, DISTORTION, HIGHEST, LOWEST, MEAN, SINE, SPREAD, summarise

# Every ring, asked for or not, must be this good for the chain of rings to follow one branch.
ROUGH_TOLERANCE = 0.02
# At single points, the kept solution is at least this much better than the coarse one.
_POINTWISE_GAIN = 3.0
# One Fourier step goes only part of the way to the true solution.
_EDGE_SAFETY = 1.5
# Errors are judged at a few of a ring's amplitudes, and the gain may dip between those.
_HEADROOM = 0.97
_LEADING = COSINE + 1
_BODY = [MEAN, SPREAD, DISTORTION, SINE, COSINE]


@dataclass(frozen=True)
class Estimate:
    """Errors over what is allowed, so that 1 is just enough. Shapes start with (rings, 2 halves).

    Attributes:
        angular, radial: The parts that more sectors, or thinner rings, would remove.
        on_edges: A second opinion on their sum, from `defect.py`.
        ripple: The part at harmonics that no solution of the trial holds.
        error: The absolute error of each channel over its amplitude.
    """

    angular: Array
    radial: Array
    on_edges: Array
    ripple: Array
    error: Array


class Goal(Protocol):
    """What the rings are solved for."""

    @property
    def tol(self) -> float: ...

    def estimate(self, trial: Trial, floor: Array) -> Estimate:
        """``floor`` (rings, channels) is the least size that errors are measured against."""


def sizes(profile: Array) -> Array:
    """The rms of each summary."""
    return np.hypot(profile[..., MEAN], profile[..., SPREAD])


def peaks(profile: Array) -> Array:
    return np.maximum(np.abs(profile[..., HIGHEST]), np.abs(profile[..., LOWEST]))


def distance(difference: Array) -> Array:
    """How far apart two waveforms are, from the difference of their summaries."""
    return np.abs(difference[..., _BODY]).max(axis=-1)


def _body(change: Array) -> Array:
    """The larger of the changes in the rms and in the rms of the first harmonic."""
    return np.maximum(sizes(change), np.hypot(change[..., SINE], change[..., COSINE]) / 2**0.5)


def _largest(errors: Array) -> Array:
    """Over the channels, passing over outputs that are undefined."""
    return np.fmax.reduce(errors, axis=-1, initial=0.0)


def differences(trial: Trial) -> Array:
    """The largest changes in the summaries across each half, first by angle and then by radius.

    The largest, because two solutions can cross by chance at any one amplitude. The shape is
    (2, rings, 2 halves, channels, leading summary entries).
    """
    coarse, finer, halves = (profile[..., :_LEADING] for profile in trial.profiles)
    on_whole, on_half = _comparison_weights(trial.coarse.sector.shape[:3:2])
    by_angle = on_whole @ (finer - coarse)[:, None]
    by_radius = on_half @ halves - on_whole @ finer[:, None]
    return np.abs(np.stack([by_angle, by_radius])).max(axis=-2)


@lru_cache(maxsize=256)
def _comparison_weights(span_and_degree: tuple[float, int]) -> tuple[Array, Array]:
    span, degree = span_and_degree
    fractions = np.linspace(0, 1, 2 * degree + 3)
    cut = 1 / (1 + 2 ** (span / 2))
    on_whole = np.stack([cut * fractions, cut + (1 - cut) * fractions])
    return between_stations(degree, on_whole)[:, None], between_stations(degree, fractions)


@dataclass(frozen=True)
class Gains:
    """The rms, the first harmonic and the peak of each output, at given increasing amplitudes."""

    tol: float
    amplitudes: Array

    def estimate(self, trial: Trial, floor: Array) -> Estimate:
        channels, halves, outputs = trial.channels, trial.halves, trial.channels.outputs
        wanted, rms, peak = self._least_sizes(trial)
        noise = channels.noise(halves.omega, halves.amplitude).reshape(*wanted.shape, -1)

        def excess(change: Array, crest_gain: float) -> Array:
            worst = np.maximum(
                ratio(np.maximum(_body(change) - noise, 0)[..., outputs], rms),
                ratio(np.maximum(peaks(change) - noise, 0)[..., outputs], crest_gain * peak),
            )
            return np.where(wanted, _largest(worst), 0.0) / (_HEADROOM * self.tol)

        change = differences(trial)
        angular, radial = excess(change, _POINTWISE_GAIN)
        on_edges, ripple = np.zeros((2, len(halves), *change.shape[3:]))
        kept = trial.profiles[2][..., [0, -1], :_LEADING].reshape(len(halves), -1, 2, _LEADING)
        passed = np.flatnonzero(wanted & (angular + radial <= 1))
        for step in corrections(channels, halves, passed, self.tol):
            smooth = after = summarise(step.after[:, :, outputs])[..., :_LEADING]
            if step.ripple_free is not None:
                smooth = summarise(step.ripple_free[:, :, outputs])[..., :_LEADING]
            before = kept[step.rings, outputs].swapaxes(1, 2)
            on_edges[step.rings, outputs] = _EDGE_SAFETY * np.abs(smooth - before).max(axis=1)
            ripple[step.rings, outputs] = _EDGE_SAFETY * np.abs(after - smooth).max(axis=1)
        on_edges, ripple = on_edges.reshape(change[0].shape), ripple.reshape(change[0].shape)
        error = np.fmax(_body(change).sum(axis=0), _body(on_edges)) + np.nan_to_num(_body(ripple))
        error += noise * trial.profiles[2].any(axis=(3, 4))
        # At the size limit, a peak that is off must spoil its output's error, and no other's.
        crest = np.fmax(peaks(change).sum(axis=0) / _POINTWISE_GAIN, peaks(on_edges + ripple))
        spoiling = ratio(np.maximum(crest - noise, 0)[..., outputs] * rms, peak)
        error[..., outputs] = np.fmax(error[..., outputs], np.nan_to_num(spoiling, posinf=0.0))
        return Estimate(angular, radial, excess(on_edges, 1), excess(ripple, 1), error)

    def _least_sizes(self, trial: Trial) -> tuple[Array, Array, Array]:
        """Which halves hold amplitudes, and the least rms and peak of each output among those."""
        halves, channels = trial.halves, trial.channels
        inner = halves.amplitude * 2.0**-halves.sector.shape.span
        first = np.searchsorted(self.amplitudes, inner * (1 - 1e-12))
        last = np.searchsorted(self.amplitudes, halves.amplitude * (1 + 1e-12)) - 1
        picks = np.rint(np.linspace(first, last, 5).T).astype(int).clip(0, len(self.amplitudes) - 1)
        asked = self.amplitudes[picks].clip(inner[:, None], halves.amplitude[:, None])
        weights = between_stations(
            halves.sector.shape.degree,
            (asked - inner[:, None]) / (halves.amplitude - inner)[:, None],
        )
        profile = trial.profiles[2][:, :, channels.outputs, :, :_LEADING]
        values = weights.reshape(-1, 2, 1, *weights.shape[1:]) @ profile
        offset = channels.rest_outputs[:, None] / asked.reshape(-1, 2, 1, asked.shape[1])
        rms = np.minimum(sizes(values), np.hypot(values[..., MEAN] + offset, values[..., SPREAD]))
        return (first <= last).reshape(-1, 2), rms.min(axis=-1), peaks(values).min(axis=-1)


@dataclass(frozen=True)
class Waveforms:
    """Every output at every point, against its peak on that circle.

    States that are not outputs count too, but only while the ring is cheap: a fast inner state
    can all but jump at a kink that the outputs hardly feel.
    """

    tol: float

    def estimate(self, trial: Trial, floor: Array) -> Estimate:
        channels, halves = trial.channels, trial.halves
        pairs = (len(trial.coarse), 2, -1)

        def change(before: Batch, after: Batch) -> Array:
            gap = np.abs(channels.of(after.fields) - channels.of(before.fields)).max(axis=2)
            return (gap / after.sector.radii).max(axis=2) / after.amplitude[:, None]

        by_angle = change(trial.finer_start, trial.finer)[:, None] / _POINTWISE_GAIN
        by_radius = change(trial.halves_start, halves).reshape(pairs) / _POINTWISE_GAIN
        noise = channels.noise(halves.omega, halves.amplitude).reshape(pairs)
        # Where a signal sets in from zero, no mesh gives it a small relative error.
        size = np.maximum(peaks(trial.profiles[2]).min(axis=-1), floor[:, None] / 4)

        shape, judged = trial.coarse.sector.shape, channels.continuous.copy()
        if judged[channels.outputs].any():
            judged[channels.states] = shape.sectors < 128 and shape.span > 1 / 8

        def excess(error: Array) -> Array:
            relative = ratio(np.maximum(error - noise, 0), size)
            return _largest(relative[..., judged]) / self.tol

        angular, radial = excess(by_angle), excess(by_radius)
        on_edges, ripple = np.zeros((2, len(halves), noise.shape[-1]))
        for step in corrections(channels, halves, np.flatnonzero(angular + radial <= 1), self.tol):
            smooth = step.after if step.ripple_free is None else step.ripple_free
            on_edges[step.rings] = np.abs(smooth - step.before).max(axis=(1, 3))
            ripple[step.rings] = np.abs(step.after - smooth).max(axis=(1, 3))
        on_edges, ripple = on_edges.reshape(pairs), ripple.reshape(pairs)
        error = np.fmax(by_angle + by_radius, on_edges) + ripple
        return Estimate(angular, radial, excess(on_edges), excess(ripple), error)
