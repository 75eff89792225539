"""Right, or refused for the right reason. Values are from shooting with SciPy, or AUTO-07p."""

import csv

import numpy as np
import pytest

import pdefrf
from benchmarks.survey import sweeps
from benchmarks.survey.models import model_of
from pdefrf.results.response import refusals
from tests import trust
from tests.reference import duffing_fold
from tests.trust import model

METHODS = ["fem", "periodic", "fourier", "simulate"]
every_method = pytest.mark.parametrize("method", METHODS)


def only(table):
    return table["y"][0, 0]


@pytest.mark.parametrize(
    ("system", "omega", "amplitude", "gain", "method"),
    [
        (trust.LUGRE, 19.3928, 33.8216, 0.03254893, "auto"),
        (trust.LUGRE, 19.3928, 33.8216, 0.03254893, "fem"),
        (trust.RATE_LIMIT, 2.5, 30, 0.3420133, "auto"),
        (trust.CLAMP, 0.4, 4, 0.43290, "auto"),
        (trust.HIGS, 10, 1, 0.5305, "auto"),
        (trust.MEMS, 27315.9, 1.6, 2.3967707e-7, "periodic"),
        *((trust.GEAR, 3, 0.6, 0.8564957, method) for method in ["auto", *METHODS[1:]]),
    ],
)
def test_hard_models_are_answered(system, omega, amplitude, gain, method):
    response = pdefrf.sweep(system, omega, amplitude, method=method)
    assert response.ok and only(response.rms_gain) == pytest.approx(gain, rel=1e-3)


@pytest.mark.slow
def test_the_elements_get_through_the_onset_of_a_rate_limit():
    limiter = model({"y": "saturation(1000*(u - y), 1)"})
    response = pdefrf.sweep(limiter, 1, 3, method="fem")
    # A triangle wave of slope 1.
    assert response.ok and only(response.magnitude) == pytest.approx(4 / (3 * np.pi), rel=1e-3)


