from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdefrf
from pdefrf import System
from tests.gallery import GALLERY
from tests.reference import drive_map, duffing_fold

# What the reference values themselves can be off by.
REFERENCE_ERROR = {True: 1e-7, False: 1e-10}


def gallery_at(*tolerances):
    return [
        pytest.param(name, tol, marks=[pytest.mark.slow] * (tol < 1e-5), id=f"{name}-{tol:g}")
        for name, case in GALLERY.items()
        for tol in tolerances
        if tol >= 1e-4 or not case.kinked
    ]


@pytest.mark.parametrize(("name", "tol"), gallery_at(1e-2, 1e-3, 1e-4, 1e-6, 1e-8))
def test_the_gallery_is_within_tol_and_its_error_is_not_understated(name, tol):
    case = GALLERY[name]
    response = pdefrf.sweep(case.system, case.omega, case.amplitude, tol=tol, input=case.input)
    assert response.ok
    for output, gain in case.rms_gain.items():
        assert np.all(response.error[output] <= tol)
        bound = (response.error[output] + REFERENCE_ERROR[case.kinked]) * gain
        assert np.all(np.abs(response.rms_gain[output] - gain) <= bound)
        first = response.magnitude[output] * np.exp(1j * response.phase[output])
        assert np.all(np.abs(first - case.first_harmonic[output]) <= tol * gain)
        np.testing.assert_allclose(response.peak_gain[output], case.peak_gain[output], rtol=tol)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ripples", "several-kinked", "saturated-servo", "reactor"])
def test_the_error_also_holds_between_the_gallerys_points(name):
    case = GALLERY[name]
    omega = np.geomspace(case.omega.min(), case.omega.max(), 3)
    amplitude = np.geomspace(case.amplitude.min(), case.amplitude.max(), 41)
    tight = 1e-5 if case.kinked else 1e-7
    expected = pdefrf.sweep(case.system, omega, amplitude, tol=tight, method="fourier")
    for tol in (1e-2, 3e-3, 1e-3):
        response = pdefrf.sweep(case.system, omega, amplitude, tol=tol)
        assert response.ok and expected.ok
        for output, gain in expected.rms_gain.items():
            bound = (response.error[output] + expected.error[output] + 1e-10) * gain
            assert np.all(np.abs(response.rms_gain[output] - gain) <= bound)
            np.testing.assert_allclose(response.peak_gain[output], expected.peak_gain[output], tol)


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_the_whole_map_of_the_optical_drive(tol):
    omega, amplitude, expected = drive_map()
    response = pdefrf.sweep(pdefrf.load_model("optical-drive"), omega, amplitude, tol=tol)
    assert response.ok and response.proved_unique
    for output, gain in expected.items():
        error = np.abs(response.rms_gain[output] / gain - 1)
        assert error.max() <= tol
        assert np.all(error <= response.error[output] + 1e-8)


def assert_the_drive_meets(omega, tol):
    """On the 50 amplitudes of its map, by the other solver at every fourth of them."""
    drive, amplitude = pdefrf.load_model("optical-drive"), drive_map()[1]
    response = pdefrf.sweep(drive, omega, amplitude, tol=tol)
    expected = pdefrf.sweep(drive, omega, amplitude[1::4], tol=tol / 10, method="periodic")
    assert response.ok and expected.ok
    for output, gain in expected.rms_gain.items():
        assert response.rms_gain[output][1::4] == pytest.approx(gain, rel=tol)


@pytest.mark.slow
def test_an_angular_error_that_looks_radial_is_still_refined_away():
    assert_the_drive_meets([2989.03, 5272.63], 1e-4)


def test_a_narrow_pulse_is_not_taken_for_a_fold():
    equations = {"x": "u - x", "y": "300*(exp(-400*(x - 0.4)^2) - y)", "z": "y^2 - z"}
    request = System.from_equations(equations), 0.3, np.geomspace(0.5, 3, 4)
    response, expected = pdefrf.sweep(*request, tol=1e-2), pdefrf.sweep(*request, method="fourier")
    assert response.ok and expected.ok
    np.testing.assert_allclose(response.rms_gain["z"], expected.rms_gain["z"], rtol=1e-2)


