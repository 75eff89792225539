"""Periodic forcing in every solver, against simulation with SciPy."""

import csv

import numpy as np
import pytest

import pdefrf
from benchmarks.survey.models import model_of
from pdefrf.model.driving import driven
from pdefrf.model.waveforms import WAVEFORMS, polyline
from tests.forced import CASES, SPRING, TANK, assert_gains, model

METHODS = ["fem", "periodic", "fourier", "simulate"]
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@every_case
@pytest.mark.parametrize("method", METHODS)
def test_every_method_of_a_sweep(case, method):
    tol, amplitudes = 1e-3 if case.breaks else 1e-6, [case.amplitude / 7, case.amplitude]
    response = pdefrf.sweep(case.system, case.omega, amplitudes, tol=tol, method=method)
    assert response.ok, response
    for row, amplitude in enumerate(amplitudes):
        assert_gains(response, case.gains(amplitude), tol, (row, 0))


@every_case
def test_an_orbit(case):
    orbit = pdefrf.orbit(case.system, omega=case.omega, amplitude=case.amplitude)
    assert orbit.stable and orbit.period == pytest.approx(2 * np.pi * case.cycles / case.omega)
    assert_gains(orbit, case.gains(), 2e-6)
    assert orbit(orbit.time[5::97]) == pytest.approx(orbit.states[:, 5::97], abs=1e-9)
    spectrum = orbit.spectrum()
    line = np.isclose(spectrum.frequency, case.omega)
    assert spectrum.size["y"][line] == pytest.approx(
        case.amplitude * abs(case.gains()["first"]), rel=1e-5
    )


@every_case
@pytest.mark.parametrize("vary", ["omega", pytest.param("amplitude", marks=pytest.mark.slow)])
def test_a_branch(case, vary):
    point = {"omega": case.omega, "amplitude": case.amplitude}
    end = point.pop(vary)
    branch = pdefrf.branch(
        case.system, vary=vary, span=(0.8 * end * (vary == "omega"), end), **point
    )
    assert branch.stable.all() and not branch.bifurcations
    assert_gains(branch, case.gains(), 1e-4, (-1,))


@pytest.mark.parametrize("name", ["squared", "fixed tone", "late square", "rectified"])
def test_a_branch_in_a_parameter_of_the_forcing(name):
    case = CASES[name]
    point = {"omega": case.omega, "amplitude": case.amplitude}
    assert_gains(
        pdefrf.branch(case.system, vary="p", span=(0, 0.4), **point), case.gains(), 1e-4, (-1,)
    )


@pytest.mark.parametrize("name", ["two inputs", "bias", "fixed tone", "square", "samples"])
def test_an_attractor(name):
    case = CASES[name]
    point = {"omega": case.omega, "amplitude": case.amplitude}
    found, orbit = pdefrf.attractor(case.system, **point), pdefrf.orbit(case.system, **point)
    assert found.period == pytest.approx(orbit.period)
    assert found.section[:, 0] == pytest.approx(orbit.states[:, 0], abs=1e-4)
    growth = np.log2(abs(orbit.multipliers[0])) / orbit.period
    assert found.lyapunov_exponents[0] == pytest.approx(growth, rel=1e-3)
    spectrum = found.spectrum()
    line = np.isclose(spectrum.frequency, case.omega)
    assert spectrum.size["y"][line] == pytest.approx(
        case.amplitude * abs(case.gains()["first"]), rel=1e-4
    )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            name, marks=[] if name in ("bias", "fixed tone", "square") else pytest.mark.slow
        )
        for name in CASES
    ],
)
def test_a_surface(name):
    case = CASES[name]
    surface = pdefrf.solve(case.system, case.omega, case.amplitude)
    for amplitude in (case.amplitude / 7, case.amplitude):
        cycle = surface.circle(amplitude, 2**14)
        rms = np.sqrt(2 * np.mean(cycle.outputs["y"] ** 2)) / amplitude
        assert rms == pytest.approx(case.gains(amplitude)["rms_gain"], rel=1e-3)
    u = case.u(case.omega * cycle.time[7::501], case.amplitude, case.omega)
    assert cycle.input[7::501] == pytest.approx(np.atleast_2d(u)[0])


@pytest.mark.parametrize("name", ["two inputs", "squared", "square"])
def test_the_general_path(name):
    case, mesh = CASES[name], pdefrf.ring_mesh(8, 96, innermost=0.02)
    request = case.system, case.omega, case.amplitude
    fast, general = (
        pdefrf.solve(*request, mesh=mesh, degree=3, path=path, tol=0.05).circle(0.6).states
        for path in ("fast", "general")
    )
    assert fast == pytest.approx(general, abs=1e-4 if name == "two inputs" else 1e-8)


