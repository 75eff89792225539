"""Loading DOLFINx and Gmsh, with an error that says what to do when that fails."""

import signal
import threading
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from pdefrf.base.errors import MissingDependencyError
from pdefrf.base.parallel import launch, world

DOLFINX_SERIES = "0.11"

WAYS_TO_INSTALL = (
    f"Install DOLFINx {DOLFINX_SERIES} in one of three ways: "
    '(1) with pip, on Linux x86-64 and Python 3.12+: pip install ".[fenics]" in a clone of pdefrf; '
    "(2) with conda: conda env create -f environment.yml; "
    "(3) with Docker: docker/Dockerfile, on the image dolfinx/dolfinx:v0.11.0. "
    "The methods auto, periodic, fourier and simulate need none of these."
)


def has_dolfinx() -> bool:
    """Whether it is installed. This does not load it."""
    try:
        return all(map(find_spec, ("dolfinx", "mpi4py")))
    except (ImportError, ValueError):
        return False


def expect_dolfinx() -> None:
    """Refuse at once if DOLFINx is not installed, but leave loading it to whoever needs it."""
    if not has_dolfinx():
        require_dolfinx()


def load_on_all_ranks() -> None:
    """PETSc starts collectively, so one rank of several cannot leave it until it needs it."""
    if launch()[1] > 1:
        with suppress(MissingDependencyError):
            require_dolfinx()


@cache
def require_dolfinx() -> None:
    """Start MPI and load DOLFINx, in that order: the wheel finds its MPI library no other way."""
    on_broken_pipe = signal.getsignal(signal.SIGPIPE) if hasattr(signal, "SIGPIPE") else None
    try:
        world()
        import dolfinx
        from petsc4py import PETSc
    except (ImportError, OSError, RuntimeError) as error:
        raise MissingDependencyError(
            f"finite elements need DOLFINx, which failed to load ({error}). {WAYS_TO_INSTALL}"
        ) from error
    # Undo PETSc's handler of SIGPIPE, which reports a closed pipe, as after `| head`, as a crash.
    if on_broken_pipe is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, on_broken_pipe)
    check_build(dolfinx.__version__, PETSc.ScalarType)


def check_build(version: str, scalar_type: Any) -> None:
    """Refuse a DOLFINx of another series, or one whose PETSc does not use real doubles."""
    if version.split(".")[:2] != DOLFINX_SERIES.split("."):
        raise MissingDependencyError(
            f"pdefrf needs DOLFINx {DOLFINX_SERIES}, but {version} is installed. {WAYS_TO_INSTALL}"
        )
    if np.dtype(scalar_type) != np.float64:
        raise MissingDependencyError(
            f"pdefrf needs a real, double-precision PETSc, but this one uses "
            f"{np.dtype(scalar_type)}. In the Docker image, run `source dolfinx-real-mode`; with "
            "conda, install petsc=*=real*; with pip, use dolfinx-solver-real."
        )


def require_gmsh() -> Any:
    """The gmsh module."""
    try:
        import gmsh
    except ImportError as error:
        raise MissingDependencyError(f"meshes need Gmsh ({error}). {WAYS_TO_INSTALL}") from error
    except OSError as error:
        raise MissingDependencyError(
            f"Gmsh lacks a system library ({error}). On Debian or Ubuntu: sudo apt-get install "
            "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from error
    return gmsh
