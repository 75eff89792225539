"""Reducing 20,000 degrees of freedom, against SciPy's shift-invert Lanczos for the modes alone."""

import time
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

import pdefrf

SIDE, MODES = 142, 20


def measure() -> dict[str, float]:
    """Seconds and errors for a simply supported square plate, whose modes are known exactly."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    laplacian = sparse.kronsum(line, line)
    mass, stiffness = sparse.eye_array(SIDE**2, format="csc"), (laplacian @ laplacian).tocsc()
    along = 4 * np.sin(np.arange(1, MODES + 1) * np.pi / (2 * SIDE + 2)) ** 2
    exact = np.sort(np.add.outer(along, along).ravel())[:MODES]

    def reduce() -> pdefrf.Structure:
        dofs = {"load": 3000, "support": 10_050, "sensor": 17_000}
        plate = pdefrf.Structure.from_matrices(mass=mass, stiffness=stiffness, dofs=dofs)
        return plate.reduce(modes=MODES)

    error = np.abs(reduce().eigenfrequencies(MODES) / exact - 1).max()
    seconds = _best_of_three(reduce)
    baseline = _best_of_three(lambda: eigsh(stiffness, MODES, mass, sigma=0.0))
    return {
        "dofs": SIDE**2,
        "seconds": seconds,
        "eigsh_seconds": baseline,
        "ratio": seconds / baseline,
        "eigenfrequency_error": float(error),
    }


def _best_of_three(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    print(measure())
