"""Measures against closed forms, and their gradients against differences of another solver."""

import pickle
import re

import numpy as np
import pytest
from scipy.special import j1

import pdefrf
from pdefrf import InputError, Measure, SolveError, System
from tests.gallery import GALLERY
from tests.reference import drive_map

LAG = System.from_equations({"x": "b*u - k*x"}, parameters={"k": 2.0, "b": 3.0, "idle": 1.0})
OMEGA, AMPLITUDE = np.array([3.0, 0.5, 1.0]), np.array([2.0, 1.0])
LAG_GAIN = 3 / np.hypot(OMEGA, 2)

# Odd as it stands. `load` moves the equilibrium, `k2` breaks the symmetry, `c` is in the output.
SPRING = System.from_equations(
    {"x": "v", "v": "g*u - load - b*v - x - k2*x^2 - k3*x^3"},
    parameters={"g": 1, "load": 0, "b": 1.2, "k2": 0, "k3": 0.3, "c": 0.4},
    outputs={"y": "x + c*x^2 + c*u", "x": "x"},
)


def differences(measure, system, names, step=1e-3, tol=1e-8, method="fourier"):
    """Central differences by a method that shares nothing with the finite elements."""
    slopes = []
    for name in names:
        value = system.parameters[name]
        h = step * (abs(value) or 1.0)
        above, below = (
            measure.value(system.with_parameters(**{name: value + d}), tol=tol, method=method)
            for d in (h, -h)
        )
        slopes.append((above - below) / (2 * h))
    return dict(zip(names, slopes, strict=True))


@pytest.mark.parametrize("method", ["fem", "fourier"])
def test_means_worst_cases_and_sums_of_a_linear_system(method):
    weight = np.array([[1.0, 0.0, 4.0], [2.0, 0.5, 1.0]])
    mean = Measure("x", OMEGA, AMPLITUDE, weight=weight)
    worst = Measure("x", OMEGA, AMPLITUDE, weight="omega*amplitude^2", kind="worst")
    expected = np.sum(weight * LAG_GAIN) / weight.sum(), 4 * np.max(OMEGA * LAG_GAIN)
    assert mean.value(LAG, method=method) == pytest.approx(expected[0], rel=1e-6)
    total = sum([np.float64(3) * mean, worst / 2])
    assert total.value(LAG, method=method) == pytest.approx(np.dot([3, 0.5], expected), rel=1e-6)


def test_a_repeated_point_counts_twice_in_a_mean_and_once_in_a_worst_case():
    omega = OMEGA[[1, 1, 0]]
    assert Measure("x", omega, 1).value(LAG) == pytest.approx(LAG_GAIN[[1, 1, 0]].mean())
    assert Measure("x", omega, 1, kind="worst").value(LAG) == pytest.approx(LAG_GAIN[1])


def test_the_drive_against_the_reference_map():
    omega, amplitude, gains = drive_map()
    measure = Measure("error", omega[5::20], amplitude[::12])
    value = measure.value(pdefrf.load_model("optical-drive"))
    assert value == pytest.approx(gains["error"][::12, 5::20].mean(), rel=1e-3)


def test_the_gradient_of_a_linear_system_is_exact():
    measure = Measure("x", OMEGA, AMPLITUDE) + 2 * Measure("x", OMEGA, 1, kind="worst")
    shares = np.array([1, 1 + 6, 1]) / 3
    expected = {"k": shares @ (-2 * LAG_GAIN**3 / 9), "b": shares @ LAG_GAIN / 3, "idle": 0}
    assert measure.gradient(LAG) == pytest.approx(expected, rel=1e-8)
    assert list(measure.gradient(LAG, "b")) == ["b"]


@pytest.mark.parametrize("gain", ["rms_gain", "peak_gain", "magnitude"])
@pytest.mark.parametrize("changes", [{}, {"load": 2, "k2": 0.6}], ids=["odd", "loaded"])
@pytest.mark.slow
def test_the_gradient_of_a_smooth_model(gain, changes):
    system = SPRING.with_parameters(**changes)
    measure = Measure("y", [0.7, 1.5], [0.3, 0.9, 1.0], gain=gain, weight="amplitude")
    expected = differences(measure, system, system.parameters)
    assert min(map(abs, expected.values())) > 1e-4
    assert measure.gradient(system) == pytest.approx(expected, rel=1e-4)


def test_an_odd_signal_is_stationary_in_what_breaks_its_symmetry():
    for gain in ("rms_gain", "peak_gain"):
        gradient = Measure("x", 0.7, 1.0, gain=gain).gradient(SPRING)
        assert abs(gradient["k2"]) + abs(gradient["load"]) < 1e-9 < abs(gradient["k3"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "hz", "amplitude", "kind"),
    [
        ("error", [10, 200], [1e-6, 1e-4], "mean"),
        ("position", [1000, 2150, 4600], [1.25e-8, 2.2e-8], "mean"),
        ("error", [1500, 2300], [2e-8, 1e-7], "worst"),
    ],
)
def test_the_gradient_on_the_drive(output, hz, amplitude, kind):
    drive, names = pdefrf.load_model("optical-drive"), ["kp", "alpha", "delta"]
    measure = Measure(output, 2 * np.pi * np.array(hz), amplitude, kind=kind)
    expected = differences(measure, drive, names, tol=1e-6)
    assert measure.gradient(drive, names) == pytest.approx(expected, rel=1e-2)


