"""Real ranks that ask a collective call for different things."""

import pytest

DISAGREE = """
import numpy as np
import pdefrf
from mpi4py import MPI

rank, duffing = MPI.COMM_WORLD.rank, pdefrf.load_model("duffing")
own = duffing.with_parameters(**{name: (1 + rank) * v for name, v in duffing.parameters.items()})
measure = pdefrf.Measure("x", omega=[2.0], amplitude=[0.1])
own_measure = pdefrf.Measure("x", omega=[2.0 + rank], amplitude=[0.1])
calls = [
    ("system", lambda: pdefrf.sweep(own, [2, 3], 0.1, method="fourier")),
    ("omega", lambda: pdefrf.sweep(duffing, [2, 3 + rank], 0.1)),
    ("tol", lambda: pdefrf.sweep(duffing, [2, 3], 0.1, tol=-1 if rank else 1e-3)),
    ("system", lambda: pdefrf.solve(own, 2, 0.1)),
    ("mode", lambda: pdefrf.normal_mode(pdefrf.load_model("two-dof"), 1 + rank, 0.1)),
    ("system", lambda: measure.value(own)),
    ("the measure", lambda: own_measure.value(duffing)),
    ("system", lambda: pdefrf.tune(own, measure, bounds={})),
    ("function", lambda: (pdefrf.solve if rank else pdefrf.sweep)(duffing, 2, 0.1)),
]
for name, call in calls:
    try:
        call()
    except pdefrf.InputError as error:
        assert f"ranks 0 and 1 differ in {name}," in str(error), error
    else:
        raise AssertionError(f"a different {name} was accepted")

# The same request in other containers, and a request of each rank's own.
shared = pdefrf.sweep(duffing, np.array([2.0, 3.0]) if rank else [2, 3], 0.1, method="fourier")
alone = pdefrf.sweep(own, [2, 3], 0.1, method="fourier", comm=MPI.COMM_SELF)
assert np.array_equal(shared.rms_gain["x"], alone.rms_gain["x"]) == (rank == 0)
print("done")
"""


@pytest.mark.slow
def test_ranks_that_differ_are_all_refused(run):
    done = run("-c", DISAGREE, ranks=2)
    assert done.stdout.count("done") == 2, done.stderr
