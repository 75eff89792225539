"""Kinks, jumps and elements inside each other, in the integrator."""

import numpy as np
import pytest

import pdefrf
from pdefrf import System
from pdefrf.model.driving import periodically_driven
from pdefrf.periodic.flow import Flow
from pdefrf.periodic.problem import OrbitProblem

SINE, HALF_WAVE = "amplitude*sin(omega*t)", "amplitude*max(sin(omega*t), 0)"


def plant(force, **more):
    return System.from_equations({"x": "v", "v": f"0.5*({force}) - x - v", **more})


# The gains are those of 2¹⁷ equal steps a period, whose error at a jump is below 3e-5.
@pytest.mark.parametrize(
    ("force", "forcing", "gain"),
    [
        ("sign(deadzone(u - x, 0.2))", SINE, 0.614712),
        ("sign(max(u - x, 0))", SINE, 0.451858),
        ("u - sign(deadzone(v, 0.2))", SINE, 0.237439),
        ("u - sign(x - saturation(x, 0.2))", SINE, 0.290781),
        ("u - 0.3*sign(v*abs(v))", SINE, 0.257130),
        ("u - 0.3*sign(x*v)", SINE, 0.428258),
        ("2*sign(u - 3*saturation(x, 0.1) - x - v)", SINE, 0.439634),
        ("sign(u)", HALF_WAVE, 0.504186),
        ("sign(u) - backlash(x, 0.1)", HALF_WAVE, 0.445912),
    ],
)
def test_the_sign_of_what_has_kinks_or_stays_at_zero(force, forcing, gain):
    system = plant(force).with_forcing(u=forcing)
    swept = pdefrf.sweep(system, 1.1, 0.9, method="simulate")
    assert swept.ok and swept.rms_gain["x"] == pytest.approx(gain, rel=3e-5)
    found = pdefrf.orbit(system, omega=1.1, amplitude=0.9)
    assert found.stable and found.rms_gain["x"] == pytest.approx(gain, rel=3e-5)


@pytest.mark.parametrize("zero", ["d", "backlash(u - x, 2)"])
def test_the_sign_of_a_state_that_never_leaves_zero(zero):
    found = pdefrf.sweep(plant(f"u + sign({zero})", d="-d"), 1.1, 0.1, method="simulate")
    assert found.rms_gain["x"] == pytest.approx(0.5 / abs(1 - 1.1**2 + 1.1j), rel=1e-6)


@pytest.mark.parametrize(
    "force",
    [
        "ratelimit(backlash(2*(u - x), 0.15), 0.7)",
        "backlash(jenkins(4*(u - x), 2, 0.5), 0.15)",
        "jenkins(jenkins(4*(u - x), 2, 0.5), 2, 0.5)",
        "sign(deadzone(u - x, 0.2))",
        "u - sign(x - saturation(x, 0.1))",
        "4*sign(u - 3*saturation(x, 0.1) - x - v)",
    ],
)
def test_the_tangent_map_is_the_derivative_of_the_motion(force):
    dynamics = periodically_driven(plant(force), None, 1.1, 0.7)
    units = np.eye(dynamics.size)
    flow = Flow(OrbitProblem(dynamics, 1.1, 0.7), 0 * units[0], units.sum(axis=0))
    for x in 0.1 * np.random.default_rng(0).normal(size=(4, dynamics.size)):
        for end in np.linspace(1, 8, 12):
            phases = np.array([0.3, end])
            ahead, behind = (flow.paths(x + h * units, phases, 1e-13, 1e7) for h in (1e-6, -1e-6))
            found = flow.motions(x[None], phases, 1e-12, 1e-10, 1e7).maps[0, 0]
            assert found == pytest.approx((ahead - behind)[:, 1].T / 2e-6, abs=1e-5)


def test_an_output_that_jumps_between_the_samples_of_a_smooth_orbit():
    lag = System.from_equations({"x": "u - x"}, outputs={"y": "sign(x - 0.3)"})
    found = pdefrf.orbit(lag, omega=1.3, amplitude=1)
    curve = pdefrf.branch(lag, vary="omega", span=(1.3, 2), amplitude=1, tol=1e-6)
    for own in found, curve:
        line = own.magnitude["y"] * np.exp(1j * own.phase["y"])
        angle = np.arcsin(0.3 * np.hypot(1, own.omega))
        exact = 4 / np.pi * np.cos(angle) * np.exp(-1j * np.arctan(own.omega))
        assert line == pytest.approx(exact, abs=1e-6)
        assert own.mean["y"] == pytest.approx(-2 * angle / np.pi, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "periodic"])
def test_a_resonance_beside_a_preload_that_still_holds_is_not_the_response_from_rest(method):
    preloaded = System.from_equations({"x": "v", "v": "u - x - 0.3*v - 0.3*sign(x)"})
    found = pdefrf.sweep(preloaded, 1.5, [0.05, 0.274, 0.35], method=method)
    assert (found.status["x"][:, 0] == "ok").tolist() == [False, False, True]
    # By 2¹⁴ equal steps a period.
    assert found.rms_gain["x"][2] == pytest.approx(1.4718, rel=1e-3)
