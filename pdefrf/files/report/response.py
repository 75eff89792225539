"""The report of a sweep. response.js draws it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.status import Status
from pdefrf.files.archive import BY_POINT, STORED
from pdefrf.files.csv_tables import response_rows
from pdefrf.files.report import commands
from pdefrf.files.report.contents import Contents, Labels, first_signals, spread
from pdefrf.model.driving import driven_names, hidden_by_offset

if TYPE_CHECKING:
    from pdefrf.results.response import Response

# Limit: the numbers that a page holds, about 4 MB. An output at a point has three for each line,
# and the second number for its gains and its row of the table.
_MOST_NUMBERS, _PER_ROW = 750_000, 45
# Limit: the amplitudes that are kept, before any frequency is left out.
_FEWEST_AMPLITUDES = 12
_QUANTITIES = ("rms_gain", "ac_gain", "peak_gain", "magnitude", "phase", "thd", "error")


def response_report(whole: "Response", Hz: bool) -> Contents:
    names, notes = first_signals(list(whole.status))
    rows, columns = _shown_points(whole, names)
    response, labels = _part(whole, rows, columns), Labels(whole.system, Hz, whole.input)
    distinct = len(np.unique(whole.amplitude)), len(np.unique(whole.omega))
    is_thinned = (len(rows), len(columns)) != distinct
    if is_thinned:
        notes.append(
            f"The grid is thinned: the figures and the table to download have {len(rows):,} of the "
            f"{distinct[0]:,} amplitudes and {len(columns):,} of the {distinct[1]:,} frequencies, "
            "with the highest gain of each output."
        )
    hidden = hidden_by_offset(whole.system, whole.input, whole.amplitude[:, None], whole.ac_gain)
    words = np.unique([response.status[name] for name in names])
    view = {
        "omega": response.omega,
        "amplitude": response.amplitude,
        "factor": labels.factor(),
        "frequencyUnit": labels.frequency_unit,
        "frequencyLabel": labels.varied("omega"),
        "amplitudeLabel": labels.varied("amplitude"),
        "driven": driven_names(response),
        "inputLabel": None if whole.system.forcing else labels.signal(whole.input),
        "tol": response.tol,
        "statuses": words,
        "orders": response.line_orders.astype(np.int32),
        "tones": response.tones,
        "coexists": response.coexists.astype(np.uint8),
        "jumps": response.jumps.astype(np.int32),
        "outputs": [_output(response, name, labels, words, name in hidden) for name in names],
    }
    table = response_rows(response if is_thinned else whole)
    return Contents(
        whole.system,
        [whole.table(Hz=Hz)],
        table,
        _command(whole),
        choices=names,
        scripts={"response": view},
        notes=notes,
        title=f"Response to {driven_names(whole)} over frequency and amplitude",
    )


def _shown_points(response: "Response", names: list[str]) -> tuple[Array, Array]:
    """The rows and columns, by increasing amplitude and frequency."""
    rows, columns = (
        np.unique(grid, return_index=True)[1] for grid in (response.amplitude, response.omega)
    )
    most = _MOST_NUMBERS // (len(names) * (3 * len(response.line_orders) + _PER_ROW))
    kept_rows = spread(len(rows), max(most // len(columns), _FEWEST_AMPLITUDES))
    kept_columns = spread(len(columns), max(most // len(kept_rows), 2))
    for name in names:
        gains = np.where(response.status[name] == Status.OK, response.ac_gain[name], 0.0)
        row, column = divmod(int(gains[np.ix_(rows, columns)].argmax()), len(columns))
        kept_rows, kept_columns = np.union1d(kept_rows, [row]), np.union1d(kept_columns, [column])
    return rows[kept_rows], columns[kept_columns]


def _part(response: "Response", rows: Array, columns: Array) -> "Response":
    at = np.ix_(rows, columns)
    parts: dict[str, Any] = {name: getattr(response, name)[at] for name in BY_POINT}
    parts |= {name: {n: own[at] for n, own in getattr(response, name).items()} for name in STORED}
    parts |= {n: getattr(response, n)[columns] for n in ("omega", "amplitude_limit", "tones")}
    return replace(response, amplitude=response.amplitude[rows], **parts)


def _output(
    response: "Response", name: str, labels: Labels, words: Array, is_ac: bool
) -> dict[str, Any]:
    """Its tables have the shape (amplitude, omega), and its lines a third axis."""
    lines = np.concatenate([response.harmonics[name], response.other_lines[name]], axis=-1)
    errors = np.dstack([response.harmonic_error[name], response.other_line_error[name]])
    over, under = labels.unit(name), labels.unit(labels.amplitude_name)
    # Single precision would lose a gain beyond 1e±38, so the lines are taken over the rms gain.
    scale = np.where(response.rms_gain[name] > 0, response.rms_gain[name], 1.0)[..., None]
    return {
        **{key: getattr(response, key)[name] for key in _QUANTITIES},
        "name": name,
        "label": labels.signal(name),
        "gainUnit": f"{over} per {under}" if over and under and over != under else "",
        "firstGain": "ac_gain" if is_ac else "rms_gain",
        "status": np.searchsorted(words, response.status[name]).astype(np.uint8),
        "real": (lines.real / scale).astype(np.float32),
        "imaginary": (lines.imag / scale).astype(np.float32),
        "lineError": (errors / scale).astype(np.float32),
    }


def _command(response: "Response") -> str:
    return commands.command(
        "sweep",
        omega=commands.grid(response.omega),
        amplitude=commands.grid(response.amplitude),
        tol=response.tol,
        thd_tol=response.thd_tol,
        method=response.method,
        past_folds=bool(response.jumps.any()),
        no_search=not (response.searched or response.proved_unique),
        input=commands.chosen_input(response),
    )
