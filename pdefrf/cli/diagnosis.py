"""Checks of an installation, each in its own process, since a broken library may crash."""

import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

import pdefrf
from pdefrf.pde.stack import WAYS_TO_INSTALL, require_dolfinx, require_gmsh

# Limit: a check that takes longer than this has failed.
_SECONDS = 120


@dataclass(frozen=True)
class Finding:
    """The outcome of one check: "ok", "warning" or "FAILED", with a cure unless it is ok."""

    name: str
    status: str
    detail: str
    cure: str = ""


def _versions() -> str:
    names = ("numpy", "scipy", "sympy", "matplotlib")
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    return f"pdefrf {pdefrf.__version__}, Python {platform.python_version()}, {libraries}"


def _dolfinx() -> str:
    require_dolfinx()
    import dolfinx
    from petsc4py import PETSc

    version = ".".join(map(str, PETSc.Sys.getVersion()))
    return (
        f"DOLFINx {dolfinx.__version__}, PETSc {version}, scalar type {PETSc.ScalarType.__name__}"
    )


def _mpi() -> str:
    beside_python = Path(sys.executable).with_name("mpiexec")
    launcher = str(beside_python) if beside_python.exists() else "mpiexec"
    program = (
        "from mpi4py import MPI\n"
        "ranks = MPI.COMM_WORLD.allreduce(1)\n"
        "assert ranks == 2, 'mpiexec and mpi4py belong to different MPI libraries'\n"
        "if MPI.COMM_WORLD.rank == 0: print(*MPI.get_vendor()[:1], end=' ')\n"
    )
    done = _run([launcher, "-n", "2", sys.executable, "-c", program])
    if done.returncode:
        raise RuntimeError(_last_line(done))
    return f"{done.stdout}ran two ranks, started by {launcher}"


def _lu_solver() -> str:
    require_dolfinx()
    from petsc4py import PETSc

    matrix = PETSc.Mat().createAIJ(
        (2, 2), csr=([0, 1, 2], [1, 0], [2.0, 1.0]), comm=PETSc.COMM_SELF
    )
    solution, right = matrix.createVecs()
    right.set(1.0)
    factors = PETSc.PC().create(PETSc.COMM_SELF)
    factors.setOperators(matrix)
    factors.setType("lu")
    factors.setFactorSolverType("mumps")
    factors.apply(right, solution)
    if solution.array.tolist() != [1.0, 0.5]:
        raise RuntimeError(f"MUMPS gave the wrong solution {solution.array}")
    return "MUMPS solved a system"


def _compiler() -> str:
    from pdefrf.pde.jit import cache_folder
    from pdefrf.pde.meshes.distribution import abstract_mesh

    # isort: split
    import ufl
    from dolfinx import fem
    from mpi4py import MPI

    cache_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache_folder()) as empty:
        form = 1 * ufl.dx(abstract_mesh(1))
        fem.compile_form(MPI.COMM_SELF, form, jit_options={"cache_dir": empty})
    return f"compiled a form in {cache_folder()}"


def _locks() -> str:
    from pdefrf.pde.jit import cache_folder

    sources = cache_folder().parent.glob("*.c")
    if stale := [path for path in sources if not path.with_suffix(".c.cached").exists()]:
        raise RuntimeError(f"{len(stale)} stale lock(s), such as {stale[0]}")
    return "no stale locks"


def _libraries() -> str:
    from pdefrf.pde.jit import damaged_libraries

    if damaged := damaged_libraries():
        raise RuntimeError(f"{len(damaged)} damaged form(s), such as {damaged[0]}")
    return "no damaged forms"


def _gmsh() -> str:
    return f"Gmsh {require_gmsh().__version__} made {len(pdefrf.disk_mesh(0.5).cells)} triangles"


def _rendering() -> str:
    from pdefrf.plots.scene import render

    if not render(np.eye(3), np.array([[0, 1, 2]]), [])[..., 3].any():
        raise RuntimeError("the picture came out empty")
    return f"PyVista {metadata.version('pyvista')} drew a triangle off screen"


_CHECKS: dict[str, tuple[Callable[[], str], str]] = {
    "versions": (_versions, "Install pdefrf again with pip, which brings these."),
    "DOLFINx": (_dolfinx, WAYS_TO_INSTALL),
    "MPI": (
        _mpi,
        "Use the mpiexec of the environment that has mpi4py. If MPI aborts as it starts, "
        "export UCX_TLS=self,sm,tcp.",
    ),
    "LU solver": (_lu_solver, "Use a PETSc built with MUMPS; all three ways to install have one."),
    "JIT compiler": (
        _compiler,
        "sudo apt-get install gcc python3-dev, and set XDG_CACHE_HOME to a writable folder.",
    ),
    "JIT locks": (
        _locks,
        "Unless a compiler is running, delete each such .c file. They make DOLFINx scripts time "
        "out; pdefrf clears its own.",
    ),
    "JIT cache": (
        _libraries,
        "None is needed: pdefrf compiles such a form again. If it recurs, check that disk.",
    ),
    "Gmsh": (
        _gmsh,
        "pip install gmsh, and sudo apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 "
        "libxinerama1 libgomp1.",
    ),
    "rendering": (
        _rendering,
        "pip install pyvista, sudo apt-get install libosmesa6, and unset DISPLAY if no screen is "
        "there; or pass --no-plots.",
    ),
}
_NEED_DOLFINX = ("LU solver", "JIT compiler", "JIT locks", "JIT cache")
_ONLY_WARN = ("JIT locks", "JIT cache")


def diagnose() -> list[Finding]:
    """Run every check."""
    findings: dict[str, Finding] = {}
    for name, (_, cure) in _CHECKS.items():
        if name in _NEED_DOLFINX and findings["DOLFINx"].status != "ok":
            findings[name] = Finding(name, "warning", "not checked, for want of DOLFINx")
            continue
        done = _run([sys.executable, "-m", __name__, name])
        if done.returncode:
            status = "warning" if name in _ONLY_WARN else "FAILED"
            findings[name] = Finding(name, status, _last_line(done).removesuffix(cure), cure)
        else:
            findings[name] = Finding(name, "ok", done.stdout.strip())
    return list(findings.values())


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    # A child must not take itself for a rank of the mpiexec that started this process.
    of_launcher = ("PMI_", "PMIX_", "OMPI_COMM_", "HYDRA_", "HYDI_")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(of_launcher)}
    try:
        return subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True,
            timeout=_SECONDS, check=False,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def _last_line(done: subprocess.CompletedProcess[str]) -> str:
    lines = done.stderr.strip().splitlines()
    if done.returncode < 0 or not lines:
        return f"the check crashed with code {done.returncode}"
    return lines[-1].partition("Error: ")[2] or lines[-1]


if __name__ == "__main__":
    print(_CHECKS[sys.argv[1]][0]())
