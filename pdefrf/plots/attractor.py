"""A Poincaré section, beside the Lyapunov exponents."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdefrf.base.arguments import one_of
from pdefrf.base.errors import InputError
from pdefrf.plots.style import literal, styled_figure, with_unit
from pdefrf.plots.titles import amplitude_unit, entitle

if TYPE_CHECKING:
    from pdefrf.results.attractor import Attractor

MOST_EXPONENTS = 4


def plot_attractor(found: "Attractor", states: tuple[str, str] | None, *, Hz: bool) -> Figure:
    known = found.system.states
    if states is not None and (isinstance(states, str) or len(states) != 2):
        raise InputError(f"states: expected the names of two states, not {states!r:.60}")
    names = [one_of("state", name, known) for name in states or known[:2]]
    with styled_figure(9.5, 4.6) as figure:
        section, exponents = figure.subplots(1, 2, width_ratios=(5, 4))
        _draw_section(section, found, names)
        _draw_exponents(exponents, found)
        unit = amplitude_unit(found) if found.amplitude else ""
        entitle(figure, found.system, found.table(Hz=Hz).title + unit)
    return figure


def _draw_section(axes: Axes, found: "Attractor", names: list[str]) -> None:
    """A single state is drawn against its own value a period earlier."""
    values = [found.section[found.system.states.index(name)] for name in names]
    labels = [with_unit(literal(name), name, found.system.units) for name in names]
    if len(names) == 1:
        values.append(np.roll(values[0], -1))
        labels.append(f"{labels[0]}, a period later")
    is_few = found.kind in ("periodic", "equilibrium")
    size = 6 if is_few else np.clip(100 / np.sqrt(len(values[0])), 1, 3)
    axes.plot(*values, "o", markersize=size, markeredgewidth=0, rasterized=not is_few)
    axes.locator_params(nbins=6)
    axes.margins(0.2 if found.period else 0.04)
    is_shown = found.amplitude and np.isfinite(found.dimension)
    dimension = f", dimension {found.dimension - 1:.3g}" if is_shown else ""
    axes.set(xlabel=labels[0], ylabel=labels[1], title=f"Poincaré section{dimension}")


def _draw_exponents(axes: Axes, found: "Attractor") -> None:
    shown = np.flatnonzero(np.isfinite(found.lyapunov_exponents))[:MOST_EXPONENTS]
    axes.axhline(0, color="0.4", linewidth=0.8)
    for i in shown:
        value, error = found.lyapunov_exponents[i], found.exponent_error[i]
        label = f"$\\lambda_{i + 1}$ = {value:.4g} ± {error:.1g}"
        if not found.running_exponents.size:
            axes.bar(i + 1, value, width=0.5, label=label)
        else:
            running = found.running_exponents[i]
            # The first few estimates are wild, and would set the scale.
            periods = np.arange(len(running) // 100, len(running))
            (line,) = axes.plot(periods + 1, running[periods], label=label)
            axes.axhspan(value - error, value + error, color=line.get_color(), alpha=0.2, lw=0)
    if not found.running_exponents.size:
        axes.set(xticks=shown + 1, xlabel="Exponent", xlim=(0.3, len(shown) + 0.7))
    else:
        axes.set(xlabel="Periods of the input", xlim=(0, found.section.shape[1]))
    axes.set(ylabel="bit/s", title="Lyapunov exponents")
    if len(shown):
        axes.legend()
