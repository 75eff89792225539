"""Every result comes back whole from a pickle and from its .npz file."""

import dataclasses
import pickle
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
import pytest
from scipy.io import loadmat

import pdefrf
from tests.results import KINDS, result

SLOW = ("mode", "limit cycles", "chart", "tuning")
EVERY_KIND = [pytest.param(k, marks=[pytest.mark.slow] * (k in SLOW)) for k in KINDS]


def assert_same(copy, original, path="result"):
    if isinstance(original, pdefrf.System):
        assert copy.to_dict() == original.to_dict(), path
    elif isinstance(original, np.ndarray):
        np.testing.assert_array_equal(copy, original, path, strict=True)
    elif isinstance(original, Mapping):
        assert isinstance(copy, MappingProxyType), path
        assert_same(tuple(copy.items()), tuple(original.items()), path)
    elif dataclasses.is_dataclass(original):
        assert type(copy) is type(original), path
        for name in {field.name for field in dataclasses.fields(original)} - {
            "_comm",
            "_inclusion",
        }:
            assert_same(getattr(copy, name), getattr(original, name), f"{path}.{name}")
    elif isinstance(original, tuple):
        assert type(copy) is type(original), path
        for one, other in zip(copy, original, strict=True):
            assert_same(one, other, path)
    else:
        np.testing.assert_equal(copy, original, path)


def through_npz(original, folder):
    original.save(folder / "x.npz")
    with np.load(folder / "x.npz", allow_pickle=False) as stored:
        assert all(stored[name].dtype != object for name in stored.files)
    return pdefrf.load(folder / "x.npz")


def through_pickle(original, folder):
    return pickle.loads(pickle.dumps(original))


@pytest.mark.parametrize("copied", [through_npz, through_pickle])
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_result_comes_back_whole(kind, copied, tmp_path):
    original = result(kind)
    copy = copied(original, tmp_path)
    assert_same(copy, original)
    assert str(copy) == str(original)
    assert not any(v.flags.writeable for v in vars(copy).values() if isinstance(v, np.ndarray))


@pytest.mark.parametrize("copied", [through_npz, through_pickle])
def test_a_copy_still_computes(copied, tmp_path):
    orbit = result("orbit with events")
    copy = copied(orbit, tmp_path)
    np.testing.assert_equal(copy([0.3, 4.0]), orbit([0.3, 4.0]))
    # The copy's arrays may lie otherwise in memory, which changes the order of a sum.
    sizes = [own.spectrum().size["x"] for own in (copy, orbit)]
    np.testing.assert_allclose(*sizes, rtol=0, atol=1e-14)
    assert copy.status is orbit.status


def test_a_failure_keeps_its_partial_result(tmp_path):
    undamped = pdefrf.System.from_equations({"x": "v", "v": "u - x"})
    with pytest.raises(pdefrf.SolveError) as caught:
        pdefrf.branch(undamped, vary="omega", span=(0.6, 2), amplitude=1.0)
    error, copy = caught.value, pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.status) == (str(error), "diverged")
    assert_same(copy.partial, error.partial)
    assert_same(through_npz(error.partial, tmp_path), error.partial)


@pytest.mark.parametrize("kind", ["orbit", "branch", "attractor"])
def test_any_other_suffix_gets_csv(kind, tmp_path):
    for name in ("x.txt", "x.csv"):
        result(kind).save(tmp_path / name)
    assert (tmp_path / "x.txt").read_text() == (tmp_path / "x.csv").read_text()


POOL = """
import multiprocessing, pdefrf

def work(omega):
    lag = pdefrf.load_model("lag")
    surface = pdefrf.solve(lag, omega, 1.0)
    surface.function, surface.circle(0.5)  # These fill its caches.
    return surface, pdefrf.sweep(lag, omega, 1.0), pdefrf.orbit(lag, omega=omega, amplitude=1.0)

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for surface, response, orbit in pool.map(work, [1.0, 2.0]):
            [name] = orbit.outputs
            print(surface.circle(1.0).outputs[name].max(), response.magnitude[name].item())
"""


@pytest.mark.slow
def test_results_return_from_a_pool(run, tmp_path):
    (tmp_path / "pool.py").write_text(POOL)
    done = run("pool.py")
    assert done.returncode == 0, done.stderr
    gains = np.array(done.stdout.split(), float).reshape(2, 2)
    np.testing.assert_allclose(gains.T, [1 / np.hypot(1, [1, 2])] * 2, rtol=2e-3)


RANKS = """
import pickle, pdefrf
from mpi4py import MPI

comm, lag = MPI.COMM_WORLD.Dup(), pdefrf.load_model("lag")
found = pdefrf.solve(lag, 1.0, 1.0, comm=comm), pdefrf.sweep(lag, [1, 2], 1.0, comm=comm)
if comm.rank == 1:
    with open("found.pickle", "wb") as file:
        pickle.dump(found, file)
"""


@pytest.mark.slow
def test_results_of_several_ranks_unpickle_in_one_process(run, tmp_path):
    done = run("-c", RANKS, ranks=2)
    assert done.returncode == 0, done.stderr
    surface, response = pickle.loads((tmp_path / "found.pickle").read_bytes())
    [gains] = through_npz(response, tmp_path).magnitude.values()
    np.testing.assert_allclose(gains, [1 / np.hypot(1, [1, 2])], rtol=1e-3)
    assert surface.circle(1.0).states.max() == pytest.approx(0.5**0.5, rel=2e-3)


@pytest.mark.parametrize("step", [1, -1])
def test_matlab_names_keep_their_own_values(step, tmp_path):
    names = ["θ", "theta", "Θ", "theta_2", "_y", "x_y", "y" * 56 + "a", "y" * 56][::step]
    outputs = {name: f"{factor}*x" for factor, name in enumerate(names, start=1)}
    system = pdefrf.System.from_equations({"x": "u - x"}, outputs=outputs)
    response = pdefrf.sweep(system, 1.0, 1.0, method="fourier")
    response.save(tmp_path / "r.mat")
    saved = loadmat(tmp_path / "r.mat", simplify_cells=True)
    gains = {name: gain.item() for name, gain in response.rms_gain.items()}
    assert dict(zip(saved["outputs"], saved["rms_gain"].values(), strict=True)) == gains
    for name in ("theta", "theta_2", "x_y", "y" * 56):
        assert saved["rms_gain"][name] == gains[name]


@pytest.mark.slow
@pytest.mark.parametrize("output", ["x", None])
def test_python_control_draws_a_response(output):
    import control
    from matplotlib import pyplot

    response = result("response")
    drawn = control.bode_plot(response.to_control(0.01, output), dB=False)
    np.testing.assert_allclose(drawn.lines[0, 0][0].get_ydata(), response.magnitude["x"][0])
    pyplot.close(drawn.figure)
