from dataclasses import replace

import numpy as np
import pytest
from scipy.special import mathieu_a, mathieu_b

import pdefrf
from tests.resonance import DUFFING, ISOLA, crossings, model, values

# Points (omega, amplitude) of the Duffing oscillator's folds, by AUTO-07p on 60 intervals.
AUTO = [
    (1.70678517, 0.42765223),
    (1.46626183, 0.28487166),
    (1.21414118, 0.15151796),
    (1.09750905, 0.08949364),
    (1.05392525, 0.06566115),
]


def special(chart, name):
    return np.c_[chart.first, chart.second][chart.special == name]


def test_the_folds_of_duffings_oscillator_agree_with_auto():
    found = pdefrf.chart(DUFFING, vary={"omega": (0.5, 2), "amplitude": (0.01, 0.5)})
    assert set(found.kind) == {"fold"} and not found.curve.any()
    for omega, amplitude in AUTO:
        assert np.abs(crossings(found.second, found.first, amplitude) / omega - 1).min() < 1e-3
    assert special(found, "cusp") == pytest.approx(np.array([[1.04417, 0.053932]]), rel=1e-3)


def test_either_quantity_may_come_first():
    found = pdefrf.chart(DUFFING, vary={"amplitude": (0.5, 0), "omega": (0.5, 2)})
    assert special(found, "cusp") == pytest.approx(np.array([[0.053932, 1.04417]]), rel=1e-3)


@pytest.mark.parametrize("top", [0.3, 0.37, 0.44, 0.5, 0.58, 0.66])
def test_a_curve_goes_right_up_to_the_start_of_the_first_range(top):
    found = pdefrf.chart(DUFFING, vary={"amplitude": (top, 0), "omega": (0.5, 2.5)})
    assert not found.curve.any() and found.first[[0, -1]].tolist() == [top, top]


@pytest.mark.parametrize("omega", [(1.4, 1.6), (1.6, 1.4)])
def test_a_close_view_has_the_fold_of_orbits_that_no_start_from_rest_reaches(omega):
    found = pdefrf.chart(DUFFING, vary={"omega": omega, "amplitude": (0.2, 0.35)})
    assert crossings(found.second, found.first, AUTO[1][1]) == pytest.approx([AUTO[1][0]], rel=1e-3)
    keys = [key.get_text() for key in found.plot().legends[0].get_texts()]
    assert keys == ["one stable orbit", "several stable orbits", "fold"]


def test_such_a_fold_is_found_in_a_corner_and_at_a_fixed_amplitude():
    omega, amplitude = AUTO[1]
    found = pdefrf.chart(
        DUFFING, vary={"omega": (1.4, 1.6), "b": (0.049, 0.09)}, amplitude=amplitude
    )
    assert crossings(found.second, found.first, 0.05) == pytest.approx([omega], rel=1e-3)


def test_such_a_fold_is_found_where_it_runs_between_two_lines_in_the_amplitude():
    omega, amplitude = AUTO[1]
    found = pdefrf.chart(DUFFING, vary={"omega": (1.3, 1.8), "amplitude": (0.283, 0.287)})
    assert crossings(found.second, found.first, amplitude) == pytest.approx([omega], rel=1e-3)


def test_a_softening_resonance_that_leaves_the_range_keeps_its_jumps():
    pendulum = model(x="v", v="u - 0.21*v - sin(x)")
    found = pdefrf.chart(pendulum, vary={"omega": (1.28, 0.592), "amplitude": (0.05, 0.345)})
    line = pdefrf.branch(pendulum, vary="omega", span=(0.6, 1.2), amplitude=0.3155)
    folds = sorted(crossings(found.second, found.first, 0.3155))
    assert len(folds) == 2 and folds == pytest.approx(values(line, "fold"), rel=1e-3)


