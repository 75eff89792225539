"""Long runs: many solves in one process, and a sweep of many frequencies."""

import ctypes
import gc
import resource
from functools import partial
from pathlib import Path

import numpy as np

import pdefrf
from benchmarks.timing import Row, in_new_process, timed_afresh
from pdefrf.files.archive import STORED


def resident_megabytes() -> float:
    gc.collect()
    # What the allocator keeps for reuse is no leak.
    ctypes.CDLL(None).malloc_trim(0)
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def free_communicators() -> int:
    """How many more communicators MPI can make, counted up to 5,000. MPICH has about 2,000."""
    from mpi4py import MPI

    made = []
    try:
        while len(made) < 5000:
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in made:
        comm.Free()
    return len(made)


def successive_solves(count: int) -> dict[str, float]:
    """Solves of ever new systems, by both paths in turn."""
    lag, disk = pdefrf.load_model("cubic-lag"), pdefrf.disk_mesh(0.4)

    def solve(index: int) -> None:
        system = lag.with_parameters(k=1 + 1e-5 * index)
        surface = pdefrf.solve(system, 2.0, 1.0, tol=1e-2, mesh=disk if index % 2 else None)
        assert surface.function.x.array.any()

    for index in range(10):
        solve(index)
    memory, communicators = resident_megabytes(), free_communicators()
    for index in range(10, 10 + count):
        solve(index)
    return {
        "growth (MB)": resident_megabytes() - memory,
        "communicators lost": communicators - free_communicators(),
    }


def drive_sweep(frequencies: int) -> float:
    """The megabytes of the result."""
    omega, amplitude = 2 * np.pi * np.geomspace(10, 1e4, frequencies), np.geomspace(1e-8, 1e-4, 50)
    response = pdefrf.sweep(pdefrf.load_model("optical-drive"), omega, amplitude, threads=1)
    return sum(a.nbytes for name in STORED for a in getattr(response, name).values()) / 1e6


def sweep_rows() -> list[Row]:
    short, long = (timed_afresh(partial(drive_sweep, count), 3) for count in (50, 500))
    time = long.seconds / short.seconds
    memory = f"{short.peak_megabytes:.0f} and {long.peak_megabytes:.0f} MB at the peak"
    return [
        Row("500 frequencies against 50", f"{time:.1f} times the time", "at most 11", time <= 11),
        Row("  memory", f"{memory}; the result is {long.result:.0f} MB"),
    ]


def solve_rows() -> list[Row]:
    growth, lost = in_new_process(successive_solves, 3000).values()
    measured = f"{growth:+.1f} MB, {lost} communicators lost"
    return [Row("3,000 solves in one process", measured, "no leak", growth < 20 and not lost)]
