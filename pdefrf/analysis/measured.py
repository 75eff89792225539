"""A sweep of a loop with a measured plant: the fit's error is added to that of the solver."""

from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import ratio
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.measured import MeasuredPlant
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.waveform import MEAN, lines_of, phases, synthesise
from pdefrf.periodic.misfit import Misfit
from pdefrf.periodic.sweeps.measurement import error_base


def with_misfit(
    plant: MeasuredPlant,
    dynamics: Dynamics,
    omega: float,
    amplitudes: list[float],
    curve: AmplitudeCurve,
) -> AmplitudeCurve:
    """From the curve of `Dynamics.with_arguments_observed`, that of the model's own outputs."""
    count, lines = dynamics.outputs.size, np.array(dynamics.excitation.lines)
    error, spectral = curve.error[:, :count].copy(), curve.spectral_error[:, :count].copy()
    if len(rows := np.flatnonzero(np.isfinite(curve.summary).all(axis=(1, 2)))):
        misfit = Misfit(plant, dynamics, omega)
    for row in rows.tolist():
        amplitude, arguments = amplitudes[row], amplitudes[row] * curve.summary[row, count:]
        waves = synthesise(lines_of(arguments)[:, 1:], lines.tolist(), phases(misfit.points))
        total, by_line = (own / amplitude for own in misfit(amplitude, arguments[:, MEAN] + waves))
        error[row] += ratio(total, error_base(curve.summary[row, :count]))
        spectral[row, :, :-1] += by_line[:, [0, *np.minimum(lines, by_line.shape[1] - 1)]]
        others = np.delete(by_line, [0, lines[0]], axis=1)
        spectral[row, :, -1] += np.linalg.norm(others, axis=1) / np.sqrt(2)
    return replace(curve, summary=curve.summary[:, :count], error=error, spectral_error=spectral)
