"""The Duffing branch with its multipliers and folds, side by side with AUTO-07p.

Both follow x'' + 0.05 x' + x + 0.1 x^3 = 0.18 sin ωt from ω = 0.5 to 2, in about as many steps.
pdefrf runs at tol = 1e-3, and AUTO on the coarsest mesh that gives the folds at least as well,
judged by a fine run of its own. `ratio_to_coarsest` asks AUTO only for folds within 1e-4.

Times are CPU times. They leave out AUTO's compilation and Python's imports, and include the start
of AUTO's executable.

    python -m benchmarks.duffing_branch
"""

import os
import resource
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pdefrf

AUTO = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))

# AUTO finds multipliers only for autonomous systems, so an oscillator supplies the sine.
EQUATIONS = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision, intent(out) :: f(ndim)
  double precision, intent(inout) :: dfdu(ndim, ndim), dfdp(ndim, *)
  double precision :: pull
  pull = 1 - u(3)**2 - u(4)**2
  f(1) = u(2)
  f(2) = par(2)*u(3) - 0.05d0*u(2) - u(1) - 0.1d0*u(1)**3
  f(3) = pull*u(3) + par(1)*u(4)
  f(4) = pull*u(4) - par(1)*u(3)
  if (ijac == 0) return
  dfdu(1, :) = [0d0, 1d0, 0d0, 0d0]
  dfdu(2, :) = [-1 - 0.3d0*u(1)**2, -0.05d0, par(2), 0d0]
  dfdu(3, :) = [0d0, 0d0, pull - 2*u(3)**2, par(1) - 2*u(3)*u(4)]
  dfdu(4, :) = [0d0, 0d0, -par(1) - 2*u(3)*u(4), pull - 2*u(4)**2]
  if (ijac == 1) return
  dfdp(:, 1) = [0d0, 0d0, u(4), -u(3)]
  dfdp(:, 2) = [0d0, u(3), 0d0, 0d0]
end subroutine

subroutine stpnt(ndim, u, par, t)
  integer, intent(in) :: ndim
  double precision, intent(inout) :: u(ndim), par(*)
  double precision, intent(in) :: t
  double precision :: turn
  turn = 8*atan(1d0)
  par(1:2) = [0.5d0, 0.18d0]
  par(11) = turn/par(1)
  u = [0.24d0*sin(turn*t), 0.12d0*cos(turn*t), sin(turn*t), cos(turn*t)]
end subroutine
""" + "".join(f"subroutine {name}\nend\n" for name in ("bcnd", "icnd", "fopt", "pvls"))

CONSTANTS = """
NDIM=4, IPS=2, IRS=0, ILP=1, ICP=[1, 11], NTST={intervals}, NCOL=4, IAD=3, ISP=2, ISW=1, IPLT=0
NMX=1000, NPR=1000, MXBF=0, IID=2, ITMX=8, ITNW=7, NWTN=3, JAC=1
EPSL={tol}, EPSU={tol}, EPSS={tol}, DS=0.02, DSMIN=1e-6, DSMAX=0.1, IADS=1
THL={{11: 0.0}}, UZSTOP={{1: 2.0}}
"""


def compile_auto(folder: Path, source: str) -> None:
    objects = sorted((AUTO / "lib").glob("*.o"))
    if not objects or shutil.which("gfortran") is None:
        raise SystemExit("This benchmark needs AUTO-07p: sudo apt-get install auto-07p gfortran")
    (folder / "model.f90").write_text(source)
    command = ["gfortran", "-O2", "-fopenmp", "model.f90", *objects, "-o", "model"]
    subprocess.run(command, cwd=folder, check=True)


def run_auto(folder: Path, intervals: int, tol: float = 1e-5, changes: str = "") -> str:
    return subprocess.run(
        [folder / "model"],
        input=CONSTANTS.format(intervals=intervals, tol=tol) + changes,
        cwd=folder,
        env={**os.environ, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def auto_figures(folder: Path, intervals: int, tol: float = 1e-5) -> tuple[np.ndarray, int]:
    """The folds' frequencies, and the number of points."""
    run_auto(folder, intervals, tol)
    rows = auto_rows(folder)
    return rows[rows[:, 2] == 5][:, 4], len(rows)


def auto_rows(folder: Path) -> np.ndarray:
    """The last run's curve: branch, point, type, label, the first parameter, and so on."""
    lines = [line.split() for line in (folder / "fort.7").read_text().splitlines()]
    return np.array([line for line in lines if line[0] != "0"], dtype=float)


def run_pdefrf(system: pdefrf.System) -> pdefrf.Branch:
    return pdefrf.branch(system, vary="omega", span=(0.5, 2.0), amplitude=0.18, tol=1e-3)


def coarsest_auto(folder: Path, exact: np.ndarray, accuracy: float) -> tuple[int, float, int]:
    """The fewest mesh intervals that are accurate enough, the folds' error, and the points."""
    for intervals in range(4, 100):
        folds, points = auto_figures(folder, intervals)
        if folds.shape == exact.shape and (error := np.abs(folds - exact).max()) <= accuracy:
            return intervals, float(error), points
    raise SystemExit(f"AUTO does not reach {accuracy:.0e}")


def cpu_seconds(work: Callable[[], object]) -> float:
    def clock() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    start = clock()
    work()
    return clock() - start


def measure() -> dict[str, float]:
    duffing, beam = pdefrf.load_model("duffing"), pdefrf.load_model("fey-beam")
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        compile_auto(folder, EQUATIONS)
        exact, _ = auto_figures(folder, 400, 1e-9)
        found = run_pdefrf(duffing)
        error = float(np.abs([fold.value for fold in found.bifurcations] - exact).max())
        intervals, auto_error, auto_points = coarsest_auto(folder, exact, error)
        coarsest = coarsest_auto(folder, exact, 1e-4)[0]
        runs = [partial(run_auto, folder, count) for count in (intervals, coarsest)]
        runs.append(partial(run_pdefrf, duffing))
        times = [[cpu_seconds(run) for run in runs] for _ in range(15)]
        span = 2 * np.pi * 9.9, 2 * np.pi * 3.0
        beam_time = cpu_seconds(lambda: pdefrf.branch(beam, vary="omega", span=span, amplitude=15))
    auto_time, coarsest_time, own_time = map(statistics.median, zip(*times, strict=True))
    return {
        "auto_seconds": auto_time,
        "pdefrf_seconds": own_time,
        "ratio": own_time / auto_time,
        "ratio_to_coarsest": own_time / coarsest_time,
        "auto_fold_error": auto_error,
        "pdefrf_fold_error": error,
        "auto_points": auto_points,
        "pdefrf_points": len(found.value),
        "auto_intervals": intervals,
        "beam_seconds": beam_time,
    }


if __name__ == "__main__":
    for key, value in measure().items():
        print(f"{key:20}{value:.3g}")
