"""Two tones, against closed forms and against long simulations with SciPy."""

import csv
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdefrf
from tests.forced import SPRING, model

ROOT_2 = 2**0.5
TWO = f"amplitude*sin(omega*t) + 0.4*sin({ROOT_2!r}*t + 0.3)"
LIMITER = model(
    {"y": "(tanh(u) - y)/0.02"}, forcing={"u": "amplitude*sin(omega*t) + 0.4*sin(10*t)"}
)
STOP = model({"x": "v", "v": "u - 0.9*v - x - 3*max(x - 0.5, 0)"}, outputs={"y": "x"})
FORCES = {"spring": lambda x: 0.5 * x**3, "stop": lambda x: 3 * max(x - 0.5, 0)}


@cache
def simulated(force, omega, amplitude, length=1500.0):
    """The times, y, and a window under which means converge fast."""

    def rates(t, x):
        u = amplitude * np.sin(omega * t) + 0.4 * np.sin(ROOT_2 * t + 0.3)
        return x[1], u - 0.9 * x[1] - x[0] - FORCES[force](x[0])

    share = (np.arange(150_000) + 0.5) / 150_000
    t, window = 60 + length * share, np.exp(-1 / (share * (1 - share)))
    y = solve_ivp(rates, (0, t[-1]), [0, 0], "DOP853", t, rtol=1e-9, atol=1e-11).y[0]
    return t, y, window / window.sum()


def line(motion, frequency):
    t, y, window = motion
    return 2j * (window * y) @ np.exp(-1j * frequency * t)


@pytest.mark.parametrize(
    ("system", "force", "tol"), [(SPRING, "spring", 1e-6), (STOP, "stop", 1e-3)]
)
def test_gains_lines_and_intermodulation(system, force, tol):
    response = pdefrf.sweep(system.with_forcing(u=TWO), [0.6, 1.0], [0.1, 0.7], tol=tol)
    assert response.ok and not response.proved_unique
    _, y, window = motion = simulated(force, 1.0, 0.7)
    rms = np.sqrt(2 * window @ y**2)
    assert 0.7 * response.rms_gain["y"][1, 1] == pytest.approx(rms, rel=tol)
    assert response.mean["y"][1, 1] == pytest.approx(window @ y, abs=tol * rms)
    assert 0.7 * response.harmonics["y"][1, 1, 1] == pytest.approx(line(motion, 1), abs=tol * rms)
    # A finite run only comes close to the peak.
    assert -tol < 0.7 * response.peak_gain["y"][1, 1] / np.abs(y).max() - 1 < tol + 2e-4
    spectrum = response.spectrum(1.0, 0.7)
    assert spectrum.frequency == pytest.approx(spectrum.orders @ [1, ROOT_2])
    for i in np.flatnonzero(spectrum.size["y"][1:] > 1e-4) + 1:
        gap = spectrum.size["y"][i] - abs(line(motion, spectrum.frequency[i]))
        assert abs(gap) <= spectrum.error["y"][i] + 1e-6

    def size(*pairs):
        return np.linalg.norm([line(motion, k + m * ROOT_2) for k, m in pairs])

    base = size((1, 0), (0, 1))
    assert response.imd2["y"][1, 1] == pytest.approx(size((1, 1), (1, -1)) / base, 1e-2, 1e-6)
    third = size((2, 1), (2, -1), (1, 2), (1, -2))
    assert response.imd3["y"][1, 1] == pytest.approx(third / base, rel=1e-2)


def test_the_lines_of_a_soft_limiter():
    spectrum = pdefrf.sweep(LIMITER, 9, 0.4, tol=1e-7).spectrum()
    lines = [np.flatnonzero(np.isclose(spectrum.frequency, w))[0] for w in (9, 10, 8, 11)]
    expected = [0.35345276, 0.35215893, 0.01239891, 0.01226335]
    assert spectrum.size["y"][lines] == pytest.approx(expected, abs=1e-8)
    assert spectrum.orders[lines].tolist() == [[1, 0], [0, 1], [2, -1], [-1, 2]]


@pytest.mark.parametrize("ratio", [1, 1 / 2, 1 / 3, 2, 9 / 10])
def test_tones_in_a_small_ratio_give_the_periodic_motion_of_their_phases(ratio):
    system, omega = SPRING.with_forcing(u=TWO), ratio * ROOT_2
    response, orbit = (
        pdefrf.sweep(system, omega, 0.7, tol=1e-6),
        pdefrf.orbit(system, omega=omega, amplitude=0.7),
    )
    for name in ("rms_gain", "peak_gain", "magnitude", "phase", "mean"):
        assert getattr(response, name)["y"][0, 0] == pytest.approx(
            getattr(orbit, name)["y"], abs=3e-6
        )
    assert np.diff(response.spectrum().frequency).min() > 0.05
    assert np.isnan(response.imd3["y"][0, 0]) == (ratio != 9 / 10)


