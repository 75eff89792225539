import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ellipj, ellipk

import pdefrf
from pdefrf.model.system import dynamics_of
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.free_orbits import solve_free_orbit

with (Path(__file__).parents[1] / "data" / "two-dof-backbone.csv").open() as file:
    BACKBONE = [tuple(map(float, row)) for row in list(csv.reader(file))[1:]]


def released(equations, shape, omega, amplitude, tol):
    """The orbit from rest at this amplitude of the first state, starting from a linear mode."""
    dynamics = dynamics_of(pdefrf.System.from_equations(equations))
    wave = np.column_stack([np.cos(phases(20)), -omega * np.sin(phases(20))])
    guess = amplitude * np.kron(shape, wave)
    return solve_free_orbit(
        dynamics, guess, omega, held=np.eye(2, dynamics.size), values=[amplitude, 0], tol=tol
    )


@pytest.mark.parametrize("amplitude", [1e-6, 0.5, 2.0, 2.8])
def test_the_pendulum_follows_its_elliptic_functions(amplitude):
    orbit = released({"x": "v", "v": "-sin(x)"}, [1], 1 - amplitude**2 / 16, amplitude, 1e-9)
    k = np.sin(amplitude / 2)
    quarter = ellipk(k**2)
    assert orbit.converged
    assert abs(orbit.omega - np.pi / (2 * quarter)) <= orbit.omega_error <= 1e-9
    angles = np.linspace(0, 2 * np.pi, 101)
    exact = 2 * np.arcsin(k * ellipj(quarter * (1 + 2 * angles / np.pi), k**2)[0])
    assert abs(orbit.at(angles)[:, 0] - exact).max() <= orbit.state_error[0] <= 1e-9 * amplitude


@pytest.mark.parametrize(("mode", "amplitude", "omega", "x2"), BACKBONE)
def test_the_two_mass_backbone(mode, amplitude, omega, x2):
    equations = {"x1": "v1", "v1": "-2*x1 + x2 - 0.5*x1^3", "x2": "v2", "v2": "x1 - 2*x2"}
    shape, linear = ([1, 1], 1.0) if mode == 1 else ([1, -1], np.sqrt(3))
    orbit = released(equations, shape, linear, amplitude, 1e-9)
    assert orbit.omega == pytest.approx(omega, abs=3e-9)
    assert orbit.states[0] == pytest.approx([amplitude, 0, x2, 0], abs=1e-8)


def test_a_bilinear_spring_in_small_units():
    orbit = released({"x": "v", "v": "-1e8*x - 3e8*min(x, 0)"}, [1], 1.2e4, 1e-9, 1e-6)
    assert abs(orbit.omega - 4e4 / 3) <= orbit.omega_error <= 1e-6 * orbit.omega


def test_a_damped_system_has_no_free_orbit():
    with pytest.raises(pdefrf.SolveError, match="loses energy"):
        released({"x": "v", "v": "-x - x^3 - 1e-3*v"}, [1], 1.0, 0.3, 1e-6)


def test_the_second_condition_may_be_any_level():
    dynamics = dynamics_of(pdefrf.System.from_equations({"x": "y - 2", "y": "-4*x"}))
    guess = np.column_stack([np.cos(phases(16)), 2 - 2 * np.sin(phases(16))])
    orbit = solve_free_orbit(dynamics, guess, 1.9, held=np.eye(2), values=[1.2, 2.0], tol=1e-8)
    assert orbit.omega == pytest.approx(2, abs=1e-8)
    assert orbit.states[0] == pytest.approx([1.2, 2.0])
