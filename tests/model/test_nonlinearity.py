"""The nonlinear forces, and the seam for elements."""

import numpy as np
import pytest

import pdefrf
from pdefrf.model.functions import NUMPY, ODD, RULES, Rule, Smoothness, call
from pdefrf.model.sensitivity import Sensitivity
from pdefrf.model.system import dynamics_of

System = pdefrf.System


def rates_of(text, **parameters):
    return dynamics_of(System.from_equations({"x": "v", "v": text}, parameters=parameters)).rates


@pytest.mark.parametrize(
    ("text", "smoothness"),
    [
        ("u - x^3 - abs(k)*v", Smoothness.SMOOTH),
        ("u - x - deadzone(v, 1)", Smoothness.KINK),
        ("u - x - abs(x) - tanh(sign(v))", Smoothness.JUMP),
        ("u - x - 0*k*sign(v)", Smoothness.SMOOTH),
    ],
)
def test_a_row_is_as_smooth_as_the_roughest_force_that_acts_in_it(text, smoothness):
    assert rates_of(text, k=2).row_smoothness.tolist() == [Smoothness.SMOOTH, smoothness]


def test_the_derivative_over_a_period_agrees_with_differences():
    nonlinearity = rates_of("u - x^3 - tanh(x*v) - sin(v)").nonlinearity
    z, change = np.random.default_rng(0).normal(size=(2, 2, 16))
    derivative = nonlinearity.derivative(z)
    ahead, behind = (np.array(nonlinearity.forces(z + h * change)) for h in (1e-6, -1e-6))
    found = derivative.mean @ change + derivative.beyond_mean(change)
    assert found == pytest.approx((ahead - behind) / 2e-6, abs=1e-8)


def test_a_ramp_moves_with_a_parameter_inside_its_sign():
    ramped = rates_of("u - x - mu*sign(v - c)", mu=3, c=0.2).ramped([0.1])
    x, u = np.array([[0, 0.25], [0, 0.5]]), np.zeros((2, 1))
    assert ramped(x, u)[:, 1] == pytest.approx([-1.5, -3])
    by_mu, by_c = (value for *_, value in Sensitivity(ramped, ["mu", "c"]).entries(x.T, u.T))
    assert by_mu == pytest.approx([-0.5, -1]) and by_c == pytest.approx([30, 0])


def test_a_new_element_is_one_entry_in_the_table(monkeypatch):
    """Values, slopes, UFL forms and the proof all follow from the entry."""
    softsign = Rule(
        value=lambda x: x / np.sqrt(1 + x**2),
        partials=lambda x: (call("power", 1 + x**2, -1.5),),
        parity=ODD,
        definition=lambda x: call("sin", call("atan", x)),
    )
    monkeypatch.setitem(RULES, "softsign", softsign)
    monkeypatch.setitem(NUMPY, "softsign", softsign.value)
    new, spelled = (
        System.from_equations({"x": "v", "v": f"u - 3*v - x - {spring}"})
        for spring in ("softsign(x)", "sin(atan(x))")
    )
    expected = pdefrf.orbit(spelled, omega=1, amplitude=2)
    for method in ("fem", "fourier"):
        gain = pdefrf.sweep(new, 1, 2, method=method).rms_gain["x"][0, 0]
        assert gain == pytest.approx(expected.rms_gain["x"], rel=1e-3)
    surface = pdefrf.solve(new, 1, 2, mesh=pdefrf.ring_mesh(6, 16), degree=3, path="general")
    assert surface(0, 2) == pytest.approx(expected(0), abs=1e-3)
    assert pdefrf.certify(new).margin == pytest.approx(pdefrf.certify(spelled).margin)
    assert pdefrf.certify(new).proved