def test_a_term_that_is_switched_off_is_still_resolved():
    """The response is a pure sine, so its own mesh is far too coarse for the new term."""
    system = System.from_equations({"x": "u - x + p*sin(40*x)"}, parameters={"p": 0})

    # The term adds the slope 2 p J1(40 X)/X to the first harmonic, of size X = 1/√2.
    expected = 2 * j1(40 / 2**0.5) * 2**0.5 / 2**1.5
    assert Measure("x", 1, 1).gradient(system)["p"] == pytest.approx(expected, rel=1e-4)


def test_the_exponent_of_a_contact_and_the_level_of_a_flat_top():
    system = System.from_equations(
        {"x": "u - x - 3*max(x, 0)^n"},
        parameters={"n": 1.5, "top": 0.2},
        outputs={"x": "x", "clipped": "saturation(x, top)"},
    )
    measure = Measure("x", 1, 2)
    assert measure.gradient(system, ["n"]) == pytest.approx(
        differences(measure, system, ["n"], tol=1e-7), rel=1e-3
    )
    flat = Measure("clipped", 1, 2, gain="peak_gain")
    assert flat.gradient(system) == pytest.approx({"n": 0, "top": 0.5}, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("case", GALLERY.values(), ids=GALLERY)
def test_the_gradient_on_hard_models(case):
    """One parameter scales the input, and another the first rate."""

    def scaled(table):
        return {k: re.sub(rf"\b{case.input}\b", f"(p1*{case.input})", v) for k, v in table.items()}

    model = case.system.to_dict()
    model.update({key: scaled(model[key]) for key in ("equations", "definitions")})
    first = case.system.states[0]
    model["equations"][first] = f"p2*({model['equations'][first]})"
    model["parameters"].update(p1=1, p2=1)
    system, output = System.from_equations(**model), next(iter(case.rms_gain))
    measure = Measure(output, np.median(case.omega), case.amplitude[-1], input=case.input)
    # Kinks limit the accuracy of the values, so their differences need a longer step.
    step, tol = (1e-2, 1e-6) if case.kinked else (1e-4, 1e-7)
    expected = differences(measure, system, ["p1", "p2"], step, tol)
    allowed = (1e-2 if case.kinked else 1e-4) * max(map(abs, expected.values()))
    assert measure.gradient(system, expected) == pytest.approx(expected, abs=allowed)


@pytest.mark.slow
def test_a_point_that_is_not_ok_is_an_error_unless_it_has_no_weight():
    duffing, grid = pdefrf.load_model("duffing"), ([1.2, 2.0], [0.05, 1.0])
    for ask in (Measure("x", *grid).value, Measure("x", *grid).gradient):
        with pytest.raises(SolveError, match=r"1 of its 4 points.*omega = 1\.2 ") as caught:
            ask(duffing)
        assert caught.value.status == "fold" and caught.value.partial is None
    gains = pdefrf.sweep(duffing, *grid, method="fourier").rms_gain["x"]
    rest = Measure("x", *grid, weight=[[1, 1], [0, 1]])
    assert rest.value(duffing) == pytest.approx(np.nanmean(gains), rel=1e-3)
    assert np.isfinite(list(rest.gradient(duffing).values())).all()


def test_another_output_spoils_nothing():
    system = System.from_equations({"x": "u - x"}, outputs={"bad": "log(x)", "x": "x"})
    assert Measure("x", 1, 1).value(system) == pytest.approx(0.5**0.5)


def test_no_gradient_is_given_where_there_is_none():
    friction = System.from_equations({"x": "u - x - c*sign(x - 0.1)"}, parameters={"c": 0.01})
    with pytest.raises(InputError, match="sign"):
        Measure("x", 1, 1).gradient(friction)
    power = System.from_equations({"x": "u - x - x^n"}, parameters={"n": 3})
    with pytest.raises(SolveError, match="with respect to n"):
        Measure("x", 1, 1).gradient(power)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Measure("x", [1, -1], 1), "omega must be positive"),
        (lambda: Measure("x", 1, 1, kind="wurst"), "did you mean 'worst'"),
        (lambda: Measure("x", 1, 1, gain="rms"), "unknown gain"),
        (lambda: Measure("x", [1, 2], 1, weight=[1, 2, 3]), r"weight: .*\(1, 2\)"),
        (lambda: Measure("x", 1, 1, weight=1j), "weight: expected real"),
        (lambda: Measure("x", [1, 2], 1, weight="1 - omega"), "not negative"),
        (lambda: Measure("x", 1, 1, weight=0), "not all zero"),
        (lambda: Measure("x", 1, 1, weight="1/(omega - 1)"), "finite"),
        (lambda: Measure("x", 1, 1, weight="omga"), "weight: .*omega"),
        (lambda: -1 * Measure("x", 1, 1), "factor of a measure must be positive"),
        (lambda: Measure("y", 1, 1).value(LAG), "unknown output 'y'"),
        (lambda: Measure("x", 1, 1, input="r").value(LAG), "unknown input 'r'"),
        (lambda: Measure("x", 1, 1).value("lag"), "expected a pdefrf.System"),
        (lambda: Measure("x", 1, 1).gradient(LAG, ["kk"]), "unknown parameter 'kk'"),
    ],
)
def test_bad_input_names_the_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_measure_is_frozen_prints_its_terms_and_can_be_sent_to_another_process():
    measure = Measure("x", OMEGA, 1, name="slow") + 0.5 * Measure("x", 9, 1, kind="worst")
    with pytest.raises(AttributeError):
        measure.name = "other"
    copy = pickle.loads(pickle.dumps(measure))
    assert "slow + 0.5 worst rms_gain of x" in str(copy) and "0.5 to 3, 3 points" in str(copy)
