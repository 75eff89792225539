from functools import partial

import numpy as np
import pytest

import pdefrf
from pdefrf.periodic.continuation import shooting_family
from pdefrf.periodic.search import all_curves
from pdefrf.plots.jumps import slow_sweep_jumps
from tests.resonance import DUFFING, ISOLA, crossings, model, values
from tests.shooting import shoot

HZ = 2 * np.pi


def every(system, span, amplitude, **options):
    return pdefrf.branch(system, vary="omega", span=span, amplitude=amplitude, all=True, **options)


def test_an_isola_is_found_once():
    found = every(ISOLA, (0.8, 1.2), 0.02)
    assert set(found.segment) == {0, 1}
    assert values(found, "fold", 1) == pytest.approx([0.988975, 1.01052], abs=5e-6)
    own = found.segment == 1
    peaks = crossings(found.omega[own], 0.02 * found.peak_gain["q"][own], 1.0)
    assert peaks.max() == pytest.approx(1.28435535, rel=2e-3)
    assert found.omega[own][0] == found.omega[own][-1]
    assert "Other solutions may exist" in found.search and "It was searched" in str(found)


def test_an_isola_is_found_far_from_the_middle_of_the_range_and_in_other_units():
    fast = model(q="r", r="1e6*(u - q) - 100*r + 2.4e2*r^3 - 1.25e2*r^5")
    found = every(fast, (300, 1100), 2e-5)
    assert values(found, "fold") == pytest.approx([988.975, 1010.52], abs=5e-3)


def test_an_isola_in_a_parameter():
    tuned = model({"k": 1.0}, q="r", r="u - k*q - 0.1*r + 0.24*r^3 - 0.125*r^5")
    found = pdefrf.branch(tuned, vary="k", span=(0.7, 1.5), omega=1, amplitude=0.02, all=True)
    assert found.segment.max() == 1 and len(values(found, "fold", 1)) == 2


def test_the_upper_branch_is_found_where_the_jump_up_takes_thirty_times_the_amplitude():
    light = model(x="v", v="u - 0.01*v - x - x^3")
    found = pdefrf.branch(light, vary="amplitude", span=(0.03, 0.06), omega=2, all=True)
    # It falls back where the force only just makes up for the damping: 0.01 ω A, with A ≈ 2.
    assert values(found, "fold") == pytest.approx([0.04], rel=0.05)


def test_a_single_curve_is_not_repeated():
    found = every(DUFFING, (0.5, 2.0), 0.18)
    assert not found.segment.any()
    assert values(found, "fold") == pytest.approx([1.11570, 1.26960], abs=1e-5)


def test_a_slow_sweep_jumps_down_at_the_upper_fold_and_up_at_the_lower():
    found = every(DUFFING, (0.5, 2.0), 0.18)
    gain = found.ac_gain["x"]
    up, down = slow_sweep_jumps(found, found.amplitude)
    assert [found.omega[up[0]], found.omega[down[0]]] == pytest.approx([1.2696, 1.1157], abs=1e-4)
    assert gain[up[1]] < gain[up[0]] / 5 and gain[down[1]] > 1.5 * gain[down[0]]


def test_a_branch_of_broken_symmetry():
    found = every(model(x="v", v="u - 0.2*v - x - x^3"), (0.7, 1.1), 3.0)
    points = values(found, "branch-point")
    assert len(points) == 2 and found.segment.max() == 1
    own = found.segment == 1
    assert [found.omega[own].min(), found.omega[own].max()] == pytest.approx(points, abs=2e-2)
    i = np.abs(found.mean["x"]).argmax()
    omega = found.omega[i]
    orbit, _ = shoot(
        lambda t, x: [x[1], 3 * np.sin(omega * t) - 0.2 * x[1] - x[0] - x[0] ** 3],
        2 * np.pi / omega,
        found.initial_states[:, i],
    )
    mean = orbit(np.arange(256) / 256 * 2 * np.pi / omega)[:, 0].mean()
    assert abs(mean) > 0.05 and found.mean["x"][i] == pytest.approx(mean, abs=3e-4)


