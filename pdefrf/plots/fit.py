"""A measured plant's fit against its data."""

from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.errors import InputError
from pdefrf.model.system import System, measured_plant_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The fit is drawn this many times beyond each end of the data, since the loop relies on it there.
_BEYOND = 3


def plot_fit(system: System, *, Hz: bool = False) -> "Figure":
    """Draw the data of a loop's measured plant, their fit, and the misfit."""
    from pdefrf.plots.style import frequency_axis, styled_figure
    from pdefrf.plots.titles import entitle

    if (plant := measured_plant_of(system)) is None:
        raise InputError("the model has no measured plant")
    (factor, label), omega, data = frequency_axis(Hz), plant.omega, plant.response
    dense = np.union1d(
        plant.error_omega, np.geomspace(omega[0] / _BEYOND, omega[-1] * _BEYOND, 3000)
    )
    fit, gaps = plant(dense), data / plant(omega)
    # Unwrapped without the delay, which may turn faster than the points can show.
    phase = np.unwrap(np.angle(fit * np.exp(1j * dense * plant.delay)))
    phase -= 2 * np.pi * (phase[0] > np.pi / 2)
    own_phase = np.interp(omega, dense, phase) + np.angle(gaps)
    with styled_figure(8, 7.5) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
        dots = {"linestyle": "", "marker": ".", "markersize": 3, "color": "0.55"}
        for axes, measured, fitted in (
            (top, 20 * np.log10(np.abs(data)), 20 * np.log10(np.abs(fit))),
            (middle, np.degrees(own_phase), np.degrees(phase)),
        ):
            axes.semilogx(factor * omega, measured, label="data", **dots)
            axes.semilogx(factor * dense, fitted, label="fit", linewidth=0.9)
        bottom.loglog(factor * omega, 100 * np.abs(gaps - 1), label="misfit", **dots)
        bottom.loglog(
            factor * plant.error_omega, 100 * plant.error, "C1", linewidth=0.9, label="error taken"
        )
        for axes in (top, middle, bottom):
            for ends in (dense[0], omega[0]), (omega[-1], dense[-1]):
                axes.axvspan(*factor * np.array(ends), color="0.94", zorder=0)
        top.set(ylabel="Magnitude (dB)", xlim=factor * dense[[0, -1]])
        middle.set(ylabel="Phase without the delay (deg)" if plant.delay else "Phase (deg)")
        bottom.set(ylabel="Relative to the fit (%)", xlabel=f"{label}; shaded beyond the data")
        top.legend(loc="lower left")
        bottom.legend(loc="lower left", ncols=2)
        entitle(figure, system, f"The measured plant and its fit: {plant.form}", system.parameters)
    return figure
