"""Elements, tables and the other functions in a model's text."""

import math
import pickle

import numpy as np
import pytest

import pdefrf
from pdefrf import InputError, System


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"x": "delay(x, -1)"}, "delay's time is negative"),
        ({"x": "delay(x, 1 + x^2)"}, "time of delay.* depends on a state"),
        ({"x": "backlash(x, u)"}, "half-width of backlash.* depends on a state or an input"),
        ({"x": "jenkins(x, 1, -k)"}, "jenkins's limit -k is negative"),
        ({"x": "ratelimit(x)"}, "takes 2 argument"),
        ({"x": "a", "a": "relay(a - x, 0.1)"}, "algebraic loop through relay"),
        ({"x": "saturation(x, 2, 1)"}, "low is above high"),
        ({"x": "table(x, 0, 1, 0, 2)"}, "x = 0 is repeated"),
        ({"x": 'table(x, "missing.csv")'}, "missing.csv"),
    ],
)
def test_mistakes_are_named(tables, message):
    definitions = {name: text for name, text in tables.items() if name != "x"}
    with pytest.raises(InputError, match=message):
        System.from_equations({"x": tables["x"]}, definitions=definitions, parameters={"k": 1})


def test_the_names_of_elements_stay_free_for_a_model_s_own_use():
    system = System.from_equations(
        {"relay": "u - delay*relay - table", "delay1": "delay(relay, delay) - delay1"},
        parameters={"delay": 2, "erf": 0},
        definitions={"table": "erf*relay"},
    )
    assert system.states == ("relay", "delay1", "delay1_")
    assert pdefrf.sweep(system, 1, 1).rms_gain["relay"] == pytest.approx(5**-0.5, rel=1e-3)
    loop = pdefrf.feedback_loop("disturbance/s", parameters={"disturbance": 2})
    assert loop.inputs == ("r", "n")


def test_a_load_adds_to_the_input_of_the_plant():
    loop = pdefrf.feedback_loop("1/(s + 2)", 6, "saturation(u, 1)")
    found = pdefrf.sweep(loop, 3, 1.8, input="disturbance", tol=1e-6).rms_gain["output"]
    assert found == pytest.approx(0.1346231, rel=2e-6)


@pytest.mark.parametrize("method", ["fem", "fourier", "periodic", "simulate"])
def test_models_without_states(method):
    laws = {
        "saturation(u, -0.5, 0.8)": lambda u: np.clip(u, -0.5, 0.8),
        "table(u, -1, 0, 0.5, 2, 1, 2.2)": lambda u: np.interp(u, [-1, 0.5, 1], [0, 2, 2.2]),
        "asinh(u) + erf(u)": lambda u: np.arcsinh(u) + np.vectorize(math.erf)(u),
        "atan2(1 + u^2, u)": lambda u: np.arctan2(1 + u**2, u),
    }
    system = System.from_equations({}, outputs={f"y{i}": text for i, text in enumerate(laws)})
    response, u = (
        pdefrf.sweep(system, 1, 2.5, method=method, tol=1e-5),
        2.5 * np.sin(np.arange(2**16) * np.pi / 2**15),
    )
    exact = [np.sqrt(2 * np.mean(law(u) ** 2)) / 2.5 for law in laws.values()]
    assert response.ok and np.ravel(list(response.rms_gain.values())) == pytest.approx(
        exact, rel=1e-5
    )


def test_results_of_a_model_without_states_show_none(tmp_path):
    system = System.from_equations({}, outputs={"y": "u^3"})
    orbit = pdefrf.orbit(system, omega=1, amplitude=2)
    orbit.save(tmp_path / "orbit.csv")
    assert orbit.states.shape[0] == 0 and orbit.spectrum().size["y"][[1, 3]] == pytest.approx(
        [6, 2]
    )
    assert (tmp_path / "orbit.csv").read_text().splitlines()[0] == "time,u,y"
    with pytest.raises(InputError, match="no states"):
        pdefrf.solve(system, 1, 1)


def test_the_new_functions_on_the_general_path():
    system = System.from_equations({"x": "u - asinh(3*x) - erf(x) - atan2(x, 2)"})
    assert pdefrf.solve(system, 1, 3, path="general", tol=1e-3).status == "ok"


def test_a_table_from_a_file_stays_with_the_model(tmp_path):
    (tmp_path / "spring.csv").write_text("x;force\n-1;-3\n0;0\n0,5;0,5\n2;5\n")
    (tmp_path / "model.toml").write_text("[equations]\nx = \"u - x - table(x, 'spring.csv')\"\n")
    system = pdefrf.load_model(tmp_path / "model.toml")
    (tmp_path / "spring.csv").unlink()
    certificate = pdefrf.certify(pickle.loads(pickle.dumps(system)))
    [(low, high)] = certificate.slopes.values()
    assert certificate.proved and (low, high) == pytest.approx((0, 3), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "ends"),
    [("asinh(x)", (0, 1)), ("erf(x)", (0, 2 / np.sqrt(np.pi))), ("atan2(x, 2)", (0, 0.5))],
)
def test_slopes_for_a_certificate(text, ends):
    [found] = pdefrf.certify(System.from_equations({"x": f"u - x - {text}"})).slopes.values()
    assert found == pytest.approx(ends, abs=1e-4)


def test_an_angle_that_can_jump_has_no_certificate():
    assert not pdefrf.certify(System.from_equations({"x": "u - 9*x + atan2(x, -1)"})).proved


@pytest.mark.parametrize("row", ["(1.5),(3.25)", "1.5-,3.25-"])
def test_a_first_row_with_an_accountant_s_minus_is_not_taken_for_a_header(tmp_path, row):
    (path := tmp_path / "spring.csv").write_text(f"x,force\n{row}\n0,0\n0.5,0.5\n")
    with pytest.raises(InputError, match="neither a header nor a row of numbers"):
        System.from_equations({"x": f"u - table(x, '{path}')"})
