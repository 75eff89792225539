"""Long runs: many solves in one process, and a sweep of many frequencies."""

import gc
import resource
import time
from pathlib import Path

import numpy as np

import pdefrf


def resident_megabytes() -> float:
    gc.collect()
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


def long_sweep() -> dict[str, float]:
    """The drive's map with 50 and then 500 frequencies."""
    drive, amplitude = pdefrf.load_model("optical-drive"), np.geomspace(1e-8, 1e-4, 50)
    figures = {}
    for count in (50, 50, 500):
        start = time.perf_counter()
        pdefrf.sweep(drive, 2 * np.pi * np.geomspace(10, 1e4, count), amplitude)
        figures[f"seconds, {count}"] = time.perf_counter() - start
        figures[f"peak MB, {count}"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return figures