@pytest.mark.parametrize("span", [(0.9, 1.08), (1.0, 1.04), (1.002, 1.04)])
def test_every_branch_point_of_a_pendulum_has_one_crossing_curve(span):
    pendulum = pdefrf.load_model("pendulum")
    found = pdefrf.branch(pendulum, vary="amplitude", span=span, omega=2 / 3, all=True)
    starts = [found.value[found.segment == k].min() for k in np.unique(found.segment)]
    points = values(found, "branch-point")
    assert points == pytest.approx([1.0043, 1.0283], abs=1e-4)
    assert all(sum(abs(start - point) < 1e-3 for start in starts) == 1 for point in points)


def test_a_crossing_curve_does_not_run_on_along_the_first_in_a_narrow_range():
    found = every(model(x="v", v="u - 0.2*v - x - x^3"), (0.88, 0.9), 3.0)
    [point], further = values(found, "branch-point"), found.segment > 0
    assert found.omega[further].min() == pytest.approx(point, abs=2e-4)
    lowest, highest = np.sort(found.mean["x"][further & (found.omega > 0.8999)])[[0, -1]]
    assert highest > 0.01 and lowest == pytest.approx(-highest, rel=1e-2)


@pytest.mark.slow
def test_a_curve_with_memory_and_folds_is_not_lost_or_repeated():
    joint = model(x="v", v="u - 0.03*v - x - 0.1*x^3 - jenkins(x, 0.5, 0.2)")
    found = every(joint, (1.0, 2.2), 0.4)
    one = pdefrf.branch(joint, vary="omega", span=(1.0, 2.2), amplitude=0.4)
    assert values(found, "fold") == pytest.approx(values(one, "fold"), rel=1e-4)


@pytest.mark.parametrize(("alpha", "ends"), [(1, [31.011, 32.373]), (6, [36.061, 48.645])])
@pytest.mark.slow
def test_feys_subharmonic_islands(alpha, ends):
    found = every(
        pdefrf.load_model("bilinear").with_parameters(alpha=alpha), (30 * HZ, 50 * HZ), 20
    )
    [third] = np.unique(found.segment[found.subharmonic == 3])
    assert np.divide(values(found, "fold", third), HZ) == pytest.approx(ends, abs=1e-3)


def test_several_amplitudes_give_a_curve_each():
    found = pdefrf.branch(DUFFING, vary="omega", span=(0.5, 2), amplitude=[0.03, 0.18])
    assert [set(found.amplitude[found.segment == k]) for k in (0, 1)] == [{0.03}, {0.18}]
    assert not values(found, "fold", 0) and len(values(found, "fold", 1)) == 2
    labels = [text.get_text() for text in found.plot().legends[0].get_texts()]
    assert {"amplitude 0.03", "amplitude 0.18"} <= set(labels)


def test_a_spent_budget_keeps_what_was_found(monkeypatch):
    monkeypatch.setattr(all_curves, "MOST_CURVES", 1)
    with pytest.raises(pdefrf.SolveError, match="stopped at its limit") as error:
        every(ISOLA, (0.8, 1.2), 0.02)
    assert error.value.status == "unfinished" and not error.value.partial.segment.any()


def test_a_doubled_branch_that_spends_its_budget_loses_nothing_else(monkeypatch):
    monkeypatch.setattr(shooting_family, "Budget", partial(shooting_family.Budget, 1000))
    with pytest.raises(pdefrf.SolveError, match="no curve could be followed") as error:
        every(model(x="v", v="u - 0.04*v - x - 120*max(x - 1, 0)"), (0.9, 0.96), 0.8147)
    assert values(error.value.partial, "flip", 0) == pytest.approx([0.9246, 0.9449], abs=1e-3)


def test_progress_grows_to_one():
    seen = []
    every(ISOLA, (0.8, 1.2), 0.02, progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == 1


@pytest.mark.slow
def test_a_flip_from_which_no_curve_can_be_followed_keeps_the_others():
    equations = {"x": "v", "v": "ratelimit(1.99*(u - x), 0.618) - 1.185*v"}
    loop = pdefrf.System.from_equations(equations).with_forcing(u="amplitude*square(omega*t)")
    with pytest.raises(pdefrf.SolveError, match="curve") as caught:
        pdefrf.branch(loop, vary="omega", span=(0.7, 2.2), amplitude=0.542, tol=1e-3, all=True)
    assert caught.value.partial.value.max() == 2.2
