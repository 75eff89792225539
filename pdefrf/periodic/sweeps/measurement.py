"""Gains of computed orbits, with errors that include the sampling of the outputs.

Orbits come in batches of shape (orbits, N, states), at `waveform.phases(N)` with N a power of two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.functions import Smoothness
from pdefrf.numerics import native
from pdefrf.numerics.distortion import (
    FAINT_HARMONIC,
    distortion_excess,
    spectral_gaps,
)
from pdefrf.numerics.samples import peak, swing
from pdefrf.numerics.waveform import (
    COSINE,
    HIGHEST,
    LOWEST,
    MEAN,
    SINE,
    SPREAD,
    figures,
    summarise,
)
from pdefrf.periodic.interpolation import resample, resample_between
from pdefrf.periodic.orbit_gains import summary_with_breaks
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.sweeps.contacts import Upsample, miss_a_contact
from pdefrf.periodic.sweeps.thresholds import (
    CLEAR_MOTION,
    CONTACT_EXCESS,
    FEWEST_SAMPLES_TO_QUARTER,
    FLAT_ROUNDINGS,
    JACOBIAN_SAMPLES,
    KINK_SEARCH_POINTS,
    MOST_SAMPLE_ENTRIES,
    MOST_SAMPLES,
    NEAR_PEAK,
    OUTPUT_ROUNDING,
    SAMPLE_GROWTH,
    SAMPLING_SHARE,
    SPECTRAL_ROUNDINGS,
    STEADY_ERROR,
    THD_SHARE,
)
from pdefrf.periodic.sweeps.undriven import UndrivenStates, constant_outputs, resting_states


@dataclass(frozen=True)
class Measurement:
    """The entries of an `AmplitudeCurve` for a batch of orbits, and the orbits themselves.

    Attributes:
        excess: Each orbit's largest error over what is allowed, that of its distortion included.
    """

    amplitudes: Array
    states: Array
    summary: Array
    error: Array
    spectral_error: Array
    excess: Array

    def __getitem__(self, which: Array) -> "Measurement":
        return Measurement(*(values[which] for values in vars(self).values()))


@dataclass(frozen=True)
class GainEstimator:
    """Measures orbits of one system at one frequency, to the tolerances of a `SweepRequest`."""

    dynamics: Dynamics
    omega: float
    tol: float
    thd_tol: float | None = None
    upsample: Upsample = resample

    @cached_property
    def _at_rest(self) -> UndrivenStates:
        return UndrivenStates(self.dynamics, self.omega)

    @property
    def _lines(self) -> tuple[int, ...]:
        return self.dynamics.excitation.lines

    def _upsampled(self, amplitudes: Array, states: Array, points: int) -> Array:
        if Smoothness.JUMP not in self.dynamics.excitation.smoothness:
            return self.upsample(states, points)
        pairs = zip(amplitudes.tolist(), states, strict=True)
        return np.array([resample_between(x, points, self._problem(a).corners) for a, x in pairs])

    def _problem(self, amplitude: float) -> OrbitProblem:
        return OrbitProblem(self.dynamics, self.omega, amplitude)

    @property
    def width(self) -> int:
        """The columns of `gaps`."""
        return self.dynamics.size + self.dynamics.outputs.size * (3 + len(self._lines))

    def gaps(self, amplitudes: Array, states: Array, coarser: Array) -> Array:
        """For each state and then each output, how far apart two approximations are.

        For a state this is max |Δx|. For an output it is the largest of three bounds: 2 mean |Δy|
        on the first harmonic, mean |y Δy| / rms y on the rms, and the change in |y| near the peak.
        Errors of opposite signs cannot cancel in these, and unlike max |Δy| they vanish with the
        step even where the output jumps. Each output's `spectral_gaps` follow.
        """
        u = self.dynamics.inputs(states.shape[1], amplitudes, self.omega)
        other = self._upsampled(amplitudes, coarser, states.shape[1])
        y, z = (self.dynamics.outputs(x, u) for x in (states, other))
        fine, coarse = (summarise(_by_signal(signal), self._lines) for signal in (y, z))
        spectral = spectral_gaps(fine - coarse)
        of_outputs = native.output_gaps(y, z, NEAR_PEAK)
        return np.hstack([peak(states - other), of_outputs, spectral.reshape(len(y), -1)])

    def measure(self, amplitudes: Array, states: Array, errors: Array) -> Measurement:
        """The gains of orbits, with a relative error that covers the rms, first harmonic and peak.

        Args:
            errors: The absolute errors of the states and outputs, laid out as by `gaps`.
        """
        dynamics, n, m = self.dynamics, self.dynamics.size, self.dynamics.outputs.size
        states = np.array(list(map(self._at_rest, amplitudes, states)))
        u = self.dynamics.inputs(states.shape[1], amplitudes, self.omega)
        rounding = self._rounding(states, u)
        absolute = errors[:, n : n + m] + rounding
        summary, sampling, spectral = self._sample(amplitudes, states, absolute, rounding)
        spectral += errors[:, n + m :].reshape(spectral.shape)
        is_flat = summary[..., SPREAD] <= FLAT_ROUNDINGS * rounding
        error = np.where(
            summary[..., SPREAD] == 0, np.inf, (absolute + sampling) / error_base(summary)
        )
        # An output can be constant by the physics, as the energy is at resonance.
        mean = np.abs(summary[..., MEAN])
        is_steady = (summary[..., SPREAD] <= absolute) & (absolute <= STEADY_ERROR * mean)
        if is_steady.any():
            is_moving = 2 * swing(states) > CLEAR_MOTION * np.abs(states[:, 0])
            is_steady &= is_moving.any(axis=1, keepdims=True)
        error = np.where(is_steady, (absolute + sampling) / mean, error)
        for i in np.flatnonzero(is_flat.any(axis=1) & np.isfinite(errors[:, 0])):
            values = self._constants(amplitudes[i], states[i], errors[i, :n])
            known = np.isfinite(values)
            is_value = np.isin(np.arange(summary.shape[2]), [MEAN, HIGHEST, LOWEST])
            summary[i, known] = np.outer(values[known], is_value)
            error[i, known] = np.where(values == 0, 0.0, absolute[i] / np.abs(values))[known]
            spectral[i, known] = rounding[i, known] = 0.0
        excess = np.fmax(error / self.tol, self._distortion_excess(summary, spectral, rounding))
        if len(passed := np.flatnonzero((error <= self.tol).all(axis=1))):
            z = dynamics.rates.arguments(states, u)[passed]
            missed = passed[miss_a_contact(dynamics.rates, z, self.upsample)]
            error[missed], excess[missed] = np.inf, np.maximum(excess[missed], CONTACT_EXCESS)
        spectral, units = spectral + rounding[..., None], amplitudes[:, None, None]
        return Measurement(
            amplitudes, states, summary / units, error, spectral / units, excess.max(axis=1)
        )

    def _distortion_excess(self, summary: Array, spectral: Array, rounding: Array) -> Array:
        """No refinement removes the part of an error that rounding explains."""
        beyond = np.maximum(spectral - SPECTRAL_ROUNDINGS * rounding[..., None], 0)
        return distortion_excess(summary, beyond / THD_SHARE, self.thd_tol)

    def _sample(
        self, amplitudes: Array, states: Array, errors: Array, rounding: Array
    ) -> tuple[Array, Array, Array]:
        """`_summarise`, on more samples if only those miss a tolerance."""
        summary, sampling, spectral = self._summarise(amplitudes, states, states.shape[1])
        width, points = max(self.dynamics.size, summary.shape[1]), states.shape[1]
        while SAMPLE_GROWTH * points <= min(MOST_SAMPLES, MOST_SAMPLE_ENTRIES // width):
            allowed, is_flat = (
                self.tol * error_base(summary),
                summary[..., SPREAD] <= FLAT_ROUNDINGS * rounding,
            )
            blurs = self._distortion_excess(summary, spectral, rounding) > SAMPLING_SHARE
            is_coarse = np.any(((sampling > SAMPLING_SHARE * allowed) | blurs) & ~is_flat, axis=1)
            is_coarse |= self.dynamics.outputs.is_kinked and points < KINK_SEARCH_POINTS
            todo = np.flatnonzero(is_coarse & np.all((errors <= allowed) | is_flat, axis=1))
            if not len(todo):
                break
            points *= SAMPLE_GROWTH
            for part in np.array_split(
                todo, math.ceil(len(todo) * points * width / MOST_SAMPLE_ENTRIES)
            ):
                summary[part], sampling[part], spectral[part] = self._summarise(
                    amplitudes[part], states[part], points
                )
        return summary, sampling, spectral

    def _summarise(
        self, amplitudes: Array, states: Array, points: int
    ) -> tuple[Array, Array, Array]:
        """The summary on so many points, and from subsets of them, its errors of both kinds."""
        on_grid = self._summariser(amplitudes, self._upsampled(amplitudes, states, points))
        summary = on_grid(slice(0, None))
        # At a kink any one grid may agree by chance, so try several.
        grids = [slice(0, None, 2), slice(1, None, 2)] + [slice(0, None, 4)] * (
            points >= FEWEST_SAMPLES_TO_QUARTER
        )
        sampling, spectral = np.zeros(summary.shape[:2]), spectral_gaps(np.zeros_like(summary))
        own = figures(summary)
        for grid in grids:
            other = on_grid(grid)
            # Each gap is scaled to that of every second sample, as if it were of first order.
            gap = np.abs(figures(other) - own).max(axis=0)
            sampling = np.maximum(sampling, gap * 2 / grid.step)
            spectral = np.maximum(spectral, spectral_gaps(other - summary) * 2 / grid.step)
        return summary, sampling, spectral

    def _summariser(self, amplitudes: Array, x: Array) -> Callable[[slice], Array]:
        """From some of the orbits' samples to the summaries of their outputs."""
        lines, points = self._lines, x.shape[1]
        if min(self.dynamics.excitation.smoothness) < Smoothness.SMOOTH:
            pairs = list(zip(map(self._problem, amplitudes.tolist()), x, strict=True))
            return lambda some: np.array([summary_with_breaks(*p, lines, some) for p in pairs])
        u = self.dynamics.inputs(points, amplitudes, self.omega)
        y = _by_signal(self.dynamics.outputs(x, u))
        step = 2 * np.pi / points
        return lambda some: _advanced(summarise(y[..., some], lines), lines, some.start * step)

    def _rounding(self, states: Array, u: Array) -> Array:
        """The error that rounding alone leaves in each output."""
        few = np.s_[:, :: states.shape[1] // JACOBIAN_SAMPLES]
        outputs, x, u = self.dynamics.outputs, states[few], u[few]
        slopes = np.abs(outputs.finite_jacobian(x, u))
        terms = outputs.term_sizes(x, u) + (slopes @ np.abs(x)[..., None])[..., 0]
        return OUTPUT_ROUNDING * terms.max(axis=1)

    def _constants(self, amplitude: float, states: Array, error: Array) -> Array:
        """Each output's value if it is constant, else NaN.

        With kinks, it must also be constant between the points, and on orbits that are larger and
        smaller by the states' error: these might reach a kink that this orbit just misses.
        """
        dynamics = self.dynamics
        u = dynamics.inputs(len(states), amplitude, self.omega)
        values = constant_outputs(dynamics, states, u)
        if not (dynamics.rates.is_kinked or dynamics.outputs.is_kinked):
            return values
        resting = resting_states(dynamics, states, u)
        fine = self.upsample(states[None], max(KINK_SEARCH_POINTS, len(states)))[0]
        u, waves = dynamics.inputs(len(fine), amplitude, self.omega), fine - fine.mean(axis=0)
        margin = ratio(error, peak(waves))[~resting].max(initial=0.0)
        for sign in (-1, 1):
            other = np.where(resting, dynamics.equilibrium, fine + sign * margin * waves)
            is_same = np.array_equal(resting_states(dynamics, other, u), resting)
            values[np.isnan(constant_outputs(dynamics, other, u)) | (not is_same)] = np.nan
        return values


def _by_signal(samples: Array) -> Array:
    """The samples with time on the last axis, which NumPy reduces much faster."""
    return np.ascontiguousarray(samples.swapaxes(1, 2))


def _advanced(summary: Array, lines: tuple[int, ...], delay: float) -> Array:
    """The summary of samples that begin at the phase ``delay``, referred to phase zero."""
    if delay:
        waves = summary[..., SINE::2] + 1j * summary[..., COSINE::2]
        waves *= np.exp(-1j * delay * np.array(lines))
        summary[..., SINE::2], summary[..., COSINE::2] = waves.real, waves.imag
    return summary


def error_base(summary: Array) -> Array:
    """What errors are relative to: the rms or the first harmonic, whichever is smaller."""
    rms, _, harmonic = np.abs(figures(summary))
    return np.minimum(rms, np.maximum(harmonic, FAINT_HARMONIC * summary[..., SPREAD]))
