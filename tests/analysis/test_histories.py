"""Delays in the integrator: beside memory or sticking, in `simulate`, and on limit cycles."""

import numpy as np
import pytest
from scipy.special import lambertw

import pdefrf
from pdefrf import InputError, SolveError, System
from tests.marching import Delay, Jenkins, Limiter, Play, marched

OMEGA, STEPS = 1.0, 4000
# A whole number of the reference's steps.
LAG = 200
TAU = LAG * 2 * np.pi / OMEGA / STEPS
# It stays below its limit, and so is Hayes's equation: stable up to tau = π/2.
HAYES = System.from_equations(
    {"x": "u - ratelimit(delay(x, tau), 100)"}, parameters={"tau": 1}, outputs={"x": "x"}
)
GEAR = pdefrf.feedback_loop("exp(-0.2*s)/(s*(s + 2))", 3, {"y": "backlash(y, 0.1)"})


def hayes_gain(omega, tau):
    return np.abs(1 / (1j * omega + np.exp(-1j * omega * tau)))


def second_order(rate, **more):
    return System.from_equations({"x": "v", "v": rate}, outputs={"x": "x"}, **more)


@pytest.mark.parametrize(
    ("rate", "reference", "elements"),
    [
        (
            "3*delay(u - backlash(x, 0.1), tau) - 2*v - 0.3*x",
            lambda x, u, w: 3 * w[1] - 2 * x[1] - 0.3 * x[0],
            lambda: [(Play(0.1), lambda x, u, w: x[0]), (Delay(LAG), lambda x, u, w: u - w[0])],
        ),
        (
            "u - 4*x - 0.6*v - jenkins(x, 3, 0.3) - 0.4*delay(v, tau)",
            lambda x, u, w: u - 7 * x[0] - 0.6 * x[1] + w[0] - 0.4 * w[1],
            lambda: [(Jenkins(3, 0.3), lambda x, u, w: x[0]), (Delay(LAG), lambda x, u, w: x[1])],
        ),
        (
            "ratelimit(delay(u - x, tau), 0.9) - 2*v - x",
            lambda x, u, w: w[1] - 2 * x[1] - x[0],
            lambda: [(Delay(LAG), lambda x, u, w: u - x[0]), (Limiter(0.9), lambda x, u, w: w[0])],
        ),
    ],
    ids=["backlash", "jenkins", "ratelimit"],
)
def test_a_sweep_agrees_with_small_steps(rate, reference, elements):
    amplitudes = np.array([0.5, 1.0])
    exact = marched(
        lambda x, u, w: (x[1], reference(x, u, w)),
        lambda x, u, w: x[0],
        *(2, OMEGA, amplitudes, elements(), 18, STEPS),
    )
    found = pdefrf.sweep(second_order(rate, parameters={"tau": TAU}), OMEGA, amplitudes, tol=1e-4)
    assert found.ok and found.searched and set(found.method_used.ravel()) == {"simulate"}
    assert found.rms_gain["x"][:, 0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("tau", [0, 1e-5, 0.3, 1.5])
def test_the_error_covers_that_of_the_histories(tau):
    omega = np.array([0.1, 1, 7])
    found = pdefrf.sweep(HAYES.with_parameters(tau=tau), omega, 0.1, tol=1e-2, thd_tol=None)
    assert found.ok
    assert np.all(np.abs(found.rms_gain["x"] / hayes_gain(omega, tau) - 1) <= found.error["x"])


def test_two_histories_that_cut_off_the_same_harmonic_do_not_pass_for_exact():
    # The third harmonic lags by 15 rad, and the elements mix it back into the first. The gain is
    # from Heun's method with 131,072 steps in a period.
    rates = {
        "x": "0.991*backlash(deadzone(u - delay(z, 1.0115998731993934), 0.1), 0.156) - x",
        "z": "2*(delay(x, 0.087) - z) - z^3",
    }
    system, point = System.from_equations(rates, outputs={"z": "z"}), (4.83024316, 1.13434471)
    found = pdefrf.sweep(system, *point, tol=1e-4, thd_tol=None, search=False)
    assert abs(found.rms_gain["z"] / 0.06368346 - 1) <= found.error["z"] < 1e-3


def test_a_delay_of_the_input_only_turns_the_phase_of_friction_that_sticks():
    plain, late = (
        pdefrf.sweep(second_order(f"{u} - x - 0.2*v - 0.5*sign(v)"), 0.3, [0.3, 0.8], tol=1e-4)
        for u in ("u", "delay(u, 2)")
    )
    assert late.ok and late.rms_gain["x"][0, 0] == 0
    assert late.peak_gain["x"] == pytest.approx(plain.peak_gain["x"], rel=1e-4)
    assert late.phase["x"][1] == pytest.approx(plain.phase["x"][1] - 0.6, abs=1e-4)


def test_a_loop_that_its_delay_makes_unstable_is_not_ok():
    words = [
        pdefrf.sweep(HAYES.with_parameters(tau=t), 0.3, 0.01).status["x"] for t in (1.56, 1.58)
    ]
    assert np.ravel(words).tolist() == ["ok", "unstable"]


def test_a_fast_mode_that_only_the_orbit_exposes_to_the_delay_is_seen():
    # Beyond the dead zone the damping at 20 rad/s is 0.4 + cos(16), which is negative.
    system = System.from_equations(
        {
            "x": "ratelimit(u - x, 50) - x",
            "q": "r",
            "r": "x - 400*q - 0.4*r - deadzone(delay(r, 0.8), 1e-4)",
        }
    )
    assert pdefrf.sweep(system, 1, [0.01, 3]).status["x"][:, 0].tolist() == ["ok", "unstable"]


def test_simulate_agrees_with_fourier_on_a_smooth_delay_equation():
    system = second_order("u - x - 0.3*v - x^3 - 0.2*delay(x, 0.7)")
    found, other = (
        pdefrf.sweep(system, [0.5, 3], 0.3, method=method, tol=1e-6)
        for method in ("simulate", "fourier")
    )
    assert found.ok
    assert found.rms_gain["x"] == pytest.approx(other.rms_gain["x"], rel=2e-6)


def test_an_orbit_has_the_model_s_states_and_the_multipliers_of_the_delay_equation():
    found = pdefrf.orbit(HAYES, omega=2, amplitude=0.1)
    assert found.stable and found.states.shape[0] == len(HAYES.states) == 3
    assert found.states[1] == pytest.approx(found(found.time - 1)[0], abs=1e-7)
    assert found.rms_gain["x"] == pytest.approx(hayes_gain(2, 1), rel=1e-6)
    exact = np.exp(lambertw(-1) * found.period)
    assert np.abs(found.multipliers - exact).min() <= min(found.multiplier_error, 1e-6)


def test_a_branch_in_the_delay_finds_its_limit():
    found = pdefrf.branch(HAYES, vary="tau", span=(0, 2), omega=0.3, amplitude=0.01)
    [limit] = found.bifurcations
    assert limit.kind == "neimark-sacker"
    assert abs(limit.value - np.pi / 2) <= limit.error
    gaps = np.abs(found.rms_gain["x"] / hayes_gain(0.3, found.value) - 1)
    assert np.all(gaps <= 1e-4) and len(found.initial_states) == 3
    assert np.array_equal(found.stable, found.value < limit.value)


def test_the_fold_of_a_branch_is_where_a_sweep_ends():
    loop = pdefrf.feedback_loop("exp(-0.3*s)/(s + 1)", 2, "ratelimit(u, 1)")
    curve = pdefrf.branch(loop, vary="amplitude", span=(0.3, 2), omega=1.5, tol=3e-3)
    sweep = pdefrf.sweep(loop, 1.5, [0.3, 2])
    assert [own.kind for own in curve.bifurcations] == ["fold", "fold"]
    assert sweep.amplitude_limit[0] == pytest.approx(curve.bifurcations[0].value, rel=1e-2)


@pytest.mark.parametrize("force", ["0.5*x^3", "0.5*x^3 + 0.1*backlash(x, 0.1)"])
def test_past_a_fold_a_sweep_lands_on_the_upper_branch(force):
    system = second_order(f"u - x - 0.2*v - {force} - 0.05*delay(v, 0.5)")
    found = pdefrf.sweep(system, 1.6, [0.1, 1.5], past_folds=True)
    curve = pdefrf.branch(system, vary="amplitude", span=(0.1, 1.5), omega=1.6, tol=1e-3)
    assert found.ok and found.jumps[:, 0].tolist() == [0, 1]
    assert found.rms_gain["x"][:, 0] == pytest.approx(curve.rms_gain["x"][[0, -1]], rel=1e-3)


def test_a_relay_with_dead_time_has_the_cycle_that_tunes_controllers():
    loop = pdefrf.feedback_loop("exp(-0.3*s)/(s + 1)", 1, "relay(u, 0.05)")
    found, height = pdefrf.orbit(loop, amplitude=0, tol=1e-4), 1 - 0.95 * np.exp(-0.3)
    assert found.stable
    assert found.peak_gain["output"] == pytest.approx(height, rel=found.error["output"])
    assert found.period == pytest.approx(4 * np.arctanh(height), rel=found.error["output"])


def test_an_odd_delay_equation_has_a_cycle_of_four_delays():
    # Kaplan and Yorke (1974).
    found = pdefrf.orbit(System.from_equations({"x": "-2*tanh(delay(x, 1))"}), amplitude=0)
    assert found.stable and found.period == pytest.approx(4, rel=1e-6)


def test_a_lag_beyond_the_longest_history_gives_no_number():
    found = pdefrf.sweep(GEAR, [1, 500], 1)
    assert found.status["output"].tolist() == [["ok", "tolerance"]]
    assert np.isnan(found.rms_gain["output"][0, 1])
    with pytest.raises(SolveError, match="delays are too long"):
        pdefrf.orbit(GEAR, omega=500, amplitude=1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: pdefrf.sweep(GEAR, 1, 1, method="fourier"),
        lambda: pdefrf.attractor(GEAR, omega=1, amplitude=1),
        lambda: pdefrf.certify(GEAR),
    ],
)
def test_a_refusal_names_what_can_take_both_kinds(call):
    with pytest.raises(InputError, match=r"auto or simulate; or `orbit` or `branch`$"):
        call()


