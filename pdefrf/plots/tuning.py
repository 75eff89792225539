"""The gains behind each measure, before and after tuning."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pdefrf.base.arrays import Array
from pdefrf.model.driving import driven_names
from pdefrf.plots.style import (
    amplitude_name,
    frequency_axis,
    literal,
    scale_x,
    styled_figure,
    with_unit,
)
from pdefrf.plots.titles import entitle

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
# "Before" has the larger markers and lies on top, so that it shows where nothing has changed.
_BEFORE: dict[str, Any] = {
    "linestyle": "--",
    "marker": "o",
    "ms": 7,
    "fillstyle": "none",
    "zorder": 3,
}
_AFTER: dict[str, Any] = {"linestyle": "-", "marker": "o", "ms": 3}
_LIMIT: dict[str, Any] = {"color": "black", "linestyle": ":", "label": "limit"}
_FILLS = {"lower": "#d5ecd1", "higher": "#f6c4bf"}
_WORSE = "#b2182b"


def plot_tuning(tuning: "Tuning", Hz: bool, dB: bool) -> Figure:
    terms = list(tuning._gains[1])
    columns, rows = min(len(terms), _COLUMNS), -(-len(terms) // _COLUMNS)
    with styled_figure(1.2 + 4.4 * columns, 0.9 + 3.9 * rows) as figure:
        for index, term in enumerate(terms, start=1):
            _draw_term(figure.add_subplot(rows, columns, index), tuning, term, Hz, dB)
        keys: list[Any] = [
            figure.axes[0].plot([], color="0.3", label=label, **style)[0]
            for label, style, gains in zip(
                ("before", "after"), (_BEFORE, _AFTER), tuning._gains, strict=True
            )
            if gains
        ]
        if tuning.before:
            keys += [Patch(color=c, label=f"{word} after tuning") for word, c in _FILLS.items()]
        if any(_limit(tuning, term) is not None for term in terms):
            keys.append(Line2D([], [], **_LIMIT))
        figure.legend(handles=keys, loc="outside lower center", ncols=3 if columns == 1 else 5)
        changes = [
            f"{name}: {tuning.start.parameters[name]:.5g} → {value:.5g}"
            for name, value in tuning.parameters.items()
        ]
        entitle(figure, tuning.system, ",   ".join(changes), tuning.parameters)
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
    tables = [_shown(term, gains[term], dB) for gains in tuning._gains if gains]
    for row, colour in zip(shown, colours, strict=True):
        *before, after = (table[:, row] if is_turned else table[row] for table in tables)
        axes.plot(x, after, color=colour, label=f"{levels[row]:.3g}", **_AFTER)
        for curve in before:
            axes.plot(x, curve, color=colour, linewidth=0.9, **_BEFORE)
            for fill, where in zip(_FILLS.values(), (after < curve, after > curve), strict=True):
                axes.fill_between(
                    x, curve, after, where, interpolate=True, color=fill, lw=0, zorder=0
                )
    axes.legend(title=level_label, fontsize=9)
    if (limit := _limit(tuning, term)) is not None:
        axes.axhline(20 * np.log10(limit) if dB else limit, **_LIMIT)
    _entitle_term(axes, tuning, term)
    scale_x(axes, x)
    if axes.get_xscale() == "linear":
        axes.ticklabel_format(axis="x", scilimits=(-3, 6))
    axes.set_xlabel(x_label)
    axes.set_ylabel(f"{_GAINS[term.gain]}, {driven} → {term.output}" + " (dB)" * dB)


def _shown(term: "Term", gains: Array, dB: bool) -> Array:
    """The gains that count, and NaN elsewhere."""
    table = np.where((term.weight > 0) & (gains > 0), gains, np.nan)
    return 20 * np.log10(table) if dB else table


def _limit(tuning: "Tuning", term: "Term") -> float | None:
    """The gain that no point may exceed, if the term is a limited worst case of equal weights."""
    weights = np.unique(term.weight[term.weight > 0])
    levels = [
        limit / (measure._terms[0][0] * weights[0])
        for measure, limit in tuning.limits.items()
        if [own for _, own in measure._terms] == [term]
    ]
    return min(levels, default=None) if term.kind == "worst" and len(weights) == 1 else None


def _entitle_term(axes: Any, tuning: "Tuning", term: "Term") -> None:
    """Its values, and in red if tuning has made it worse by more than the gains' error."""
    values = [term.of(gains[term]) for gains in tuning._gains if gains]
    title = f"{literal(term.name)}: {' → '.join(f'{value:.4g}' for value in values)}"
    if values[-1] > values[0] * (1 + tuning.tol):
        axes.set_title(f"{title}, worse", color=_WORSE)
    else:
        axes.set_title(title)