def test_the_narrow_tongues_of_two_locked_limit_cycles_have_both_their_sides():
    found = pdefrf.chart(ISOLA, vary={"omega": (0.98, 1.02), "amplitude": (0.002, 0.01)})
    folds = np.concatenate(
        [
            crossings(found.second[own], found.first[own], 0.003)
            for own in (found.curve == curve for curve in np.unique(found.curve))
        ]
    )
    # By averaging, a cycle with 0.1 − 0.18 A² + 0.078 A⁴ = 0 locks in a band of amplitude / A.
    sizes = np.sqrt(np.sort(np.roots([0.125 * 5 / 8, -0.18, 0.1])))
    first, second, third, fourth = np.sort(folds)
    assert [fourth - first, third - second] == pytest.approx(0.003 / sizes, rel=0.02)


def test_the_tongues_of_mathieus_equation():
    mathieu = model({"k": 1.0}, x="v", v="-(k + 2*u)*x")
    found = pdefrf.chart(mathieu, vary={"k": (0.3, 5), "amplitude": (0.1, 1.5)}, omega=2)
    for q in (0.3, 0.65):
        for order, kinds in ((1, ["flip"]), (2, ["fold", "branch-point"])):
            curves = [found.curve == k for k in set(found.curve[np.isin(found.kind, kinds)])]
            edges = np.concatenate([crossings(found.second[c], found.first[c], q) for c in curves])
            exact = [mathieu_b(order, q), mathieu_a(order, q)]
            assert sorted(edges) == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
def test_isolas_merge():
    found = pdefrf.chart(ISOLA, vary={"omega": (0.8, 1.2), "amplitude": (0.002, 0.06)})
    # There the branch in amplitude, at that frequency, has a fold.
    for omega, amplitude in special(found, "merge"):
        turns = pdefrf.branch(ISOLA, vary="amplitude", span=(0.001, 0.06), omega=omega, all=True)
        assert min(abs(fold / amplitude - 1) for fold in values(turns, "fold")) < 1e-3
    assert len(special(found, "merge")) == 2 and not len(special(found, "isola"))


def test_an_isola_is_born():
    weaker = model(q="r", r="u - q - 0.1*r + 0.18*r^3 - 0.125*r^5")
    found = pdefrf.chart(weaker, vary={"omega": (0.8, 1.2), "amplitude": (0.01, 0.06)})
    # By averaging, the amplitude at resonance is 0.1 A − 0.135 A³ + 0.078 A⁵ for a response A.
    curve = np.polynomial.Polynomial([0, 0.1, 0, -0.135, 0, 0.125 * 5 / 8])
    merged, born = curve(curve.deriv().roots()[2:])
    assert special(found, "isola") == pytest.approx(np.array([[1, born]]), rel=3e-3)
    assert special(found, "merge") == pytest.approx(np.array([[1, merged]]), rel=3e-3)


def test_neimark_sacker_points_of_a_forced_self_excited_oscillator():
    locked = model(x="v", v="u + 0.3*(1 - x^2)*v - x")
    found = pdefrf.chart(locked, vary={"omega": (1.2, 1.6), "amplitude": (0.5, 3)})
    own = found.kind == "neimark-sacker"
    [amplitude] = crossings(found.first[own], found.second[own], 1.37)
    line = pdefrf.branch(locked, vary="amplitude", span=(3, 0.5), omega=1.37)
    assert values(line, "neimark-sacker") == pytest.approx([amplitude], rel=3e-3)


@pytest.mark.slow
def test_a_valve_jumps_along_the_edge_of_its_backlash():
    rates = {"x": "-x + backlash(c*(u - x) + z, 0.146)", "z": "0.7*(u - x)"}
    valve = pdefrf.System.from_equations(rates, parameters={"c": 2})
    found = pdefrf.chart(valve, vary={"c": (1.5, 3), "amplitude": (0.03, 0.3)}, omega=0.86)
    curves = [(found.first[found.curve == k], found.second[found.curve == k]) for k in (0, 1)]
    gain, amplitude = max(curves, key=lambda curve: curve[1].min())
    gains, order = np.linspace(1.5, 3, 200), gain.argsort()
    onset = 0.146 / np.hypot(gains, 0.7 / 0.86)
    assert np.interp(gains, gain[order], amplitude[order]) == pytest.approx(onset, rel=1.5e-3)


