"""Error estimates from a two-level solution, for the goals of `sweep` and of `solve`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.numerics.distortion import allowances, first_rms, spectral_gaps
from pdefrf.numerics.waveform import COSINE, DISTORTION, HIGHEST, LOWEST, MEAN, SINE, SPREAD
from pdefrf.pde.adaptive.defect import corrections
from pdefrf.pde.adaptive.thresholds import (
    CHEAP_FIELDS,
    CHEAP_SECTORS,
    CHEAP_SPAN,
    EDGE_SAFETY,
    EDGE_SLACK,
    FLOOR_OVER_ONSET,
    HEADROOM,
    JUDGED_AMPLITUDES,
    KINKED_IMPROVEMENT,
    LEAST_RIPPLE,
    PEAK_SHARE_ON_EDGES,
    PHASE_STRIDE,
    SMOOTH_IMPROVEMENT,
    THD_HEADROOM,
    THD_LEAST_SPAN,
    THD_MOST_UNKNOWNS,
)
from pdefrf.pde.adaptive.two_level import LEADING, TwoLevelSolution, compare
from pdefrf.pde.rings.observables import Observables, between_radial_nodes

# The entries of a summary that are integrals over the period, unlike the extremes.
_INTEGRALS = [MEAN, SPREAD, DISTORTION, SINE, COSINE]


class Estimate(NamedTuple):
    """Errors divided by what is allowed, so that 1 just passes. Shapes start (rings, 2 halves).

    Attributes:
        angular, radial: The parts that more sectors, or thinner rings, would remove.
        on_edges: A second opinion on their sum, from `defect.py`.
        ripple: The part at harmonics that neither level resolves.
        error: The absolute error of each observable, divided by the amplitude only.
        spectral_error: Likewise for the harmonics of each output, as in `distortion.py`.
        ac_error: The relative error of each output's rms about its mean.
    """

    angular: Array
    radial: Array
    on_edges: Array
    ripple: Array
    error: Array
    spectral_error: Array
    ac_error: Array


class Goal(Protocol):
    """What the rings are solved for."""

    @property
    def tol(self) -> float: ...

    def estimate(self, levels: TwoLevelSolution, floor: Array) -> Estimate:
        """``floor`` (rings, observables) is the least size that errors are measured against."""


def sizes(profile: Array) -> Array:
    """The rms of each summary."""
    return np.hypot(profile[..., MEAN], profile[..., SPREAD])


def peaks(profile: Array) -> Array:
    return np.maximum(np.abs(profile[..., HIGHEST]), np.abs(profile[..., LOWEST]))


def distance(difference: Array) -> Array:
    """How far apart two waveforms are, from the difference of their summaries."""
    return np.abs(difference[..., _INTEGRALS]).max(axis=-1)


def _rms_change(change: Array) -> Array:
    """The larger of the changes in the rms and in the rms of the first harmonic."""
    return np.maximum(sizes(change), first_rms(change))


def _ac_change(change: Array) -> Array:
    """The same without the mean."""
    return np.maximum(np.abs(change[..., SPREAD]), first_rms(change))


def _improvement(observables: Observables) -> float:
    """The coarse solution's error at a point, over that of the fine one."""
    return KINKED_IMPROVEMENT if observables.is_kinked else SMOOTH_IMPROVEMENT


def _largest(errors: Array) -> Array:
    """The largest error among the observables, ignoring outputs that are undefined."""
    return np.fmax.reduce(errors, axis=-1, initial=0.0)


