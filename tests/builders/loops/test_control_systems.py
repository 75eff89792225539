"""python-control's models as people write them, against its own simulation."""

import math
from math import cos, sin

import numpy as np
import pytest

import pdefrf
from pdefrf import InputError, feedback_loop, from_function

ct = pytest.importorskip("control")


def simulated_gain(model, start, bias, driven, omega, amplitude, output, periods=12):
    """The ac gain over the last period."""
    t = np.arange(400 * periods + 1) * (2 * np.pi / omega / 400)
    u = np.outer(bias, np.ones_like(t))
    u[driven] += amplitude * np.sin(omega * t)
    options = {"rtol": 1e-8, "atol": 1e-10}
    y = ct.input_output_response(model, t, u, start, solve_ivp_kwargs=options).outputs
    return np.sqrt(2) * np.std(np.asarray(y)[model.find_output(output), -400:]) / amplitude


def test_feedback_static_systems_and_math():
    plant = ct.nlsys(lambda t, x, u, p: -x - x**3 + 3 * u, None, states=1, inputs=1, outputs=1)
    limiter = ct.nlsys(None, lambda t, x, u, p: np.clip(u, -0.8, 0.8), inputs=1, outputs=1)
    arm = ct.nlsys(
        lambda t, x, u, p: [x[1], u[0] - 1.5 * x[1] - 4 * math.sin(x[0])], None, states=2, inputs=1
    )
    cases = [
        (ct.feedback(plant, 1), 1.5, 2, 0.5777724),
        (limiter, 1, 2.5, 0.4203463),
        (arm, 1, 2, 0.3141511),
        (ct.tf(2, [1, 1]), 1, 1, 2**0.5),
        (ct.series(limiter, ct.feedback(ct.series(limiter, limiter), 0)), 1, 2.5, 0.4203463),
    ]
    for model, omega, amplitude, gain in cases:
        found = pdefrf.sweep(from_function(model), omega, amplitude, tol=1e-6).rms_gain
        assert next(iter(found.values())) == pytest.approx(gain, rel=2e-6)
    assert type(math.sin).__name__ == "builtin_function_or_method" and sin is math.sin


def truck(t, x, u, params):
    from math import copysign

    ratio = params.get("ratios", [30, 18, 11])[int(u[1]) - 1]
    torque = np.clip(300 - 1e-3 * (ratio * x[0] - 350) ** 2, 0, None) * np.clip(u[0], 0, 1)
    resistance = 9.8 * sin(u[2]) + copysign(0.12, x[0]) + 4e-4 * abs(x[0]) * x[0]
    return ratio * torque / params.get("mass", 2500.0) - resistance


def governor(t, x, u, params):
    demand = params["kp"] * (u[0] - u[1]) + params["ki"] * x[0]
    return (
        u[0] - u[1] + ((min(max(demand, 0), 1) - demand) / params["ki"] if params["ki"] != 0 else 0)
    )


def test_cruise_control_in_a_gear():
    car = ct.nlsys(truck, None, inputs=["pedal", "gear", "slope"], states=["v"], outputs=["v"])
    control = ct.nlsys(
        governor,
        lambda t, x, u, p: p["kp"] * (u[0] - u[1]) + p["ki"] * x[0],
        inputs=["wanted", "v"], states=1, outputs=["pedal"], params={"kp": 0.6, "ki": 0.15},
    )  # fmt: skip
    loop = ct.interconnect([car, control], inputs=["wanted", "gear", "slope"], outputs=["v"])
    point = ct.find_operating_point(loop, [18, 1], [18, 2, 0.01])
    system = from_function(loop, operating_point=point)
    response = pdefrf.sweep(system, 0.6, 1.5, tol=1e-5)
    exact = simulated_gain(loop, point.states, point.inputs, 0, 0.6, 1.5, "v")
    assert response.ok and response.ac_gain["v"] == pytest.approx(exact, rel=2e-4)


