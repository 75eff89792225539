"""Forcing that is not symmetric, on models whose offsets are free over a part of their range."""

import numpy as np
import pytest

import pdefrf
from pdefrf import System

HALF_WAVE, RIPPLE = "amplitude*max(sin(omega*t), 0)", "amplitude*(1 + 0.5*sin(omega*t))"


def held_by(force, forcing, stiffness=2.5, damping=0.3):
    rate = f"{stiffness}*(u - x) - {damping}*v - {force}"
    return System.from_equations({"x": "v", "v": rate}).with_forcing(u=forcing)


@pytest.mark.parametrize(("forcing", "highest"), [(HALF_WAVE, 1.0), (RIPPLE, 1.5)])
def test_friction_lets_a_mass_be_pushed_until_it_just_sticks(forcing, highest):
    amplitudes = np.array([0.045, 0.055, 0.065])
    found = pdefrf.sweep(held_by("0.1*sign(v)", forcing), [0.3, 0.65, 2, 4.4, 7], amplitudes)
    assert found.ok and found.free_offset.all() and not found.rms_gain["v"].any()
    edges = highest * amplitudes - 0.1 / 2.5
    assert found.mean["x"] == pytest.approx(edges[:, None].repeat(5, axis=1), rel=1e-4)


@pytest.mark.parametrize("amplitude", [0.1, 0.1313, 0.2])
def test_no_fold_is_seen_where_a_pushed_mass_begins_to_slip_both_ways(amplitude):
    found = pdefrf.sweep(held_by("0.1*sign(v)", RIPPLE), [2, 3.96, 9], amplitude)
    # The motion is symmetric about the mean of the input.
    assert found.ok and found.mean["x"] == pytest.approx(amplitude, rel=1e-6)


def test_a_stiff_joint_whose_travel_dwarfs_its_swing():
    joint = held_by("jenkins(x, 300, 0.1)", "amplitude*(1 + 0.1*square(omega*t))", damping=1.35)
    found = pdefrf.sweep(joint, 0.3, [0.1, 0.12])
    assert found.ok and found.free_offset.all()
    assert found.mean["x"][1] == pytest.approx(
        found.mean["x"][0] + 0.2 * (found.mean["x"][0] + 0.04)
    )


def test_an_offset_that_becomes_free_stays_where_it_was():
    """The limiter never catches up with a large square wave, so its mean could be anywhere."""
    chain = System.from_equations({}, outputs={"y": "ratelimit(backlash(u, 0.1), 0.85)"})
    found = pdefrf.sweep(
        chain.with_forcing(u="amplitude*square(omega*t) - 0.15"), 1.5, [0.5, 1.2, 3]
    )
    assert found.ok and found.free_offset[:, 0].tolist() == [False, True, True]
    assert found.mean["y"] == pytest.approx(-0.15, rel=1e-6)
    half_height = 0.85 * np.pi / 1.5 / 2
    assert found.ac_gain["y"][2] == pytest.approx(np.sqrt(2 / 3) * half_height / 3, rel=1e-6)


def test_the_sweep_goes_on_beyond_orbits_that_are_unstable_as_a_play_sets_in():
    loop = System.from_equations({"x": "2.789*backlash(u - x, 0.259) - x"})
    found = pdefrf.sweep(loop.with_forcing(u="amplitude*sawtooth(omega*t)"), 0.61495, 0.50827)
    # By 2¹⁸ equal steps a period.
    assert found.ok and found.rms_gain["x"] == pytest.approx(0.74634, rel=1e-4)