@pytest.mark.parametrize(
    ("name", "gain"),
    [
        ("two inputs", "rms_gain"),
        ("bias", "ac_gain"),
        ("squared", "peak_gain"),
        ("fixed tone", "magnitude"),
        ("rectified", "ac_gain"),
        ("samples", "rms_gain"),
    ],
)
def test_gradients(name, gain):
    case = CASES[name]
    point = {"omega": case.omega, "amplitude": case.amplitude}
    found = pdefrf.Measure("y", **point, gain=gain).gradient(case.system, tol=1e-4)
    for parameter, value in case.system.parameters.items():
        sides = [case.system.with_parameters(**{parameter: value + h}) for h in (-1e-3, 1e-3)]
        low, high = (getattr(pdefrf.orbit(s, **point, tol=1e-7), gain)["y"] for s in sides)
        assert found[parameter] == pytest.approx((high - low) / 2e-3, rel=2e-3, abs=1e-4)


def test_tuning_the_phase_of_a_second_input_cancels_the_first():
    system = model(
        {"y": "u + w - y - y^3"},
        inputs=["u", "w"],
        parameters={"lag": 2.0},
        units={"amplitude": "m", "u": "N"},
        forcing={"u": "amplitude*sin(omega*t)", "w": "0.5*amplitude*sin(omega*t - lag)"},
    )
    tuning = pdefrf.tune(system, pdefrf.Measure("y", [1, 2], 1), bounds={"lag": (1, 5)})
    tuned, axes = tuning.system, tuning.plot().axes[0]
    assert axes.get_legend().get_title().get_text() == "Amplitude (m)"
    assert "u, w → y" in axes.get_ylabel()
    assert (
        tuned.parameters["lag"] == pytest.approx(np.pi, abs=0.02)
        and tuned.forcing == system.forcing
    )


def test_a_gradient_refuses_a_parameter_that_moves_a_jump_or_a_frequency():
    measure = pdefrf.Measure("y", 1.3, 0.7)
    with pytest.raises(pdefrf.InputError, match="p moves a jump"):
        measure.gradient(CASES["late square"].system)
    with pytest.raises(pdefrf.InputError, match="p sets a frequency"):
        measure.gradient(SPRING.with_forcing(u="amplitude*sin(5*p*omega*t)"))
    late, early = (
        measure.gradient(SPRING.with_forcing(u=f"amplitude*square(omega*t - {p})"), "k")
        for p in "p0"
    )
    assert late == pytest.approx(early, rel=2e-3)