def test_a_flat_top_is_not_overshot():
    system = System.from_equations(
        {
            "x": "v",
            "v": "u - 0.886*v - x - 0.361*sin(v) + 0.3*y",
            "y": "14.2*(0.5*saturation(x, 0.547) - y)",
        }
    )
    response = pdefrf.sweep(system, 0.288, np.geomspace(0.02, 1.56, 23), tol=3e-3)
    peaks = response.peak_gain["y"][-4:, 0] * response.amplitude[-4:]
    np.testing.assert_allclose(peaks, 0.5 * 0.547, rtol=3e-3)


def test_the_grid_keeps_its_order_and_its_repeats():
    response = pdefrf.sweep(pdefrf.load_model("lag"), [3, 1, 3], [2.0, 0.5])
    expected = np.tile(1 / (1 + 1j * np.array([3, 1, 3])), (2, 1))
    np.testing.assert_allclose(response.harmonics["x"][..., 1], expected, rtol=1e-12)
    np.testing.assert_allclose(response.peak_gain["x"], np.abs(expected), rtol=1e-12)
    assert pdefrf.sweep(pdefrf.load_model("lag"), 1, 1).rms_gain["x"].shape == (1, 1)


def test_harmonics_and_distortion_of_a_cubed_sine():
    system = System.from_equations({"x": "u - x"}, outputs={"cube": "u^3 + 2"})
    response = pdefrf.sweep(system, 1, 2.0, tol=1e-8)
    np.testing.assert_allclose(response.harmonics["cube"][0, 0], [1, 3, 0, -1, *[0] * 6], atol=1e-9)
    assert response.thd["cube"][0, 0] == pytest.approx(1 / 3)


def test_a_gain_far_down_a_steep_slope_keeps_its_digits():
    chain = {f"x{i}": f"{1 + i / 10}*(x{i - 1} - x{i})" for i in range(1, 16)}
    system = System.from_equations(
        {"x0": "u - x0 + saturation(u, 10)", **chain}, outputs={"end": "x15"}
    )
    poles = 1 + np.arange(16) / 10
    response = pdefrf.sweep(system, 100, 1.0, tol=1e-6)
    assert response.ok
    expected = 2 * np.prod(poles / np.abs(100j + poles))
    assert response.rms_gain["end"][0, 0] == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_high_harmonic_that_rings_a_resonance_is_not_missed():
    system = System.from_equations(
        {"x": "v", "v": "61^2*(saturation(u, 0.9) - x) - 0.01*v"}, outputs={"x": "x"}
    )
    clipped = np.fft.rfft(np.clip(np.sin(np.arange(2**16) * 2 * np.pi / 2**16), -0.9, 0.9)) / 2**15
    k = np.arange(len(clipped))
    expected = np.linalg.norm(clipped * 61**2 / (61**2 - k**2 + 0.01j * k))
    response = pdefrf.sweep(system, 1, 1.0)
    assert expected > 1.01 * np.linalg.norm(clipped)
    assert response.ok and response.rms_gain["x"][0, 0] == pytest.approx(expected, rel=1e-3)


def test_a_kink_that_is_only_just_crossed_is_not_missed():
    omega, drive = 2 * np.pi * 3000, pdefrf.load_model("optical-drive")
    onset = 1e-8 / pdefrf.sweep(drive, omega, 1e-9).peak_gain["error"][0, 0]
    for amplitude in onset * np.array([1.001, 1.005, 1.01, 1.02, 1.04]):
        fem = pdefrf.sweep(drive, omega, amplitude)
        exact = pdefrf.sweep(drive, omega, amplitude, method="fourier", tol=1e-6)
        assert fem.ok and exact.ok
        for output, gain in exact.rms_gain.items():
            assert abs(fem.rms_gain[output] / gain - 1) <= fem.error[output] + exact.error[output]


