"""A sweep gives the same digits on any number of threads, and whatever state its cache is in."""

import numpy as np
import pytest

import pdefrf

DUFFING = pdefrf.load_model("duffing")
SWEEP = """
import sys, numpy as np, pdefrf
response = pdefrf.sweep(pdefrf.load_model("optical-drive"), [600, 6000], [1e-8, 1e-6], threads=2)
print(response.harmonics["error"].tobytes().hex(), response.ok, "dolfinx" in sys.modules)
"""


def assert_same(first, second):
    for name in ("harmonics", "peak_gain", "error", "status"):
        for output in first.system.outputs:
            np.testing.assert_array_equal(
                getattr(first, name)[output], getattr(second, name)[output]
            )
    np.testing.assert_array_equal(first.amplitude_limit, second.amplitude_limit)


@pytest.mark.parametrize("method", ["fem", "periodic", "fourier", "simulate"])
def test_a_model_that_folds(method):
    grid = [0.5, 0.9, 1.2, 2.0], [0.05, 0.5]
    one, three = (pdefrf.sweep(DUFFING, *grid, method=method, threads=n) for n in (1, 3))
    assert {"ok", "fold"} == set(one.status["x"].ravel())
    assert_same(one, three)


@pytest.mark.parametrize("model", ["optical-drive", "two-dof"])
def test_rings_do_not_depend_on_the_rings_that_are_solved_beside_them(model):
    scale = (6e3, 1e-6) if model == "optical-drive" else (2.0, 0.05)
    grid = scale[0] * np.geomspace(0.01, 10, 13), scale[1] * np.geomspace(0.01, 10, 7)
    one, *others = (pdefrf.sweep(pdefrf.load_model(model), *grid, threads=n) for n in (1, 2, 5))
    for other in others:
        assert_same(one, other)


def test_options_for_petsc_work_with_threads():
    grid, options = ([0.5, 2.0], 0.5), {"snes_max_it": 15}
    assert_same(*(pdefrf.sweep(DUFFING, *grid, threads=n, petsc_options=options) for n in (1, 2)))


@pytest.mark.parametrize("threads", [0, 1.5, "two", 10**6])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(pdefrf.InputError, match="threads"):
        pdefrf.sweep(DUFFING, 1, 1, threads=threads)


@pytest.mark.slow
def test_a_cold_a_warm_and_a_damaged_cache(run, tmp_path):
    def sweep():
        done = run("-c", SWEEP, env={"XDG_CACHE_HOME": str(tmp_path)})
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    digits, *cold = sweep()
    assert cold == ["True", "True"] and sweep() == [digits, "True", "False"]
    for file in (tmp_path / "pdefrf").iterdir():
        file.write_bytes(file.read_bytes()[:-8] + b"damaged!")
    assert sweep() == [digits, "True", "True"]
