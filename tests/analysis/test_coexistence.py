"""Second stable states in a sweep, and the response past its folds."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdefrf
from tests.resonance import DUFFING, PILOT, duffing, model, values
from tests.shooting import shoot


def upper_orbit(omega, amplitude):
    """The large orbit of the Duffing oscillator, at 256 phases."""
    size = np.roots([0.075, 0, 1 - omega**2, -amplitude]).real.max()
    period, rates = 2 * np.pi / omega, duffing(omega, amplitude)
    settled = solve_ivp(rates, (0, 60 * period), [0, omega * size], rtol=1e-8).y[:, -1]
    return shoot(rates, period, settled)[0](np.arange(256) / 256 * period)[:, 0]


def test_a_rate_limited_loop_is_warned_of(caplog):
    found = pdefrf.sweep(PILOT, 2.3, [1, 9])
    assert found.rms_gain["angle"][1, 0] == pytest.approx(1.054115, rel=1e-3)
    assert found.ok and found.coexists[:, 0].tolist() == [False, True]
    assert "Another stable steady state coexists at 1 of 2" in caplog.text


def test_chaos_beside_the_response_is_a_second_state():
    stop = pdefrf.System.from_equations({"x": "v", "v": "u - 0.067*v - x - 36.8*max(x - 0.5, 0)"})
    assert pdefrf.attractor(stop, omega=2.623, amplitude=2.917, tol=0.3).kind == "chaotic"
    found = pdefrf.sweep(stop, 2.623, [0.1, 2.917], method="simulate")
    assert found.ok and found.coexists[:, 0].tolist() == [False, True]


@pytest.mark.parametrize(
    ("rate", "omega", "amplitude"),
    [("-0.756*v + ratelimit(3.488*(u - x), 1)", 0.944, 0.606), ("u - 0.06*v - x + x^2", 1.16, 0.2)],
)
def test_a_sudden_start_that_escapes_is_warned_of(rate, omega, amplitude, caplog, tmp_path):
    system = pdefrf.System.from_equations({"x": "v", "v": rate})
    found = pdefrf.sweep(system, omega, [amplitude / 20, amplitude])
    assert found.ok and not found.coexists.any()
    assert "keeps growing at 1 or more of 2 points" in caplog.text
    assert f"amplitude {amplitude}" in caplog.text
    found.save(tmp_path / "found.npz")
    stored = pdefrf.load(tmp_path / "found.npz")
    assert stored.escapes[:, 0].tolist() == [False, True]
    assert "keeps growing" in str(stored) and "no other stable state" not in str(stored)


def test_a_slow_transient_is_no_second_state(caplog):
    ringing = pdefrf.System.from_equations({"x": "v", "v": "u - 2e-4*v - x - 0.1*x^3"})
    found = pdefrf.sweep(ringing, [0.6, 1.7], 0.05)
    assert found.ok and found.searched and not found.coexists.any() and not caplog.text


def test_the_search_can_be_turned_off_and_is_skipped_where_uniqueness_is_proved():
    for found in (
        pdefrf.sweep(PILOT, 2.3, 9, search=False),
        pdefrf.sweep(pdefrf.load_model("optical-drive"), 6e3, 1e-6),
    ):
        assert not found.searched and not found.coexists.any()


def test_second_states_are_marked_exactly_between_the_folds():
    amplitudes = np.linspace(0.02, 0.5, 25)
    found = pdefrf.sweep(DUFFING, 1.2, amplitudes)
    low, high = values(pdefrf.branch(DUFFING, vary="amplitude", span=(0, 1), omega=1.2), "fold")
    assert np.array_equal(found.coexists[:, 0], (low < amplitudes) & (amplitudes < high))


def test_an_orbit_without_a_guess_is_stable():
    assert pdefrf.orbit(PILOT, omega=2.3, amplitude=9).stable


@pytest.mark.parametrize(("method", "used"), [("auto", "fem"), ("simulate", "simulate")])
def test_a_sweep_past_a_fold(method, used, tmp_path):
    found = pdefrf.sweep(DUFFING, 1.2, [0.1, 0.5, 0.8], past_folds=True, method=method, tol=1e-5)
    assert found.ok and found.jumps[:, 0].tolist() == [0, 1, 1]
    assert set(found.method_used[1:, 0]) == {used}
    exact = [np.sqrt(2 * np.mean(upper_orbit(1.2, a) ** 2)) / a for a in (0.5, 0.8)]
    assert found.rms_gain["x"][1:, 0] == pytest.approx(exact, rel=1e-5)
    found.save(tmp_path / "a.npz")
    assert np.array_equal(pdefrf.load(tmp_path / "a.npz").jumps, found.jumps)


def test_second_states_are_saved(tmp_path):
    pdefrf.sweep(PILOT, 2.3, [1, 9]).save(tmp_path / "a.npz")
    loaded = pdefrf.load(tmp_path / "a.npz")
    assert loaded.searched and loaded.coexists[:, 0].tolist() == [False, True]


def test_without_the_flag_a_fold_ends_the_response_and_the_message_offers_it():
    with pytest.raises(pdefrf.SolveError, match=r"past.folds") as error:
        pdefrf.solve(DUFFING, 1.2, 0.8)
    assert error.value.status == "fold"


def test_a_surface_past_a_fold_has_a_tear(tmp_path):
    surface = pdefrf.solve(DUFFING, 1.2, 0.8, past_folds=True)
    fold = values(pdefrf.branch(DUFFING, vary="amplitude", span=(0, 1), omega=1.2), "fold")[1]
    [tear] = surface.tears
    assert 0.95 * fold < tear < fold and surface.check.passed
    angles = 2 * np.pi * np.arange(256) / 256
    exact = upper_orbit(1.2, 0.6)
    assert np.abs(surface(0.6 * np.sin(angles), 0.6 * np.cos(angles))[0] - exact).max() < 3e-3
    surface.save(tmp_path / "a.npz")
    assert pdefrf.load(tmp_path / "a.npz").tears == surface.tears


def test_a_jump_that_lands_on_no_periodic_motion():
    escaping = model(x="v", v="u - 0.02*v - x + x^2")
    found = pdefrf.sweep(escaping, 0.8, [0.01, 0.15], past_folds=True)
    assert found.status["x"][:, 0].tolist() == ["ok", "not-periodic"]
    assert np.isnan(found.rms_gain["x"][1, 0])


@pytest.mark.parametrize(
    ("system", "method", "cause"),
    [(model(x="u - delay(x, 0.1)"), "fem", "a delay"), (DUFFING, "fourier", "'fourier'")],
)
def test_what_cannot_jump_is_refused(system, method, cause):
    with pytest.raises(pdefrf.InputError, match=cause):
        pdefrf.sweep(system, 1, 1, past_folds=True, method=method)
