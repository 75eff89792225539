import math
import pickle
from math import cos

import numpy as np
import pytest

from pdefrf import InputError, certify, from_function
from pdefrf.model.system import dynamics_of

A, B = np.array([[0.0, 1.0], [-2.0, -0.3]]), np.array([0.0, 1.0])


def filled(x, u):
    rates = np.zeros_like(x)
    rates[0] = x[1]
    rates[1:] -= x[:1] ** 3
    rates += B * u
    return rates


def rebound(x, u):
    position, velocity = x
    force = position
    force *= -2
    force += u[0] if np.ndim(u) or not isinstance(u, float) else u
    return velocity, force + position


def into_floats(x, u):
    rates = np.zeros(2)
    rates[0], rates[1] = x[1], cos(u)
    return rates


def with_branches(x, u):
    from math import exp

    if u > 1e9:
        raise ValueError("out of range")
    if abs(x[0]) < 0.5:
        return [0, exp(u)]
    return [x[0] - math.copysign(0.5, x[0]), 1 if u > 0 and x[1] < 0 else x[1]]


class Spring:
    def force(self, x):
        return cos(x) + math.log(2 + x * x, 3)

    def __call__(self, x, u):
        return np.array([x[1], u - self.force(x[0])], dtype=float)


FUNCTIONS = [
    into_floats,
    with_branches,
    Spring(),
    lambda x, u: x if x[0] > 0 else -x,
    lambda x, u: [max(x[0], 0), min(u, x[1], 0.3)],
    lambda x, u: np.maximum(np.array([x[0], u]), 0),
    lambda x, u: [math.atan2(x[0], 2 + u) + math.erf(x[1]), math.asinh(u) + np.arcsin(np.tanh(u))],
    lambda x, u: [[3, 5, 7, 9][int(u)] * x[0], 2 if x[1] == 0 else x[1]],
    lambda x, u: A @ x + B * u,
    lambda x, u: A.dot(np.tanh(x)) + np.dot(B, x) + x @ A - np.sum(x**2) + x.sum(),
    lambda x, u: [x[1], -np.sin(x[0]) - abs(x[1]) * x[1] + u],
    lambda x, u: np.sin(np.array([x[1], np.abs(x[0]) - u])),
    lambda x, u: np.clip(A @ x, -0.5, 0.5) + np.clip(u, 0, None) + x.clip(-1, 2),
    lambda x, u: np.maximum(x, 0) ** 1.5 - np.minimum(0.3, x[::-1]) + np.max(x),
    lambda x, u: np.where(x > 0.2, x**2, -u),
    lambda x, u: np.where(np.abs(x) > 0.4, x - 0.4 * np.sign(x), 0.0),
    lambda x, u: np.where((x[0] >= 0) & ~(u < 0.1) | (x[1] <= -1), x, 2.0),
    lambda x, u: np.where(x > 0.3, x - 0.3, np.where(x < -0.3, x + 0.3, 0)),
    lambda x, u: (x > 0) * x + 2**x / np.hypot(1, u) + np.linalg.norm(x),
    lambda x, u: np.concatenate([x[1:], [np.interp(x[0], [-1, 0, 2], [3, 0, 1])]]),
    lambda x, u: np.maximum(np.stack([x[1], u]), 0) + np.hstack([u, 1.0]),
    lambda x, u: A @ x.reshape(2, 1) + np.exp(-(u**2)) * np.arctan(x)[:, None],
    lambda x, u: np.where(x < 0, 0, np.sqrt(x) * (1 + u)),
    lambda x, u: np.where(x[0] > 2 * x[1], 3 * (x[0] - 2 * x[1]) * x, 0),
    lambda x, u: np.where(np.abs(x) > 0.5, x**2, 0.25) + np.where(np.abs(x) > u, x, u * np.sign(x)),
    lambda x, u: np.where(x > 0, np.sign(x), 0) + np.where(x >= 0, 1, np.sign(x) + 1),
    lambda x, u: [1.5, 0],
    filled,
    rebound,
]


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_system_is_the_function(function):
    system = pickle.loads(pickle.dumps(from_function(function, 2)))
    points = np.vstack([np.zeros(3), np.random.default_rng(5).normal(size=(40, 3))])
    exact = [np.ravel(function(point[:2], point[2])) for point in points]
    found = dynamics_of(system).rates(points[:, :2], points[:, 2:])
    assert found == pytest.approx(np.array(exact), rel=1e-12, abs=1e-14)