def test_a_rate_limited_loop_has_the_bifurcations_of_its_branches():
    loop = pdefrf.System.from_equations({"x": "v", "v": "-1.6*v + ratelimit(2.7*(u - x), 1)"})
    found = pdefrf.chart(loop, vary={"omega": (0.5, 2.5), "amplitude": (0.2, 2)})
    assert found.curve.max() == 2 and not any(found.special)
    for omega in (0.62, 0.9, 1.3):
        met = sorted(
            (found.kind[own][0], amplitude)
            for own in (found.curve == curve for curve in range(3))
            for amplitude in crossings(found.first[own], found.second[own], omega)
        )
        line = pdefrf.branch(loop, vary="amplitude", span=(0.05, 2), omega=omega)
        exact = sorted((b.kind, b.value) for b in line.bifurcations if b.value > 0.2)
        assert [kind for kind, _ in met] == [kind for kind, _ in exact]
        assert [a for _, a in met] == pytest.approx([a for _, a in exact], rel=3e-3)


def test_a_region_that_a_gap_opens_to_an_unstable_one_is_not_shaded():
    loop = pdefrf.System.from_equations({"x": "v", "v": "u + 0.3*(1 - x^2)*v - x"})
    found = pdefrf.chart(loop, vary={"omega": (0.7, 1.3), "amplitude": (0.05, 0.8)})
    half = found.first < 1
    names = "curve", "kind", "first", "second", "error", "special"
    torn = replace(found, **{name: getattr(found, name)[half] for name in names})
    whole, part = (chart.plot().axes[0].collections[0].get_array() for chart in (found, torn))
    assert not np.ma.is_masked(whole[0, -1]) and whole[0, -1] == 0 and whole[-1, 300] == 1
    assert np.ma.is_masked(part[0, -1])
    assert "not known" in [key.get_text() for key in torn.plot().legends[0].get_texts()]


def test_a_chart_under_a_square_wave():
    driven = DUFFING.with_forcing(u="amplitude*square(omega*t)")
    found = pdefrf.chart(driven, vary={"omega": (0.8, 2), "amplitude": (0.02, 0.3)})
    line = pdefrf.branch(driven, vary="omega", span=(0.8, 2), amplitude=0.13)
    folds = sorted(crossings(found.second, found.first, 0.13))
    assert folds == pytest.approx(values(line, "fold"), rel=1e-3) and len(folds) == 2


def test_a_linear_model_has_an_empty_chart():
    found = pdefrf.chart(pdefrf.load_model("lag"), vary={"omega": (1, 2), "amplitude": (1, 2)})
    assert not len(found.curve) and "No bifurcation was found" in str(found)
    assert [key.get_text() for key in found.plot().legends[0].get_texts()] == ["one stable orbit"]


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (DUFFING, {"vary": {"omega": (1, 2)}, "amplitude": 1}, "two names"),
        (DUFFING, {"vary": {"omega": (1, 2), "kk": (1, 2)}, "amplitude": 1}, "kk"),
        (DUFFING, {"vary": {"omega": (1, 2), "k": (1, 2)}}, "amplitude is needed"),
        (DUFFING, {"vary": {"omega": (1, 1), "amplitude": (1, 2)}}, "ends must differ"),
        (model(x="u - delay(x, 1)"), {"vary": {"omega": (1, 2), "amplitude": (1, 2)}}, "delay"),
    ],
)
def test_refusals(system, options, message):
    with pytest.raises(pdefrf.InputError, match=message):
        pdefrf.chart(system, **options)
