import numpy as np
import pytest

import pdefrf
from pdefrf.analysis.frequency_grid import MOST_ADDED, MOST_HALVINGS

GRID = np.geomspace(0.1, 10, 12)


def oscillator(damping, outputs=None):
    equations = {"x": "v", "v": f"-x - {2 * damping}*v + u"}
    return pdefrf.System.from_equations(equations, outputs=outputs or {"x": "x"})


def sweep(system, omega=GRID, **options):
    return pdefrf.sweep(system, omega, 1.0, method="fourier", refine=True, **options)


def test_straight_lines_follow_a_resonance_that_the_given_frequencies_step_over():
    response = sweep(oscillator(0.02), GRID[::-1])
    fine = np.geomspace(0.1, 10, 5000)
    exact = np.log(1 / (1 - fine**2 + 0.04j * fine))
    found = np.log(response.magnitude["x"][0]) + 1j * response.phase["x"][0]
    assert np.abs(np.interp(np.log(fine), np.log(response.omega), found) - exact).max() < 0.015
    assert set(GRID) <= set(response.omega) and np.all(np.diff(response.omega) > 0)
    # A uniform grid of the finest step would have 700 frequencies.
    assert len(response.omega) < 80


def test_a_straight_curve_and_a_phase_that_is_noise_get_nothing():
    static = pdefrf.System.from_equations({"x": "-1e6*(x - u)"}, outputs={"x": "x", "y": "x^2"})
    assert np.array_equal(sweep(static).omega, GRID)


def test_a_notch_is_halved_only_so_often():
    response = sweep(oscillator(0.3, {"y": "u - 0.6*v"}), 1.03 * GRID)
    steps = np.diff(np.log(response.omega))
    assert steps.min() == pytest.approx(np.log(GRID[1] / GRID[0]) / 2**MOST_HALVINGS)
    assert len(response.omega) <= len(GRID) + MOST_ADDED


def test_progress_rises_to_the_end_and_a_checkpoint_holds_the_added_frequencies(tmp_path):
    fractions = []
    response = sweep(oscillator(0.2), checkpoint=tmp_path, progress=fractions.append)
    assert fractions == sorted(fractions) and fractions[-1] == 1
    assert len(list(tmp_path.glob("*.npz"))) == len(response.omega) > len(GRID)


def test_two_frequencies_are_too_few():
    with pytest.raises(pdefrf.InputError, match="at least three"):
        sweep(oscillator(0.2), [1, 2, 2])