def test_parameters_inputs_and_outputs_by_name():
    system = from_function(
        lambda x, u, k, unused=7: -k * x + u[0] * unused + u[1],
        ["position"],
        parameters={"k": 1, "g": 5},
        inputs=["a", "b"],
        outputs={"scaled": lambda x, u, g: g * x[0], "text": "position + b"},
    ).with_parameters(k=3, g=2)
    dynamics = dynamics_of(system, "b")
    assert dynamics.rates(np.array([1.0]), np.array([0.5])).tolist() == [-2.5]
    assert dynamics.outputs(np.array([1.0]), np.array([0.5])).tolist() == [2, 1.5]


@pytest.mark.parametrize(
    "spring",
    [
        lambda x: np.where(x < 0, 0.5 * x, 0),
        lambda x: np.where(x > 0.2, 0.5 * (x - 0.2), 0),
        lambda x: np.where(x > 0.2, 0.2, x),
        lambda x: np.where(np.abs(x) > 0.2, x - 0.2 * np.sign(x), 0),
        lambda x: np.where(np.abs(x) <= 0.2, x, 0.2 * np.sign(x)),
        lambda x: np.where(x > 0.3, x - 0.3, np.where(x < -0.3, x + 0.3, 0)),
    ],
)
def test_branches_that_meet_make_a_kink_and_no_jump(spring):
    system = from_function(lambda x, u: -x + 0.9 * spring(x) + u, 1)
    x = np.linspace(-1, 1, 41)[:, None]
    assert dynamics_of(system).rates(x) == pytest.approx(0.9 * spring(x) - x)
    assert "sign" not in system.equations["x1"]
    assert certify(system).proved


def test_a_dead_zone_with_a_parameter_for_its_width():
    def lag(x, u, d):
        return np.where(np.abs(u - x) > d, u - x - d * np.sign(u - x), 0) - x

    system = from_function(lag, 1, parameters={"d": 0.1}).with_parameters(d=0.5)
    assert dynamics_of(system).rates(np.array([1.0]), np.array([3.0])) == pytest.approx([0.5])
    assert dynamics_of(system).rates.is_odd and certify(system).proved


def test_rounding_is_not_taken_for_a_difference():
    system = from_function(lambda x, u: [np.sin(x[0] / 3e-11), (x[1] + 1e4) / 3 - 1e4 / 3], 2)
    assert dynamics_of(system).rates(np.array([3e-11, 6])) == pytest.approx([np.sin(1), 2])


def test_python_control():
    control = pytest.importorskip("control")

    def update(t, x, u, params):
        return params["A"] @ x + B * (u[0] - params["k"] * np.clip(x[0], -1, 1))

    def output(t, x, u, params):
        return x[0] + u

    plant = control.nlsys(update, output, states=2, inputs=1, outputs=1, params={"k": 1, "A": A})
    system = from_function(plant).with_parameters(k=4)
    x, dynamics = np.array([1.5, -0.2]), dynamics_of(system)
    assert (system.states, system.inputs, tuple(system.outputs)) == (("x0", "x1"), ("u0",), ("y0",))
    assert dynamics.rates(x, np.array([0.3])) == pytest.approx(
        plant.dynamics(0, x, [0.3], {"k": 4})
    )
    assert dynamics.outputs(x, np.array([0.3])) == pytest.approx([1.8])
    linear = dynamics_of(from_function(control.ss(A, B, [1, 2], 0)))
    assert pytest.approx(A) == linear.rates.matrices.A and linear.outputs.matrices.A.tolist() == [
        [1, 2]
    ]
    with pytest.raises(InputError, match="discrete-time"):
        from_function(control.nlsys(update, None, states=2, inputs=1, dt=0.1))
    with pytest.raises(InputError, match="depends on t"):
        from_function(control.nlsys(lambda t, x, u, p: np.sin(t) - x, None, states=1, inputs=1))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, u: [math.gamma(x[0]), u], "turned into a float"),
        (lambda x, u: [int(x[0]), u], "can only pick from a list"),
        (lambda x, u: [sum(bool(x[0] > k) for k in range(30)), u], "more than 256 ways"),
        (lambda x, u: np.floor(x), "np.floor cannot be traced"),
        (lambda x, u: np.where(x > 0, np.log(x), 0), "both branches"),
        (lambda x, u: [u], "returns 1 value"),
        (lambda x, u: None, "returns 1 value"),
        (lambda x, u: 1j * x, "expected a real number"),
        (lambda x, u: [x[2], u], "IndexError"),
        (lambda t, x, u: x, r"must take \(x, u\)"),
        (lambda x, u: x * (2 if isinstance(u, float) else 1), "other values than when traced"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(function, message):
    with pytest.raises(InputError, match=message):
        from_function(function, 2)
