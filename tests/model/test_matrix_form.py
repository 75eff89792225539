"""A structure reaches the solvers as matrices, and its text stands for the same system."""

import pickle

import numpy as np
import pytest

import pdefrf
from pdefrf.model import equations
from pdefrf.model.sensitivity import Sensitivity
from pdefrf.model.system import dynamics_of, with_one_output


def chain(size):
    """With a full mass matrix, so that every equation has every state in it."""
    stiffness = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    structure = pdefrf.Structure.from_matrices(
        mass=np.eye(size) + 0.1, stiffness=stiffness, dofs={f"y{i}": i for i in range(size)}
    )
    return structure.to_system(
        {"y0": "u - k*y0^3", "y2": "-k*tanh(y2_dot - c*y0)"},
        damping_ratio="zeta",
        parameters={"k": 2, "c": 0.3, "zeta": 0.02},
    )


def derivatives(rates, names, x, u):
    table = np.zeros((rates.size, len(names), len(x)))
    for row, parameter, value in Sensitivity(rates, names).entries(x.T, u.T):
        table[row, parameter] = value
    return table


@pytest.mark.parametrize("build", [lambda: chain(5), lambda: pdefrf.load_model("fey-beam")])
def test_the_matrices_and_the_text_give_the_same_rates_and_derivatives(build):
    system = build()
    direct, printed = (
        dynamics_of(s).rates for s in (system, pdefrf.System.from_equations(**system.to_dict()))
    )
    x, u = np.random.default_rng(0).normal(size=(7, direct.size)), np.ones((7, 1))
    assert direct(x, u) == pytest.approx(printed(x, u), rel=1e-11)
    names = list(system.parameters)
    found, expected = (derivatives(rates, names, x, u) for rates in (direct, printed))
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-12) and expected.any()


def test_no_coefficient_is_parsed_even_after_pickling_or_narrowing(monkeypatch):
    texts, parse = [], equations.parse
    monkeypatch.setattr(
        equations,
        "parse",
        lambda text, *more, **named: texts.append(text) or parse(text, *more, **named),
    )
    system = with_one_output(pickle.loads(pickle.dumps(chain(30))), "y1")
    assert len(system.equations["y1_dot"]) > 1000 and max(map(len, texts)) < 40


def test_a_system_whose_text_could_not_be_read_back_is_refused(monkeypatch):
    monkeypatch.setattr(equations, "MAX_MODEL_SIZE", 2000)
    assert len(chain(5).states) == 10
    with pytest.raises(pdefrf.InputError, match="passes the limit"):
        chain(30)
