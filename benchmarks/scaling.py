"""Large solves, several ranks, and start-up."""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import pdefrf
from benchmarks.timing import REPEATS, Row, command, faster, load_libraries, peak_megabytes, timed

_NEW_MODEL = '[equations]\nx = "v"\nv = "u - x - v - 0.3*x^3 - tanh(v)"\n'


def one_solve(kind: str, unknowns: float) -> dict[str, float]:
    """Seconds and added memory of `solve`, cross-check included, on a mesh made beforehand."""
    load_libraries()
    from mpi4py import MPI

    comm, lag = MPI.COMM_WORLD, pdefrf.System.from_equations({"x": "u - x - x^3"})

    def mesh_for(count: float) -> object:
        if kind == "disk":
            return pdefrf.disk_mesh(np.sqrt(33 / count), comm=comm)
        rings = round(np.sqrt(count / 96))
        return pdefrf.ring_mesh(rings, 8 * rings, comm=comm)

    pdefrf.solve(lag, 1, 1, mesh=mesh_for(3000), degree=3, tol=1e-2)
    before, mesh = peak_megabytes(), mesh_for(unknowns)
    run = timed(lambda: pdefrf.solve(lag, 1, 1, mesh=mesh, degree=3))
    return {
        "unknowns": run.result.unknowns,
        "seconds": run.seconds,
        "added": comm.allreduce(run.peak_megabytes - before),
        "largest": comm.allreduce(run.peak_megabytes, MPI.MAX),
    }


def _measure(kind: str, unknowns: float, ranks: int = 1) -> dict[str, float]:
    env = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)}
    printed = command("-m", "benchmarks.scaling", kind, str(unknowns), ranks=ranks, env=env)
    return json.loads(printed)


def size_rows() -> list[Row]:
    table = []
    for kind, path in (("rings", "fast path"), ("disk", "general path")):
        small, large, shared = _measure(kind, 1e5), _measure(kind, 1e6), _measure(kind, 1e6, 2)
        count, time, memory = (large[key] / small[key] for key in ("unknowns", "seconds", "added"))
        one, two = (f"{run['seconds']:.1f} s, {run['largest']:.0f} MB" for run in (large, shared))
        table += [
            Row(
                f"{count:.1f} times the unknowns, {path}",
                f"{time:.1f} times the time, {memory:.1f} times the memory",
                "at most 15 and 12",
                time <= 15 and memory <= 12,
            ),
            Row(
                f"  {large['unknowns']:,} unknowns", f"1 rank: {one}; 2 ranks: {two} on the larger"
            ),
        ]
    return table


def rank_rows() -> list[Row]:
    """From the command line, with start-up and files. Runs alternate, as speeds drift."""
    sweep = "-m pdefrf sweep optical-drive --hz --omega 10:1e4:600:log --amplitude 1e-8:1e-4:50:log"
    run = partial(command, *sweep.split(), "--tol", "1e-4", "--threads=1", "--no-plots")
    pairs = [[timed(partial(run, ranks=n)).seconds for n in (1, 2)] for _ in range(3)]
    one, two = np.median(pairs, axis=0)
    return [faster("two ranks against one: the drive, 600 × 50, tol 1e-4", two, one, 1.6)]


def thread_rows() -> list[Row]:
    """In one process, after a first run has set up the rings."""
    drive, table = pdefrf.load_model("optical-drive"), []
    amplitude = np.geomspace(1e-8, 1e-4, 50)
    for method, frequencies, tol in (
        ("fem", 200, 1e-4),
        ("fourier", 50, 1e-4),
        ("simulate", 4, 1e-3),
    ):
        omega = 2 * np.pi * np.geomspace(10, 1e4, frequencies)
        run = partial(pdefrf.sweep, drive, omega, amplitude, tol=tol, method=method)
        pairs = [[timed(partial(run, threads=n)).seconds for n in (2, 1)] for _ in range(4)]
        two, one = np.median(pairs[1:], axis=0)
        title = f"two threads against one: {method}, {frequencies} × 50, tol {tol:g}"
        table.append(faster(title, two, one, 1.7 if method == "fem" else 0))
    return table


def start_rows() -> list[Row]:
    helping = timed(lambda: command("-m", "pdefrf", "--help"), REPEATS).seconds

    def first_solve() -> None:
        with tempfile.TemporaryDirectory() as cache:
            (model := Path(cache, "new.toml")).write_text(_NEW_MODEL)
            request = ["solve", str(model), "--omega=1", "--amplitude=1"]
            command("-m", "pdefrf", *request, env={**os.environ, "XDG_CACHE_HOME": cache})

    first = timed(first_solve, 3).seconds
    return [
        Row("pdefrf --help", f"{helping:.2f} s", "0.3 s", helping <= 0.3),
        Row("first solve, empty caches, with its picture", f"{first:.1f} s", "10 s", first <= 10),
    ]


if __name__ == "__main__":
    figures = one_solve(sys.argv[1], float(sys.argv[2]))
    if os.environ.get("PMI_RANK", "0") == "0":
        print(json.dumps(figures))
