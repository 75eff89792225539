"""Normal modes against shooting, closed forms, and surfaces that are invariant by construction."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import pdefrf
from pdefrf.model.system import dynamics_of
from pdefrf.pde.field import Field
from tests.reference import DATA

System = pdefrf.System.from_equations
TWO_DOF = pdefrf.load_model("two-dof")
DAMPED = {
    1: [(0.5, 0.493348, 0.077060), (0.8, 0.841277, 0.142802)],
    2: [(0.5, -0.548427, 0.255482), (0.8, -0.864971, 0.468987), (1.2, -1.250904, 0.870528)],
}


@cache
def two_dof(c, number):
    amplitude = DAMPED[number][-1][0] if c else 1.5
    return pdefrf.normal_mode(TWO_DOF.with_parameters(c=c), number, amplitude, master=("x1", "v1"))


def full_motion(system, start, times, **options):
    rates = dynamics_of(system).rates
    return solve_ivp(
        lambda _, x: rates(x), (0, times[-1]), start, "DOP853", times,
        rtol=1e-12, atol=1e-12 * np.abs(start).max(), **options,
    )  # fmt: skip


def assert_backbone_row(mode, row):
    """One turn of the full system gives the row's frequency and damping, within its error."""
    system, backbone = mode.surface.system, mode.backbone
    first, second = (system.states.index(name) for name in mode.master)
    rest, a, period = system.equilibrium(), backbone.amplitude[row], 2 * np.pi / backbone.omega[row]
    start, end = mode(rest[first] + a, rest[second]), np.array([1.1 * period])
    motion = full_motion(system, start, end, events=lambda _, x: x[second] - rest[second])
    decrement = np.log(a / (motion.y_events[0][-1, first] - rest[first]))
    ratio = decrement / np.hypot(2 * np.pi, decrement)
    assert period == pytest.approx(motion.t_events[0][-1], rel=mode.error)
    assert abs(backbone.damping_ratio[row] - ratio) <= mode.error * max(abs(ratio), 0.01)


def refusal(*arguments, **options):
    with pytest.raises(pdefrf.SolveError) as caught:
        pdefrf.normal_mode(*arguments, **options)
    return caught.value


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.slow
def test_undamped_backbones_match_shooting(number):
    table = np.loadtxt(DATA / "two-dof-backbone.csv", delimiter=",", skiprows=1)
    _, amplitude, omega, x2 = table[table[:, 0] == number].T
    mode = two_dof(0, number)
    backbone, rows = mode.backbone, np.rint(amplitude / 1.5 * 120).astype(int) - 1
    assert backbone.amplitude[rows] == pytest.approx(amplitude, rel=1e-14)
    assert np.abs(backbone.omega[rows] / omega - 1).max() <= mode.error <= 1e-5
    assert np.abs(mode(amplitude, 0)[2] / x2 - 1).max() <= mode.error
    assert not backbone.damping_ratio.any()
    assert set(mode.check.reference) == {"periodic orbit"}


@pytest.mark.parametrize(("number", "terms"), [(1, (1, 1 / 6, 1 / 4)), (2, (-1, 5 / 26, 3 / 52))])
def test_the_surface_has_the_cubic_taylor_coefficients(number, terms):
    u, v = np.random.default_rng(0).uniform(-0.15, 0.15, (2, 300))
    powers = [u ** (n - k) * v**k for n in (1, 3, 5, 7) for k in range(0, n, 2)]
    fitted = np.linalg.lstsq(np.transpose(powers), two_dof(0, number)(u, v)[2])[0]
    assert fitted[:3] == pytest.approx(terms, abs=1e-5)


@pytest.mark.parametrize(
    ("number", "eigenvalue"), [(1, -0.074150 + 1.002705j), (2, -0.375850 + 1.681174j)]
)
def test_damped_modes_match_the_table(number, eigenvalue):
    mode, (x1, *slaves) = two_dof(0.3, number), np.transpose(DAMPED[number])
    assert mode(x1, 0)[2:] == pytest.approx(np.array(slaves), abs=2e-6)
    assert mode.eigenvalue == pytest.approx(eigenvalue, abs=1e-6)
    assert mode.backbone.omega[0] == pytest.approx(eigenvalue.imag, abs=2e-5)
    assert mode.backbone.damping_ratio[0] == pytest.approx(
        -eigenvalue.real / abs(eigenvalue), abs=1e-5
    )
    assert set(mode.check.reference) == {"trajectories"}
    for row in (0, 70, -1):
        assert_backbone_row(mode, row)