def test_the_operating_point_of_a_tank(tmp_path):
    response = pdefrf.sweep(TANK, 0.2, 0.3, tol=1e-7)
    found = [
        getattr(response, name)["y"][0, 0] for name in ("mean", "ac_gain", "magnitude", "phase")
    ]
    assert found == pytest.approx([4.015442, 2.340437, 2.340418, -1.21174], rel=2e-6)
    assert TANK.equilibrium() == pytest.approx([4]) and "ac gain to y" in str(response)
    assert response.plot().axes[0].get_ylabel() == "AC gain (dB)"
    response.save(tmp_path / "r.csv")
    [row] = csv.DictReader((tmp_path / "r.csv").open())
    assert list(row)[-4:-2] == ["mean", "ac_gain"] and float(row["mean"]) == found[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_small_ripple_on_a_large_shift_of_the_mean_meets_the_tolerance(method):
    smoothed = model({"y": "(u^2 - y)/50"})
    response = pdefrf.sweep(smoothed, 1, 1, method=method)
    assert response.ok and response.ac_gain["y"][0, 0] == pytest.approx(
        0.5 / np.hypot(1, 100), rel=1e-3
    )


@pytest.mark.parametrize("method", ["fem", "fourier"])
def test_a_bias_that_an_integrator_takes_up_only_shifts_the_response(method):
    loop = model({"x": "deadzone(u - x, 0.2) + u - x"}, outputs={"y": "x", "cube": "x^3"})
    biased = loop.with_forcing(u="2 + amplitude*sin(omega*t)")
    assert driven(biased, None, 1, 1).is_odd and not driven(CASES["bias"].system, None, 1, 1).is_odd
    plain, found = (pdefrf.sweep(system, 1, 1, method=method) for system in (loop, biased))
    assert found.ac_gain["y"] == pytest.approx(plain.rms_gain["y"], rel=1e-3)
    assert found.mean["y"] == pytest.approx(2)
    assert found.mean["cube"] == pytest.approx(8 + 3 * plain.rms_gain["y"] ** 2, rel=1e-3)


def test_the_folds_of_an_unbalanced_motor():
    motor = model(
        {"q": "r", "r": "u - 0.12*r - 4*q - 3*q^3"}, forcing={"u": "amplitude*omega^2*sin(omega*t)"}
    )
    branch = pdefrf.branch(motor, vary="omega", span=(1.5, 4), amplitude=0.05)
    assert [found.value for found in branch.bifurcations] == pytest.approx(
        [2.57515, 2.21683], abs=1e-5
    )
    assert 0.05 * branch.peak_gain["q"][[0, -1]] == pytest.approx(
        [0.06363253, 0.06667046], rel=1e-5
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_fold_under_a_fixed_tone_is_the_branch_s(method):
    duffing = pdefrf.load_model("duffing").with_forcing(
        u="amplitude*sin(omega*t) + 0.3*sin(2*omega*t)"
    )
    [fold, *_] = pdefrf.branch(duffing, vary="amplitude", span=(0, 1), omega=1.3).bifurcations
    response = pdefrf.sweep(duffing, 1.3, [0.1, 1], method=method)
    assert response.status["x"][:, 0].tolist() == ["ok", "fold"]
    assert response.amplitude_limit[0] == pytest.approx(fold.value, rel=1e-3)


def test_a_mode_and_a_certificate_take_the_bias():
    spring = model({"x": "v", "v": "u - x - x^3"}, forcing={"u": "2 + amplitude*square(omega*t)"})
    assert pdefrf.normal_mode(spring, 1, 0.1).eigenvalue == pytest.approx(2j)
    gated = model(
        {"x": "u - x + gate*sin(x)"}, inputs=["u", "gate"], forcing={"u": "amplitude*sin(omega*t)"}
    )
    assert [pdefrf.certify(gated.with_forcing(gate=g)).proved for g in (0.9, 1.1)] == [True, False]


def test_saved_results_carry_their_forcing(tmp_path):
    case = CASES["samples"]
    pdefrf.sweep(case.system, 1.3, 0.7).save(tmp_path / "r.npz")
    loaded = pdefrf.load(tmp_path / "r.npz")
    assert loaded.system.forcing == case.system.forcing
    assert_gains(loaded, case.gains(), 1e-3, (0, 0))
    pdefrf.solve(CASES["fixed tone"].system, 1.3, 0.7).save(tmp_path / "s.npz")
    assert pdefrf.cross_check(pdefrf.load(tmp_path / "s.npz")).passed


def test_a_new_waveform_is_one_line_in_a_table(monkeypatch):
    monkeypatch.setitem(WAVEFORMS, "ramp", polyline([0, 1], [0, 1]))
    system = model({"y": "u - y"}, forcing={"u": "amplitude*ramp(omega*t)"})
    response = pdefrf.sweep(system, 1, 2)
    assert response.mean["y"][0, 0] == pytest.approx(1, rel=1e-3)
    assert response.magnitude["y"][0, 0] == pytest.approx(1 / np.pi / 2**0.5, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "wave", "share"),
    [("LuGre friction", "omega*t", 0.02), ("amplifier", "omega*t + 1", 0.6)],
)
def test_square_waves_on_creep_and_on_a_fast_loop(kind, wave, share):
    case = model_of(kind, 0)
    system = case.system().with_forcing(u=f"amplitude*square({wave})")
    omega, amplitude = (
        0.8 * case.units["rate"] * case.omega,
        share * case.units["u"] * case.amplitude,
    )
    response, orbit = (
        pdefrf.sweep(system, omega, amplitude),
        pdefrf.orbit(system, omega=omega, amplitude=amplitude, tol=1e-4),
    )
    assert response.ok and response.rms_gain["x"][0, 0] == pytest.approx(
        orbit.rms_gain["x"], rel=1e-3
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_flip_under_a_long_period_is_seen(method):
    case = model_of("one-sided stop", 1)
    omega, amplitude = 0.8 * case.units["rate"] * case.omega, 0.6 * case.units["u"] * case.amplitude
    forcing = f"amplitude*sin(omega*t) + {amplitude / 6!r}*sin(1.5*omega*t + 1)"
    system = case.system().with_forcing(u=forcing)
    assert pdefrf.orbit(system, omega=omega, amplitude=amplitude).multipliers[0].real < -1.5
    assert pdefrf.sweep(system, omega, amplitude, method=method).status["x"][0, 0] == "unstable"


def test_friction_that_sticks_between_the_jumps_of_a_square_wave():
    # Each pulse sets off a slip at the speed 2 − 2 exp(−t), which has stopped before the next.
    slider = model({"y": "u - y - sign(y)"}, forcing={"u": "amplitude*max(square(omega*t), 0)"})
    orbit = pdefrf.orbit(slider, omega=1, amplitude=3, tol=1e-4)
    assert 3 * orbit.peak_gain["y"] == pytest.approx(2 * (1 - np.exp(-np.pi)), rel=1e-4)
