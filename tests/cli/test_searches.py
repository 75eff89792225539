import json

import numpy as np
import pytest

from tests.cli.test_orbit_and_branch import rows


@pytest.fixture
def results(cli, tmp_path):
    """Run a command that must succeed and draw a picture; give its summary and one table."""

    def results(command, name):
        done = cli(*command.split())
        assert done.returncode == 0, done.stderr
        folder = tmp_path / "results"
        assert "--no-plots" in command or (folder / f"{name}.png").stat().st_size > 10_000
        return json.loads((folder / "summary.json").read_text()), rows(folder / f"{name}.csv")

    return results


@pytest.mark.slow
def test_chart_reads_hertz_and_writes_radians(results):
    command = "chart duffing --hz --vary omega=0.1:0.3 --vary amplitude=0:0.4"
    summary, table = results(command, "chart")
    assert list(table[0])[:4] == ["curve", "kind", "first", "second"]
    [cusp] = summary["special"]
    assert (cusp["kind"], cusp["first"]) == ("cusp", pytest.approx(1.04417, rel=1e-3))


def test_backbone(results):
    command = "backbone duffing --set b=0 --mode 1 --master x,v --amplitude 1"
    _, table = results(command, "backbone")
    assert list(table[0])[:4] == ["amplitude", "omega", "damping_ratio", "stable"]
    assert float(table[-1]["omega"]) == pytest.approx(1.0367169, rel=1e-4)


@pytest.mark.slow
def test_all_curves_at_several_amplitudes(results):
    summary, table = results(
        "branch duffing --vary omega=0.8:1.5 --amplitude 0.05,0.18 --all", "branch"
    )
    assert {(row["segment"], row["amplitude"]) for row in table} == {("0", "0.05"), ("1", "0.18")}
    assert "Other solutions may exist" in summary["search"]


def test_a_limit_cycle_needs_no_omega(results, tmp_path):
    (tmp_path / "m.toml").write_text('[equations]\nq = "r"\nr = "1.7*(1 - q^2)*r - 3*q"\n')
    summary, _ = results("orbit m.toml --amplitude 0", "orbit")
    assert summary["omega"] == pytest.approx(2 * np.pi / 3.83929476, rel=1e-6)


def test_a_sweep_past_folds(results):
    command = "sweep duffing --omega 1.2 --amplitude 0.1,0.2,0.6 --past-folds --no-plots"
    table = [row for row in results(command, "response")[1] if row["output"] == "x"]
    assert [row["coexists"] for row in table] == ["false", "true", "false"]
    assert [row["jumps"] for row in table] == ["0", "0", "1"]


@pytest.mark.slow
def test_basins(results):
    command = "attractor duffing --omega 1.2 --amplitude 0.18 --basins x=-4:4 --basins v=-4:4"
    summary, table = results(f"{command} --cells 30", "basins")
    assert summary["basins"]["subharmonic"] == [1, 1] and len(table) == 900


@pytest.mark.parametrize(
    ("ranges", "message"),
    [("--vary omega=1:2", "two"), ("--vary k=1:2 --vary k=2:3", "twice"), ("--vary k", "FROM:TO")],
)
def test_bad_ranges(cli, ranges, message):
    done = cli("chart", "duffing", *ranges.split())
    assert done.returncode == 2 and message in done.stderr
