"""Results as the tables of CSV files. Frequencies are in rad/s."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.files.archive import BACKBONE, intermodulation_columns, response_contents
from pdefrf.model.driving import all_inputs, dynamics_behind
from pdefrf.numerics.waveform import AC_AND_MEAN, GAINS, phases

if TYPE_CHECKING:
    from pdefrf.results.attractor import Attractor
    from pdefrf.results.backbone import Backbone
    from pdefrf.results.basins import Basins
    from pdefrf.results.branch import Branch
    from pdefrf.results.chart import Chart
    from pdefrf.results.line_spectrum import LineSpectrum
    from pdefrf.results.normal_mode import NormalMode
    from pdefrf.results.orbit import Orbit
    from pdefrf.results.response import Response

# The header, and the rows below it
Rows = tuple[Sequence[str], Iterable[Sequence[Any]]]

RESPONSE_COLUMNS = ("rms_gain", "peak_gain", "magnitude", "phase", "error", "status", "thd")
THD_COLUMNS = ("thd_error", "thd_status")


def orbit_rows(orbit: "Orbit") -> Rows:
    """A row for each time. An output that is simply a state is not repeated."""
    states = dict(zip(orbit.system.states, orbit.states, strict=True))
    dynamics = dynamics_behind(orbit)
    angles = orbit.subharmonic * phases(len(orbit.time))
    columns = {**all_inputs(dynamics, angles, orbit.amplitude, orbit.omega), **states}
    for name, values in orbit.outputs.items():
        if name not in columns:
            columns[name] = values
        elif orbit.system.outputs[name].strip() != name:
            columns[f"outputs.{name}"] = values
    rows = np.column_stack([orbit.time, *columns.values()])
    return ["time (t)" if "time" in columns else "time", *columns], rows.tolist()


def branch_rows(branch: "Branch") -> Rows:
    """A row for each point and output."""
    before = {
        "point": np.arange(len(branch.value)),
        "value": branch.value,
        "omega": branch.omega,
        "amplitude": branch.amplitude,
    }
    after = {
        "error": branch.error,
        "status": branch.status,
        "stable": np.where(branch.stable, "true", "false"),
        "largest_multiplier": np.abs(branch.multipliers[0]),
        "subharmonic": branch.subharmonic,
        "segment": branch.segment,
        "free_offset": np.where(branch.free_offset, "true", "false"),
    }
    rows = (
        [
            *(column[point] for column in before.values()),
            output,
            *(getattr(branch, gain)[output][point] for gain in GAINS),
            *(column[point] for column in after.values()),
            *(getattr(branch, gain)[output][point] for gain in AC_AND_MEAN),
        ]
        for point in before["point"]
        for output in branch.system.outputs
    )
    return [*before, "output", *GAINS, *after, *AC_AND_MEAN], rows


def section_rows(attractor: "Attractor") -> Rows:
    """A row for each point of the Poincaré section."""
    return attractor.system.states, attractor.section.T.tolist()


def bifurcation_rows(branch: "Branch") -> Rows:
    rows = [(*found, branch.subharmonic[found.point]) for found in branch.bifurcations]
    return ["kind", "value", "error", "point", "subharmonic"], rows


def response_rows(response: "Response") -> Rows:
    arrays = response_contents(response)[1]
    grid = np.meshgrid(response.omega, response.amplitude, arrays["outputs"], indexing="ij")
    columns = {
        **dict(zip(("omega", "amplitude", "output"), grid, strict=True)),
        **{name: arrays[name].T for name in RESPONSE_COLUMNS},
        "method": response.method_used.T[..., None],
        **{name: arrays[name].T for name in THD_COLUMNS},
        "free_offset": np.where(response.free_offset.T[..., None], "true", "false"),
        **{name: arrays[name].T for name in (*AC_AND_MEAN, *intermodulation_columns(response))},
        "coexists": np.where(response.coexists.T[..., None], "true", "false"),
        "jumps": response.jumps.T[..., None],
    }
    cells = (np.broadcast_to(column, grid[0].shape).ravel().tolist() for column in columns.values())
    return list(columns), zip(*cells, strict=True)


def line_rows(spectra: Iterable["LineSpectrum"]) -> Rows:
    """A row for each line that is resolved. Those of a motion without lines have no k and l."""
    rows = (
        [found.omega, found.amplitude, output, found.frequency[i], size[i], found.error[output][i]]
        + (["", ""] if found.orders is None else found.orders[i].tolist())
        for found in spectra
        for output, size in found.size.items()
        for i in np.flatnonzero(np.isfinite(size))
    )
    return ["omega", "amplitude", "output", "frequency", "size", "error", "k", "l"], rows


def backbone_rows(backbone: "Backbone") -> Rows:
    columns = {name: getattr(backbone, name).tolist() for name in BACKBONE}
    columns["stable"] = np.where(backbone.stable, "true", "false").tolist()
    columns.update(error=backbone.error.tolist(), energy=backbone.energy.tolist())
    return list(columns), zip(*columns.values(), strict=True)


def chart_rows(chart: "Chart") -> Rows:
    names = ("curve", "kind", "first", "second", "error", "special")
    return names, zip(*(getattr(chart, name).tolist() for name in names), strict=True)


def basin_rows(basins: "Basins") -> Rows:
    """A row for each cell."""
    grid = np.meshgrid(*basins.centres, indexing="ij")
    rows = zip(*(column.ravel().tolist() for column in (*grid, basins.label)), strict=True)
    return [*basins.system.states, "steady state"], rows


def mode_rows(mode: "NormalMode") -> Rows:
    columns = [getattr(mode.backbone, name).tolist() for name in BACKBONE]
    return BACKBONE, zip(*columns, strict=True)
