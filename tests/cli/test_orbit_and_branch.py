import csv
import json
from pathlib import Path

import numpy as np
import pytest


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_orbit_writes_its_table_summary_and_picture(cli, tmp_path):
    done = cli("orbit", "lag", "--omega", "0.5", "--hz", "--amplitude", "2", "--guess", "x=1")
    assert done.returncode == 0, done.stderr
    assert "0.5 Hz" in done.stdout
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    response = 1 / (1 + 1j * np.pi)
    assert summary["stable"] is True
    assert summary["omega"] == pytest.approx(np.pi)
    assert summary["multipliers"] == [pytest.approx([np.exp(-2), 0])]
    gains = [
        summary["outputs"]["x"][name] for name in ("rms_gain", "peak_gain", "magnitude", "phase")
    ]
    assert gains == pytest.approx([abs(response)] * 3 + [np.angle(response)])
    table = np.genfromtxt(tmp_path / "results/orbit.csv", delimiter=",", names=True)
    assert table["x"] == pytest.approx(2 * np.imag(response * np.exp(1j * np.pi * table["time"])))
    assert (tmp_path / "results/orbit.png").read_bytes().startswith(b"\x89PNG")


def test_branch_reads_hertz_and_writes_radians(cli, tmp_path):
    options = "--vary omega=0.1:0.3 --hz --amplitude 0.09 --set k3=0.4 --out here"
    done = cli("branch", "duffing", *options.split())
    assert done.returncode == 0, done.stderr
    assert "0.20206" in done.stdout
    found = [(row["kind"], float(row["value"])) for row in rows(tmp_path / "here/bifurcations.csv")]
    assert found == [("fold", pytest.approx(value, abs=1e-5)) for value in (1.26960, 1.11570)]
    points = rows(tmp_path / "here/branch.csv")
    assert float(points[-1]["omega"]) == pytest.approx(0.6 * np.pi)
    assert {(row["stable"], row["status"]) for row in points} == {("true", "ok"), ("false", "ok")}
    assert (tmp_path / "here/branch.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_branch_is_written_and_exits_with_3(cli, tmp_path):
    (tmp_path / "tank.toml").write_text('[equations]\nx = "1 + u - sqrt(x)"\n')
    done = cli("branch", "tank.toml", "--vary", "amplitude=0:5", "--omega", "1", "--no-plots")
    assert done.returncode == 3
    assert "stops at amplitude = 1.46" in done.stderr
    assert float(rows(tmp_path / "results/branch.csv")[0]["rms_gain"]) > 1
    assert json.loads((tmp_path / "results/summary.json").read_text())["status"] == "diverged"
    assert not (tmp_path / "results/branch.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("branch duffing --vary omega=1 --amplitude 1", "NAME=FROM:TO"),
        ("branch duffing --vary b=0.1:1 --amplitude 1", "omega is needed"),
        ("orbit duffing --omega 1 --amplitude 1 --guess q=1", "unknown state 'q'"),
    ],
)
def test_bad_input_exits_with_2(cli, line, message):
    done = cli(*line.split())
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_beam_demo(run, tmp_path):
    done = run(Path(__file__).parents[2] / "demos/beam_branch.py")
    assert done.returncode == 0, done.stderr
    assert all(figure in done.stdout for figure in ("8.626", "8.833", "peak at 3.5"))
    assert (tmp_path / "results/beam-branch/branch.png").exists()
