"""Which formats each result has, and the one way to write it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pdefrf.base.atomic import PathLike, write_csv
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import Comm, on_root
from pdefrf.files import archive, csv_tables, matlab, toml_model, vtk
from pdefrf.files.report.document import REPORTS, write_report

Writer = Callable[[Any, PathLike], None]
_ANY_SUFFIX = "*"


def _csv(rows: Callable[[Any], csv_tables.Rows]) -> Writer:
    return lambda result, path: write_csv(path, *rows(result))


def _by_fields(kind: str, suffix: str, rows: Callable[[Any], csv_tables.Rows]) -> dict[str, Writer]:
    return {".npz": partial(archive.write_fields, kind), suffix: _csv(rows)}


_WRITERS: dict[str, dict[str, Writer]] = {
    "response": {
        ".npz": archive.write_response,
        ".csv": _csv(csv_tables.response_rows),
        ".mat": matlab.write_response,
    },
    "surface": {
        ".npz": archive.write_surface,
        ".vtu": vtk.write_surface,
        ".mat": matlab.write_surface,
    },
    "mode": {
        ".npz": archive.write_mode,
        ".csv": _csv(csv_tables.mode_rows),
        ".vtu": lambda mode, path: vtk.write_surface(mode.surface, path),
        ".mat": lambda mode, path: matlab.write_surface(mode.surface, path),
    },
    "orbit": _by_fields("orbit", _ANY_SUFFIX, csv_tables.orbit_rows),
    "branch": _by_fields("branch", _ANY_SUFFIX, csv_tables.branch_rows),
    "attractor": _by_fields("attractor", _ANY_SUFFIX, csv_tables.section_rows),
    "backbone": _by_fields("backbone", ".csv", csv_tables.backbone_rows),
    "chart": _by_fields("chart", ".csv", csv_tables.chart_rows),
    "basins": _by_fields("basins", ".csv", csv_tables.basin_rows),
    "spectrum": _by_fields("spectrum", ".csv", lambda found: csv_tables.line_rows([found])),
    "certificate": {".npz": archive.write_certificate},
    "tuning": {
        ".npz": archive.write_tuning,
        ".toml": lambda tuning, path: toml_model.write_model(tuning.system, path),
    },
    # Tables that the commands write beside a result
    "bifurcations": {".csv": _csv(csv_tables.bifurcation_rows)},
    "spectra": {".csv": _csv(csv_tables.line_rows)},
}


def save(kind: str, result: Any, path: PathLike, comm: Comm | None = None) -> None:
    """Write a result in the format that the path's suffix names. With comm, only rank 0 writes."""
    writers = _WRITERS[kind] | ({".html": partial(write_report, kind)} if kind in REPORTS else {})
    if (write := writers.get(Path(path).suffix.lower(), writers.get(_ANY_SUFFIX))) is None:
        raise InputError(f"{path}: the name must end in {' or '.join(writers)}")
    on_root(comm, lambda: write(result, path))