def test_a_narrow_feature_of_an_output_is_sampled():
    system = System.from_equations({"x": "u - x"}, outputs={"y": "x/(1 + (10*x)^2)"})
    amplitude = np.array([100.0, 300.0, 1000.0])
    response = pdefrf.sweep(system, 1, amplitude, tol=1e-2)
    # With x = r sin θ, the mean of y² is r² / (2 (1 + 100 r²)^1.5), and its peak is 1/20.
    exact = np.sqrt(0.5 / (1 + 50 * amplitude**2) ** 1.5)
    ok = response.status["y"][:, 0] == "ok"
    assert ok[:2].all()
    assert np.all((abs(response.rms_gain["y"].T / exact - 1) <= response.error["y"].T)[0, ok])
    assert response.peak_gain["y"][ok, 0] == pytest.approx(0.05 / amplitude[ok], rel=1e-2)


@pytest.mark.parametrize("method", ["fourier", "periodic", "simulate"])
@pytest.mark.parametrize("amplitude", [5, 12, 25, 40])
def test_a_diode_that_the_linear_response_would_drive_far_up_its_exponential(method, amplitude):
    """There the loop gain, its square, or the force itself overflows."""
    diode = System.from_equations({"v": "u - v - 1e-9*(exp(v/0.026) - 1)"})
    expected = scalar_gain(
        lambda v, u: u - v - 1e-9 * np.expm1(min(v, 1) / 0.026), 0.0, 1, amplitude, periods=4
    )
    response = pdefrf.sweep(diode, 1, amplitude, method=method, tol=1e-2)
    assert response.ok and response.rms_gain["v"][0, 0] == pytest.approx(expected, rel=1e-2)


def test_a_peak_detector_with_its_kink_at_rest():
    detector = System.from_equations({"v": "max(u - v, 0)/1e-4 - v"})
    response = pdefrf.sweep(detector, 314, [1, 325], tol=1e-2)
    # It charges to the crest, and then decays for a period.
    assert response.ok and response.rms_gain["v"] == pytest.approx(2**0.5 * 0.99, rel=1e-2)


def test_a_lopsided_system_without_a_linear_term():
    system, amplitude = System.from_equations({"x": "u - x^3 - max(x, 0)^3"}), [0.1, 1, 10]
    fem, periodic = (pdefrf.sweep(system, 3, amplitude, method=m) for m in ("fem", "periodic"))
    assert fem.ok and fem.rms_gain["x"] == pytest.approx(periodic.rms_gain["x"], rel=1e-3)


