"""Loading DOLFINx and Gmsh, with an error that says what to do when that fails."""

import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from pdefrf.base.errors import MissingDependencyError
from pdefrf.base.parallel import Comm, launch, launched_world, on_every_rank, starting, world
from pdefrf.base.signals import interrupts_deferred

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


def start_together(comm: Comm | None) -> None:
    """Start PETSc on all ranks, if all share this call and none has started it yet. Collective.

    PETSc's start waits for every rank of its own world, PETSc.COMM_WORLD. So that world is MPI's
    only here, where all ranks are known to come. Anywhere else, a rank starts PETSc for itself.
    """
    if launch()[1] == 1 or not has_dolfinx():
        return
    with suppress(ImportError, OSError, RuntimeError):  # `require_dolfinx` explains these.
        everyone = world()
        is_shared = comm is None or comm.size == everyone.size
        if is_shared and not any(on_every_rank(comm or everyone, _has_petsc_started)):
            _start_petsc(everyone)


def require_dolfinx_on(comm: Comm | None) -> None:
    """Load DOLFINx on these ranks, by default all. If one cannot, all raise. Collective."""
    start_together(comm)
    on_every_rank(launched_world() if comm is None else comm, require_dolfinx)


@cache
def require_dolfinx() -> None:
    """Start MPI and load DOLFINx, in that order: the wheel finds its MPI library no other way."""
    try:
        world()
        from mpi4py import MPI

        _start_petsc(MPI.COMM_SELF if launch()[1] > 1 else MPI.COMM_WORLD)
        # An interrupted import of an extension cannot be tried again.
        with starting, interrupts_deferred():
            import dolfinx
            from petsc4py import PETSc
    except (ImportError, OSError, RuntimeError) as error:
        raise MissingDependencyError(
            f"finite elements need DOLFINx, which failed to load ({error}). {WAYS_TO_INSTALL}"
        ) from error
    check_build(dolfinx.__version__, PETSc.ScalarType)


def _has_petsc_started() -> bool:
    return "petsc4py.PETSc" in sys.modules and sys.modules["petsc4py.PETSc"].Sys.isInitialized()


def _start_petsc(comm: Comm) -> None:
    with starting, interrupts_deferred():
        if not _has_petsc_started():
            import petsc4py

            petsc4py.init([sys.executable, "-no_signal_handler"], comm=comm)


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