@dataclass(frozen=True)
class Gains:
    """Each output's rms with and without its mean, first harmonic and peak, at some amplitudes.

    With ``thd_tol`` its distortion counts too, for as long as a ring is not too costly.
    """

    tol: float
    amplitudes: Array
    thd_tol: float | None = None

    def estimate(self, levels: TwoLevelSolution, floor: Array) -> Estimate:
        observables, halves, outputs = levels.observables, levels.halves, levels.observables.outputs
        wanted, asked, values = self._at_requests(levels)
        # The rms is taken with and without the output's value at rest, and the smaller counts.
        mean = values[..., MEAN] + observables.rest_outputs[:, None] / asked
        rms = np.minimum(sizes(values), np.hypot(mean, values[..., SPREAD])).min(axis=-1)
        peak = peaks(values).min(axis=-1)
        ac = np.maximum(values[..., SPREAD], LEAST_RIPPLE * sizes(values)).min(axis=-1)
        noise = observables.noise(halves.omega, halves.amplitude).reshape(*wanted.shape, -1)

        def excess(change: Array, peak_allowance: Array | float) -> Array:
            worst = np.maximum(
                ratio(np.maximum(_rms_change(change) - noise, 0)[..., outputs], rms),
                ratio(np.maximum(peaks(change) - noise, 0)[..., outputs], peak_allowance * peak),
            )
            of_ac = ratio(np.maximum(_ac_change(change) - noise, 0)[..., outputs], ac)
            return np.where(wanted, _largest(np.maximum(worst, of_ac)), 0.0) / (HEADROOM * self.tol)

        change = levels.differences
        # The radial part always counts as kinked: even in a smooth model, the peak as a function
        # of the amplitude has a kink where one crest overtakes another.
        improvement = np.reshape([_improvement(observables), KINKED_IMPROVEMENT], (2, 1, 1, 1))
        angular, radial = excess(change, improvement)

        gaps = spectral_gaps(levels.output_differences)
        of_distortion = self._distortion_excess(levels, wanted, values, noise[..., outputs])
        # The coarse level's error overstates that of the fine one, as it does for a peak.
        more_angular, more_radial = of_distortion(gaps / improvement[..., None])
        angular, radial = np.fmax(angular, more_angular), np.fmax(radial, more_radial)

        # Only halves that would pass get the second opinion; the others are refined anyway.
        passed = np.flatnonzero(wanted & (angular + radial <= 1))
        of_outputs = _second_opinion(levels, passed, self.tol)
        on_edges, ripple = np.zeros_like(change)
        on_edges[..., outputs, :], ripple[..., outputs, :] = of_outputs[..., :LEADING]
        edge_gaps, ripple_gaps = spectral_gaps(of_outputs)
        gaps[..., -1] /= improvement
        spectral = np.fmax(gaps.sum(axis=0), edge_gaps) + ripple_gaps
        rounding = noise * levels.profile.any(axis=(3, 4))
        spectral += rounding[..., outputs, None]

        error = np.fmax(_rms_change(change).sum(axis=0), _rms_change(on_edges)) + np.nan_to_num(
            _rms_change(ripple)
        )
        error += rounding
        # A ring kept at the size limit may have an inaccurate peak. Each output reports one error,
        # relative to its rms, so that error is raised to at least (peak error / peak) × rms.
        crest = np.fmax(np.sum(peaks(change) / improvement, axis=0), peaks(on_edges + ripple))
        from_peak = ratio(np.maximum(crest - noise, 0)[..., outputs] * rms, peak)
        error[..., outputs] = np.fmax(error[..., outputs], np.nan_to_num(from_peak, posinf=0.0))
        edges = excess(on_edges, PEAK_SHARE_ON_EDGES if observables.is_kinked else 1)
        edges = np.fmax(edges, of_distortion(edge_gaps))
        ripples = np.fmax(excess(ripple, 1), of_distortion(ripple_gaps))
        ac_error = np.fmax(_ac_change(change).sum(axis=0), _ac_change(on_edges))
        ac_error += np.nan_to_num(_ac_change(ripple)) + rounding
        ac_error = np.nan_to_num(ratio(ac_error[..., outputs], ac), posinf=0.0)
        return Estimate(angular, radial, edges, ripples, error, spectral, ac_error)

    def _distortion_excess(
        self, levels: TwoLevelSolution, wanted: Array, values: Array, noise: Array
    ) -> Callable[[Array], Array]:
        """The map from spectral errors (..., rings, 2 halves, outputs, entries) to excesses."""
        shape = levels.coarse.sector.shape
        if self.thd_tol is None or shape.size > THD_MOST_UNKNOWNS or shape.span < THD_LEAST_SPAN:
            return lambda errors: np.zeros(errors.shape[:-2])
        allowed, weight = allowances(values, self.thd_tol)
        allowed, weight = THD_HEADROOM * allowed.min(axis=-1), weight.max(axis=-1)

        def excess(errors: Array) -> Array:
            error = np.maximum(errors[..., -1] + weight * errors[..., 1] - noise, 0)
            return np.where(wanted, _largest(ratio(error, allowed)), 0.0)

        return excess

    def _at_requests(self, levels: TwoLevelSolution) -> tuple[Array, Array, Array]:
        """Which halves hold requested amplitudes, a few of those, and the outputs' summaries there.

        The shapes start (rings, 2 halves), and go on (outputs, amplitudes, LEADING).
        """
        halves, observables = levels.halves, levels.observables
        inner = halves.amplitude * 2.0**-halves.sector.shape.span
        first = np.searchsorted(self.amplitudes, inner * (1 - EDGE_SLACK))
        last = np.searchsorted(self.amplitudes, halves.amplitude * (1 + EDGE_SLACK)) - 1
        picks = np.rint(np.linspace(first, last, JUDGED_AMPLITUDES).T).astype(int)
        picks = picks.clip(0, len(self.amplitudes) - 1)
        asked = self.amplitudes[picks].clip(inner[:, None], halves.amplitude[:, None])
        weights = between_radial_nodes(
            halves.sector.shape.degree,
            (asked - inner[:, None]) / (halves.amplitude - inner)[:, None],
        )
        profile = levels.profile[:, :, observables.outputs, :, :LEADING]
        values = weights.reshape(-1, 2, 1, *weights.shape[1:]) @ profile
        return (first <= last).reshape(-1, 2), asked.reshape(-1, 2, 1, asked.shape[1]), values


