"""The mode command and the demos of normal modes, run as a user would."""

import json

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.integrate import solve_ivp
from scipy.io import loadmat
from scipy.optimize import fsolve

import pdefrf
from pdefrf.model.system import dynamics_of
from tests.reference import ROOT


def results(folder):
    backbone = np.genfromtxt(folder / "backbone.csv", delimiter=",", names=True)
    assert backbone.dtype.names == ("amplitude", "omega", "damping_ratio")
    return backbone, json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
def test_the_command_writes_every_file(cli, tmp_path):
    done = cli("mode", "two-dof", "--mode", 2, "--master", "x1,v1", "--amplitude", 1, "--hz")
    assert done.returncode == 0, done.stderr
    out = tmp_path / "results"
    backbone, summary = results(out)
    assert list(backbone[-1]) == pytest.approx([1, 1.789937486, 0], rel=1e-6)
    assert f"{1.789937486 / (2 * np.pi):.6f}" in done.stdout
    assert (summary["status"], summary["master"], summary["tol"]) == ("ok", ["x1", "v1"], 1e-5)
    assert max(summary["cross_check"]["error"]) <= summary["error"] <= 1e-5
    assert pdefrf.load(out / "surface.npz")(1, 0)[2] == pytest.approx(-0.8268788487, rel=1e-6)
    matlab = loadmat(out / "surface.mat", simplify_cells=True)
    assert matlab["states"]["x1"] == pytest.approx(matlab["points"][:, 0])
    assert (out / "surface.vtu").stat().st_size > 10_000
    for name in ("surface", "mesh", "backbone"):
        assert imread(out / f"{name}.png")[..., :3].std() > 0.05


@pytest.mark.slow
def test_two_ranks_give_the_damped_mode(cli, tmp_path):
    done = cli("mode", "two-dof", "--amplitude", 0.8, "--set", "c=0.3", "--no-plots", ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Mode 1 over (x1, v1)") == 1
    surface = pdefrf.load(tmp_path / "results/surface.npz")
    assert surface(0.8, 0)[2:] == pytest.approx([0.841277, 0.142802], abs=2e-6)
    assert not list(tmp_path.glob("results/*.png"))


@pytest.mark.slow
def test_a_mode_that_ends_early_exits_with_3_and_keeps_what_holds(cli, tmp_path):
    done = cli("mode", "pendulum", "--set", "b=0", "--amplitude", 3.3, "--no-plots")
    backbone, summary = results(tmp_path / "results")
    assert (done.returncode, summary["status"]) == (3, "no-oscillation")
    assert 3 < backbone["amplitude"][-1] == summary["amplitude_reached"] < np.pi
    assert f"holds up to amplitude {summary['amplitude_reached']:.4g}" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (("two-dof", "--set", "c=3", "--mode", 2), 3, "overdamped"),
        (("two-dof", "--master", "x1,nope"), 2, "master: unknown state 'nope'"),
    ],
)
def test_refusals_have_one_message(cli, arguments, code, message):
    done = cli("mode", *arguments, "--amplitude", 1)
    assert done.returncode == code
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_two_mass_demo(run, tmp_path):
    done = run(ROOT / "demos/two_dof_modes.py")
    assert done.returncode == 0, done.stderr
    for printed in ("x2 = 2.158177", "x2 = -0.989614", "x2 = 0.841277, v2 = 0.142802", "0.870528"):
        assert printed in done.stdout
    assert len(list(tmp_path.glob("results/two_dof_modes/*.png"))) == 4


def cantilever_by_shooting(q1):
    """The frequency and start of the orbit that rests at q1, and is at zero a quarter later."""
    rates = dynamics_of(pdefrf.load_model("cantilever")).rates

    def start(unknowns):
        return np.c_[np.r_[q1, 1e-4 * unknowns[1:]], np.zeros(6)].ravel()

    def quarter_later(unknowns):
        span = (0, np.pi / (2 * unknowns[0]))
        motion = solve_ivp(
            lambda _, x: rates(x), span, start(unknowns), "DOP853", rtol=1e-10, atol=1e-14
        )
        return motion.y[::2, -1]

    found = fsolve(quarter_later, np.r_[165.0, -np.ones(5)], xtol=1e-9, epsfcn=1e-10)
    return found[0], start(found)


@pytest.mark.slow
def test_the_cantilever_demo_reaches_a_tenth_more_frequency(run, tmp_path):
    done = run(ROOT / "demos/cantilever_mode.py")
    assert done.returncode == 0, done.stderr
    mode = pdefrf.load(tmp_path / "results/cantilever_mode/mode.npz")
    assert mode.master == ("tip", "tip_dot")
    omega, state = cantilever_by_shooting(mode(0.03, 0)[0])
    outputs = dynamics_of(mode.surface.system).outputs
    assert outputs(state) == pytest.approx([0.03], rel=mode.error)
    assert len(state) == 12
    assert omega > 1.1 * mode.eigenvalue.imag
    assert mode.check.error.max() <= mode.error <= 1e-5
    assert mode.backbone.omega[-1] == pytest.approx(omega, rel=mode.error)
    assert mode(0.03, 0)[::2] == pytest.approx(state[::2], rel=mode.error)
