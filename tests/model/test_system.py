import pickle

import numpy as np
import pytest

from pdefrf import InputError, SolveError, System, load_model
from pdefrf.model.system import dynamics_of


def test_the_drive_splits_into_one_odd_nonlinearity_of_the_error():
    rates = dynamics_of(load_model("optical-drive")).rates
    assert rates.matrices.E.shape == (6, 1)
    assert (rates.matrices.C * rates.matrices.D).tolist() == [[0, 0, 0, 0, -1, 0]]
    assert rates.is_odd and rates.is_kinked


@pytest.mark.parametrize(
    ("text", "odd"),
    [
        ("-x^3 + u", True),
        ("-x*abs(x) + x^2*u + sin(x - u)*cos(x)", True),
        ("-x + zero*x^2 + u", True),
        ("-x + 1e-12*x^2 + u", False),
        ("-x + u + 1", False),
        ("-tanh(x - 1) + u", False),
        ("-x - max(x, 0) + u", False),
        ("-x + x*u", False),
        ("-saturation(x, 1 + x) + u", False),
    ],
)
def test_odd_symmetry_is_detected_and_never_assumed(text, odd):
    system = System.from_equations({"x": text}, parameters={"zero": 0})
    assert dynamics_of(system).rates.is_odd is odd


def test_the_split_reproduces_the_equations():
    system = System.from_equations(
        {
            "x": "-k*(x + tanh(2*(y - x) + sin(u) + 1)) + n",
            "y": "x*(y - k*u)^2/(1 + (x - y)^2) - 3",
        },
        parameters={"k": 1.7},
        inputs=["n", "u"],
    )
    x, y, u = np.random.default_rng(0).normal(size=(3, 20))
    expected = [
        -1.7 * (x + np.tanh(2 * (y - x) + np.sin(u) + 1)),
        x * (y - 1.7 * u) ** 2 / (1 + (x - y) ** 2) - 3,
    ]
    rates = dynamics_of(system, "u").rates(np.stack([x, y], axis=1), u[:, None])
    np.testing.assert_allclose(rates.T, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"x": "-x^3 + 8 + u"}, [2]),
        ({"x": "-log(x) + 1 + u"}, [np.e]),
        ({"h": "2 - sqrt(h) + u"}, [4]),
        ({"x": "v", "v": "-0.01*v - sin(x) + 0.5 + u"}, [np.pi / 6, 0]),
        ({"x": "v", "v": "-v - deadzone(x, 1) - 9.81 + u"}, [-10.81, 0]),
        ({"x": "1e-9 - x - 1e18*x^3 + 1e-9 + u", "p": "1e15*x - p"}, [1e-9, 1e6]),
        ({"v": "1e-3 - 1e-12*exp(v/0.025) + u"}, [0.025 * np.log(1e9)]),
        ({"x": "-(exp(x) - 2) + u"}, [np.log(2)]),
        ({"x": "-tanh(x - 40) + u"}, [40]),
        ({"x": "x^2 - 3*x + 2 + u"}, [1]),
    ],
)
def test_equilibrium(equations, expected):
    assert System.from_equations(equations).equilibrium() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "text", ["1 + u", "1 + x^2 + u", "2 - tanh(x) + u", "2 - sin(x)", "exp(-x)"]
)
def test_no_equilibrium(text):
    with pytest.raises(SolveError, match="no equilibrium"):
        System.from_equations({"x": text}).equilibrium()


def test_with_parameters_leaves_the_original_alone():
    drive = load_model("optical-drive")
    assert drive.with_parameters(alpha=1.2).parameters["alpha"] == 1.2
    assert drive.parameters["alpha"] == 1.5
    with pytest.raises(InputError, match="did you mean 'alpha'"):
        drive.with_parameters(alfa=1.2)
    with pytest.raises(InputError, match=r"equations\.x6: division by zero: m is 0"):
        drive.with_parameters(m=0)


def test_a_system_survives_pickling():
    drive = load_model("optical-drive").with_parameters(alpha=0.1 + 0.2)
    assert pickle.loads(pickle.dumps(drive)).to_dict() == drive.to_dict()
