import numpy as np
import pytest
from scipy.optimize import brentq

import pdefrf
from tests.shooting import shoot

DUFFING, PENDULUM = pdefrf.load_model("duffing"), pdefrf.load_model("pendulum")
FOLDS = [1.26960, 1.11570]


def system(parameters=None, **equations):
    return pdefrf.System.from_equations(equations, parameters=parameters)


def kinds(branch):
    return [found.kind for found in branch.bifurcations]


def values(branch):
    return [found.value for found in branch.bifurcations]


def shot(branch, point, force):
    """The orbit and multipliers of x'' = force(u, x, x') by shooting from a point of a branch."""
    omega, amplitude = branch.omega[point], branch.amplitude[point]

    def rates(t, x):
        return [x[1], force(amplitude * np.sin(omega * t), *x)]

    period = 2 * np.pi * branch.subharmonic[point] / omega
    at, multipliers = shoot(rates, period, branch.initial_states[:, point])
    return at(np.arange(4096) * period / 4096), multipliers


@pytest.fixture(scope="module")
def duffing():
    return pdefrf.branch(DUFFING, vary="omega", span=(0.5, 2.0), amplitude=0.18)


def test_duffing_has_its_two_folds_and_nothing_else(duffing):
    assert kinds(duffing) == ["fold", "fold"]
    assert values(duffing) == pytest.approx(FOLDS, abs=1e-5)
    assert (duffing.value[0], duffing.value[-1], duffing.ending) == (0.5, 2.0, "reached")
    first, second = (found.point for found in duffing.bifurcations)
    assert np.flatnonzero(~duffing.stable).tolist() == list(range(first, second + 1))


def test_points_and_multipliers_agree_with_shooting(duffing):
    folds = [found.point for found in duffing.bifurcations]
    for point in set(range(0, len(duffing.value), 7)) - set(folds):
        x, multipliers = shot(duffing, point, lambda u, x, v: u - 0.05 * v - x - 0.1 * x**3)
        gains = np.sqrt(2 * np.mean(x**2, axis=0)) / 0.18
        assert [duffing.rms_gain[name][point] for name in "xv"] == pytest.approx(gains, rel=1e-4)
        assert duffing.multipliers[:, point] == pytest.approx(multipliers, abs=1e-3)


@pytest.mark.parametrize("tol", [1e-2, 1e-7])
def test_stability_does_not_depend_on_the_grid_or_the_direction(tol, duffing):
    found = pdefrf.branch(DUFFING, vary="omega", span=(2.0, 0.5), amplitude=0.18, tol=tol)
    assert kinds(found) == ["fold", "fold"]
    assert values(found)[::-1] == pytest.approx(values(duffing), abs=2e-5)


def test_units_do_not_matter():
    model = system(x="1e-9*v", v="1e6*u - 50*v - 1e15*x - 1e32*x^3")
    found = pdefrf.branch(model, vary="omega", span=(500, 2000), amplitude=0.18)
    assert values(found) == pytest.approx(1000 * np.array(FOLDS), rel=1e-5)


@pytest.mark.parametrize(
    ("vary", "span", "fixed", "fold"),
    [
        ("amplitude", (0, 0.5), {}, 0.18),
        ("k3", (0, 0.3), {"amplitude": 0.18}, 0.1),
        ("k", (0.7, 1.5), {"amplitude": 0.18}, 1.0),
    ],
)
def test_the_same_fold_is_met_along_any_quantity(vary, span, fixed, fold):
    found = pdefrf.branch(DUFFING, vary=vary, span=span, omega=1.1157002, **fixed)
    assert min(abs(np.array(values(found)) / fold - 1)) < 1e-4


def test_two_folds_about_to_merge_are_both_found():
    """By harmonic balance the cusp is at a² = 32 b³ / (9 √3 k3), for light damping."""
    light = DUFFING.with_parameters(b=0.002)
    cusp = np.sqrt(32 * 0.002**3 / (9 * np.sqrt(3) * 0.1))
    for factor, count in ((0.99, 0), (1.01, 2)):
        found = pdefrf.branch(light, vary="omega", span=(0.9, 1.1), amplitude=factor * cusp)
        assert kinds(found) == ["fold"] * count


def test_a_window_of_instability_narrower_than_a_step():
    """Mathieu's first tongue, barely open, on the orbit x = 0 which itself never changes."""
    model = system(x="v", v="-0.01*v - (1 + u)*x")
    found = pdefrf.branch(model, vary="omega", span=(1.3, 3.1), amplitude=0.0202)
    assert kinds(found) == ["flip", "flip"]
    assert np.diff(values(found))[0] == pytest.approx(np.sqrt(0.0202**2 - 0.02**2), rel=0.01)


