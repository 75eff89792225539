"""The gains behind each measure, before and after tuning."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from pdefrf.model.driving import driven_names
from pdefrf.plots.style import amplitude_name, frequency_axis, literal, styled_figure, with_unit

if TYPE_CHECKING:
    from pdefrf.results.tuning import Tuning
    from pdefrf.tuning.term import Term

_COLUMNS = 3
_MOST_CURVES = 4
_GAINS = {
    "rms_gain": "RMS gain",
    "peak_gain": "Peak gain",
    "magnitude": "First-harmonic gain",
    "ac_gain": "AC gain",
}
_BEFORE: dict[str, Any] = {"linestyle": "--", "marker": "o", "markerfacecolor": "white"}
_AFTER: dict[str, Any] = {"linestyle": "-", "marker": "o"}


def plot_tuning(tuning: "Tuning", Hz: bool, dB: bool) -> Figure:
    terms = list(tuning._gains[1])
    columns, rows = min(len(terms), _COLUMNS), -(-len(terms) // _COLUMNS)
    with styled_figure(1.2 + 4.4 * columns, 0.6 + 3.9 * rows) as figure:
        for index, term in enumerate(terms, start=1):
            _draw_term(figure.add_subplot(rows, columns, index), tuning, term, Hz, dB)
        keys = [
            figure.axes[0].plot([], color="0.3", markersize=4, label=label, **style)[0]
            for label, style, gains in zip(
                ("before", "after"), (_BEFORE, _AFTER), tuning._gains, strict=True
            )
            if gains
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=2, handlelength=3)
        changes = [
            f"{name}: {tuning.start.parameters[name]:.5g} → {value:.5g}"
            for name, value in tuning.parameters.items()
        ]
        figure.suptitle(",   ".join(changes), fontsize=11, wrap=True)
    return figure


def _draw_term(axes: Any, tuning: "Tuning", term: "Term", Hz: bool, dB: bool) -> None:
    factor, frequency_label = frequency_axis(Hz)
    source = SimpleNamespace(system=tuning.system, input=term.input or tuning.system.inputs[0])
    driven = driven_names(source)
    amplitude_label = with_unit("Amplitude", amplitude_name(source), tuning.system.units)
    lines = [(factor * term.omega, frequency_label), (term.amplitude, amplitude_label)]
    # With a single frequency, the curve runs along the amplitude instead.
    is_turned = len(term.omega) == 1 and len(term.amplitude) > 1
    (x, x_label), (levels, level_label) = lines[::-1] if is_turned else lines
    shown = np.unique(np.linspace(0, len(levels) - 1, _MOST_CURVES).round().astype(int))
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(shown)))
    for gains, style in zip(tuning._gains, (_BEFORE, _AFTER), strict=True):
        if not gains:
            continue
        table = np.where((term.weight > 0) & (gains[term] > 0), gains[term], np.nan)
        table = 20 * np.log10(table) if dB else table
        for row, colour in zip(shown, colours, strict=True):
            label = f"{levels[row]:.3g}" if style is _AFTER else None
            curve = table[:, row] if is_turned else table[row]
            axes.plot(x, curve, color=colour, markersize=3.5, label=label, **style)
    values = " → ".join(f"{term.of(gains[term]):.4g}" for gains in tuning._gains if gains)
    axes.set_title(f"{literal(term.name)}: {values}")
    axes.set_xscale("log" if x[-1] >= 10 * x[0] else "linear")
    if axes.get_xscale() == "linear":
        axes.ticklabel_format(axis="x", scilimits=(-3, 6))
    axes.set_xlabel(x_label)
    axes.set_ylabel(f"{_GAINS[term.gain]}, {driven} → {term.output}" + " (dB)" * dB)
    axes.legend(title=level_label, fontsize=9)