def test_a_linear_system_adds_its_responses():
    system = model(
        {"y": "u - y"}, forcing={"u": "amplitude*(sin((omega - 1)*t) + sin((omega + 1)*t))"}
    )
    response, gains = (
        pdefrf.sweep(system, np.pi, 2, tol=1e-6),
        1 / np.hypot(1, [np.pi - 1, np.pi + 1]),
    )
    assert response.peak_gain["y"][0, 0] == pytest.approx(gains.sum(), rel=1e-6)
    assert response.rms_gain["y"][0, 0] == pytest.approx(np.hypot(*gains), rel=1e-6)
    assert (response.imd2["y"][0, 0], response.imd3["y"][0, 0]) == (0, 0)


def test_a_rigid_body_keeps_its_centre_of_mass():
    force = "3*(y - x) + (y - x)^2 + 0.5*(w - v)"
    pair = model({"x": "v", "v": force, "y": "w", "w": f"u - ({force})"}, forcing={"u": TWO})
    response = pdefrf.sweep(pair, 1, 0.7)
    assert response.ok and response.free_offset.all()
    centre = response.harmonics["x"][0, 0, :2] + response.harmonics["y"][0, 0, :2]
    assert centre == pytest.approx([0, -1], abs=1e-6)


def test_a_torus_that_is_not_stable_is_flagged():
    # The first state is at rest, and decays at the mean rate 1 − mean(v²) = 1 − (a²/2 + 0.16/3)/2.
    system = model({"y": "(v^2 - 1)*y", "v": "u - v"}, outputs={"v": "v"}, forcing={"u": TWO})
    edge = np.sqrt(4 - 0.32 / 3)
    response = pdefrf.sweep(system, 1, [0.99 * edge, 1.01 * edge])
    assert response.status["v"][:, 0].tolist() == ["ok", "unstable"]


def test_a_fold_and_a_model_that_becomes_undefined():
    duffing = pdefrf.load_model("duffing").with_forcing(
        u="amplitude*sin(omega*t) + 0.001*sin(3.3*t)"
    )
    response = pdefrf.sweep(duffing, 1.3, [0.1, 1])
    plain = pdefrf.sweep(pdefrf.load_model("duffing"), 1.3, 1)
    assert response.status["x"][:, 0].tolist() == ["ok", "fold"]
    assert response.amplitude_limit[0] == pytest.approx(plain.amplitude_limit[0], rel=5e-3)
    root = model({"y": "sqrt(1 + u) - y"}, forcing={"u": TWO})
    assert pdefrf.sweep(root, 1, [0.3, 0.7]).status["y"][:, 0].tolist() == ["ok", "undefined"]


def test_an_attractor():
    found = pdefrf.attractor(SPRING.with_forcing(u=TWO), omega=1, amplitude=0.7)
    assert (found.kind, found.dimension, len(found.section)) == ("quasi-periodic", 2, 2)
    assert found.lyapunov_exponents.sum() == pytest.approx(-0.9 / np.log(2), rel=1e-3)
    spectrum, motion = found.spectrum(), simulated("spring", 1.0, 0.7)
    for i in np.argsort(-spectrum.size["y"])[:6]:
        assert spectrum.size["y"][i] == pytest.approx(
            abs(line(motion, spectrum.frequency[i])), abs=1e-5
        )


@pytest.mark.slow
def test_chaos_under_two_tones_has_a_spectrum_without_lines():
    ueda = model(
        {"x": "v", "v": "u - 0.05*v - x^3"},
        forcing={"u": f"amplitude*cos(omega*t) + 0.05*sin({ROOT_2!r}*t)"},
    )
    found = pdefrf.attractor(ueda, omega=1, amplitude=7.5, guess={"x": 3, "v": 4})
    spectrum = found.spectrum()
    assert found.kind == "chaotic" and spectrum.orders is None
    assert spectrum.frequency[spectrum.size["x"].argmax()] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: pdefrf.sweep(s, 1, 1, method="fem"), "need the method 'auto' or 'fourier'"),
        (lambda s: pdefrf.solve(s, 1, 1), "use `sweep` or `attractor`"),
        (lambda s: pdefrf.orbit(s, omega=1, amplitude=1), "do not repeat"),
        (
            lambda s: pdefrf.branch(s, vary="omega", span=(ROOT_2, 2), amplitude=1),
            "change their ratio",
        ),
        (lambda s: pdefrf.Measure("y", 1, 1).gradient(s), "two tones"),
    ],
)
def test_what_needs_a_period_says_so(call, message):
    with pytest.raises(pdefrf.InputError, match=message):
        call(SPRING.with_forcing(u=TWO))


def test_the_command_writes_the_spectrum_and_draws_the_torus(cli, tmp_path):
    done = cli("sweep", "lag", "--force", f"u={TWO}", "--omega=1,2", "--amplitude=2", "--spectrum")
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "results"
    rows = list(csv.DictReader((folder / "spectrum.csv").open()))
    assert list(rows[0])[:5] == ["omega", "amplitude", "output", "frequency", "size"]
    found = np.array([[row["frequency"], row["size"]] for row in rows], float)
    expected = [[1, ROOT_2], [ROOT_2, 0.4 / 3**0.5], [ROOT_2, 0.4 / 3**0.5], [2, 2 / 5**0.5]]
    assert found == pytest.approx(np.array(expected))
    assert all((folder / name).stat().st_size > 20_000 for name in ("spectrum.png", "torus.png"))
    assert pdefrf.load(folder / "response.npz").imd3["x"].tolist() == [[0, 0]]
