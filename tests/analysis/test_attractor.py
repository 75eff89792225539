"""pdefrf.attractor and its command."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdefrf
from pdefrf.periodic.attractors.lyapunov import kaplan_yorke

LN2 = np.log(2)
SHORT = {"transient": 60, "periods": 200}


def oscillator(acceleration, **more):
    return pdefrf.System.from_equations({"x": "v", "v": acceleration, **more})


@pytest.mark.slow
def test_feys_chaotic_duffing_oscillator():
    found = pdefrf.attractor(oscillator("u - 0.1*v - x - 3600*x^3"), omega=2, amplitude=1)
    assert found.kind == "chaotic"
    assert found.period is None
    assert found.lyapunov_exponents == pytest.approx([0.221, -0.365], abs=0.02)
    assert found.lyapunov_exponents.sum() == pytest.approx(-0.1 / LN2, abs=2e-4)
    assert found.exponent_error[0] <= 0.05 * found.lyapunov_exponents[0]
    assert found.dimension == pytest.approx(2.62, abs=0.04)
    assert found.running_exponents[:, -1] == pytest.approx(found.lyapunov_exponents)


def test_feys_periodic_duffing_oscillator():
    found = pdefrf.attractor(oscillator("u - 0.1*v - x - 0.7*x^3"), omega=2, amplitude=1)
    assert (found.kind, found.subharmonic, found.dimension) == ("periodic", 1, 1)
    assert found.period == pytest.approx(np.pi)
    assert 2 ** (np.pi * found.lyapunov_exponents) == pytest.approx([0.854636] * 2, abs=1e-6)


@pytest.mark.slow
def test_a_chaotic_pendulum_that_goes_over_the_top():
    found = pdefrf.attractor(pdefrf.load_model("pendulum"), omega=2 / 3, amplitude=1.5, **SHORT)
    assert found.kind == "chaotic"
    assert found.lyapunov_exponents[0] > 10 * found.exponent_error[0]
    assert abs(found.lyapunov_exponents.sum() + 0.5 / LN2) <= found.exponent_error[1]
    assert 2 < found.dimension < 3
    assert np.abs(found.section[0]).max() <= np.pi


@pytest.mark.parametrize(("amplitude", "subharmonic"), [(1.07, 2), (1.35, 1)])
def test_the_section_of_a_swinging_or_rotating_pendulum_is_the_true_one(amplitude, subharmonic):
    found = pdefrf.attractor(pdefrf.load_model("pendulum"), omega=2 / 3, amplitude=amplitude)
    assert (found.kind, found.subharmonic) == ("periodic", subharmonic)
    motion = solve_ivp(
        lambda t, s: [s[1], amplitude * np.sin(2 * t / 3) - 0.5 * s[1] - np.sin(s[0])],
        (0, found.period),
        found.section[:, -1],
        t_eval=np.linspace(0, found.period, subharmonic + 1)[1:],
        rtol=1e-10,
        atol=1e-12,
    )
    assert np.exp(1j * motion.y) == pytest.approx(np.exp(1j * found.section), abs=1e-4)


@pytest.mark.parametrize(
    ("system", "omega", "amplitude", "subharmonic"),
    [
        (oscillator("u - 0.1*v - x - 6*min(x, 0)"), 2.9, 1, 2),
        # Rest is itself a solution here, but an unstable one.
        (oscillator("-0.1*v - x*(1 + u) - x^3"), 2, 0.5, 2),
        (pdefrf.load_model("optical-drive"), 6000, 1e-6, 1),
    ],
    ids=["kinked", "parametric", "optical-drive"],
)
def test_periodic_exponents_are_those_of_the_multipliers(system, omega, amplitude, subharmonic):
    drive = {"omega": omega, "amplitude": amplitude}
    found = pdefrf.attractor(system, **drive)
    assert (found.kind, found.subharmonic) == ("periodic", subharmonic)
    orbit = pdefrf.orbit(system, **drive, guess=found.section[:, 0], subharmonic=subharmonic)
    expected = np.log2(np.abs(orbit.multipliers[:2])) / orbit.period
    assert found.lyapunov_exponents[:2] == pytest.approx(expected, rel=1e-3)


def test_exponents_of_a_stiff_system_are_right_or_marked():
    system = pdefrf.System.from_equations({"x": "u - 3*x", "y": "1e6*(x - y)"})
    found = pdefrf.attractor(system, omega=0.1, amplitude=1)
    assert abs(found.lyapunov_exponents[0] + 3 / LN2) <= found.exponent_error[0] < 0.01
    assert (found.lyapunov_exponents[1], found.exponent_error[1]) == (-np.inf, np.inf)
    assert "too fast" in repr(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "time"), [pytest.param(1, 1, marks=pytest.mark.slow), (1e-9, 1e-5)]
)
def test_a_torus_in_any_units(length, time):
    # Van der Pol's limit cycle, forced too weakly to lock.
    system = oscillator(f"(u - x)/{time}^2 + 0.5*(1 - (x/{length})^2)*v/{time}")
    found = pdefrf.attractor(
        system, omega=1.7 / time, amplitude=0.3 * length, transient=40, periods=400
    )
    assert (found.kind, found.dimension) == ("quasi-periodic", 2)
    assert abs(found.lyapunov_exponents[0]) <= found.exponent_error[0] < 0.01 / time
    # The cycle attracts at about the rate 0.5, which the weak force barely changes.
    assert found.lyapunov_exponents[1] * time * LN2 == pytest.approx(-0.5, rel=0.03)


def test_the_guess_picks_one_of_two_attractors():
    duffing, drive = pdefrf.load_model("duffing"), {"omega": 1.2, "amplitude": 0.18}
    guesses = (None, {"x": -2.0, "v": 2.0})
    low, high = (pdefrf.attractor(duffing, **drive, guess=guess).section for guess in guesses)
    # The outer roots of r² ((1 - ω² + 0.075 r²)² + (0.05 ω)²) = a².
    roots = np.sqrt(np.sort(np.roots([0.075**2, -0.15 * 0.44, 0.44**2 + 0.06**2, -(0.18**2)])))
    radii = [np.hypot(x[0, 0], x[1, 0] / 1.2) for x in (low, high)]
    assert radii == pytest.approx(roots[[0, 2]], rel=0.03)


@pytest.mark.parametrize(
    ("equations", "status", "words"),
    [
        ({"x": "x + u"}, "unbounded", "without bound"),
        ({"x": "5*u - x + x^2"}, "unbounded", "without bound"),
        ({"x": "1 + u"}, "unbounded", "without bound"),
        ({"x": "v", "v": "u - x"}, "unbounded", "without bound"),
        ({"x": "1 - sqrt(1 + x) + 5*u"}, "undefined", "undefined"),
        ({"x": "v", "v": "u - 2*x"}, "undecided", "needs damping"),
        ({"x": "0.5*u - sign(x + x^3)"}, "tolerance", "sticks in a way"),
        # A transient that spirals in slowly looks just like a torus.
        ({"x": "v", "v": "u - 1e-4*v - 2*x"}, "undecided", "not settled"),
        ({"x": "v", "v": "u - 1e-4*v - 2*x", "w": "x - w"}, "undecided", "not settled"),
    ],
    ids=[
        "growth",
        "blow-up",
        "drift",
        "resonance",
        "root",
        "undamped",
        "sticking",
        "slow",
        "slow-beside-fast",
    ],
)
def test_refusals(equations, status, words):
    with pytest.raises(pdefrf.SolveError, match=words) as raised:
        pdefrf.attractor(pdefrf.System.from_equations(equations), omega=1, amplitude=1, **SHORT)
    assert raised.value.status == status
    if status == "undecided":
        assert raised.value.partial.section.shape[1] == SHORT["periods"]


@pytest.mark.parametrize(
    "bad", [{"omega": 0}, {"periods": 10}, {"transient": 1.5}, {"tol": 2}, {"guess": {"y": 1}}]
)
def test_bad_arguments(bad):
    with pytest.raises(pdefrf.InputError, match=next(iter(bad))):
        pdefrf.attractor(pdefrf.load_model("duffing"), **{"omega": 1, "amplitude": 1, **bad})


@pytest.mark.parametrize(
    ("exponents", "dimension"),
    [([-1, -2], 0), ([0.225, -0.369], 1.6098), ([-4, 2, 0, -1], 3.25), ([1, -np.inf], 1), ([1], 1)],
)
def test_kaplan_yorke(exponents, dimension):
    assert kaplan_yorke(np.array(exponents, dtype=float)) == pytest.approx(dimension, abs=1e-4)


def test_a_mass_that_sticks_and_slips():
    rubbing = oscillator("u - 0.1*v - x - 0.5*sign(v)")
    found = pdefrf.attractor(rubbing, omega=0.3, amplitude=1, **SHORT)
    expected = pdefrf.orbit(rubbing, omega=0.3, amplitude=1, tol=1e-4)
    assert (found.kind, found.subharmonic) == ("periodic", 1)
    assert found.section[:, 0] == pytest.approx(expected.states[:, 0], abs=1e-4)
    # Sticking forgets the velocity altogether.
    assert found.lyapunov_exponents[1] == -np.inf


def test_command(cli, tmp_path):
    done = cli("attractor", "pendulum", "--hz", "--omega", "1/(3*pi)", "--amplitude", "1.07")
    assert done.returncode == 0, done.stderr
    assert "Periodic (1/2)" in done.stdout
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert (summary["kind"], summary["period"]) == ("periodic", pytest.approx(6 * np.pi))
    assert sum(summary["lyapunov_exponents"]) == pytest.approx(-0.5 / LN2, rel=1e-4)
    assert np.loadtxt(tmp_path / "results/section.csv", delimiter=",", skiprows=1).shape == (2, 2)
    assert (tmp_path / "results/attractor.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_command_keeps_the_evidence_when_undecided(cli, tmp_path):
    options = ["--omega", "2.3", "--amplitude", "0.1", "--transient", "5", "--periods", "200"]
    done = cli("attractor", "duffing", "--set", "b=1e-4", *options)
    assert done.returncode == 3
    assert "no verdict" in done.stderr
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert (summary["status"], summary["points"], summary["dimension"]) == ("undecided", 200, None)
    names = {"section.csv", "attractor.npz", "attractor.png", "report.html"}
    assert set(summary["files"]) == names
