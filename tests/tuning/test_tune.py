"""Tuning, on problems whose optima are known."""

import numpy as np
import pytest
from scipy.optimize import minimize

import pdefrf
from pdefrf import InputError, Measure, SolveError, System
from pdefrf.tuning.confirmation import objection
from pdefrf.tuning.scales import Scales

# With k = kp × unit: S = s/(s + k) and T = k/(s + k).
LOOP = System.from_equations(
    {"y": "kp*unit*(u - y)"}, parameters={"kp": 1, "unit": 1}, outputs={"e": "u - y", "y": "y"}
)
TRACKING, NOISE = Measure("e", 1, 1, name="tracking"), Measure("y", 12, 1, name="noise")
WIDE = {"kp": (0.01, 1000)}


@pytest.mark.parametrize("optimiser", ["SLSQP", "COBYQA"])
def test_the_vibration_absorber_of_den_hartog(optimiser):
    """The optimum lies on a corner, where two peaks are equal."""
    mu = 0.1
    absorber = System.from_equations(
        {"x": "v", "v": f"u - x + {mu}*force", "y": "w", "w": "-force"},
        definitions={"force": "f^2*(y - x) + 2*zeta*f*(w - v)"},
        parameters={"f": 0.6, "zeta": 0.5},
    )
    omega = np.linspace(0.8, 1.1, 21)
    peak = Measure("x", omega, 1, kind="worst")
    bounds = {"f": (0.3, 2), "zeta": (0.01, 1)}
    tuned = pdefrf.tune(absorber, peak, bounds=bounds, optimiser=optimiser)
    assert tuned.value == pytest.approx(np.sqrt(1 + 2 / mu), rel=3e-3)

    def closed_form(parameters):
        (f, zeta), s = parameters, 1j * omega
        link = f**2 + 2 * zeta * f * s
        return np.abs(1 / (s**2 + 1 + mu * s**2 * link / (s**2 + link))).max()

    his = [1 / (1 + mu), np.sqrt(3 * mu / (8 + 8 * mu))]
    # The peak is nearly flat in zeta, so it is the peak that is compared.
    least = minimize(closed_form, his, method="Nelder-Mead", tol=1e-10).fun
    assert closed_form(tuned.parameters.values()) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(("start", "unit"), [(1, 1), (500, 1), (1e5, 1), (1, 1e-9), (1, 1e9)])
def test_a_limit_is_met_from_inside_outside_and_beyond_the_bounds_in_any_units(start, unit):
    """|T(12j)| = 5/13 at k = 5."""
    system = LOOP.with_parameters(kp=start / unit, unit=unit)
    bounds = {"kp": (0.01 / unit, 1000 / unit)}
    tuned = pdefrf.tune(system, TRACKING, bounds=bounds, limits={NOISE: 5 / 13})
    assert 5 * (1 - 2e-3) < tuned.parameters["kp"] * unit <= 5
    assert tuned.before[TRACKING] == pytest.approx(1 / np.hypot(1, start))
    assert tuned.confirmed[NOISE] == pytest.approx(5 / 13, rel=2e-3)
    assert tuned.converged and tuned.trials < 30


@pytest.mark.parametrize("optimiser", ["SLSQP", "COBYQA"])
@pytest.mark.parametrize("bounds", [(0.5, 50), (0, 1e9), (1e-12, 1e12)])
def test_a_sum_of_worst_cases_within_bounds_of_any_width(bounds, optimiser):
    k = np.geomspace(0.5, 50, 20_001)
    exact = 1 / np.hypot(1, k) + 2 * k / np.hypot(12, k)
    both = Measure("e", [0.1, 1], 1, kind="worst") + 2 * Measure("y", [12, 30], 1, kind="worst")
    tuned = pdefrf.tune(LOOP, both, bounds={"kp": bounds}, optimiser=optimiser)
    assert tuned.value == pytest.approx(exact.min(), rel=1e-3)


@pytest.mark.parametrize("optimiser", ["SLSQP", "COBYQA"])
@pytest.mark.parametrize("start", [0, 1e-9])
def test_a_start_at_or_next_to_zero_is_left(start, optimiser):
    system = System.from_equations({"x": "u - x - k*x"}, parameters={"k": start})
    tuned = pdefrf.tune(system, Measure("x", 1, 1), bounds={"k": (0, 2)}, optimiser=optimiser)
    assert tuned.parameters["k"] == pytest.approx(2)


def test_no_worse_than_the_start_leaves_an_optimal_start_alone():
    tuned = pdefrf.tune(LOOP, TRACKING, bounds=WIDE, limits={NOISE: "start"})
    assert tuned.parameters == {"kp": 1}
    looser = pdefrf.tune(LOOP, TRACKING, bounds=WIDE, limits={NOISE: "2*start"})
    assert looser.after[NOISE] == pytest.approx(2 / np.hypot(12, 1), rel=2e-3)


def test_a_limit_that_nothing_moves_does_not_block_the_search():
    system = System.from_equations(
        {"y": "kp*(u - y)", "z": "u - z"}, parameters={"kp": 1}, outputs={"e": "u - y", "z": "z"}
    )
    tuned = pdefrf.tune(system, TRACKING, bounds=WIDE, limits={Measure("z", 1, 1): "start"})
    assert tuned.parameters == {"kp": 1000} and "at the bound" in str(tuned)


