"""Fey's beam (1992, chapter 7) where a uniform grid fails: stops, and light damping."""

import numpy as np
import pytest

import pdefrf
from tests.beams import HZ, LOAD, ONE_MODE, four_modes
from tests.shooting import shoot


@pytest.fixture(scope="module")
def beam():
    return four_modes()


def follow(system, first, last, **options):
    span = first * HZ, last * HZ
    return pdefrf.branch(system, vary="omega", span=span, amplitude=LOAD, **options)


def hertz_of(branch, kind):
    return [found.value / HZ for found in branch.bifurcations if found.kind == kind]


def test_a_multiplier_that_comes_close_to_one_is_no_bifurcation():
    found = follow(ONE_MODE.with_parameters(alpha=6), 6.4, 6.6)
    assert found.bifurcations == () and found.stable.all()
    assert np.abs(found.multipliers).max() == pytest.approx(0.99937, abs=2e-5)


@pytest.mark.slow
def test_an_orbit_on_a_stiff_stop_meets_a_tight_tolerance():
    stop = pdefrf.System.from_equations({"x": "v", "v": "u - 0.3*v - x - 1e4*max(x - 0.5, 0)"})
    found = pdefrf.orbit(stop, omega=0.8, amplitude=0.3, tol=1e-6)

    def rates(t, x, side):
        contact = 1e4 * (x[0] - 0.5) * (side > 0)
        return [x[1], 0.3 * np.sin(0.8 * t) - 0.3 * x[1] - x[0] - contact]

    at, multipliers = shoot(rates, 2 * np.pi / 0.8, found.states[:, 0], switch=lambda x: x[0] - 0.5)
    assert found.states.max() > 0.5 and pytest.approx(at(found.time), abs=1e-7) == found.states.T
    assert found.multipliers == pytest.approx(multipliers, abs=1e-5)


def test_a_branch_of_a_mass_that_sticks_and_slips():
    rubbing = pdefrf.System.from_equations({"x": "v", "v": "u - x - 0.1*v - 0.5*sign(v)"})
    found = pdefrf.branch(rubbing, vary="amplitude", span=(2, 1), omega=0.3, tol=1e-6)
    # From a long simulation that locates each stop and each start.
    assert found.rms_gain["x"][-1] == pytest.approx(0.9668875, rel=1e-6)
    assert found.stable.all()


@pytest.mark.slow
def test_a_subharmonic_folds_once_and_ends_on_its_parent(beam):
    found = follow(beam.with_parameters(alpha=6, xi=0.05), 32.7, 32.3, subharmonic=2)
    assert hertz_of(found, "fold") == pytest.approx([32.553], abs=1e-3)
    assert (found.ending, found.bifurcations[-1].point) == ("joined", len(found.value) - 1)


@pytest.mark.slow
def test_a_stiffening_and_a_one_sided_spring(beam):
    found = follow(beam.with_parameters(alpha=6, xi=0.05, mu=0.7), 11.4, 28)
    assert hertz_of(found, "fold") == pytest.approx([25.60, 18.04], abs=0.01)


@pytest.mark.slow
def test_a_one_sided_cubic_spring(beam):
    found = follow(beam.with_parameters(mup=7, xi=0.05), 10, 30, doublings=1)
    assert hertz_of(found, "flip") == pytest.approx([18.52, 20.843], abs=3e-3)
    assert hertz_of(found, "fold")[-1] == pytest.approx(24.903, abs=1e-3)


@pytest.mark.slow
def test_the_peak_at_very_light_damping(beam):
    found = follow(beam.with_parameters(mu=0.05, xi=0.0010033), 9, 27)
    highest = found.peak_gain["y"].argmax()
    assert LOAD * found.peak_gain["y"][highest] == pytest.approx(0.0957, abs=1e-4)
    assert found.value[highest] / HZ == pytest.approx(25.22, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hertz", "kind", "period", "dimension"),
    [
        (48.15, "chaotic", None, 3.13),
        (48.40, "periodic", 10, 1),
        (49.05, "periodic", 22, 1),
        (49.38, "quasi-periodic", None, 2),
    ],
)
def test_the_route_from_a_torus_through_locking_to_chaos(beam, hertz, kind, period, dimension):
    model = beam.with_parameters(alpha=6, xi=0.05)
    found = pdefrf.attractor(model, omega=hertz * HZ, amplitude=LOAD)
    assert (found.kind, found.subharmonic) == (kind, period)
    assert found.dimension == pytest.approx(dimension, abs=0.08)


def test_a_simulated_mass_that_sticks_and_slips_is_stable():
    rubbing = pdefrf.System.from_equations({"x": "v", "v": "u - x - 0.1*v - 0.5*sign(v)"})
    found = pdefrf.sweep(rubbing, 0.3, [1, 1.3, 2], tol=1e-5, method="simulate")
    assert found.ok and found.rms_gain["x"][0, 0] == pytest.approx(0.9668875, rel=1e-5)
