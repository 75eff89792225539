"""Exact delays."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import pdefrf
from pdefrf import InputError, System
from tests.marching import delayed

METHODS = ["fem", "fourier", "periodic"]
DEAD_TIME = pdefrf.feedback_loop(
    "exp(-tau*s)/(1.5*s + 1)", "k", "saturation(u, 0.5)", parameters={"k": 0.9, "tau": 0.4}
)
HAYES = System.from_equations({"x": "u - delay(x, tau) - c*x^3"}, parameters={"tau": 1, "c": 0.1})


@pytest.mark.parametrize("method", METHODS)
def test_a_saturating_loop_with_dead_time(method):
    response = pdefrf.sweep(DEAD_TIME, 1.2, 2, method=method, tol=1e-6)
    found = response.rms_gain["error"][0, 0], response.phase["error"][0, 0]
    assert response.ok and found == pytest.approx((0.9840914, 0.1532719), rel=2e-6)


def test_its_surface_passes_the_cross_check_and_its_orbit_agrees():
    assert pdefrf.solve(DEAD_TIME, 1.2, 2, tol=1e-4).status == "ok"
    for guess in (None, {"plant1": 1}):
        orbit = pdefrf.orbit(DEAD_TIME, omega=1.2, amplitude=2, guess=guess)
        assert orbit.stable and orbit.rms_gain["error"] == pytest.approx(0.9840914, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_delay_inside_a_nonlinearity_against_small_steps(method):
    system = System.from_equations({"x": "u - x - 2*delay(tanh(x)*x, 0.7) - tanh(delay(x, 0.7))"})
    exact = delayed(lambda x, old, u: u - x - np.tanh(old) * (2 * old + 1), 0.7, 2.0, 0.6)
    response = pdefrf.sweep(system, 2, 0.6, method=method, tol=1e-5)
    assert response.ok and response.rms_gain["x"] == pytest.approx(exact, rel=1e-4)


def test_linear_loops_in_closed_form():
    s = 1.3j
    systems = {
        # A Smith predictor takes the delay out of the loop.
        pdefrf.feedback_loop(
            "exp(-s)/(s + 1)", "5/(1 + 5*(1 - exp(-s))/(s + 1))", outputs={"x": "y"}
        ): (5 * np.exp(-s) / (s + 6)),
        System.from_equations({"x": "u - x - 0.5*delay(delay(x, 0.3) + x, 0.4)"}): (
            1 / (s + 1 + 0.5 * np.exp(-0.4 * s) * (1 + np.exp(-0.3 * s)))
        ),
        System.from_equations({}, outputs={"x": "delay(u, 50)"}): np.exp(-50 * s),
        pdefrf.lure_system(-1, 1, 1, "0.5*delay(z, 2)", F=1, outputs={"x": "x1"}): (
            1 / (s + 1 + 0.5 * np.exp(-2 * s))
        ),
    }
    for system, exact in systems.items():
        response = pdefrf.sweep(system, s.imag, 1, tol=1e-6)
        assert response.ok and response.harmonics["x"][0, 0, 1] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("tau", "status"), [(0, "ok"), (1.56, "ok"), (1.58, "unstable"), (30, "unstable")]
)
def test_stability_ends_at_a_quarter_turn(method, tau, status):
    response = pdefrf.sweep(HAYES.with_parameters(tau=tau), [0.1, 2, 50], 1e-3, method=method)
    assert np.all(response.status["x"] == status)


def test_the_multipliers_are_those_of_lambert_s_function():
    orbit = pdefrf.orbit(HAYES.with_parameters(c=0), omega=5, amplitude=1)
    exact = np.exp(lambertw(-1, np.array([0, -1, 1, -2])) * 2 * np.pi / 5)
    assert np.sort_complex(orbit.multipliers[:4]) == pytest.approx(np.sort_complex(exact), abs=1e-5)


def test_a_branch_in_the_delay_finds_the_limit():
    curve = pdefrf.branch(HAYES, vary="tau", span=(0, 2), omega=2.7, amplitude=1e-4)
    [limit] = curve.bifurcations
    assert limit.kind == "neimark-sacker" and limit.value == pytest.approx(np.pi / 2, rel=1e-4)
    exact = 1 / np.abs(2.7j + np.exp(-2.7j * curve.value))
    assert curve.rms_gain["x"] == pytest.approx(exact, rel=1e-4)


def test_the_proof_ends_where_the_circle_criterion_does():
    s = 1j * np.linspace(0.01, 30, 300_000)
    limit = -1 / (np.exp(-0.4 * s) / (1.5 * s + 1)).real.min()
    certificate = pdefrf.certify(DEAD_TIME)
    assert certificate.proved and certificate.limits("k")[1] == pytest.approx(limit, rel=1e-3)
    longest = brentq(lambda t: (3 * np.exp(-t * s) / (1.5 * s + 1)).real.min() + 1, 0.1, 3)
    found = pdefrf.certify(DEAD_TIME.with_parameters(k=3)).limits("tau")[1]
    assert found == pytest.approx(longest, rel=1e-3)


def test_gradients_in_the_delay():
    measure = pdefrf.Measure("error", omega=[0.5, 1.2], amplitude=[0.3, 2])
    slopes = measure.gradient(DEAD_TIME, ["tau", "k"], tol=1e-5)
    for name, value in DEAD_TIME.parameters.items():
        above, below = (
            measure.value(DEAD_TIME.with_parameters(**{name: value + step}), tol=1e-7)
            for step in (1e-3, -1e-3)
        )
        assert slopes[name] == pytest.approx((above - below) / 2e-3, rel=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: pdefrf.attractor(HAYES, omega=1, amplitude=1),
        lambda: pdefrf.solve(HAYES, 1, 1, path="general"),
        lambda: pdefrf.normal_mode(HAYES, 1, 0.1),
    ],
)
def test_a_refusal_names_what_can_take_a_delay(call):
    with pytest.raises(InputError, match=r"cannot take delay\(\).*fem, periodic or fourier"):
        call()