def test_auto_says_which_method_gave_each_point(tmp_path):
    stop = trust.model({"x": "v", "v": "u - x - 0.2*v - 1e5*max(x - 1, 0)"}, outputs={"y": "x"})
    response = pdefrf.sweep(stop, 0.7, [1, 0.1])
    assert response.ok and response.method == "auto" and response.amplitude_limit[0] == np.inf
    assert response.method_used[:, 0].tolist() == ["simulate", "fem"]
    response.save(tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").open()))
    assert [row["method"] for row in rows] == ["simulate", "fem"]
    assert list(rows[0])[-9:-4] == ["thd", "method", "thd_error", "thd_status", "free_offset"]


def test_a_clamped_integrator_slides_along_the_corner_of_its_saturation():
    """The ramps of the box scheme know nothing of sliding."""
    slid, ramped = (pdefrf.sweep(trust.CLAMP, 0.4, 2.5, method=m) for m in ("simulate", "periodic"))
    assert slid.ok and slid.rms_gain["y"] == pytest.approx(ramped.rms_gain["y"], rel=1e-3)


def test_a_named_method_is_used_alone():
    response = pdefrf.sweep(trust.CLAMP, 0.4, 4, method="fem")
    assert (only(response.status), response.method_used[0, 0]) == ("diverged", "fem")


@pytest.mark.slow
def test_a_loop_with_play_is_answered_on_both_sides_of_its_gap():
    response = pdefrf.sweep(trust.GEAR, 3, [0.05, 0.6])
    assert response.ok and response.free_offset[:, 0].tolist() == [True, False]
    assert response.rms_gain["y"][:, 0] == pytest.approx([0, 0.8564957], rel=1e-3)


@every_method
@pytest.mark.parametrize(
    ("system", "omega", "amplitude", "tol", "fold"),
    [
        pytest.param(trust.HERTZ, 6.39386, 0.6, 1e-2, 0.55116, marks=pytest.mark.slow),
        (trust.MEMS, 27315.9, 1.7, 1e-3, 1.6477),
        (trust.CUSP, 4397.85, 2.55e-12, 1e-3, 2.493e-12),
    ],
    ids=["narrow", "pull-in", "cusp"],
)
def test_folds_are_located(system, omega, amplitude, tol, fold, method):
    response = pdefrf.sweep(system, omega, amplitude, tol=tol, method=method)
    assert only(response.status) == "fold"
    assert response.amplitude_limit[0] == pytest.approx(fold, rel=1e-4)


@every_method
@pytest.mark.parametrize(("omega", "status"), [(1.0435, "ok"), (1.0445, "fold")])
def test_either_side_of_a_cusp(omega, status, method):
    # By the first harmonic, folds need ω² − 1 > √3 cω, that is, ω > 1.0442.
    response = pdefrf.sweep(pdefrf.load_model("duffing"), omega, 0.2, tol=1e-2, method=method)
    assert response.status["x"][0, 0] == status
    if status == "fold":
        assert response.amplitude_limit[0] == pytest.approx(duffing_fold(omega, 0.9), rel=1e-3)


@pytest.mark.parametrize(("seed", "at"), [(29, (1, 1)), (37, (2, 1))])
def test_the_stability_of_an_orbit_that_barely_touches_a_stiff_stop(seed, at):
    response = sweeps.swept(model_of("Hertz contact", seed))
    assert response.status["x"][at] == ("unstable" if seed == 29 else "ok")


@pytest.mark.slow
def test_the_error_of_a_first_harmonic_whose_levels_agree_by_chance():
    stop = model_of("one-sided stop", 21)
    counts, faults = sweeps.judged(stop, sweeps.swept(stop), sweeps.truths(stop))
    assert counts["values marked ok"] > 0 and faults == []


@every_method
def test_the_distortion_of_a_clean_amplifier(method):
    response = pdefrf.sweep(trust.AMPLIFIER, 2 * np.pi * 120, 1.2, method=method)
    assert only(response.thd_status) == "ok"
    assert abs(only(response.thd) - 9.00606e-5) <= only(response.thd_error) + 1e-10 <= 9.1e-7


@every_method
@pytest.mark.parametrize("thd_tol", [1e-2, 1e-4])
def test_harmonics_lie_within_their_errors(method, thd_tol):
    # The state is sin θ, so the output's higher harmonics are those of |sin θ|³.
    system = model({"x": "u - x"}, outputs={"y": "x + 1e-4*abs(x)^3"})
    response = pdefrf.sweep(system, 1, 2**0.5, thd_tol=thd_tol, method=method)
    orders = np.arange(2, 400, 2)
    exact = 1e-4 * 24 / np.pi / np.abs((orders**2 - 1) * (orders**2 - 9))
    assert abs(only(response.thd) - np.linalg.norm(exact)) <= only(response.thd_error)
    assert only(response.thd_error) <= thd_tol * only(response.thd)
    gaps = np.abs(np.abs(only(response.harmonics)[2::2]) - exact[:4] / 2**0.5)
    assert np.all(gaps <= only(response.harmonic_error)[2::2] + 1e-16)


def test_a_distortion_that_is_not_resolved_is_no_number():
    response = pdefrf.sweep(trust.AMPLIFIER, 2 * np.pi * 120, 1.2, thd_tol=None, method="fem")
    assert response.ok and np.isnan(only(response.thd)) and only(response.thd_status) == "tolerance"
    assert "thd is left out" in str(response)


@every_method
def test_a_linear_system_has_a_distortion_below_the_floor(method):
    response = pdefrf.sweep(model({"y": "u - y"}), 1, 1, method=method)
    assert (only(response.thd), only(response.thd_status)) == (0, "below-floor")


def test_an_output_without_a_first_harmonic_has_gains_but_no_distortion():
    response = pdefrf.sweep(model({"x": "u - x"}, outputs={"y": "x^2"}), 1, 1)
    assert response.ok and np.isnan(only(response.thd))


@every_method
@pytest.mark.parametrize(
    ("system", "omega", "amplitude", "gain"),
    [
        (trust.free_free(), 8, 1, 6.055988e-4),
        (trust.SLIDER, 1, 0.3, 0.04999556 / 0.3),
        (model({"y": "u"}), 2, 1, 0.5),
    ],
    ids=["free-free", "slider", "integrator"],
)
def test_a_free_offset_is_answered_and_named(system, omega, amplitude, gain, method):
    response = pdefrf.sweep(system, omega, amplitude, tol=1e-6, method=method)
    assert response.ok and response.free_offset.all() and "offset is free" in str(response)
    for table in (response.magnitude, response.rms_gain, response.peak_gain):
        assert only(table) == pytest.approx(gain, rel=2e-6)


@every_method
def test_a_rigid_body_beside_an_uneven_spring_keeps_its_centre_of_mass(method):
    force = "300*(y - x) + 2000*(y - x)^2 + 0.5*(w - v)"
    pair = model({"x": "v", "v": f"({force})/2", "y": "w", "w": f"u - ({force})"})
    alone = model({"s": "r", "r": "u - 1.5*(300*s + 2000*s^2 + 0.5*r)"})
    response, stretch = (pdefrf.sweep(s, 8, 5, tol=1e-6, method=method) for s in (pair, alone))
    centre = np.eye(10)[1] / (3 * -64)
    assert response.ok and response.free_offset.all()
    assert only(response.harmonics) == pytest.approx(
        centre + 2 / 3 * stretch.harmonics["s"][0, 0], abs=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_mean_force_on_a_free_offset_is_never_ok(method):
    drifting = model({"x": "u - x", "y": "x + 0.01*x^2"})
    [message] = refusals(pdefrf.sweep(drifting, 1, 1, method=method), False).values()
    assert "makes them drift" in message


def test_a_surface_and_an_orbit_with_a_free_offset():
    assert pdefrf.solve(trust.free_free(), 8, 1).status == "ok"
    orbit = pdefrf.orbit(trust.SLIDER, omega=1, amplitude=0.3)
    assert orbit.stable and orbit.free_offset and orbit.multipliers[0] == 1
    assert orbit.peak_gain["y"] == pytest.approx(0.04999556 / 0.3, rel=1e-6)


@pytest.mark.parametrize(
    ("system", "amplitude", "method", "said", "unsaid"),
    [
        (
            model({"x": "u - x", "y": "x - sin(x) - y"}),
            1e-7,
            "fem",
            ["raise tol", "method auto"],
            ["sign", "log"],
        ),
        (trust.CLAMP, 4, "fem", ["sign()", "method auto"], ["log"]),
        (model({"y": "1 - sqrt(y) + u"}), 5, "auto", ["of sqrt"], ["log", "exp", "divisions"]),
        (model({"y": "log(1 + u) - y - y/(1 + y^2)"}), 2, "auto", ["divisions and log"], ["sqrt"]),
        (model({"y": "v", "v": "u - y"}), 1, "auto", ["no damping"], ["attractor"]),
        (model({"y": "u + y"}), 1, "auto", ["origin"], ["damping"]),
    ],
)
def test_advice_fits_the_model(system, amplitude, method, said, unsaid):
    message = " ".join(
        refusals(pdefrf.sweep(system, 0.4, amplitude, method=method), False).values()
    )
    assert all(word in message for word in said) and not any(word in message for word in unsaid)


@pytest.mark.parametrize("method", ["auto", "fem", "fourier"])
def test_the_edge_of_a_stated_range_is_told_from_a_fold_inside_it(method):
    equations = {"x": "v", "v": "u - 0.1*v - x - within(x, 1)*x^3"}
    duffing = pdefrf.System.from_equations(equations)
    response = pdefrf.sweep(duffing, [1.4, 3.0], [0.1, 30], method=method, search=False)
    assert response.status["x"].tolist() == [["ok", "ok"], ["fold", "undefined"]]
    whole = pdefrf.System.from_equations({**equations, "v": "u - 0.1*v - x - x^3"})
    at_limit = pdefrf.orbit(whole, omega=3.0, amplitude=response.amplitude_limit[1])
    assert at_limit.peak_gain["x"] * at_limit.amplitude == pytest.approx(1, abs=0.01)
