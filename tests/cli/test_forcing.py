"""--force and --spectrum, and the catalogue's forced models."""

import csv
import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdefrf
from tests.test_demos import run_demo

POINT = "--omega=1", "--amplitude=2", "--no-plots"


@pytest.mark.parametrize("command", ["sweep", "orbit", "attractor"])
def test_the_spectrum_of_a_filtered_square_wave(command, cli, tmp_path):
    done = cli(command, "lag", "--force", "u=3 + amplitude*square(omega*t)", *POINT, "--spectrum")
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "results/spectrum.csv").open()))[:4]
    k = np.array([1, 3, 5])
    assert [float(row["frequency"]) for row in rows] == [0, *k]
    expected = [3, *(8 / np.pi / k / np.hypot(1, k))]
    size, error = np.array([[row["size"], row["error"]] for row in rows], float).T
    assert np.all(np.abs(size - expected) <= np.minimum(error, 1e-3 * expected[1]))
    assert "square" in json.loads((tmp_path / "results/summary.json").read_text())["forcing"]["u"]


def test_a_file_of_samples_and_the_inputs_of_an_orbit(cli, tmp_path):
    (tmp_path / "wave.csv").write_text("u\n0\n1\n0\n-1\n")
    assert cli("orbit", "lag", "--force", "u=wave.csv", *POINT).returncode == 0
    time, u, _ = np.loadtxt(tmp_path / "results/orbit.csv", delimiter=",", skiprows=1).T
    assert u == pytest.approx(4 / np.pi * np.arcsin(np.sin(time)), abs=1e-7)


def test_an_input_beside_a_forcing_is_bad_input(cli):
    done = cli("sweep", "rotor", "--input", "fx", *POINT)
    assert done.returncode == 2 and "already says what drives" in done.stderr


@pytest.mark.slow
def test_the_rotor(tmp_path):
    printed = run_demo("rotor", tmp_path)
    [sag] = [root.real for root in np.roots([2e12, 0, 1e6, -98.1]) if not root.imag]
    assert f"sag at rest: {1e6 * sag:.2f} µm" in printed and printed.count("fold at") == 2
    omega, eccentricity = 2 * np.pi * 50, 8e-6

    def rates(t, state):
        z, speed = state
        force = 10 * eccentricity * omega**2 * np.exp(1j * omega * t) - 98.1j
        return speed, (force - 200 * speed - (1e6 + 2e12 * abs(z) ** 2) * z) / 10

    t = 2 + np.arange(256) / 256 / 50
    z = solve_ivp(rates, (0, t[-1]), [-1j * sag, 0], "DOP853", t, rtol=1e-9, atol=1e-14).y[0]
    response = pdefrf.sweep(pdefrf.load_model("rotor"), omega, eccentricity, tol=1e-5)
    found = [response.ac_gain[name][0, 0] * eccentricity / 2**0.5 for name in "xy"]
    assert found == pytest.approx([z.real.std(), z.imag.std()], rel=1e-5)
    assert response.mean["y"][0, 0] == pytest.approx(z.imag.mean(), rel=1e-5)


@pytest.mark.slow
def test_the_loudspeaker(tmp_path):
    printed = run_demo("loudspeaker", tmp_path)
    bass, voice = 2 * np.pi * 60, 2 * np.pi * 707.1

    def rates(t, state):
        i, x, v = state
        factor, u = 7 / (1 + ((x - 1e-3) / 8e-3) ** 2), 6 * np.sin(bass * t) + np.sin(voice * t)
        force = factor * i - 1.2 * v - 1200 * (1 + (x / 7e-3) ** 2) * x
        return (u - 6 * i - factor * v) / 5e-4, v, force / 0.015

    share = (np.arange(40_000) + 0.5) / 40_000
    t, window = 0.3 + share, np.exp(-1 / (share * (1 - share)))
    motion = solve_ivp(rates, (0, t[-1]), [0, 0, 0], "DOP853", t, rtol=1e-9, atol=1e-12)
    sound = window * rates(t, motion.y)[2]

    def size(*pairs):
        return np.linalg.norm([sound @ np.exp(-1j * (k * bass + m * voice) * t) for k, m in pairs])

    third = size((2, 1), (2, -1), (1, 2), (1, -2)) / size((1, 0), (0, 1))
    assert f"third-order intermodulation: {100 * third:.4f} %" in printed
