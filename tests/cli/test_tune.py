"""The tune command and its demo, run as a user would."""

import json
import re

import numpy as np
import pytest

import pdefrf
from tests.reference import ROOT
from tests.tuning.test_problemfile import PROBLEM, write_problem


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 3])
def test_one_output_and_one_set_of_files(cli, tmp_path, ranks):
    """Three ranks are more than one measure has frequencies."""
    write_problem(tmp_path / "elsewhere")
    done = cli("tune", "elsewhere/problem.toml", "--set", "kp=40", "--out", "o", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Tuned in") == done.stderr.count("start: kp 40 ") == 1
    files = sorted(path.name for path in (tmp_path / "o").iterdir())
    assert files == ["report.html", "summary.json", "tuned.toml", "tuning.npz", "tuning.png"]
    summary = json.loads((tmp_path / "o/summary.json").read_text())
    kp = pdefrf.load_model(tmp_path / "o/tuned.toml").parameters["kp"]
    assert 4.99 < kp == summary["parameters"]["kp"] <= 5
    exact = pytest.approx(kp / np.hypot(12, kp), rel=1e-6)
    before = pytest.approx(40 / np.hypot(12, 40))
    noise = {"before": before, "after": exact, "confirmed": exact, "limit": pytest.approx(5 / 13)}
    assert summary["measures"]["noise"] == noise and summary["status"] == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_an_infeasible_problem_exits_with_3_and_writes_no_model(cli, tmp_path, ranks):
    write_problem(tmp_path, PROBLEM.replace("0.01,", "10,"))
    done = cli("tune", "problem.toml", ranks=ranks)
    assert done.returncode == 3 and done.stderr.count("infeasible") == 1
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["summary.json"]
    assert json.loads((tmp_path / "results/summary.json").read_text())["status"] == "infeasible"


def test_a_missing_file_exits_with_2(cli):
    done = cli("tune", "absent.toml")
    assert done.returncode == 2 and done.stderr.startswith("Error: absent.toml: cannot read")


@pytest.mark.slow
def test_gradients_on_two_ranks_are_those_of_one(run):
    done = run(
        "-c",
        "import pdefrf, pytest; from mpi4py import MPI; drive = pdefrf.load_model('optical-drive');"
        "KINDS = 'mean', 'worst';"
        "m = sum(pdefrf.Measure('error', [600, 2e3, 6e3], 1e-6, kind=k) for k in KINDS);"
        "assert m.gradient(drive) == pytest.approx(m.gradient(drive, comm=MPI.COMM_SELF), 1e-6)",
        ranks=2,
    )
    assert done.returncode == 0, done.stderr


def linear_drive(kp, hz):
    """|S| and |T| of the drive's linear loop, from its transfer functions."""
    s = 2j * np.pi * hz
    controller = (
        kp * (s + 1.3e3) * (s + 1.8e3) / (1.8e3 * s) / (1 + 1.4 * s / 2.8e4 + (s / 2.8e4) ** 2)
    )
    loop = controller / (1 + s / 1.3e5) / (7e-4 * s**2 + 2e-2 * s + 32.2)
    return np.abs(1 / (1 + loop)), np.abs(loop / (1 + loop))


@pytest.mark.slow
def test_the_demo_beats_the_best_linear_controller(run, tmp_path):
    done = run(ROOT / "demos/tune_drive.py")
    assert done.returncode == 0, done.stderr
    slow, fast = np.geomspace(10, 200, 6), np.geomspace(3e3, 1e4, 5)
    limit, kp = linear_drive(9e3, fast)[1].max(), np.arange(2e3, 4e4)[:, None]
    is_quiet = linear_drive(kp, fast)[1].max(axis=1) <= limit * (1 + 1e-12)
    best_linear = linear_drive(kp[is_quiet], slow)[0].mean(axis=1).min()

    tuned = pdefrf.load_model(tmp_path / "results/tune_drive/tuned.toml")
    shock = pdefrf.Measure("error", 2 * np.pi * slow, [1e-6, 1e-5, 1e-4])
    noise = pdefrf.Measure("position", 2 * np.pi * fast, [2.5e-9, 5e-9, 1e-8], kind="worst")
    assert noise.value(tuned, method="fourier", tol=1e-5) <= limit
    assert pdefrf.certify(tuned).margin >= 0.05
    ratio = best_linear / shock.value(tuned, method="fourier")
    assert ratio == pytest.approx(1.63, rel=5e-3)
    crossover = 2 * np.pi * np.geomspace(500, 1e4, 200)
    peak = pdefrf.Measure("error", crossover, [1e-7, 1e-6, 1e-4], kind="worst")
    assert peak.value(tuned, method="fourier") == pytest.approx(2.5, rel=1e-2)
    assert float(re.search(r"(\S+) times smaller", done.stdout)[1]) == pytest.approx(
        ratio, rel=2e-3
    )
    assert (tmp_path / "results/tune_drive/tuning.png").stat().st_size > 20_000