def test_an_orbit_whose_guess_is_already_exact_is_kept():
    laws = {"y": "backlash(y, 0.141)", "u": "u + 0.2*u^3"}
    loop = pdefrf.feedback_loop("exp(-0.118*s)/(s^2 + 1.349*s + 1)", 2.243, laws)
    found = pdefrf.orbit(loop, omega=0.95533525, amplitude=1.146, tol=1e-3)
    sweep = pdefrf.sweep(loop, found.omega, found.amplitude)
    assert found.rms_gain["output"] == pytest.approx(sweep.rms_gain["output"][0, 0], rel=1e-3)


def test_a_delay_far_shorter_than_the_period_stays_as_it_is():
    fast = System.from_equations({"x": "1000*(u - ratelimit(delay(x, 1e-3), 100))"})
    assert pdefrf.sweep(fast, 1e-2, 1, tol=0.1).ok


def test_a_bode_plot_keeps_its_phases_on_one_turn_across_the_folds():
    loop = pdefrf.feedback_loop("exp(-0.3*s)/(s^2 + 2*s + 1)", 2.5, "ratelimit(u, 1.5)")
    found = pdefrf.sweep(loop, [0.3, 0.5, 0.775, 1.25, 1.75, 3, 6], [0.1, 1.05], search=False)
    figure = found.plot("output")
    small, large = (line.get_ydata() for line in figure.axes[1].lines[:2])
    assert np.isnan(large).any() and np.nanmax(np.abs(large - small)) < 120
    figure.canvas.draw()
    assert not any(label.get_text() for label in figure.axes[1].get_xticklabels(minor=True))


