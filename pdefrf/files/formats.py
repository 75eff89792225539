"""Which formats each result has, and the one way to write it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pdefrf.base.atomic import PathLike
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import Comm, on_root
from pdefrf.files import archive, csv_tables, matlab, toml_model, vtk

Writers = dict[str, Callable[[Any, PathLike], None]]
_ANY_SUFFIX = "*"


def _archived(kind: str) -> Writers:
    return {".npz": partial(archive.write_fields, kind)}


_WRITERS: dict[str, Writers] = {
    "response": {
        ".npz": archive.write_response,
        ".csv": csv_tables.write_response,
        ".mat": matlab.write_response,
    },
    "surface": {
        ".npz": archive.write_surface,
        ".vtu": vtk.write_surface,
        ".mat": matlab.write_surface,
    },
    "mode": {
        ".npz": archive.write_mode,
        ".csv": csv_tables.write_backbone,
        ".vtu": lambda mode, path: vtk.write_surface(mode.surface, path),
        ".mat": lambda mode, path: matlab.write_surface(mode.surface, path),
    },
    "orbit": {**_archived("orbit"), _ANY_SUFFIX: csv_tables.write_orbit},
    "branch": {**_archived("branch"), _ANY_SUFFIX: csv_tables.write_branch},
    "attractor": {**_archived("attractor"), _ANY_SUFFIX: csv_tables.write_section},
    "backbone": {**_archived("backbone"), ".csv": csv_tables.write_free_orbits},
    "chart": {**_archived("chart"), ".csv": csv_tables.write_chart},
    "basins": {**_archived("basins"), ".csv": csv_tables.write_basins},
    "spectrum": {
        **_archived("spectrum"),
        ".csv": lambda spectrum, path: csv_tables.write_spectra([spectrum], path),
    },
    "certificate": {".npz": archive.write_certificate},
    "tuning": {
        ".npz": archive.write_tuning,
        ".toml": lambda tuning, path: toml_model.write_model(tuning.system, path),
    },
    # Tables that the commands write beside a result
    "bifurcations": {".csv": csv_tables.write_bifurcations},
    "spectra": {".csv": csv_tables.write_spectra},
}


def save(kind: str, result: Any, path: PathLike, comm: Comm | None = None) -> None:
    """Write a result in the format that the path's suffix names. With comm, only rank 0 writes."""
    writers = _WRITERS[kind]
    if (write := writers.get(Path(path).suffix.lower(), writers.get(_ANY_SUFFIX))) is None:
        raise InputError(f"{path}: the name must end in {' or '.join(writers)}")
    on_root(comm, lambda: write(result, path))