def test_the_pendulum_follows_the_elliptic_integral():
    mode = pdefrf.normal_mode(pdefrf.load_model("pendulum").with_parameters(b=0), 1, 2.0)
    exact = np.pi / (2 * ellipk(np.sin(mode.backbone.amplitude / 2) ** 2))
    assert mode.backbone.amplitude[-1] == 2.0
    assert np.abs(mode.backbone.omega / exact - 1).max() <= min(mode.error, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("damping", "slave_damping"), [(0, 0), (0.1, 0.37), (0.3, 0.1)])
def test_a_known_surface_that_is_neither_odd_nor_polynomial(damping, slave_damping):
    """e and its rate d stay zero, so y = h(x) and w = h'(x) v. With damping, h is the smoothest."""
    system = System(
        {"x": "v", "v": "a", "y": "w", "w": "-k*e - c2*d + 0.3*exp(x)*(v^2 + a)"},
        definitions={
            "e": "y - 0.3*(exp(x) - 1)",
            "d": "w - 0.3*exp(x)*v",
            "a": "-sin(x) - 0.1*x^2 - c1*v + 0.2*e",
        },
        parameters={"c1": damping, "c2": slave_damping, "k": 5.2},
    )
    mode = pdefrf.normal_mode(system, 1, 1.2)
    for amplitude in (1e-3, 0.3, 1.2):
        x, v, _, _ = mode.simulate([amplitude, 0], np.linspace(0, 8, 200))
        _, _, y, w = mode(x, v)
        assert np.abs(y - 0.3 * np.expm1(x)).max() <= mode.error * np.abs(y).max()
        assert np.abs(w - 0.3 * np.exp(x) * v).max() <= mode.error * np.abs(w).max()
    assert_backbone_row(mode, -1)


@pytest.mark.slow
@pytest.mark.parametrize(("decay", "amplitude"), [(0.37, 0.7), (5.03, 1.0), (1e4, 1.0)])
def test_a_slave_that_decays_much_faster_keeps_the_smoothest_surface(decay, amplitude):
    """Every y = h + r^σ φ is invariant too, with σ from 7.4 to 200,000."""
    system = System(
        {"x": "v", "v": "-x - x^3 - 0.1*v + 0.1*e", "y": "-k*e + 2*x*v/(1 + x^2)"},
        definitions={"e": "y - log(1 + x^2)"},
        parameters={"k": decay},
    )
    mode = pdefrf.normal_mode(system, 1, amplitude)
    x, v, _ = mode.simulate([amplitude, 0], np.linspace(0, 6, 200))
    assert np.abs(mode(x, v)[2] - np.log1p(x**2)).max() <= mode.error * np.log1p(amplitude**2)
    if decay < 1:
        # Further out the series no longer singles out a surface, and that must be said.
        assert "decays 7.4 times as fast" in str(refusal(system, 1, 1.5))


@pytest.mark.slow
def test_units_the_order_of_states_and_the_place_of_rest_change_nothing():
    system = System(
        {
            "v2": "1e18*(p - 2*q)",
            "x1": "v1",
            "x2": "v2",
            "v1": "1e3*(-2*p + q - 0.5*p^3)",
        },
        definitions={"p": "x1/1e-9 - 3", "q": "x2/1e6 + 7"},
    )
    mode = pdefrf.normal_mode(system, 2, 1.5e-9)
    assert mode.master == ("x1", "v1")
    assert mode.backbone.omega[-1] == pytest.approx(1.871223842e6, rel=mode.error)
    assert mode(4.5e-9, 0)[2] / 1e6 + 7 == pytest.approx(-0.9896135608, rel=mode.error)


@pytest.mark.parametrize(
    ("equations", "number", "amplitude"),
    [
        ({"x": "v", "v": "-x - 1.9*v - x^3"}, 1, 2),
        ({"x": "v", "v": "-x - v^3"}, 1, 1),
        ({"x": "v", "v": "-x - x^3 + saturation(u, 1)"}, 1, 100),
        ({"x": "1 - exp(y - 2)", "y": "exp(x - 1) - 1"}, 1, 1),
        ({"x": "v", "v": "y - x + (y - x)^3", "y": "w", "w": "(x - y + (x - y)^3)/2"}, 2, 0.5),
        ({"x": "v", "v": "-x - x^3 - x*y^2", "y": "w", "w": "-5*y - x^2*y"}, 1, 0.7),
    ],
    ids=["heavy", "cubic-damper", "very-hard", "predator-prey", "rigid-body", "unexcited"],
)
@pytest.mark.slow
def test_backbones_of_unusual_systems(equations, number, amplitude):
    assert_backbone_row(pdefrf.normal_mode(System(equations), number, amplitude), -1)


