import math
import re

import numpy as np
import pytest

import pdefrf
from pdefrf import InputError, System
from pdefrf.model.system import dynamics_of


def rate(text, x, u=0.0, **tables):
    return dynamics_of(System.from_equations({"x": text}, **tables)).rates(
        np.array([x]), np.array([u])
    )[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -0.49),
        ("2^-x", 2**-0.7),
        ("2^3^2 * x", 512 * 0.7),
        ("x**7 / 2 / 4", 0.7**7 / 8),
        ("1/2*x", 0.35),
        ("x² − 2·x⁻¹", 0.49 - 2 / 0.7),
        ("min(x, 3, 0.2) + max(0,5*x)", 3.7),
        ("deadzone(-x, 0.5) + saturation(x, 0.25)", 0.05),
        ("sin(pi*x) + atan(x)", math.sin(0.7 * math.pi) + math.atan(0.7)),
        ("exp((x - 0.69)/1e-4)", math.exp(100)),
        ("(x*1e-9/1e-9)^40", 0.7**40),
        ("x # a remark\n + .5e1", 5.7),
    ],
)
def test_values(text, expected):
    assert rate(text, 0.7) == pytest.approx(expected, rel=1e-10)


def test_any_identifier_is_an_ordinary_name():
    names = ["E", "I", "S", "N", "beta", "gamma", "lambda", "pi", "sin", "import", "ω", "__class__"]
    parameters = {name: 2.0**index for index, name in enumerate(names)}
    assert rate("+".join(names), 0.0, parameters=parameters) == 2 ** len(names) - 1


@pytest.mark.parametrize(
    "text",
    [
        "sin(x)*cos(x*u)",
        "tan(x) + atan(2*x) + sinh(x)*cosh(x) + tanh(x - u)",
        "exp(x)/sqrt(x + 1) + log(x)^5 + x^x",
        "abs(x - u)^1.5*sign(u) + min(x, u)*max(x^2, u)",
        "deadzone(3*x, x^2) + saturation(-3*x, x^2) + deadzone(x, 2) + saturation(x, 2)",
    ],
)
def test_derivatives_match_differences(text):
    rates = dynamics_of(System.from_equations({"x": text})).rates
    x, u, h = np.array([0.7]), np.array([0.3]), 1e-6
    by_state = (rates(x + h, u) - rates(x - h, u)) / (2 * h)
    by_input = (rates(x, u + h) - rates(x, u - h)) / (2 * h)
    assert rates.jacobian(x, u)[0] == pytest.approx(by_state, rel=1e-7)
    assert rates.input_jacobian(x, u)[0] == pytest.approx(by_input, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-2x", "write 2*x"),
        ("-1,5*x", "decimal comma"),
        ("max(x, 0,5)", "decimal comma"),
        ("gain(x + 1)", "write gain*(...)"),
        ("-gian*x", "did you mean 'gain'"),
        ("tnah(x)", "did you mean 'tanh'"),
        ("sin(t)", "time enters"),
        ("x/(1 - 1)", "division by zero"),
        ("x/(x - x)", "division by zero"),
        ("x/(gain - 2)", "division by zero"),
        ("x*sqrt(-gain)", "not a finite number"),
        ("x*log(0)", "not a finite number"),
        ("deadzone(x, -gain)", "negative"),
        ("1e999*x", "too large"),
        ("9^9^9^9", "too large"),
        ("(" * 30 + "x + x" + ")^4" * 30, "too large"),
        ("(" * 5000 + "x" + ")" * 5000, "limit"),
        ("-" * 5000 + "x", "limit"),
        ("(x + 1", "ends early"),
        ("", "empty"),
        ("x.real", "unexpected '.'"),
    ],
)
def test_faults_name_the_key_and_the_cause(text, cause):
    with pytest.raises(InputError, match=rf"equations\.x: .*{re.escape(cause)}"):
        System.from_equations({"x": text}, parameters={"gain": 2})


def test_text_is_never_run(tmp_path):
    with pytest.raises(InputError):
        System.from_equations({"x": f"open('{tmp_path}/ran', 'w')"})
    assert not (tmp_path / "ran").exists()


def test_definitions_that_double_in_size_are_refused():
    definitions = {f"d{i + 1}": f"sin(d{i})*cos(d{i})" for i in range(35)}
    with pytest.raises(InputError, match="limit"):
        System.from_equations({"x": "d35"}, definitions={"d0": "x", **definitions})


def test_within_bounds_a_model_and_its_failures_name_the_bounds():
    equations = {"x": "v", "v": "u - v - x - within(gap, width)*within(v, 9)*x^3"}
    system = pdefrf.System.from_equations(
        equations, definitions={"gap": "2*x"}, parameters={"width": 1}
    )
    plain = pdefrf.System.from_equations({"x": "v", "v": "u - v - x - x^3"})
    bounded, free = (pdefrf.sweep(s, 1, [0.45, 0.6], method="periodic") for s in (system, plain))
    assert bounded.status["x"].ravel().tolist() == ["ok", "undefined"]
    assert bounded.rms_gain["x"][0, 0] == pytest.approx(free.rms_gain["x"][0, 0], rel=1e-9)
    with pytest.raises(pdefrf.SolveError, match=r"holds, \|gap\| ≤ width, \|v\| ≤ 9"):
        pdefrf.attractor(system, omega=1, amplitude=0.6)
