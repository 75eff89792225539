"""The compiled interpreter, against NumPy and SymPy on the same expressions."""

import numpy as np
import pytest
import sympy

import pdefrf
from pdefrf.model.functions import callable_names, derivative
from pdefrf.model.system import dynamics_of
from pdefrf.model.tape import Tape
from pdefrf.numerics import native

TWO_ARGUMENTS = ("min", "max", "deadzone", "saturation", "atan2", "within")
NAMES = [name for name in callable_names() if name != "table"]
TEXTS = [
    "table(x*v, -1, 2, 0.2, 0.5, 1, 0.7) + saturation(x, -0.2, 1 + v^2)",
    *(f"{name}(x*v + 0.3{', 0.4 + v^2' * (name in TWO_ARGUMENTS)})" for name in NAMES),
    "x^7/(2 + v^2)^3 - x^k + k^v + (x*v)^2.5",
    "tanh(x)*tanh(x + v) + exp(tanh(x))*sin(exp(tanh(x)))/(k + tanh(x + v))",
]


def nonlinearity_of(text):
    system = pdefrf.System.from_equations({"x": "v", "v": text}, parameters={"k": 1.7})
    return dynamics_of(system).rates.pointwise


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("points", [1, 3, 128, 301])
def test_forces_and_slopes_are_those_of_the_tape(text, points):
    nonlinearity = nonlinearity_of(text)
    formulas = nonlinearity.formulas
    z = np.random.default_rng(points).normal(size=(len(formulas.arguments), points))
    slopes = [
        derivative(formulas.expressions[i], formulas.arguments[j]) for i, j in formulas.pattern
    ]
    tape = Tape([*formulas.arguments, sympy.Symbol("k")], [*formulas.expressions, *slopes])
    expected = np.array(np.broadcast_arrays(*tape([*z, 1.7])))
    found = np.vstack([nonlinearity.forces(z), *nonlinearity.slopes(z).values()])
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


def test_a_slope_that_is_lost_to_overflow_is_zero_and_an_undefined_force_stays_so():
    nonlinearity = nonlinearity_of("1/(1 + exp(x)) + sqrt(x + 1)")
    z = np.array([[1000.0, -2.0]])
    slopes, forces = np.array(list(nonlinearity.slopes(z).values())), nonlinearity.forces(z)
    assert sorted(slopes[:, 0]) == pytest.approx([0, 0.5 / 1001**0.5])
    assert np.isnan(forces[:, 1]).sum() == np.isnan(slopes[:, 1]).sum() == 1


def test_a_long_expression_needs_few_registers():
    text = " + ".join(f"sin(x + {k})" for k in range(1, 60))
    code = nonlinearity_of(f"tanh({text})").formulas.values
    assert len(code._code) > 100 and code._registers < 59 + 59 + 10


def test_an_undefined_output_leaves_the_others_defined():
    system = pdefrf.System.from_equations({"x": "u - x"}, outputs={"a": "log(x)", "b": "x^2"})
    assert dynamics_of(system).outputs(np.array([-2.0])) == pytest.approx([np.nan, 4], nan_ok=True)


@pytest.mark.parametrize("code", [[99, 2, 0, 0], [0, 3, 0, 0], [0, 1, 0, 0], [0, 2, 0, -1]])
def test_a_program_that_would_reach_outside_its_registers_is_refused(code):
    pattern = np.zeros((0, 2), int)
    assert native.run_program(native.program(1, 3, [[0, 2, 1, 1]], [2], pattern, [5]), [[0]]) == 5
    with pytest.raises(ValueError, match="not valid"):
        native.program(1, 3, [code], [2], pattern, [5])


def test_arrays_of_the_wrong_shape_are_refused():
    rates = dynamics_of(pdefrf.load_model("duffing")).rates
    with pytest.raises(ValueError, match="do not match"):
        rates(np.zeros((4, 3)), np.zeros((4, 1)))
    with pytest.raises(ValueError, match="wrong rank"):
        native.peak(np.zeros(3))
    with pytest.raises(ValueError, match="too few"):
        native.product(np.eye(2))