@pytest.mark.slow
def test_a_state_that_cancels_to_zero_is_not_held_to_its_own_size():
    system = System(
        {"x": "v", "v": "a", "y": "w + 0.3*exp(x)*v", "w": "-7*e - 0.2*w"},
        definitions={"e": "y - 0.3*(exp(x) - 1)", "a": "-sin(x) - 0.1*v + 0.2*e"},
    )
    states = pdefrf.normal_mode(system, 1, 1.5)(1.5, 0)
    assert states == pytest.approx([1.5, 0, 0.3 * np.expm1(1.5), 0], abs=1e-6)


@pytest.mark.slow
def test_a_structure_in_its_own_coordinates_has_the_mode_of_its_modal_form():
    beam = partial(
        pdefrf.Structure.beam,
        length=0.7, area=1.96e-4, second_moment=3.2e-9, modulus=2.05e11, density=7800, elements=2,
    )  # fmt: skip
    forces, named = {"tip": "-2e6*tip^3"}, {"middle": 0.35, "tip": 0.7}
    slopes = {"turn": 0.35, "tip_turn": 0.7}
    physical = beam(dofs=named, slopes=slopes)
    modal = beam(dofs=named).to_system(forces)
    by_q1 = pdefrf.normal_mode(modal, 1, 0.012)
    tip = dynamics_of(modal).outputs(by_q1(0.012, 0))[list(modal.outputs).index("tip")]
    by_tip = pdefrf.normal_mode(physical.to_system(forces), 1, abs(tip), master="tip,tip_dot")
    assert by_tip.backbone.omega[-1] == pytest.approx(by_q1.backbone.omega[-1], rel=1e-6)


def test_the_reduced_model_moves_as_the_full_system_does():
    mode, times = two_dof(0.3, 1), np.linspace(0, 30, 150)
    start = mode(0.3, -0.6)
    full = full_motion(mode.surface.system, start, times).y
    assert mode.simulate([0.3, -0.6], times) == pytest.approx(full, abs=1e-6)
    x1, v1, x2, v2 = start
    assert mode.rates(x1, v1) == pytest.approx([v1, -2 * x1 + x2 - x1**3 / 2 - 0.3 * (v1 - v2)])
    assert not mode.simulate([0, 0], times).any()
    assert mode(np.zeros((3, 1)), np.zeros(5)).shape == (4, 3, 5)
    assert mode.surface.function.function_space.dofmap.bs == 4


@pytest.mark.slow
def test_a_motion_that_grows_has_negative_damping_and_leaves_the_surface():
    system = System({"x": "v", "v": "-x + 0.2*(1 - x^2)*v"})
    mode = pdefrf.normal_mode(system, 1, 1.0)
    assert mode.backbone.damping_ratio[0] == pytest.approx(-0.1, abs=1e-5)
    times = np.linspace(0, 40, 401)
    with pytest.raises(pdefrf.SolveError, match="leaves the surface") as caught:
        mode.simulate([0.2, 0], times)
    kept = caught.value.partial
    assert 0.9 < np.hypot(*kept[:, -1]) < 1.2
    assert kept == pytest.approx(
        full_motion(system, [0.2, 0], times).y[:, : kept.shape[1]], abs=1e-6
    )


@pytest.mark.parametrize("c", [0, 0.3])
def test_the_cross_check_finds_a_wrong_surface(c):
    surface = two_dof(c, 1).surface
    values = surface._field.values * [1, 1, 1.0001, 1]
    check = pdefrf.cross_check(replace(surface, _field=Field(surface.mesh, values)), [0.4, 0.8])
    assert pdefrf.cross_check(two_dof(c, 1), [0.4, 0.8]).passed
    assert not check.passed
    assert np.all((check.error > 5e-5) & (check.error < 5e-4))


def test_a_saved_mode_loads_as_it_was(tmp_path):
    mode = two_dof(0.3, 2)
    mode.save(tmp_path / "mode.npz")
    loaded, times = pdefrf.load(tmp_path / "mode.npz"), np.linspace(0, 2, 5)
    assert isinstance(loaded, pdefrf.NormalMode)
    assert (str(loaded), str(loaded.check)) == (str(mode), str(mode.check))
    assert loaded.eigenvalue == mode.eigenvalue
    assert np.array_equal(loaded.simulate([1, 0.2], times), mode.simulate([1, 0.2], times))


