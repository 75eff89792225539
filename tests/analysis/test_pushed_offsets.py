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


def test_a_branch_carries_a_preloaded_play_until_it_slips():
    loop = System.from_equations({"x": "2.5*backlash(u - x, 0.25) - x"})
    loop = loop.with_forcing(u="0.7 + amplitude*sin(omega*t)")
    found = pdefrf.branch(loop, vary="amplitude", span=(0.03, 0.3), omega=0.8, tol=1e-3)
    assert found.ending == "reached" and len(found.value) < 200
    # The play is at the highest u − x less its width, and x is 2.5 times the play.
    is_held = np.maximum.accumulate(found.value) < 0.249
    exact = 2.5 * (0.45 + found.value[is_held]) / 3.5
    assert is_held.sum() > 5 and found.mean["x"][is_held] == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize(
    "forcing", ["0.7 + amplitude*sin(omega*t)", HALF_WAVE, "amplitude*square(omega*t)"]
)
def test_a_branch_of_a_play_that_turns_or_jumps_where_a_segment_starts(forcing):
    chain = System.from_equations({"x": "ratelimit(backlash(u, 0.1), 0.8) - x"})
    chain = chain.with_forcing(u=forcing)
    found = pdefrf.branch(chain, vary="amplitude", span=(0.25, 0.6), omega=1.1, tol=1e-4)
    assert found.ending == "reached" and len(found.value) < 200
    swept = pdefrf.sweep(chain, 1.1, found.value, tol=1e-5)
    assert found.ac_gain["x"] == pytest.approx(swept.ac_gain["x"][:, 0], rel=1e-4)


def test_friction_holds_a_load_that_no_spring_balances():
    motor = System.from_equations({"v": "u - v - 0.5*sign(v)"})
    found = pdefrf.sweep(motor.with_forcing(u="0.2 + amplitude*sin(omega*t)"), 1, [0.1, 0.5, 1])
    # By 2¹⁶ equal steps a period.
    assert found.ok and found.rms_gain["v"][:, 0] == pytest.approx(
        [0, 0.145179, 0.346022], rel=1e-5
    )


def test_a_load_beyond_the_friction_still_has_no_equilibrium():
    sledge = System.from_equations({"x": "v", "v": "u + 0.7 - v - 0.5*sign(v)"})
    assert pdefrf.sweep(sledge, 1, 0.1).status["x"].item() == "no-equilibrium"


def test_a_mass_that_breaks_loose_behind_slipping_plays_does_not_fold():
    drive = "ratelimit(backlash(backlash(0.88*(u - x - 0.5*v), 0.15), 0.15), 0.7)"
    servo = System.from_equations({"x": "v", "v": f"{drive} - x - 1.5*v - 0.1*sign(v)"})
    assert pdefrf.sweep(servo, 0.674, [0.4, 0.581]).ok


@pytest.mark.parametrize(
    ("forcing", "highest", "lowest"),
    [(HALF_WAVE, 1.0, 0.0), (RIPPLE, 1.5, 0.5), ("amplitude*(1 + 0.1*square(omega*t))", 1.1, 0.9)],
)
def test_a_branch_pushes_a_stuck_mass_along_until_it_slips_both_ways(forcing, highest, lowest):
    mass, last_held = held_by("0.1*sign(v)", forcing), 0.08 / (highest - lowest)
    found = pdefrf.branch(mass, vary="amplitude", span=(0.02, 2 * last_held), omega=2.4, tol=1e-3)
    assert found.ending == "reached" and not found.bifurcations and len(found.value) < 200
    is_held = found.value < 0.999 * last_held
    edges = np.maximum(highest * found.value - 0.04, 0.0)
    # A point that is put in between two steps lies on their chord, where the mass also sticks.
    beyond = (found.mean["x"] - edges)[is_held] / last_held
    assert beyond.min() > -1e-9 and np.median(beyond) < 1e-5 and beyond.max() < 1e-3
    assert found.free_offset[is_held].all() and not found.free_offset[-1]
