import numpy as np
import pytest

import pdefrf
from pdefrf import System
from tests.gallery import GALLERY
from tests.reference import drive_map, duffing_fold

# Whole surfaces of these two reach the size limit before 1e-8, which their sweeps do meet.
TIGHTEST = {"diode-clipper": 1e-4, "fifty-states": 1e-6}


@pytest.mark.parametrize(
    ("name", "tol"),
    [(name, 1e-3) for name in GALLERY]
    + [
        pytest.param(
            name, TIGHTEST.get(name, 1e-4 if case.kinked else 1e-8), marks=pytest.mark.slow
        )
        for name, case in GALLERY.items()
    ],
)
def test_surfaces_of_the_gallery_hold_every_amplitude(name, tol):
    case = GALLERY[name]
    largest = case.amplitude.max()
    surface = pdefrf.solve(case.system, case.omega[0], largest, tol=tol, input=case.input)
    assert surface.status == "ok" and surface.error <= tol
    for row in np.flatnonzero(case.amplitude >= largest / 1000):
        a = case.amplitude[row]
        for output, y in surface.circle(a, 8192).outputs.items():
            gap = abs(np.sqrt(2 * np.mean(y**2)) / a - case.rms_gain[output][row, 0])
            # A circle's outputs come from its states, so one that cancels keeps their rounding.
            assert gap <= (2**0.5 * tol * case.peak_gain[output][row, 0] or 1e-15)


@pytest.mark.parametrize("column", [0, 33])
def test_one_surface_of_the_drive_holds_a_column_of_its_map(column):
    omega, amplitude, expected = drive_map()
    surface = pdefrf.solve(
        pdefrf.load_model("optical-drive"), omega[column], amplitude[-1], tol=1e-2
    )
    assert surface.path == "fast" and surface.proved_unique
    gains = [np.sqrt(2 * np.mean(surface.circle(a).outputs["error"] ** 2)) / a for a in amplitude]
    np.testing.assert_allclose(gains, expected["error"][:, column], rtol=1e-2)


@pytest.mark.slow
def test_all_states_can_be_held_to_the_tolerance(caplog):
    drive, request = pdefrf.load_model("optical-drive"), (2 * np.pi * 1e3, 1e-5)
    surface = pdefrf.solve(drive, *request, all_states=True)
    assert surface.check.state_error.max() <= 1e-3 and not caplog.text
    orbit = pdefrf.orbit(drive, omega=request[0], amplitude=request[1])
    cycle = surface.circle(request[1])
    gaps = np.abs(cycle.states - orbit(cycle.time)).max(axis=1)
    assert np.all(gaps <= 1e-3 * np.abs(orbit.states).max(axis=1))


def test_a_surface_broadcasts_and_knows_its_edge():
    surface = pdefrf.solve(System.from_equations({"x": "v", "v": "u - v - x - 3"}), 1, 2.0)
    assert surface(0, 0) == pytest.approx([-3, 0], abs=1e-15)
    assert surface(np.zeros((4, 1)), np.linspace(-2, 2, 5)).shape == (2, 4, 5)
    cycle = surface.circle(2.0, points=8)
    np.testing.assert_allclose(cycle.outputs["x"], -3 - 2 * np.cos(cycle.time), atol=1e-12)
    with pytest.raises(pdefrf.InputError, match="outside the surface"):
        surface(1.5, 1.5)


@pytest.mark.parametrize("on_a_mesh", [False, True])
def test_a_fold_is_refused_and_the_surface_below_it_kept(on_a_mesh):
    mesh = pdefrf.disk_mesh(0.2) if on_a_mesh else None
    with pytest.raises(pdefrf.SolveError, match=r"fold.*branch.*up to amplitude 0\.41") as refusal:
        pdefrf.solve(pdefrf.load_model("duffing"), 1.2, 2.0, mesh=mesh)
    kept = refusal.value.partial
    assert kept.status == "ok"
    assert 0.99 * duffing_fold(1.2) < kept.amplitude < duffing_fold(1.2)


@pytest.mark.parametrize(
    ("equations", "outputs", "status", "holds"),
    [
        # The damped Mathieu equation loses stability at an amplitude of twice its damping.
        ({"x": "v", "v": "u - 0.1*v - (1 + u)*x"}, None, "unstable", 0.2),
        ({"x": "x - x^3 + u"}, None, "unstable", None),
        ({"x": "v", "v": "u - x"}, None, "unstable", None),
        ({"x": "1 + u"}, None, "no-equilibrium", None),
        ({"x": "log(1 + u) - x"}, None, "undefined", 1.0),
        ({"x": "u - x"}, {"y": "sqrt(1 + u)"}, "undefined", 1.0),
    ],
)
def test_refusals_name_the_cause_and_keep_what_holds(equations, outputs, status, holds):
    with pytest.raises(pdefrf.SolveError) as refusal:
        pdefrf.solve(System.from_equations(equations, outputs=outputs), 2, 3.0)
    assert refusal.value.status == status
    kept = refusal.value.partial
    assert (kept and kept.amplitude) == (holds and pytest.approx(holds, rel=0.02))


@pytest.mark.slow
def test_a_tolerance_beyond_the_size_limit_is_refused():
    with pytest.raises(pdefrf.SolveError, match="size limit") as refusal:
        pdefrf.solve(System.from_equations({"x": "u - x - deadzone(x, 0.1)"}), 1, 1, tol=1e-11)
    assert refusal.value.partial.error < 1e-4


@pytest.mark.slow
def test_many_solves_leak_neither_memory_nor_communicators():
    from benchmarks.endurance import successive_solves

    figures = successive_solves(40)
    assert figures["communicators lost"] == 0
    assert figures["growth (MB)"] < 10
