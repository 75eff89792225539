"""The amplitude-dependent Bode plot, and the map of gain over frequency and amplitude."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from pdefrf.base.arguments import one_of
from pdefrf.base.arrays import Array
from pdefrf.base.status import Status
from pdefrf.model.driving import driven_names, hidden_by_offset
from pdefrf.plots.style import (
    amplitude_name,
    frequency_axis,
    literal,
    scale_x,
    styled_figure,
    with_unit,
)
from pdefrf.plots.titles import entitle, model_line

if TYPE_CHECKING:
    from pdefrf.results.response import Response

_MOST_OUTPUTS = 4
_MOST_CURVES = 60
_MOST_LEGEND_ENTRIES = 6
_COLOURS = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))


@dataclass(frozen=True)
class _Panel:
    """One output of a response on an increasing grid, with NaN at the points that are not ok."""

    response: "Response"
    output: str
    Hz: bool
    dB: bool

    @property
    def frequency(self) -> Array:
        return np.unique(self.response.omega) * frequency_axis(self.Hz)[0]

    @property
    def amplitude(self) -> Array:
        return np.unique(self.response.amplitude)

    @cached_property
    def is_ac(self) -> bool:
        """Whether the mean is left out, because an offset would hide the response."""
        r = self.response
        return self.output in hidden_by_offset(r.system, r.input, r.amplitude[:, None], r.ac_gain)

    @property
    def _gains(self) -> Any:
        return self.response.ac_gain if self.is_ac else self.response.rms_gain

    @property
    def gain(self) -> Array:
        gain = self._sorted(self._gains)
        gain[gain == 0] = np.nan
        return 20 * np.log10(gain) if self.dB else gain

    @property
    def phase(self) -> Array:
        """Unwrapped along frequency, with neighbouring amplitudes on the same turn."""
        phase = self._sorted(self.response.phase)
        # The phase of a first harmonic that is lost in the error means nothing.
        is_lost = self._sorted(self.response.magnitude) <= self.response.tol * self._sorted(
            self._gains
        )
        phase[is_lost] = np.nan
        previous = np.full(phase.shape[1], np.nan)
        for curve in phase:
            known = np.isfinite(curve)
            curve[known] = np.unwrap(curve[known])
            # Across a gap, as at a fold, a curve's own turns cannot be counted.
            for part in np.split(np.arange(len(curve)), np.flatnonzero(~known)):
                if np.isfinite(gaps := (curve - previous)[part]).any():
                    curve[part[0] :] -= 2 * np.pi * np.round(np.nanmedian(gaps) / (2 * np.pi))
            previous = curve
        return phase

    def marks(self, table: Array) -> Array:
        """A table by point, such as `coexists`, on this grid."""
        return np.nan_to_num(self._sorted({self.output: table}))

    @property
    def title(self) -> str:
        return f"{driven_names(self.response)} → {self.output}"

    @property
    def gain_label(self) -> str:
        units = self.response.system.units
        over, under = units.get(self.output), units.get(amplitude_name(self.response))
        unit = "" if not (over and under) or over == under else literal(f"{over} per {under}")
        shown = (f"dB re 1 {unit}" if unit else "dB") if self.dB else unit
        name = "AC gain" if self.is_ac else "RMS gain"
        return f"{name} ({shown})" if shown else name

    @property
    def amplitude_label(self) -> str:
        return with_unit(
            "Input amplitude", amplitude_name(self.response), self.response.system.units
        )

    def explain_gaps(self, axes: Any) -> None:
        words = sorted(set(self.response.status[self.output].ravel().tolist()) - {Status.OK})
        note = f"\nleft out: {', '.join(words)}" if words else ""
        if not words and not self.response.rms_gain[self.output].any():
            note = "\nzero everywhere"
        if self.marks(self.response.coexists).any():
            note += "\n○ another stable state coexists"
        axes.set_title(self.title + note)

    def _sorted(self, quantity: Any) -> Array:
        rows = np.unique(self.response.amplitude, return_index=True)[1]
        columns = np.unique(self.response.omega, return_index=True)[1]
        is_ok = self.response.status[self.output] == Status.OK
        return np.where(is_ok, quantity[self.output], np.nan)[np.ix_(rows, columns)]


def plot_response(
    response: "Response",
    outputs: str | Sequence[str] | None,
    *,
    kind: str,
    beside: "Response | None",
    Hz: bool,
    dB: bool,
    deg: bool,
) -> Figure:
    panels = [_Panel(*pair, Hz, dB) for pair in _chosen(response, beside, outputs)]
    is_map = one_of("kind", kind, ("bode", "map")) == "map"
    with styled_figure(
        1.6 + (4.2 if is_map else 3.6) * len(panels) + (len(panels) == 1), 3.9 if is_map else 5.4
    ) as figure:
        if is_map:
            for panel, axes in zip(
                panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True
            ):
                _draw_map(figure, axes, panel)
        else:
            _draw_bode(figure, panels, deg)
        # Two responses side by side may be of different models.
        if beside is None or model_line(beside.system) == model_line(response.system):
            entitle(figure, response.system)
        else:
            entitle(
                figure, response.system, f"beside {model_line(beside.system) or 'another model'}"
            )
    return figure


def _chosen(
    response: "Response", beside: "Response | None", outputs: str | Sequence[str] | None
) -> list[tuple["Response", str]]:
    responses = [response] if beside is None else [response, beside]
    if outputs is None:
        return [
            (r, name)
            for r in responses
            for name in list(r.status)[: _MOST_OUTPUTS // len(responses)]
        ]
    names = [outputs] if isinstance(outputs, str) else list(outputs)
    is_paired = len(names) == len(responses)
    pairs = (
        zip(responses, names, strict=True)
        if is_paired
        else ((r, n) for r in responses for n in names)
    )
    return [(r, one_of("output", name, r.status)) for r, name in pairs]


def _draw_bode(figure: Figure, panels: list[_Panel], deg: bool) -> None:
    grid = figure.subplots(2, len(panels), sharex="col", squeeze=False, height_ratios=(5, 4))
    amplitudes = np.unique(np.concatenate([panel.amplitude for panel in panels]))
    is_wide = amplitudes[-1] > 20 * amplitudes[0]
    norm = (colors.LogNorm if is_wide else colors.Normalize)(amplitudes[0], amplitudes[-1])
    # With a single frequency, the curves run along the amplitude instead.
    along_amplitude = len(panels[0].frequency) == 1 and len(amplitudes) > 1
    for panel, (upper, lower) in zip(panels, grid.T, strict=True):
        phase = np.degrees(panel.phase) if deg else panel.phase
        for axes, values in ((upper, panel.gain), (lower, phase)):
            if along_amplitude:
                jumps, coexists = (panel.marks(t)[:, 0] for t in _tables(panel))
                x, y = _torn(jumps, panel.amplitude, values[:, 0])
                axes.plot(x, y, ".-", color=_COLOURS(0.3))
                _ring(axes, panel.amplitude, values[:, 0], coexists)
            else:
                _draw_curves(axes, panel, values, norm)
        x = panel.amplitude if along_amplitude else panel.frequency
        scale_x(lower, x)
        if x[-1] > x[0]:
            lower.set_xlim(x[0], x[-1])
        upper.set_yscale("linear" if panel.dB or np.isnan(panel.gain).all() else "log")
        upper.set_ylabel(panel.gain_label)
        lower.set_ylabel(f"Phase of 1st harmonic ({'deg' if deg else 'rad'})")
        unit = "Hz" if panel.Hz else "rad/s"
        at = f"{panel.amplitude_label}, at {panel.frequency[0]:.4g} {unit}"
        lower.set_xlabel(at if along_amplitude else frequency_axis(panel.Hz)[1])
        panel.explain_gaps(upper)
    figure.align_ylabels()
    if along_amplitude:
        return
    if len(amplitudes) > _MOST_LEGEND_ENTRIES:
        scale = ScalarMappable(norm, _COLOURS)
        figure.colorbar(scale, ax=grid, label=panels[0].amplitude_label, aspect=35, pad=0.02)
    else:
        keys = [
            grid[0, 0].plot([], color=_COLOURS(norm(a)), label=f"{a:.4g}")[0] for a in amplitudes
        ]
        figure.legend(handles=keys, title=panels[0].amplitude_label, loc="outside right center")


def _draw_curves(axes: Any, panel: _Panel, values: Array, norm: colors.Normalize) -> None:
    rows = np.unique(np.linspace(0, len(values) - 1, _MOST_CURVES).round().astype(int))
    jumps, coexists = map(panel.marks, _tables(panel))
    for row in rows:
        x, y = _torn(jumps[row], panel.frequency, values[row])
        known = np.pad(np.isfinite(y), 1)
        # A point without neighbours draws no line, so it needs a marker.
        marked = known[1:-1] & (~(known[:-2] | known[2:]) | (len(panel.frequency) < 12))
        axes.plot(
            x,
            y,
            color=_COLOURS(norm(panel.amplitude[row])),
            linewidth=1.4 if len(rows) <= _MOST_LEGEND_ENTRIES else 0.9,
            marker="." if marked.any() else "",
            markevery=marked.tolist(),
        )
    _ring(axes, np.tile(panel.frequency, (len(rows), 1)), values[rows], coexists[rows])


def _tables(panel: _Panel) -> tuple[Array, Array]:
    return panel.response.jumps, panel.response.coexists


def _torn(jumps: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """With a gap where the number of jumps changes, unless the curve goes on as before.

    It does so round a cusp, where a state that was reached smoothly comes to be reached by a jump.
    """
    steps = np.pad(np.nan_to_num(np.abs(np.diff(y))), 1)
    is_sudden = steps[1:-1] > 2 * np.maximum(steps[:-2], steps[2:])
    tears = np.flatnonzero((np.diff(jumps) != 0) & is_sudden) + 1
    return np.insert(x, tears, np.nan), np.insert(y, tears, np.nan)


def _ring(axes: Any, x: Array, y: Array, coexists: Array) -> None:
    if coexists.any():
        style = {"color": "C3", "fillstyle": "none", "markersize": 5, "markeredgewidth": 0.8}
        axes.plot(x[coexists > 0], y[coexists > 0], "o", **style)


def _draw_map(figure: Figure, axes: Any, panel: _Panel) -> None:
    gain, x, y = np.ma.masked_invalid(panel.gain), panel.frequency, panel.amplitude
    if min(gain.shape) > 1 and gain.count() and np.ptp(gain) > 0:
        image = axes.contourf(x, y, gain, levels=16, cmap="viridis")
        axes.contour(image, colors="black", linewidths=0.3, linestyles="solid")
    else:
        image = axes.scatter(*np.meshgrid(x, y), c=gain, marker="s", cmap="viridis")
    _ring(axes, *np.meshgrid(x, y), panel.marks(panel.response.coexists))
    figure.colorbar(image, ax=axes, label=panel.gain_label)
    scale_x(axes, x)
    axes.set_yscale("log" if y[-1] > 20 * y[0] else "linear")
    axes.set(xlabel=frequency_axis(panel.Hz)[1], ylabel=panel.amplitude_label)
    axes.grid(False)
    panel.explain_gaps(axes)