@pytest.mark.parametrize(("method", "amplitude"), [("fem", 1.5), ("periodic", 2.0)])
def test_a_scalar_system_that_contracts_is_never_said_to_fold(method, amplitude):
    """A rate limit, whose response steepens until it is a triangle wave at amplitude 1.86."""
    limiter = System.from_equations({"x": "saturation(1000*(u - x), 1)"})
    response = pdefrf.sweep(limiter, 1, amplitude, method=method)
    expected = scalar_gain(limited_rate, 0.0, 1, amplitude, periods=20)
    assert response.ok and response.rms_gain["x"][0, 0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_stiff_end_stop():
    system, amplitude = System.from_equations({"x": "u - x - 1e4*max(x - 1, 0)"}), [1, 1.5, 10]
    fem, periodic = (pdefrf.sweep(system, 0.5, amplitude, method=m) for m in ("fem", "periodic"))
    assert fem.ok and fem.rms_gain["x"] == pytest.approx(periodic.rms_gain["x"], rel=1e-3)


@pytest.mark.slow
def test_a_sigmoid_whose_exponential_overflows_equals_its_tanh():
    logistic, tanh = (
        pdefrf.sweep(System.from_equations({"x": f"u - x - {term}"}), 1, 30)
        for term in ("5*(1/(1 + exp(-1000*x)) - 0.5)", "2.5*tanh(500*x)")
    )
    assert logistic.ok and logistic.rms_gain["x"] == pytest.approx(tanh.rms_gain["x"], rel=1e-3)


def test_a_state_driven_by_rounding_error_is_flagged():
    system = System.from_equations({"x": "u - x", "z": "x - sin(x) - z"})
    response = pdefrf.sweep(system, 1, [1e-7, 1e-3])
    assert response.status["z"][:, 0].tolist() == ["tolerance", "ok"]
    # x³/6 with x = a/√2 sin θ has the harmonics 3 and 1 over 48√2, which the lag then filters.
    assert response.rms_gain["z"][1, 0] == pytest.approx(1e-6 * (4.6 / 4608) ** 0.5, rel=1e-3)


@pytest.mark.slow
def test_slow_progress_at_a_kink_is_not_taken_for_rounding():
    assert_the_drive_meets(4343.6940414012, 1e-4)


@cache
def scalar_gain(rate, rest, omega, amplitude, periods=2):
    """The rms gain of x' = rate(x, u), by simulation once it has settled."""
    t = (periods + np.arange(4096) / 4096) * 2 * np.pi / omega
    x = solve_ivp(
        lambda t, x: rate(x, amplitude * np.sin(omega * t)),
        (0, t[-1]), [rest], "LSODA", t, rtol=1e-9, atol=1e-11,
    ).y[0]  # fmt: skip
    return np.sqrt(2 * np.mean(x**2)) / amplitude


def tank_rate(h, u):
    return 1 + u - np.sqrt(np.abs(h))


def limited_rate(x, u):
    return np.clip(1000 * (u - x), -1, 1)


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_a_tank_that_nearly_empties_is_not_called_unstable(tol):
    tank = System.from_equations({"h": "1 + u - sqrt(h)"})
    omega, amplitude = [0.05, 0.1, 0.2], [0.9, 0.97, 0.99]
    response = pdefrf.sweep(tank, omega, amplitude, tol=tol)
    expected = [[scalar_gain(tank_rate, 1.0, w, a) for w in omega] for a in amplitude]
    assert response.ok and response.rms_gain["h"] == pytest.approx(np.array(expected), rel=tol)


@pytest.mark.parametrize("amplitude", [[0.1, 0.4, 0.43, 1.0], [100.0]])
def test_a_fold_is_flagged_with_the_amplitude_that_holds(amplitude):
    response = pdefrf.sweep(pdefrf.load_model("duffing"), [1.2, 0.9], amplitude)
    beyond = np.array(amplitude) > duffing_fold(1.2)
    assert response.status["x"][:, 0].tolist() == np.where(beyond, "fold", "ok").tolist()
    assert np.isnan(response.rms_gain["x"][:, 0]).tolist() == beyond.tolist()
    assert response.amplitude_limit[0] == pytest.approx(duffing_fold(1.2), rel=2e-3)


def test_parametric_instability_is_flagged_where_the_multiplier_leaves_the_circle():
    system = System.from_equations({"x": "v", "v": "u - 0.1*v - (1 + u)*x"})

    def multiplier(a):
        def rates(t, y):
            return (np.array([[0, 1], [-1 - a * np.sin(2 * t), -0.1]]) @ y.reshape(2, 2)).ravel()

        end = solve_ivp(rates, (0, np.pi), np.eye(2).ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
        return np.abs(np.linalg.eigvals(end.reshape(2, 2))).max()

    amplitude = [0.1, 0.198, 0.202, 0.5]
    expected = ["ok" if multiplier(a) < 1 else "unstable" for a in amplitude]
    assert expected == ["ok", "ok", "unstable", "unstable"]
    assert pdefrf.sweep(system, 2, amplitude).status["x"][:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("equations", "statuses"),
    [
        ({"x": "x + u"}, ["unstable"] * 2),
        ({"x": "v", "v": "u - x"}, ["unstable"] * 2),
        ({"x": "v", "v": "u - 4*x - x^3"}, ["unstable"] * 2),
        ({"x": "v", "v": "u - 9*x + 0.5*(1 - x^2)*v"}, ["unstable"] * 2),
        ({"x": "1 + x^2 + u"}, ["no-equilibrium"] * 2),
        ({"h": "1 - sqrt(h) + u"}, ["ok", "undefined"]),
        ({"x": "log(1 + u) - x"}, ["ok", "undefined"]),
    ],
)
def test_what_has_no_steady_state_is_flagged(equations, statuses):
    response = pdefrf.sweep(System.from_equations(equations), 1, [0.1, 5.0])
    assert next(iter(response.status.values()))[:, 0].tolist() == statuses
    assert not response.ok


def test_an_undefined_output_spoils_neither_smaller_amplitudes_nor_other_outputs():
    system = System.from_equations({"x": "u - x"}, outputs={"x": "x", "root": "sqrt(1 + x)"})
    response = pdefrf.sweep(system, 1, [1.0, 1.4, 1.5])
    assert response.status["root"][:, 0].tolist() == ["ok", "ok", "undefined"]
    assert response.status["x"][:, 0].tolist() == ["ok"] * 3
    assert response.rms_gain["root"][:2, 0] == pytest.approx(
        2**0.5 / np.array([1.0, 1.4]), rel=1e-3
    )


def test_a_tolerance_below_rounding_is_flagged_and_the_value_kept():
    system = System.from_equations({"x": "u - x"}, outputs={"lag": "u - x"})
    response = pdefrf.sweep(system, 1e-9, 1.0, tol=1e-9)
    assert response.status["lag"][0, 0] == "tolerance"
    assert response.rms_gain["lag"][0, 0] == pytest.approx(1e-9, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"omega": [1, 0]}, "omega must be positive"),
        ({"amplitude": [1, np.nan]}, "amplitude must be positive"),
        ({"omega": []}, "non-empty"),
        ({"omega": [[1, 2]]}, "flat"),
        ({"omega": 1j}, "real"),
        ({"omega": np.ones(3000), "amplitude": np.ones(3000)}, "limit"),
        ({"tol": 0}, "tol must be positive"),
        ({"method": "fourrier"}, "did you mean 'fourier'"),
        ({"input": "r"}, "unknown input 'r'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(pdefrf.InputError, match=message):
        pdefrf.sweep(pdefrf.load_model("lag"), **{"omega": 1, "amplitude": 1, **arguments})


def test_a_checkpoint_is_reused_only_by_the_same_request(tmp_path):
    lag, request = pdefrf.load_model("cubic-lag"), {"omega": [1, 2], "amplitude": [1.0]}

    def computed(system=lag, **changes):
        steps = []
        options = {**request, **changes}
        response = pdefrf.sweep(system, **options, checkpoint=tmp_path, progress=steps.append)
        assert response.rms_gain["x"] == pytest.approx(
            pdefrf.sweep(system, **options).rms_gain["x"]
        )
        return len(steps)

    assert [computed(), computed(), computed(omega=[1, 2, 3])] == [2, 0, 1]
    next(tmp_path.glob("*-1.0.npz")).write_bytes(b"PK cut short")
    assert computed() == 1
    assert computed(lag.with_parameters(k=2)) == computed(tol=1e-4) == 2
    assert computed(amplitude=[2.0]) == computed(method="periodic") == 2


def test_to_control_agrees_with_python_control():
    import control

    omega = np.geomspace(0.1, 10, 7)
    linear = pdefrf.sweep(pdefrf.load_model("mass-spring-damper"), omega[::-1], 1.0)
    expected = control.frequency_response(control.tf([1], [1, 1, 1]), omega)
    np.testing.assert_allclose(linear.to_control(1.0, "x").complex, expected.complex, rtol=1e-10)

    system = System.from_equations({"x": "saturation(u, 1) - x"})
    response = pdefrf.sweep(system, omega, [0.5, 3.0], tol=1e-5)
    gain = control.describing_function(control.saturation_nonlinearity(1), 3.0)
    np.testing.assert_allclose(response.to_control(3.0).complex, gain / (1 + 1j * omega), rtol=1e-5)
    with pytest.raises(pdefrf.InputError, match="not swept"):
        response.to_control(2.0)


def test_fourier_passes_a_steep_rise_behind_a_rate_limit():
    """There a residual is a hundredth of its error, which a loose linear solve does not notice."""
    loop = pdefrf.System.from_equations(
        {
            "d": "saturation((2.904*(u - y) - d)/0.003802, 1.503)",
            "y": "q",
            "q": "7.997*(1.311*d - q)",
        }
    )
    found, simulated = (
        pdefrf.sweep(loop, 4.59, [0.1183, 0.13], tol=tol, method=method)
        for method, tol in (("fourier", 1e-3), ("simulate", 1e-5))
    )
    assert found.ok and simulated.ok
    assert found.rms_gain["y"] == pytest.approx(simulated.rms_gain["y"], rel=1e-3)