def _second_opinion(levels: TwoLevelSolution, halves: Array, tol: float) -> Array:
    """The errors on the edges of these halves, and their ripples, in the outputs' summaries.

    The shape is (2 kinds, rings, 2 halves, outputs, entries).
    """
    observables, outputs = levels.observables, levels.observables.outputs
    kept = levels.profile[:, :, outputs][..., [0, -1], :]
    kept = kept.reshape(-1, *kept.shape[2:]).swapaxes(1, 2)
    on_edges, ripple = both = np.zeros((2, *kept[:, 0].shape))
    for step in corrections(observables, levels.halves, halves, tol):
        smooth = after = observables.summary(step.after[:, :, outputs])
        if step.ripple_free is not None:
            smooth = observables.summary(step.ripple_free[:, :, outputs])
            ripple[step.rings] = np.abs(after - smooth).max(axis=1)
        on_edges[step.rings] = np.abs(smooth - kept[step.rings]).max(axis=1)
    return EDGE_SAFETY * both.reshape(2, -1, 2, *both.shape[2:])


@dataclass(frozen=True)
class Waveforms:
    """Every output at every point, against its peak on that circle.

    States that are not outputs count too, but only while the ring is cheap, because a fast state
    can nearly jump at a kink that hardly affects the outputs. If every output jumps, the states
    are judged in their place, as they always are with ``all_states``.
    """

    tol: float
    all_states: bool = False

    def estimate(self, levels: TwoLevelSolution, floor: Array) -> Estimate:
        observables, halves = levels.observables, levels.halves
        pairs = (len(levels.coarse), 2, -1)

        by_angle, by_radius = _pointwise_differences(levels) / _improvement(observables)
        noise = observables.noise(halves.omega, halves.amplitude).reshape(pairs)
        size = np.maximum(peaks(levels.profile).min(axis=-1), floor[:, None] / FLOOR_OVER_ONSET)

        shape, judged = levels.coarse.sector.shape, observables.continuous.copy()
        if judged[observables.outputs].any() and not self.all_states:
            sectors = min(CHEAP_SECTORS, CHEAP_FIELDS / judged[observables.states].size)
            judged[observables.states] = shape.sectors < sectors and shape.span > CHEAP_SPAN

        def excess(error: Array) -> Array:
            relative = ratio(np.maximum(error - noise, 0), size)
            return _largest(relative[..., judged]) / self.tol

        angular, radial = excess(by_angle), excess(by_radius)
        on_edges, ripple = np.zeros((2, len(halves), noise.shape[-1]))
        for step in corrections(
            observables, halves, np.flatnonzero(angular + radial <= 1), self.tol
        ):
            smooth = step.after if step.ripple_free is None else step.ripple_free
            before = step.before()
            gaps = smooth[..., :: smooth.shape[-1] // before.shape[-1]] - before
            on_edges[step.rings] = np.abs(gaps).max(axis=(1, 3))
            ripple[step.rings] = np.abs(step.after - smooth).max(axis=(1, 3))
        on_edges, ripple = on_edges.reshape(pairs), ripple.reshape(pairs)
        error = np.fmax(by_angle + by_radius, on_edges) + ripple
        unused = error[..., :0]
        return Estimate(angular, radial, excess(on_edges), excess(ripple), error, unused, unused)


def _pointwise_differences(levels: TwoLevelSolution) -> Array:
    """The largest difference between the levels at any node, as an angular and a radial part.

    It is split in the proportion that `compare` finds along some rays of constant phase.
    """
    observables, coarse, halves = levels.observables, levels.coarse, levels.halves
    gap = np.abs(observables.at_nodes(halves) - observables.at_nodes(coarse.halved())).max(axis=2)
    total = (gap / halves.sector.radii).max(axis=2) / halves.amplitude[:, None]
    before, after = (
        observables.on_radial_nodes(coarse)[..., ::PHASE_STRIDE],
        observables.on_radial_nodes(halves)[..., :: 2 * PHASE_STRIDE],
    )
    parts = compare(coarse.sector.shape, before, after.reshape(-1, 2, *after.shape[1:])).max(axis=4)
    angular = total.reshape(parts.shape[1:]) * ratio(parts[0], parts.sum(axis=0))
    return np.stack([angular, total.reshape(angular.shape) - angular])