def steered():
    def bicycle(t, x, u, params):
        turn = math.tan(np.clip(u[1], -0.4, 0.4)) / 2.7
        return u[0] * np.array([cos(x[2]), sin(x[2]), turn])

    def scheduled(t, x, u, params):
        x, y, heading, ahead, aside, speed = u
        wheel = (4 * (aside - y) / speed - 3 * heading) * 2.7 / speed if speed != 0 else 0
        return [speed + 1.5 * (ahead - x), wheel]

    parts = [
        ct.nlsys(bicycle, None, states=3, inputs=["v", "wheel"], outputs=["x", "y", "heading"]),
        ct.nlsys(
            None,
            scheduled,
            inputs=["x", "y", "heading", "ahead", "aside", "speed"],
            outputs=["v", "wheel"],
        ),
        ct.nlsys(None, lambda t, x, u, p: u[0] * t, inputs=["speed"], outputs=["ahead"]),
    ]
    return ct.interconnect(parts, inputs=["speed", "aside"], outputs=["x", "y"])


@pytest.mark.slow
def test_gain_scheduled_steering_along_a_ramp():
    loop = steered()
    exact = simulated_gain(loop, np.zeros(3), [6, 0], 1, 2, 1.8, "y")
    for options in ({"operating_point": (np.zeros(3), [6, 0])}, {"parameters": {"speed": 6}}):
        system = from_function(loop, **options)
        response = pdefrf.sweep(system, 2, 1.8, tol=1e-5)
        assert system.inputs == ("aside",) and response.ok
        assert response.ac_gain["y"] == pytest.approx(exact, rel=2e-4)
    with pytest.raises(InputError, match="ramp in t whose slope is the input speed"):
        from_function(loop)


@pytest.mark.slow
def test_a_planar_aircraft_under_state_feedback():
    def hover(t, x, u, params):
        rates, lift = np.zeros(6), np.clip(u[1], 0, 45)
        side = np.clip(u[0], -0.05 * lift, 0.05 * lift)
        rates[:3] = x[3:]
        rates[3] = (side * cos(x[2]) - lift * sin(x[2]) - 0.1 * x[3]) / params["m"]
        rates[4] = (side * sin(x[2]) + lift * cos(x[2]) - 0.1 * x[4]) / params["m"] - 10
        rates[5] = 4 * side
        return rates

    craft = ct.nlsys(
        hover, None, states=6, inputs=2, outputs=[f"q{i}" for i in range(6)], params={"m": 3}
    )
    gains = ct.lqr(ct.linearize(craft, np.zeros(6), [0, 30]), np.eye(6), np.eye(2))[0]
    loop, bias = ct.create_statefbk_iosystem(craft, gains)[1], [0] * 7 + [30]
    response = pdefrf.sweep(
        from_function(loop, operating_point=(np.zeros(6), bias)), 1, 4, tol=1e-5
    )
    exact = simulated_gain(loop, np.zeros(6), bias, 0, 1, 4, "q0", periods=8)
    assert response.ok and response.ac_gain["q0"] == pytest.approx(exact, rel=2e-4)


def test_describing_function_objects_become_elements():
    for law in (
        ct.saturation_nonlinearity(0.5),
        ct.friction_backlash_nonlinearity(0.4),
        ct.relay_hysteresis_nonlinearity(2, 0.3),
    ):
        loop = feedback_loop(0, 1, law, outputs={"shaped": "controller_input"})
        found = pdefrf.sweep(loop, 1, 1.5, tol=1e-6).harmonics["shaped"][0, 0, 1]
        assert found == pytest.approx(law.describing_function(1.5), rel=2e-6)


def test_a_plant_with_a_second_input():
    for plant in (
        ct.ss(-1, [[1, 2]], 1, 0, inputs=["u", "wind"]),
        ct.tf([[[1], [4]]], [[[1, 1], [2, 2]]]),
        ([[-1]], [[1, 2]], [[1]]),
    ):
        loop = feedback_loop(plant, 3)
        found = pdefrf.sweep(loop, 1, 1, input=loop.inputs[3]).harmonics["output"][0, 0, 1]
        assert len(loop.states) == 1 and found == pytest.approx(2 / (1j + 4), rel=1e-3)


def test_an_algebraic_loop_is_named():
    limiter = ct.nlsys(None, lambda t, x, u, p: np.tanh(u), inputs=1, outputs=1)
    with pytest.raises(InputError, match="algebraic loop"):
        from_function(ct.feedback(limiter, 1))
