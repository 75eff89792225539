"""The reports of an orbit, and of the curves of orbits: branches, backbones and charts.

A figure's trace with `"meta": "orbits"` has all points of the result, and orbits.js shows the orbit
of the one that is clicked.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.files import csv_tables
from pdefrf.files.report import commands
from pdefrf.files.report.contents import (
    COLOURS,
    HOLLOW,
    MOST_MULTIPLIERS,
    RED,
    Contents,
    Figure,
    Labels,
    Trace,
    axis,
    figure,
    first_signals,
    line,
    markers,
)
from pdefrf.model.driving import all_inputs, dynamics_behind, hidden_by_offset
from pdefrf.numerics.waveform import phases

if TYPE_CHECKING:
    from pdefrf.results.backbone import Backbone
    from pdefrf.results.branch import Branch
    from pdefrf.results.chart import Chart
    from pdefrf.results.orbit import Orbit

# Limit: the samples of a single orbit that are drawn.
_MOST_SAMPLES = 4096
_SYMBOLS = {
    **{"fold": "circle", "flip": "square", "neimark-sacker": "diamond", "hopf": "star"},
    **{"branch-point": "triangle-up", "cusp": "triangle-up", "isola": "circle", "merge": "x"},
}
_CURVE_COLOURS = {"fold": COLOURS[0], "flip": RED, "neimark-sacker": COLOURS[3]}
_COUNTS = {"no stable orbit": "#e8968f", "one stable orbit": "#9fcf98", "several": "#edbd3a"}


def orbit_report(orbit: "Orbit", Hz: bool) -> Contents:
    names, notes = first_signals(list(orbit.outputs))
    angles = orbit.subharmonic * phases(len(orbit.time))
    u = all_inputs(dynamics_behind(orbit), angles, orbit.amplitude, orbit.omega)[orbit.input]
    step = -(-len(u) // _MOST_SAMPLES)
    signals = np.array([u, *(orbit.outputs[name] for name in names)])[:, ::step]
    if step > 1:
        notes.append(f"The orbit is thinned to {signals.shape[1]:,} of its {len(u):,} samples.")
    samples = {
        "point": [0],
        "period": [orbit.period * signals.shape[1] * step / len(u)],
        "ends": [signals.shape[1]],
        "signals": signals,
        "multipliers": orbit.multipliers[None, : min(len(orbit.states), MOST_MULTIPLIERS)],
    }
    labels = Labels(orbit.system, Hz, orbit.input if orbit.amplitude else None)
    command = commands.command(
        "orbit",
        omega=orbit.omega,
        amplitude=orbit.amplitude,
        subharmonic=orbit.subharmonic if orbit.subharmonic > 1 else None,
        guess=commands.guess(orbit.system, orbit.states[:, 0]),
        tol=orbit.tol,
        input=commands.chosen_input(orbit),
    )
    scripts = {"orbits": _orbits(samples, labels, names, np.array([""]))}
    rows = csv_tables.orbit_rows(orbit)
    return Contents(orbit.system, [orbit.table(Hz=Hz)], rows, command, (), names, scripts, notes)


def branch_report(branch: "Branch", Hz: bool) -> Contents:
    labels = Labels(branch.system, Hz, branch.input if branch.amplitude[0] else None)
    kinds = np.full(len(branch.value), "", object)
    for found in branch.bifurcations:
        kinds[found.point] = found.kind
    fixed = branch.amplitude * (branch.vary != "amplitude")
    groups = [
        [f"amplitude {amplitude:.6g}"] * bool(np.ptp(fixed))
        + [f"period {periods}"] * bool(branch.subharmonic.max() > 1)
        for amplitude, periods in zip(fixed, branch.subharmonic, strict=True)
    ]
    texts = [
        f"{', '.join([labels.setting(branch.vary, value), *groups[i]])}<br>"
        f"{kinds[i] or _stability(branch.stable[i])}, "
        f"largest multiplier {abs(branch.multipliers[0, i]):.6g}<br>"
        f"error {branch.error[i]:.1e}, status {branch.status[i]}"
        for i, value in enumerate(branch.value)
    ]
    x = labels.factor(branch.vary) * branch.value
    hidden = hidden_by_offset(branch.system, branch.input, branch.amplitude, branch.ac_gain)

    def drawn(name: str) -> Figure:
        gains = branch.ac_gain if name in hidden else branch.peak_gain
        y = gains[name] * np.where(branch.amplitude, branch.amplitude, 1.0)
        shown = "√2 rms of {} about its mean" if name in hidden else "max |{}|"
        arcs = _arcs(x, y, branch.stable, branch.segment, groups)
        return figure(
            "Periodic solutions",
            [*arcs, *_marks(x, y, kinds), _points(x, y, texts, shown.format(name))],
            xaxis=axis(labels.varied(branch.vary), x),
            yaxis=axis(labels.signal(name, shown), y if branch.vary == "omega" else None),
        )

    figures = [[drawn(name) for name in first_signals(list(branch.system.outputs))[0]]]
    rows = csv_tables.branch_rows(branch)
    return _contents(branch, labels, figures, texts, rows, _branch_command(branch))


def backbone_report(backbone: "Backbone", Hz: bool) -> Contents:
    labels, zeta = Labels(backbone.system, Hz), backbone.damping_ratio
    texts = [
        f"{labels.setting('omega', omega)}, amplitude {backbone.amplitude[i]:.6g}<br>"
        + (f"damping ratio {zeta[i]:.6g}" if zeta[i] else _stability(backbone.stable[i]))
        + f"<br>error {backbone.error[i]:.1e}"
        for i, omega in enumerate(backbone.omega)
    ]
    y, master = backbone.amplitude, backbone.master[0]
    along = {"Frequency": (labels.factor() * backbone.omega, labels.varied("omega"))}
    along |= {"Damping": (zeta, "Damping ratio")} if zeta.any() else {}
    figures = []
    for title, (x, label) in along.items():
        # With dissipation, the multipliers are those under the negative damping.
        arcs = _arcs(x, y, backbone.stable, 0 * x, [[]] * len(x))
        traces = [*([line(x, y, "backbone")] if zeta.any() else arcs), _points(x, y, texts)]
        yaxis = axis(labels.signal(master, "Amplitude of {}"))
        figures.append([figure(title, traces, xaxis=axis(label), yaxis=yaxis)])
    command = commands.command(
        "backbone",
        mode=backbone.mode,
        amplitude=np.abs(y).max(),
        master=",".join(backbone.master),
        tol=backbone.tol,
    )
    notes = ["Orbits and multipliers are those with the negative damping that keeps them going."]
    rows = csv_tables.backbone_rows(backbone)
    return _contents(backbone, labels, figures, texts, rows, command, notes * bool(zeta.any()))


def chart_report(chart: "Chart", Hz: bool) -> Contents:
    labels, (first, second) = Labels(chart.system, Hz, chart.input), chart.vary
    texts = [
        f"{labels.setting(first, chart.first[i])}, {labels.setting(second, chart.second[i])}<br>"
        f"{chart.special[i] or kind}<br>error {chart.error[i]:.1e}"
        for i, kind in enumerate(chart.kind)
    ]
    factors = np.array([labels.factor(first), labels.factor(second)])
    x, y = factors[:, None] * [chart.first, chart.second]
    (across, up), counts = (factors * chart._counts[:, :2]).T, np.minimum(chart._counts[:, 2], 2)
    traces = [
        markers(across[own], up[own], name, color=colour, size=5) | {"hoverinfo": "skip"}
        for count, (name, colour) in enumerate(_COUNTS.items())
        if (own := counts == count).any()
    ]
    for kind in dict.fromkeys(chart.kind.tolist()):
        is_drawn = (chart.kind[1:] == kind) & (np.diff(chart.curve) == 0)
        traces.append(_joined(x, y, is_drawn, kind, _CURVE_COLOURS.get(kind, "black")))
    traces += [*_marks(x, y, chart.special), _points(x, y, texts)]
    xaxis, yaxis = (
        axis(labels.varied(name), labels.factor(name) * np.array(ends))
        for name, ends in chart.vary.items()
    )
    command = commands.command(
        "chart",
        vary=commands.ranges(chart.vary),
        omega=chart.omega,
        amplitude=chart.amplitude,
        tol=chart.tol,
        input=commands.chosen_input(chart),
    )
    figures = [[figure("Bifurcations", traces, xaxis=xaxis, yaxis=yaxis, showlegend=True)]]
    notes = ["The dots count the stable orbits that were found on the lines of the search."]
    return _contents(chart, labels, figures, texts, csv_tables.chart_rows(chart), command, notes)


def _contents(
    result: "Branch | Backbone | Chart",
    labels: Labels,
    figures: list[list[Figure]],
    texts: list[str],
    rows: csv_tables.Rows,
    command: str,
    notes: Sequence[str] = (),
) -> Contents:
    names, left_out = first_signals(list(result.system.outputs))
    scripts = {}
    if samples := result._orbits:
        scripts["orbits"] = _orbits(vars(samples), labels, names, np.array(texts))
        if len(samples.point) < len(texts):
            left_out.append(
                f"The orbits are thinned: {len(samples.point):,} of the {len(texts):,} points keep "
                "theirs, and a click shows the nearest of those."
            )
    tables = [result.table(Hz=labels.Hz)]
    return Contents(
        result.system, tables, rows, command, figures, names, scripts, [*notes, *left_out]
    )


def _orbits(samples: dict[str, Any], labels: Labels, names: list[str], texts: Array) -> Any:
    """The data of orbits.js, from the fields of an `OrbitSamples`."""
    return {
        **{name: np.asarray(samples[name], float) for name in ("point", "period", "ends")},
        "signals": list(samples["signals"]),
        "real": np.real(samples["multipliers"]),
        "imaginary": np.imag(samples["multipliers"]),
        "inputLabel": labels.input and labels.signal(labels.input),
        "labels": [labels.signal(name) for name in names],
        "texts": texts,
    }


def _branch_command(branch: "Branch") -> str:
    span = branch._span or branch.value[[0, -1]]
    # Limit cycles that were followed from a Hopf point had no first orbit.
    has_start = not any(found.kind == "hopf" and not found.point for found in branch.bifurcations)
    doublings = int(np.log2(branch.subharmonic.max() // branch.subharmonic[0]))
    return commands.command(
        "branch",
        vary=commands.ranges({branch.vary: span}),
        omega=has_start and branch.vary != "omega" and branch.omega[0],
        amplitude=branch.vary != "amplitude"
        and ",".join(map(commands.number, dict.fromkeys(branch.amplitude))),
        subharmonic=branch.subharmonic[0] if branch.subharmonic[0] > 1 else None,
        guess=has_start and commands.guess(branch.system, branch.initial_states[:, 0]),
        all=bool(branch.search),
        doublings=not branch.search and (doublings or None),
        tol=branch.tol,
        input=commands.chosen_input(branch),
    )


def _stability(is_stable: bool) -> str:
    return "stable" if is_stable else "not stable"


def _arcs(
    x: Array, y: Array, stable: Array, segment: Array, groups: list[list[str]]
) -> list[Trace]:
    """A colour for each group of points, dashed where not stable.

    A bifurcation is not stable itself, so an arc that ends at one goes by its other end.
    """
    traces, is_arc, is_stable = [], np.diff(segment) == 0, stable[:-1] | stable[1:]
    for index, group in enumerate(map(list, dict.fromkeys(map(tuple, groups)))):
        is_own = is_arc & np.array([own == group for own in groups[1:]], bool)
        for stability, dash in ((True, "solid"), (False, "dash")):
            if (is_drawn := is_own & (is_stable == stability)).any():
                name = ", ".join([*group, _stability(stability)])
                traces.append(_joined(x, y, is_drawn, name, COLOURS[index % len(COLOURS)], dash))
    return traces


def _joined(x: Array, y: Array, is_drawn: Array, *style: str) -> Trace:
    """The marked arcs between consecutive points, as one line with gaps."""
    kept = np.flatnonzero(np.append(is_drawn, False) | np.append(False, is_drawn))
    gaps = np.flatnonzero(~is_drawn[kept[:-1]]) + 1
    broken = [np.insert(values[kept], gaps, np.nan) for values in (x, y)]
    return line(broken[0], broken[1], *style) | {"hoverinfo": "skip", "showlegend": True}


def _marks(x: Array, y: Array, kinds: Array) -> list[Trace]:
    return [
        markers(x[own], y[own], kind, symbol=symbol, **HOLLOW) | {"hoverinfo": "skip"}
        for kind, symbol in _SYMBOLS.items()
        if (own := kinds == kind).any()
    ]


def _points(x: Array, y: Array, texts: list[str], value: str = "") -> Trace:
    """Unseen, but hovered and clicked. ``value`` names y, if the texts do not have it."""
    first = f"{value} = %{{y:.6~g}}<br>" * bool(value)
    return markers(x, y, "", opacity=0, color="white") | {
        "meta": "orbits",
        "text": np.array(texts, str),
        "hovertemplate": first + "%{text}<extra></extra>",
        "showlegend": False,
    }