@pytest.mark.parametrize("start", [0.0, 9.0])
def test_the_certificate_stops_the_drive_at_the_circle_criterion(start):
    drive = pdefrf.load_model("optical-drive").with_parameters(alpha=start)
    shock = Measure("error", 600, 1e-5)
    tuned = pdefrf.tune(drive, shock, bounds={"alpha": (0, 10)}, margin=1e-4)
    assert 1.8288 * (1 - 2e-3) < tuned.parameters["alpha"] < 1.8288
    assert pdefrf.certify(tuned.system).margin == tuned.margin_reached >= 1e-4
    assert bool(tuned.before) == (start == 0)


def test_without_a_certificate_the_search_steps_back_from_instability():
    """The gain |k/(j + k)| falls all the way to k = 0, beyond which the system is unstable."""
    system = System.from_equations({"x": "u - k*x"}, parameters={"k": 3}, outputs={"y": "k*x"})
    tuned = pdefrf.tune(system, Measure("y", 1, 1), bounds={"k": (-2, 20)}, margin=False)
    assert 0 < tuned.parameters["k"] < 0.1 and tuned.failed_trials
    assert tuned.margin_reached is None and "No proof" in str(tuned) and "no value" in str(tuned)


def test_infeasible_problems_say_what_cannot_be_met():
    with pytest.raises(
        SolveError, match=r"kp = 2, noise is 0\.1644 against a limit of 0\.1"
    ) as low:
        pdefrf.tune(LOOP, TRACKING, bounds={"kp": (2, 9)}, limits={NOISE: 0.1})
    with pytest.raises(SolveError, match="prove convergence") as unproved:
        pdefrf.tune(LOOP, TRACKING, bounds={"kp": (-2, -1)})
    assert low.value.status == unproved.value.status == "infeasible"
    assert low.value.partial is None


def test_a_start_without_a_value_is_no_reference():
    with pytest.raises(SolveError, match="a limit refers to the start"):
        pdefrf.tune(LOOP.with_parameters(kp=-1), TRACKING, bounds=WIDE, limits={NOISE: "start"})


def test_running_out_of_trials_keeps_the_best_point():
    lines = []
    with pytest.raises(SolveError, match="max_trials = 2") as caught:
        pdefrf.tune(LOOP, TRACKING, bounds=WIDE, max_trials=2, report=lines.append)
    best = caught.value.partial
    assert caught.value.status == "unfinished" and best.value < best.before[TRACKING]
    assert not best.converged and "without converging" in str(best)
    assert [line.partition(":")[0] for line in lines] == ["start", "trial 2"]


def test_the_confirmation_objects_to_other_gains_and_to_a_broken_limit():
    measure = Measure("y", [1, 2], 1, name="m")
    [(_, term)] = measure._terms
    found = {term: np.array([[1.0, 1.0]])}
    assert objection(found, {term: np.array([[1.0005, 1.0]])}, {measure: 1.0}, 1e-3) is None
    assert "differ" in objection(found, {term: np.array([[1.01, 0.99]])}, {}, 1e-3)
    assert "above its limit" in objection(found, {term: found[term] * 1.002}, {measure: 1.0}, 1e-3)


def test_scales_keep_the_start_and_the_bounds_exactly_and_know_their_slope():
    bounds = {"a": (1e-9, 1e-6), "b": (0, 10), "c": (-5e6, 3e6), "d": (-7.1, -7.0)}
    start = {"a": 1e-8, "b": 0, "c": 12345.6, "d": -7.03}
    scales = Scales(bounds, start)
    assert scales.parameters(scales.start) == start
    assert scales.parameters(scales.highest) == {name: ends[1] for name, ends in bounds.items()}
    x = (scales.lowest + 2 * scales.highest) / 3
    above, below = (np.array(list(scales.parameters(x + h).values())) for h in (1e-5, -1e-5))
    np.testing.assert_allclose((above - below) / 2e-5, scales.stretch(x), rtol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": "tracking"}, "must be a pdefrf.Measure"),
        ({"bounds": None}, "at least one parameter"),
        ({"bounds": {"kpp": (1, 2)}}, "bounds.kpp: .*did you mean 'kp'"),
        ({"bounds": {"kp": (2, 1)}}, "bounds.kp: the lowest"),
        ({"bounds": {"kp": (1, np.inf)}}, "bounds.kp: .*finite"),
        ({"bounds": {"kp": 3}}, r"expected \[lowest, highest\]"),
        ({"limits": [NOISE]}, "limits: expected a mapping"),
        ({"limits": {NOISE: -1}}, "limits.noise: the limit must be positive"),
        ({"limits": {NOISE: "strat"}}, "limits.noise: .*start"),
        ({"limits": {Measure("z", 1, 1): 1}}, "unknown output 'z'"),
        ({"margin": 1}, "margin must lie below 1"),
        ({"margin": 0}, "margin must be positive"),
        ({"optimiser": "BFGS"}, "unknown optimiser"),
        ({"system": "problem.toml"}, "read as a problem file"),
    ],
)
def test_bad_input_names_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        pdefrf.tune(**{"system": LOOP, "objective": TRACKING, "bounds": WIDE, **changes})


def test_the_names_load_without_finite_elements(run):
    done = run(
        "-c",
        "import sys, pdefrf; pdefrf.tune; "
        "print(pdefrf.Measure('x', 1, 1).value(pdefrf.load_model('lag'), method='fourier')); "
        "assert not {'dolfinx', 'mpi4py', 'gmsh'} & sys.modules.keys()",
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(0.5**0.5)
