"""Results as CSV files. Frequencies are in rad/s."""

from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.atomic import PathLike, write_csv
from pdefrf.files.archive import BACKBONE, response_contents
from pdefrf.model.system import dynamics_of
from pdefrf.numerics.waveform import GAINS

if TYPE_CHECKING:
    from pdefrf.results.attractor import Attractor
    from pdefrf.results.branch import Branch
    from pdefrf.results.normal_mode import NormalMode
    from pdefrf.results.orbit import Orbit
    from pdefrf.results.response import Response

RESPONSE_COLUMNS = ("rms_gain", "peak_gain", "magnitude", "phase", "error", "status", "thd")
THD_COLUMNS = ("thd_error", "thd_status")


def write_orbit(orbit: "Orbit", path: PathLike) -> None:
    """A row for each time. An output that is simply a state is not repeated."""
    states = dict(zip(orbit.system.states, orbit.states, strict=True))
    excitation = dynamics_of(orbit.system, orbit.input).excitation
    inputs = excitation(orbit.omega * orbit.time, orbit.amplitude, orbit.omega).T
    columns = {**dict(zip(excitation.inputs, inputs, strict=True)), **states}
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
        ]
        for point in before["point"]
        for output in branch.system.outputs
    )
    write_csv(path, [*before, "output", *GAINS, *after], rows)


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
    }
    cells = (np.broadcast_to(column, grid[0].shape).ravel().tolist() for column in columns.values())
    write_csv(path, list(columns), zip(*cells, strict=True))


def write_backbone(mode: "NormalMode", path: PathLike) -> None:
    columns = [getattr(mode.backbone, name).tolist() for name in BACKBONE]
    write_csv(path, BACKBONE, zip(*columns, strict=True))