def test_auto_integrates_where_a_jump_in_the_input_defeats_the_series():
    loop = System.from_equations({"x": "1.191*saturation(u - delay(x, 0.227), 0.772) - x"})
    loop = loop.with_forcing(u="amplitude*square(omega*t + 1) - 0.15")
    found = pdefrf.sweep(loop, 0.44855, 1.29581, tol=1e-5)
    assert found.ok and found.method_used.item() == "simulate"
    # By 2¹⁸ equal steps a period.
    assert found.rms_gain["x"] == pytest.approx(0.701175, rel=1e-5)


def test_orbits_and_branches_where_a_jumping_input_enters_a_nonlinearity():
    loop = System.from_equations({"x": "1.191*saturation(u - delay(x, 0.227), 0.772) - x"})
    loop = loop.with_forcing(u="amplitude*square(omega*t + 1) - 0.15")
    found = pdefrf.orbit(loop, omega=0.44855, amplitude=1.29581, tol=2e-5)
    assert found.rms_gain["x"] == pytest.approx(0.701175, rel=2e-5)
    curve = pdefrf.branch(loop, vary="omega", span=(0.44855, 0.6), amplitude=1.29581)
    assert curve.rms_gain["x"][0] == pytest.approx(0.701175, rel=1e-4)


def test_a_delayed_sign_that_never_sticks():
    relay = second_order("u - x - 0.5*v - 0.3*sign(delay(x, 0.1))")
    swept = pdefrf.sweep(relay, 1.5, 0.5)
    found = pdefrf.orbit(relay, omega=1.5, amplitude=0.5, tol=1e-4)
    curve = pdefrf.branch(relay, vary="omega", span=(1.5, 1.6), amplitude=0.5, tol=1e-3)
    assert swept.ok and found.stable and curve.stable.all()
    # By 2¹⁴ equal steps a period.
    for gain in swept.rms_gain["x"].item(), found.rms_gain["x"], curve.rms_gain["x"][0]:
        assert gain == pytest.approx(1.1434, rel=1e-3)