def test_the_pendulum_breaks_symmetry_and_then_doubles_twice():
    def force(u, x, v):
        return u - 0.5 * v - np.sin(x)

    symmetric = pdefrf.branch(PENDULUM, vary="amplitude", span=(0, 1.1), omega=2 / 3)
    assert kinds(symmetric) == ["branch-point"]
    point = symmetric.bifurcations[0].point
    assert (
        abs(shot(symmetric, point - 1, force)[1][0]) < 1 < shot(symmetric, point + 1, force)[1][0]
    )

    lopsided = {"omega": 2 / 3, "guess": {"x": -2.0, "v": -0.5}}
    found = pdefrf.branch(PENDULUM, vary="amplitude", span=(1.04, 1.081), doublings=2, **lopsided)
    assert kinds(found) == ["flip", "flip"]
    for flip in found.bifurcations:
        assert shot(found, flip.point, force)[1][0] == pytest.approx(-1, abs=2e-3)
    assert (found.subharmonic[-1], found.value[-1], found.stable[-1]) == (4, 1.081, True)
    x, _ = shot(found, -1, force)
    assert found.peak_gain["x"][-1] == pytest.approx(abs(x[:, 0]).max() / 1.081, rel=1e-4)

    back = pdefrf.branch(PENDULUM, vary="amplitude", span=(1.04, 0.9), **lopsided)
    assert (kinds(back), back.ending) == (["branch-point"], "returned")
    assert values(back) == pytest.approx(values(symmetric), rel=1e-4)


def test_a_neimark_sacker_bifurcation_with_a_closed_form():
    """A linear oscillator whose mean damping, c + mean(u²) - 1, changes sign."""
    model = system({"c": 0.0}, x="v", v="(1 - c - u^2)*v - 2*x")
    found = pdefrf.branch(model, vary="c", span=(1.0, 0.0), omega=5.0, amplitude=1.0)
    assert kinds(found) == ["neimark-sacker"]
    assert values(found) == pytest.approx([0.5], abs=1e-5)


def test_an_undamped_branch_has_a_fold_but_no_stable_orbit():
    found = pdefrf.branch(DUFFING.with_parameters(b=0), vary="omega", span=(2, 0.5), amplitude=0.18)
    one_harmonic = brentq(lambda w: (w**2 - 1) ** 3 - 81 / 16 * 0.1 * 0.18**2, 1, 2)
    assert (kinds(found), found.ending, found.value[-1]) == (["fold"], "returned", 2)
    assert values(found) == pytest.approx([one_harmonic], rel=1e-3)
    assert not found.stable.any()


def test_the_cubic_lag_over_ten_decades_of_amplitude():
    found = pdefrf.branch(
        pdefrf.load_model("cubic-lag"), vary="amplitude", span=(1e-7, 1e3), omega=1
    )
    assert found.stable.all()
    assert found.rms_gain["x"][found.amplitude < 1e-3] == pytest.approx(1, rel=1e-4)
    assert found.peak_gain["x"][-1] == pytest.approx(1e-2, rel=1e-4)


def test_a_parameter_inside_a_jump():
    model = system({"d": 0.0}, x="u - x - 0.3*sign(u - d)")
    found = pdefrf.branch(model, vary="d", span=(0, 0.8), omega=1.0, amplitude=1.0, tol=1e-3)
    relay = 4 / np.pi * np.sqrt(1 - found.value**2)
    assert found.magnitude["x"] == pytest.approx((1 - 0.3 * relay) / np.sqrt(2), rel=1e-3)


def test_a_failure_keeps_the_branch_so_far():
    with pytest.raises(pdefrf.SolveError, match="grows without bound") as caught:
        pdefrf.branch(system(x="v", v="u - x"), vary="omega", span=(0.5, 2), amplitude=1, tol=1e-2)
    kept = caught.value.partial
    clear = kept.omega < 0.999
    assert kept.omega[-1] == pytest.approx(1, abs=1e-5)
    assert kept.peak_gain["x"][clear] == pytest.approx(1 / (1 - kept.omega[clear] ** 2), rel=1e-4)


def test_the_plot_is_dashed_exactly_between_the_folds(duffing):
    lines = duffing.plot(Hz=True).axes[0].lines
    assert [line.get_linestyle() for line in lines] == ["-", "--", "-", "None", "None"]
    assert 2 * np.pi * lines[1].get_xdata()[[0, -1]] == pytest.approx(FOLDS, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "omeg"}, "did you mean 'omega'"),
        ({"span": (1, 1)}, "ends must differ"),
        ({"span": (1, -1)}, "omega must be positive"),
        ({"span": 3}, "to go from and to"),
        ({"omega": 1.0}, "omega is varied"),
        ({"vary": "b"}, "omega is needed"),
        ({"doublings": -1}, "doublings"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(pdefrf.InputError, match=message):
        pdefrf.branch(DUFFING, **{"vary": "omega", "span": (1, 2), "amplitude": 0.1, **options})


@pytest.mark.slow
def test_a_stiff_stop_folds_the_branch_where_the_orbit_first_touches_it():
    """Until then the response is linear: x = a / |1 - ω² + 0.1 jω|."""
    model = system(x="v", v="u - 0.1*v - x - 1000*max(x - 1.5, 0)")
    found = pdefrf.branch(
        model, vary="amplitude", span=(0.99, 1.01), omega=0.58, guess={"x": 0}, tol=1e-2
    )
    grazing = 1.5 * abs(1 - 0.58**2 + 0.058j)
    assert found.bifurcations[0][:2] == ("fold", pytest.approx(grazing, rel=1e-3))
    assert abs(found.bifurcations[0].value - grazing) <= found.bifurcations[0].error
    assert not found.stable[-1]
