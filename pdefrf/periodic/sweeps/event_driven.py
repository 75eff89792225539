"""The `simulate` method for models with events: elements with memory, and friction that sticks."""

from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.status import Status
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.distortion import distortion_excess, spectral_gaps
from pdefrf.numerics.waveform import HIGHEST, LOWEST, MEAN, SPREAD, figures
from pdefrf.periodic.growth import Growth
from pdefrf.periodic.shots import Shot, first_tolerance, output_noise, records
from pdefrf.periodic.sweeps.measurement import error_base
from pdefrf.periodic.sweeps.thresholds import GAP_SAFETY, STEADY_ERROR, THD_SHARE


def event_driven_curve(request: SweepRequest, omega: float) -> AmplitudeCurve:
    """The response at one frequency."""
    return grown_curve(request, Growth(request.dynamics, omega, first_tolerance(request.tol)))


def grown_curve(request: SweepRequest, growth: Growth) -> AmplitudeCurve:
    curve = request.blank()
    measured = lru_cache(maxsize=1)(partial(_measured, request))
    with np.errstate(all="ignore"):
        for row, amplitude in enumerate(request.amplitudes.tolist()):
            if not isinstance(found := growth.reach(amplitude), Shot):
                curve.status[row] = found
            elif not found.is_stable:
                is_known = np.isfinite(found.verdict.growth[0])
                curve.status[row] = Status.UNSTABLE if is_known else Status.TOLERANCE
            else:
                curve.summary[row], curve.error[row], curve.spectral_error[row] = measured(found)
                curve.status[row] = Status.OK
                curve.has_offset[row] = found.verdict.has_offset[0]
            curve.jumps[row] = len(growth.jumps)
    return replace(curve, limit=growth.limit)


def _measured(request: SweepRequest, found: Shot) -> tuple[Array, Array, Array]:
    """The entries of a curve, with errors from the gap to the record before."""
    lines, noise = request.dynamics.excitation.lines, output_noise(found.segments, found.states)
    levels = records(found.segments, found.starts, found.factors)
    for coarse, summary in pairwise(record.summary(lines) for _, record in levels):
        gap = GAP_SAFETY * np.abs(figures(summary) - figures(coarse)).max(axis=0)
        error = (gap + noise) / error_base(summary)
        spectral = GAP_SAFETY * spectral_gaps(summary - coarse)
        excess = distortion_excess(summary, spectral / THD_SHARE, request.thd_tol)
        spectral += noise[:, None]
        # An output is constant while nothing slips or switches.
        means = np.abs(summary[:, MEAN])
        is_flat = summary[:, SPREAD] <= noise + np.minimum(gap, STEADY_ERROR * means)
        if is_flat.any():
            values = np.where(means > noise, summary[:, MEAN], 0.0)
            is_value = np.isin(np.arange(summary.shape[1]), [MEAN, HIGHEST, LOWEST])
            summary = np.where(is_flat[:, None], np.outer(values, is_value), summary)
            error[is_flat] = np.where(values == 0, 0.0, (gap + noise) / means)[is_flat]
            spectral[is_flat] = excess[is_flat] = 0.0
        if not np.fmax(error / request.tol, excess).max() > 1:
            break
    return summary / found.amplitude, error, spectral / found.amplitude
