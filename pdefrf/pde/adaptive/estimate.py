"""Error estimates from the two solutions of a trial, and what they are held against."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.numerics.waveform import COSINE, DISTORTION, HIGHEST, LOWEST, MEAN, SINE, SPREAD
from pdefrf.pde.adaptive.defect import corrections
from pdefrf.pde.adaptive.two_level import LEADING, TwoLevelSolution, compare
from pdefrf.pde.rings.observables import Observables, between_radial_nodes

# Every ring, asked for or not, must be this good for the chain of rings to follow one branch.
ROUGH_TOLERANCE = 0.02
# At single points, the kept solution is at least this much better than the coarse one.
_SMOOTH_GAIN, _GAIN_AT_KINKS = 3.0, 2.0
# One Fourier step goes only part of the way to the true solution.
_EDGE_SAFETY = 1.5
# The overshoot beside a kink depends on where in a cell it lies, so the edges show only part of it.
_PEAK_ON_EDGES = 0.7
# Errors are judged at a few of a ring's amplitudes, and the gain may dip between those.
_HEADROOM = 0.97
_BODY = [MEAN, SPREAD, DISTORTION, SINE, COSINE]


class Estimate(NamedTuple):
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

    def estimate(self, levels: TwoLevelSolution, floor: Array) -> Estimate:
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


def _pointwise_gain(observables: Observables) -> float:
    return _GAIN_AT_KINKS if observables.is_kinked else _SMOOTH_GAIN


def _largest(errors: Array) -> Array:
    """Over the channels, passing over outputs that are undefined."""
    return np.fmax.reduce(errors, axis=-1, initial=0.0)


@dataclass(frozen=True)
class Gains:
    """The rms, the first harmonic and the peak of each output, at given increasing amplitudes."""

    tol: float
    amplitudes: Array

    def estimate(self, levels: TwoLevelSolution, floor: Array) -> Estimate:
        observables, halves, outputs = levels.observables, levels.halves, levels.observables.outputs
        wanted, rms, peak = self._least_sizes(levels)
        noise = observables.noise(halves.omega, halves.amplitude).reshape(*wanted.shape, -1)

        def excess(change: Array, crest_gain: Array | float) -> Array:
            worst = np.maximum(
                ratio(np.maximum(_body(change) - noise, 0)[..., outputs], rms),
                ratio(np.maximum(peaks(change) - noise, 0)[..., outputs], crest_gain * peak),
            )
            return np.where(wanted, _largest(worst), 0.0) / (_HEADROOM * self.tol)

        change = levels.differences
        # Also in a smooth model the peak has a kink, where one crest overtakes another.
        gain = np.reshape([_pointwise_gain(observables), _GAIN_AT_KINKS], (2, 1, 1, 1))
        angular, radial = excess(change, gain)
        on_edges, ripple = np.zeros((2, len(halves), *change.shape[3:]))
        kept = levels.profile[..., [0, -1], :LEADING].reshape(len(halves), -1, 2, LEADING)
        passed = np.flatnonzero(wanted & (angular + radial <= 1))
        for step in corrections(observables, halves, passed, self.tol):
            smooth = after = observables.summary(step.after[:, :, outputs])[..., :LEADING]
            if step.ripple_free is not None:
                smooth = observables.summary(step.ripple_free[:, :, outputs])[..., :LEADING]
            before = kept[step.rings, outputs].swapaxes(1, 2)
            on_edges[step.rings, outputs] = _EDGE_SAFETY * np.abs(smooth - before).max(axis=1)
            ripple[step.rings, outputs] = _EDGE_SAFETY * np.abs(after - smooth).max(axis=1)
        on_edges, ripple = on_edges.reshape(change[0].shape), ripple.reshape(change[0].shape)
        error = np.fmax(_body(change).sum(axis=0), _body(on_edges)) + np.nan_to_num(_body(ripple))
        error += noise * levels.profile.any(axis=(3, 4))
        # At the size limit, a peak that is off must spoil its output's error, and no other's.
        crest = np.fmax(np.sum(peaks(change) / gain, axis=0), peaks(on_edges + ripple))
        spoiling = ratio(np.maximum(crest - noise, 0)[..., outputs] * rms, peak)
        error[..., outputs] = np.fmax(error[..., outputs], np.nan_to_num(spoiling, posinf=0.0))
        edges = excess(on_edges, _PEAK_ON_EDGES if observables.is_kinked else 1)
        return Estimate(angular, radial, edges, excess(ripple, 1), error)

    def _least_sizes(self, levels: TwoLevelSolution) -> tuple[Array, Array, Array]:
        """Which halves hold amplitudes, and the least rms and peak of each output among those."""
        halves, observables = levels.halves, levels.observables
        inner = halves.amplitude * 2.0**-halves.sector.shape.span
        first = np.searchsorted(self.amplitudes, inner * (1 - 1e-12))
        last = np.searchsorted(self.amplitudes, halves.amplitude * (1 + 1e-12)) - 1
        picks = np.rint(np.linspace(first, last, 5).T).astype(int).clip(0, len(self.amplitudes) - 1)
        asked = self.amplitudes[picks].clip(inner[:, None], halves.amplitude[:, None])
        weights = between_radial_nodes(
            halves.sector.shape.degree,
            (asked - inner[:, None]) / (halves.amplitude - inner)[:, None],
        )
        profile = levels.profile[:, :, observables.outputs, :, :LEADING]
        values = weights.reshape(-1, 2, 1, *weights.shape[1:]) @ profile
        offset = observables.rest_outputs[:, None] / asked.reshape(-1, 2, 1, asked.shape[1])
        rms = np.minimum(sizes(values), np.hypot(values[..., MEAN] + offset, values[..., SPREAD]))
        return (first <= last).reshape(-1, 2), rms.min(axis=-1), peaks(values).min(axis=-1)


@dataclass(frozen=True)
class Waveforms:
    """Every output at every point, against its peak on that circle.

    States that are not outputs count too, but only while the ring is cheap: a fast inner state
    can all but jump at a kink that the outputs hardly feel.
    """

    tol: float

    def estimate(self, levels: TwoLevelSolution, floor: Array) -> Estimate:
        observables, halves = levels.observables, levels.halves
        pairs = (len(levels.coarse), 2, -1)

        by_angle, by_radius = _pointwise_differences(levels) / _pointwise_gain(observables)
        noise = observables.noise(halves.omega, halves.amplitude).reshape(pairs)
        # Where a signal sets in from zero, no mesh gives it a small relative error.
        size = np.maximum(peaks(levels.profile).min(axis=-1), floor[:, None] / 4)

        shape, judged = levels.coarse.sector.shape, observables.continuous.copy()
        if judged[observables.outputs].any():
            judged[observables.states] = shape.sectors < 128 and shape.span > 1 / 8

        def excess(error: Array) -> Array:
            relative = ratio(np.maximum(error - noise, 0), size)
            return _largest(relative[..., judged]) / self.tol

        angular, radial = excess(by_angle), excess(by_radius)
        on_edges, ripple = np.zeros((2, len(halves), noise.shape[-1]))
        for step in corrections(
            observables, halves, np.flatnonzero(angular + radial <= 1), self.tol
        ):
            smooth = step.after if step.ripple_free is None else step.ripple_free
            on_edges[step.rings] = np.abs(smooth - step.before()).max(axis=(1, 3))
            ripple[step.rings] = np.abs(step.after - smooth).max(axis=(1, 3))
        on_edges, ripple = on_edges.reshape(pairs), ripple.reshape(pairs)
        error = np.fmax(by_angle + by_radius, on_edges) + ripple
        return Estimate(angular, radial, excess(on_edges), excess(ripple), error)


def _pointwise_differences(levels: TwoLevelSolution) -> Array:
    """The largest at any node, shared between angle and radius as it is along some radii."""
    observables, coarse, halves = levels.observables, levels.coarse, levels.halves
    gap = np.abs(observables.of(halves.fields) - observables.of(coarse.halved().fields)).max(axis=2)
    total = (gap / halves.sector.radii).max(axis=2) / halves.amplitude[:, None]
    before, after = (
        observables.on_radial_nodes(coarse)[..., ::5],
        observables.on_radial_nodes(halves)[..., ::10],
    )
    parts = compare(coarse.sector.shape, before, after.reshape(-1, 2, *after.shape[1:])).max(axis=4)
    angular = total.reshape(parts.shape[1:]) * ratio(parts[0], parts.sum(axis=0))
    return np.stack([angular, total.reshape(angular.shape) - angular])
