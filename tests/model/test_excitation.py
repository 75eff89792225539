"""The seam for forcing: a waveform that is written here works in every solver, unchanged."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdefrf
from pdefrf.model.excitation import WAVEFORMS


@dataclass(frozen=True)
class Rotor:
    """u = a (sin θ + 0.4 sin 2θ) and w = a ω² cos θ: two inputs, a harmonic, and a factor of ω."""

    input: str
    orders = (1, 2)
    is_half_wave_symmetric = False

    @property
    def inputs(self):
        return self.input, "w"

    def __call__(self, phases, amplitude, omega):
        w1, w2 = amplitude * np.sin(phases), amplitude * np.cos(phases)
        return np.stack([w1 + 0.4 * amplitude * np.sin(2 * phases), omega**2 * w2], axis=-1)

    def phasors(self, omega):
        return np.array([[1, 1j * omega**2], [0.4, 0]])

    def on_disk(self, w1, w2, omega):
        return [w1 + 0.8 * w1 * w2 / (w1**2 + w2**2 + 1e-300) ** 0.5, omega**2 * w2]

    def frequency_derivative(self, phases, amplitude, omega):
        return self(phases, amplitude, omega) * [0, 2 / omega]


@pytest.fixture
def system(monkeypatch):
    monkeypatch.setitem(WAVEFORMS, "rotor", Rotor)
    equations = {"x": "v", "v": "u + w - 0.9*v - x - k*(x - 0.2*u)^3"}
    plain = pdefrf.System.from_equations(
        equations, inputs=["u", "w"], parameters={"k": 0.5}, outputs={"y": "x + 0.1*u"}
    )
    return replace(plain, _waveform="rotor")


@cache
def simulated(omega, amplitude, k=0.5):
    """y / a over one period, after the transient has died out."""

    def u(t):
        return amplitude * (np.sin(omega * t) + 0.4 * np.sin(2 * omega * t))

    def rates(t, state):
        (x, v), w = state, amplitude * omega**2 * np.cos(omega * t)
        return v, u(t) + w - 0.9 * v - x - k * (x - 0.2 * u(t)) ** 3

    t = (16 + np.arange(256) / 256) * 2 * np.pi / omega
    x = solve_ivp(rates, (0, t[-1]), [0, 0], "DOP853", t, rtol=1e-10, atol=1e-12).y[0]
    return (x + 0.1 * u(t)) / amplitude


def gain(*request):
    return np.sqrt(2 * np.mean(simulated(*request) ** 2))


@pytest.mark.parametrize("method", ["fem", "periodic", "fourier", "simulate"])
def test_every_method_of_a_sweep(system, method):
    response = pdefrf.sweep(system, 1.3, [0.1, 0.7], tol=1e-5, method=method)
    assert response.ok
    assert response.rms_gain["y"][:, 0] == pytest.approx([gain(1.3, 0.1), gain(1.3, 0.7)], rel=1e-5)
    second = 2j * np.fft.rfft(simulated(1.3, 0.7), norm="forward")[2]
    assert response.harmonics["y"][1, 0, 2] == pytest.approx(second, abs=1e-5)


@pytest.mark.parametrize("path", ["fast", "general"])
def test_both_paths_of_a_surface(system, path):
    mesh = pdefrf.ring_mesh(10, 48, innermost=0.01) if path == "general" else None
    cycle = pdefrf.solve(system, 1.3, 0.7, path=path, mesh=mesh, degree=3).circle(0.7)
    expected = 0.7 * simulated(1.3, 0.7)
    assert cycle.outputs["y"] == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())
    assert cycle.input == pytest.approx(
        0.7 * (np.sin(1.3 * cycle.time) + 0.4 * np.sin(2.6 * cycle.time))
    )


def test_an_orbit_a_branch_and_an_attractor(system):
    orbit = pdefrf.orbit(system, omega=1.3, amplitude=0.7)
    assert orbit.rms_gain["y"] == pytest.approx(gain(1.3, 0.7), rel=1e-6)
    branch = pdefrf.branch(system, vary="omega", span=(0.8, 1.3), amplitude=0.7)
    assert branch.rms_gain["y"][[0, -1]] == pytest.approx(
        [gain(0.8, 0.7), gain(1.3, 0.7)], rel=1e-4
    )
    attractor = pdefrf.attractor(system, omega=1.3, amplitude=0.7)
    assert attractor.section[0, 0] == pytest.approx(0.7 * simulated(1.3, 0.7)[0], abs=1e-4)


def test_a_gradient(system):
    found = pdefrf.Measure("y", 1.3, 0.7).gradient(system, tol=1e-4)["k"]
    assert found == pytest.approx((gain(1.3, 0.7, 0.501) - gain(1.3, 0.7, 0.499)) / 2e-3, rel=1e-3)
