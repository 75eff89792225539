"""Results as CSV files. Frequencies are in rad/s."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.atomic import PathLike, write_csv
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

RESPONSE_COLUMNS = ("rms_gain", "peak_gain", "magnitude", "phase", "error", "status", "thd")
THD_COLUMNS = ("thd_error", "thd_status")


def write_orbit(orbit: "Orbit", path: PathLike) -> None:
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
    write_csv(path, ["time (t)" if "time" in columns else "time", *columns], rows.tolist())


def write_branch(branch: "Branch", path: PathLike) -> None:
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
    write_csv(path, [*before, "output", *GAINS, *after, *AC_AND_MEAN], rows)


def write_section(attractor: "Attractor", path: PathLike) -> None:
    """A row for each point of the Poincaré section."""
    write_csv(path, attractor.system.states, attractor.section.T.tolist())


def write_bifurcations(branch: "Branch", path: PathLike) -> None:
    rows = [(*found, branch.subharmonic[found.point]) for found in branch.bifurcations]
    write_csv(path, ["kind", "value", "error", "point", "subharmonic"], rows)


def write_response(response: "Response", path: PathLike) -> None:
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
    write_csv(path, list(columns), zip(*cells, strict=True))


def write_spectra(spectra: Iterable["LineSpectrum"], path: PathLike) -> None:
    """A row for each line that is resolved. Those of a motion without lines have no k and l."""
    rows = (
        [found.omega, found.amplitude, output, found.frequency[i], size[i], found.error[output][i]]
        + (["", ""] if found.orders is None else found.orders[i].tolist())
        for found in spectra
        for output, size in found.size.items()
        for i in np.flatnonzero(np.isfinite(size))
    )
    write_csv(path, ["omega", "amplitude", "output", "frequency", "size", "error", "k", "l"], rows)


def write_free_orbits(backbone: "Backbone", path: PathLike) -> None:
    columns = {name: getattr(backbone, name).tolist() for name in BACKBONE}
    columns["stable"] = np.where(backbone.stable, "true", "false").tolist()
    columns.update(error=backbone.error.tolist(), energy=backbone.energy.tolist())
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def write_chart(chart: "Chart", path: PathLike) -> None:
    names = ("curve", "kind", "first", "second", "error", "special")
    write_csv(path, names, zip(*(getattr(chart, name).tolist() for name in names), strict=True))


def write_basins(basins: "Basins", path: PathLike) -> None:
    """A row for each cell."""
    grid = np.meshgrid(*basins.centres, indexing="ij")
    rows = zip(*(column.ravel().tolist() for column in (*grid, basins.label)), strict=True)
    write_csv(path, [*basins.system.states, "steady state"], rows)


def write_backbone(mode: "NormalMode", path: PathLike) -> None:
    columns = [getattr(mode.backbone, name).tolist() for name in BACKBONE]
    write_csv(path, BACKBONE, zip(*columns, strict=True))
