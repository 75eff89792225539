"""The seam for the methods of a sweep."""

import numpy as np
import pytest

import pdefrf
from pdefrf.analysis.methods import METHODS, SweepMethod
from pdefrf.base.status import Status
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.waveform import phases, summarise, synthesise


def linear_curves(request, frequencies):
    """A whole method: the linear response, which is exact for a linear system."""
    dynamics = request.dynamics
    for omega in reversed(frequencies):
        x = synthesise(dynamics.linear_response(omega), dynamics.excitation.orders, phases(32))
        curve = AmplitudeCurve.blank(len(request.amplitudes), dynamics.outputs.size, Status.OK)
        curve.summary[:] = summarise(dynamics.outputs(x, dynamics.inputs(32, 1.0, omega)).T)
        curve.error[:] = 0.0
        yield omega, curve


@pytest.fixture(autouse=True)
def linear_method(monkeypatch):
    monkeypatch.setitem(METHODS, "linear", SweepMethod(f"{__name__}:linear_curves", most_states=1))


def test_a_new_method_is_one_function_and_one_line(tmp_path):
    lag, omega = pdefrf.System.from_equations({"x": "u - x"}), np.array([2.0, 0.5])
    response = pdefrf.sweep(lag, omega, [1, 3], method="linear", checkpoint=tmp_path)
    assert response.ok and response.method == "linear"
    assert response.harmonics["x"][1, :, 1] == pytest.approx(1 / (1 + 1j * omega))
    assert pdefrf.Measure("x", 2, 1).value(lag, method="linear") == pytest.approx(5**-0.5)


def test_a_method_refuses_at_once_what_it_cannot_handle():
    with pytest.raises(pdefrf.InputError, match="'linear' takes at most 1 states, not 2"):
        pdefrf.sweep(pdefrf.load_model("duffing"), 1, 1, method="linear")
    with pytest.raises(
        pdefrf.InputError, match="apply to the method 'auto' or 'fem', not 'linear'"
    ):
        pdefrf.sweep(pdefrf.load_model("lag"), 1, 1, method="linear", petsc_options={"a": 1})
