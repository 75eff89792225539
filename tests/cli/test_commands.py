import csv
import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest

import pdefrf
from pdefrf.builders.grids import read_grid
from tests.conftest import ENVIRONMENT
from tests.reference import ROOT, cubic_lag_error


def test_solve_writes_the_surface_its_picture_and_a_summary(cli, tmp_path):
    done = cli("solve", "cubic-lag", "--omega", 1, "--amplitude", 1, "--tol", 1e-6, "--out", "o")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Cross-check" in done.stdout and "Uniqueness" in done.stdout
    names = {"surface.npz", "surface.vtu", "surface.mat", "surface.png", "summary.json"}
    assert {path.name for path in (tmp_path / "o").iterdir()} == {*names, "report.html"}
    assert cubic_lag_error(pdefrf.load(tmp_path / "o/surface.npz")) < 1e-6
    assert json.loads((tmp_path / "o/summary.json").read_text())["status"] == "ok"


@pytest.mark.slow
def test_solve_takes_the_projects_geo_file(cli, tmp_path):
    request = ("--omega", 1, "--amplitude", 1, "--degree", 3, "--no-plots")
    assert cli("solve", "cubic-lag", *request, "--mesh", ROOT / "meshes/disk.geo").returncode == 0
    surface = pdefrf.load(tmp_path / "results/surface.npz")
    assert (surface.degree, surface.path) == (3, "general") and cubic_lag_error(surface) < 1e-4


@pytest.mark.parametrize("method", ["fem", "periodic", "fourier", "simulate"])
def test_sweep_reads_hertz_and_writes_radians(method, cli, tmp_path):
    grid = ("--omega", "0.1:10:3:log", "--amplitude", "1,2", "--hz")
    done = cli("sweep", "lag", *grid, "--set", "k=2", "--method", method)
    assert (done.returncode, done.stderr) == (0, "")
    names = {"response.csv", "response.npz", "response.mat", "bode.png", "summary.json"}
    assert {path.name for path in (tmp_path / "results").iterdir()} == {*names, "report.html"}
    rows = list(csv.DictReader((tmp_path / "results/response.csv").read_text().splitlines()))
    omega = np.repeat(2 * np.pi * np.array([0.1, 1, 10]), 2)
    assert [float(row["omega"]) for row in rows] == pytest.approx(omega)
    first = [float(row["magnitude"]) * np.exp(1j * float(row["phase"])) for row in rows]
    assert first == pytest.approx(1 / (2 + 1j * omega), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "amplitude", "kept"),
    [("solve", "1", "surface.npz"), ("sweep", "0.1,1", "response.csv")],
)
def test_a_fold_exits_3_and_keeps_what_holds(command, amplitude, kept, cli, tmp_path):
    done = cli(command, "duffing", "--omega", 1.2, "--amplitude", amplitude, "--no-plots")
    assert done.returncode == 3
    assert all(word in done.stderr for word in ("fold", "branch", "up to amplitude 0.41"))
    assert (tmp_path / "results" / kept).exists()
    assert json.loads((tmp_path / "results/summary.json").read_text())["status"] == "fold"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("bad.toml",), "bad.toml: equations.x: unknown name 'uu'; did you mean 'u'?"),
        (("missing.toml",), "missing.toml: cannot read the file"),
        (("lag", "--omega", "-1"), "--omega must be positive"),
        (("lag", "--set", "kk=1"), "did you mean 'k'"),
        (("lag", "--out", "bad.toml/folder"), "cannot write there"),
    ],
)
def test_bad_input_exits_2_with_one_line(arguments, message, cli, tmp_path):
    (tmp_path / "bad.toml").write_text('[equations]\nx = "uu - x"')
    done = cli("sweep", "--omega", 1, "--amplitude", 1, *arguments)
    assert done.returncode == 2
    assert message in done.stderr and done.stderr.count("\n") == 1
    assert not (tmp_path / "results").exists()


def test_debug_shows_the_traceback(cli):
    assert "Traceback" in cli("models", "nothing", "--debug").stderr


@pytest.mark.parametrize(
    "grid",
    ["", "1,,2", "1:2", "1:2:0", "1:2:2.5", "2:1:5", "0:1:5:log", "1:2:3:ln", "1:2:1e9", "nan"],
)
def test_bad_grids_are_named(grid):
    with pytest.raises(pdefrf.InputError, match="--omega"):
        read_grid("--omega", grid)


def test_models_lists_the_catalogue_and_prints_a_file(cli, tmp_path):
    assert "optical-drive" in cli("models").stdout
    (tmp_path / "mine.toml").write_text(cli("models", "optical-drive").stdout)
    assert pdefrf.load_model(tmp_path / "mine.toml").parameters["alpha"] == 1.5


def test_help_loads_no_numerical_library(run):
    done = run("-X", "importtime", "-m", "pdefrf", "--help")
    assert "sweep" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "sympy", "mpi4py"))


def test_a_terminal_shows_a_progress_bar(tmp_path):
    reader, terminal = pty.openpty()
    request = ["sweep", "lag", "--omega", "1,2", "--amplitude", "1", "--no-plots"]
    subprocess.run(
        [sys.executable, "-m", "pdefrf", *request],
        cwd=tmp_path, env={**ENVIRONMENT, "TERM": "xterm"}, stderr=terminal,
        check=True, timeout=120,
    )  # fmt: skip
    os.close(terminal)
    shown = os.read(reader, 1 << 16)
    os.close(reader)
    assert b"Sweeping" in shown and b"%" in shown


@pytest.mark.slow
def test_refine_finds_a_peak_between_the_frequencies(cli, tmp_path):
    grid = ("--omega", "0.5:2:5:log", "--amplitude", 1e-4, "--set", "k=1.3", "--method", "fourier")
    assert cli("sweep", "duffing", *grid, "--refine", "--no-plots").returncode == 0
    gains = pdefrf.load(tmp_path / "results/response.npz").rms_gain["x"]
    assert gains.max() == pytest.approx(1 / (0.05 * 1.3**0.5), rel=0.03)
