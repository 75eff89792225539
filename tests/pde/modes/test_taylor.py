"""The parts of a mode that need no mesh: series, the choice of mode and masters, and the core."""

import numpy as np
import pytest
import sympy

import pdefrf
from pdefrf.model.functions import RULES, Smoothness, callable_names
from pdefrf.model.signals import Signals
from pdefrf.model.system import dynamics_of
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.series import FUNCTIONS, Series
from pdefrf.pde.modes.spectrum import linear_mode
from pdefrf.pde.modes.taylor import taylor_core

TWO_DOF = pdefrf.load_model("two-dof")
SMOOTH = [
    name
    for name in callable_names()
    if RULES[name].smoothness == Smoothness.SMOOTH and RULES[name].arity == 1
]


def mode_of(system, number):
    return linear_mode(dynamics_of(system).rest_jacobian, number)


def core_of(system, number, amplitude=1.0):
    mode = mode_of(system, number)
    return taylor_core(
        Frame(
            dynamics_of(system),
            mode,
            Signals.of_states(system.states, mode.best_masters),
            amplitude,
        )
    )


def cauchy_terms(function, count=12, radius=0.25):
    """Taylor coefficients from the function's values on a circle in the complex plane."""
    values = function(radius * np.exp(2j * np.pi * np.arange(128) / 128))
    return (np.fft.fft(values)[:count] / 128).real / radius ** np.arange(count)


@pytest.mark.parametrize("name", SMOOTH)
def test_the_series_of_every_smooth_function(name):
    x = Series(np.r_[0.6, 1.0, -0.3, np.zeros(9)])
    expected = cauchy_terms(lambda r: RULES[name].value(0.6 + r - 0.3 * r**2))
    assert FUNCTIONS[name](x).terms == pytest.approx(expected, abs=1e-8)


def test_the_series_of_powers_and_quotients():
    r, power = Series(np.eye(12)[1]), FUNCTIONS["power"]
    pairs = [
        (power(r + 1.0, -1.5), lambda z: (1 + z) ** -1.5),
        (power(r, np.float64(5)), lambda z: z**5),
        (FUNCTIONS["atan2"](r + 1.0, -2.0), lambda z: np.pi - np.arctan((1 + z) / 2)),
        (power(2.0, r), lambda z: 2**z),
        (power(r + 1.0, r), lambda z: (1 + z) ** z),
        (np.float64(3) / (r * r + 2.0), lambda z: 3 / (2 + z**2)),
    ]
    for series, function in pairs:
        assert series.terms == pytest.approx(cauchy_terms(function), abs=1e-8)


@pytest.mark.parametrize(("number", "terms"), [(1, (1, 1 / 6, 1 / 4)), (2, (-1, 5 / 26, 3 / 52))])
def test_the_core_has_shaw_and_pierres_cubic_terms(number, terms):
    core, u, v = core_of(TWO_DOF, number), *np.array([[1, 0.6, -0.3], [0, 0.8, 0.9]])
    w = core.frame.w_at(np.c_[u, v])
    cubic = type(core)(core.frame, core.coefficients[:4])
    x2 = core.frame.states(w, cubic(w))[:, 2]
    assert x2 == pytest.approx(terms[0] * u + terms[1] * u**3 + terms[2] * u * v**2, abs=1e-13)


def test_the_core_is_accurate_within_its_radius_and_not_far_beyond():
    """The surface y = x²/(1 + x²) is invariant by construction, and has poles at x = ±i."""
    x = sympy.Symbol("x")
    slope = str(sympy.diff(x**2 / (1 + x**2), x))
    system = pdefrf.System.from_equations(
        {"x": "v", "v": "-x - 0.1*v + e", "y": f"-0.83*e + ({slope})*v"},
        definitions={"e": "y - x^2/(1 + x^2)"},
    )
    core = core_of(system, 1)

    def error(r):
        return abs(core.states(np.array([r, 0.0]))[2] - r**2 / (1 + r**2))

    radius = core.radius(1e-10)
    assert error(radius) < 1e-10 < error(2 * radius)


def test_overdamped_modes_keep_their_numbers_and_lags_get_none():
    stiff = TWO_DOF.with_parameters(c=3)
    assert mode_of(stiff, 1).eigenvalue.imag > 0
    with pytest.raises(pdefrf.SolveError, match=r"mode 2 does not oscillate.*are 1") as caught:
        mode_of(stiff, 2)
    assert caught.value.status == "overdamped"
    lags = {"a": "x - 0.1*a", "b": "a - 0.2*b", "x": "v", "v": "-4*x"}
    assert mode_of(pdefrf.System.from_equations(lags), 1).eigenvalue == pytest.approx(2j)


def test_the_masters_are_the_mass_that_moves_most_whatever_the_units_and_order():
    system = pdefrf.System.from_equations(
        {"w": "-9*y + 1e-7*x", "v": "-x + 1e5*y", "y": "w", "x": "v"}
    )
    names = [[system.states[i] for i in mode_of(system, k).best_masters] for k in (1, 2)]
    assert names == [["x", "v"], ["y", "w"]]


@pytest.mark.parametrize(
    ("stiffness", "force", "ratio"), [(9, "x^3", "3:1"), (4, "x^2", "2:1"), (1, "x^3", "1:1")]
)
def test_exact_resonances_of_low_order_are_refused(stiffness, force, ratio):
    equations = {"x": "v", "v": "-x", "y": "w", "w": f"-{stiffness}*y + {force}"}
    with pytest.raises(pdefrf.SolveError, match=f"{ratio} internal resonance") as caught:
        core_of(pdefrf.System.from_equations(equations), 1)
    assert caught.value.status == "resonance"


def test_a_resonance_that_nothing_excites_is_not_refused():
    system = pdefrf.System.from_equations({"x": "v", "v": "-x", "y": "w", "w": "-4*y + x^3"})
    # x = cos t drives y = cos(t)/4 − cos(3t)/20.
    assert core_of(system, 1).states(np.array([1.0, 0.0]))[2] == pytest.approx(1 / 4 - 1 / 20)


@pytest.mark.parametrize("mass", [0.7, 1, 2, 3, 10])
def test_inner_forces_leave_a_rigid_body_at_rest_whatever_rounding_does_to_its_double_zero(mass):
    force = "(y - x + (y - x)^3)"
    equations = {"x": "v", "v": force, "y": "w", "w": f"-{force}/{mass}"}
    core = core_of(pdefrf.System.from_equations(equations), 2)
    assert core.frame.at_rest.all()
    x, v, y, w = core.states(np.array([0.3, -0.2]))
    assert [x + mass * y, v + mass * w] == pytest.approx([0, 0], abs=1e-14)