@pytest.mark.slow
def test_the_mode_stops_where_the_equations_do():
    # The orbit from x = 5/4 reaches x = −1.
    error = refusal(System({"x": "v", "v": "1 - sqrt(1 + x)"}), 1, 2.0)
    assert error.status == "undefined"
    assert 1.15 < error.partial.amplitude < 1.25


@pytest.mark.slow
def test_a_resonance_on_the_way_ends_the_mode():
    # The Duffing oscillator's frequency reaches √27/5 at amplitude 0.462.
    system = System({"x": "v", "v": "-x - 0.5*x^3", "y": "w", "w": "-27*y - 0.3*x^3"})
    error = refusal(system, 1, 0.7, tol=1e-4)
    assert error.status == "resonance"
    assert "near amplitude 0.46" in str(error)
    assert "5:1" in str(error)
    assert 0.3 < error.partial.amplitude < 0.462
    assert_backbone_row(error.partial, -1)


@pytest.mark.slow
def test_a_fold_over_the_masters_ends_the_mode():
    # In the second mode, |x2| rises to a largest value of about 1, and then falls.
    error = refusal(TWO_DOF, 2, 2.0, master="x2,v2", tol=1e-3)
    assert error.status == "not-a-graph"
    assert 0.6 < error.partial.amplitude < 1.0
    assert error.partial.error <= 1e-3


@pytest.mark.slow
def test_asking_for_too_much_keeps_about_what_a_smaller_request_reaches():
    pad = {"pad": "dpad", "dpad": "(30*(body - pad) - 2*tanh(dpad/0.1))/0.05"}
    rubbing = System({**pad, "body": "dbody", "dbody": "30*(pad - body) - 200*body"})
    kept = refusal(rubbing, 1, 1.0, master="body,dbody", tol=1e-3).partial
    # From a simulation of the free decay.
    assert np.interp(0.03, kept.backbone.amplitude, kept.backbone.omega) == pytest.approx(
        15.159112, rel=1e-3
    )
    assert refusal(rubbing, 1, 1.3 * kept.amplitude, master="body,dbody", tol=1e-3).partial


@pytest.mark.slow
def test_a_fold_beside_a_harmonic_that_nothing_excites_is_no_resonance():
    system = System({**TWO_DOF.equations, "p": "q", "q": "-36*p"}, parameters=TWO_DOF.parameters)
    assert refusal(system, 2, 2.0, master="x2,v2", tol=1e-3).status == "not-a-graph"


def test_masters_that_do_not_span_the_mode_are_refused_with_better_ones():
    error = refusal(TWO_DOF, 1, 1.0, master=("x1", "x2"))
    assert (error.status, error.partial) == ("not-a-graph", None)
    assert "try (x1, v1)" in str(error)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (TWO_DOF, {"mode": 3}, "at most 2"),
        (TWO_DOF, {"mode": 0}, "mode must be a whole number"),
        (TWO_DOF, {"amplitude": -1}, "amplitude must be positive"),
        (TWO_DOF, {"master": "x1"}, "two different states"),
        (TWO_DOF, {"master": ("x1", "x1")}, "two different states"),
        (TWO_DOF, {"master": "x1,V1"}, "did you mean 'v1'"),
        (pdefrf.load_model("lag"), {}, "at least two states"),
        (pdefrf.load_model("bilinear"), {}, "has a kink"),
        (System({"x": "v", "v": "-x", "y": "(x^2)^1.2 - y"}), {}, "no Taylor series"),
    ],
)
def test_bad_input_is_named(system, options, message):
    with pytest.raises(pdefrf.InputError, match=message):
        pdefrf.normal_mode(system, **{"mode": 1, "amplitude": 1.0, **options})


def test_points_beyond_the_rim_and_bad_times_are_refused():
    mode = two_dof(0, 1)
    for call in (lambda: mode(1.6, 0), lambda: mode.simulate([0, 2], [0, 1])):
        with pytest.raises(pdefrf.InputError, match="outside the surface"):
            call()
    with pytest.raises(pdefrf.InputError, match="times must increase"):
        mode.simulate([1, 0], [0, 2, 1])


def test_without_dolfinx_the_names_import_and_the_call_says_what_to_install(run):
    done = run(
        "-c",
        "import sys; sys.modules.update(dolfinx=None, mpi4py=None, gmsh=None, ufl=None)\n"
        "from pdefrf import NormalMode, load_model, normal_mode\n"
        "normal_mode(load_model('two-dof'), 1, 1.0)",
    )
    assert "MissingDependencyError: finite elements need DOLFINx" in done.stderr
