"""Condensed structures against the full model, and the edges of their range."""

import pickle

from mpi4py import MPI  # noqa: F401  # isort: skip

import numpy as np
import pytest
import ufl
from dolfinx import fem

import pdefrf
from pdefrf import InputError, SolveError, Structure
from tests.solids import plate, rod, strip

pytestmark = pytest.mark.slow
MID, MASTER = {"mid": ((0.5, 0), 1)}, ("mid", "mid_dot")


def backbone(small, amplitude):
    return pdefrf.backbone(small.to_system({"mid": "u"}), 1, amplitude, master=MASTER)


@pytest.fixture(scope="module")
def clamped():
    return Structure.from_energy(**strip(), dofs=MID)


@pytest.fixture(scope="module")
def small(clamped):
    return clamped.condense({"mid": 0.01})


@pytest.fixture(scope="module")
def force(clamped):
    """The one that would bend the linear strip to the end of the small range."""
    return 0.01 / clamped.deflection({"mid": 1})["mid"]


@pytest.fixture(scope="module")
def system(small):
    return small.to_system({"mid": "u"}, damping_ratio=0.05)


@pytest.fixture(scope="module")
def orbit(system, force):
    return pdefrf.orbit(system, omega=200, amplitude=0.85 * force)


# The frequencies, over the linear one, are from harmonic balance on all the unknowns.
@pytest.mark.parametrize(
    ("ends", "x", "modes", "expected"),
    [
        ((0, 1), 0.5, (1, 3, 0), {0.01: 1.065155, 0.02: 1.237468}),
        ((0,), 1.0, (1, 2, 0), {0.15: 1.000427, 0.3: 1.001747}),
    ],
    ids=["clamped", "cantilever"],
)
def test_the_backbones_of_strips(ends, x, modes, expected):
    structure = Structure.from_energy(**strip(ends), dofs={"mid": ((x, 0), 1)})
    small = structure.condense({"mid": max(expected)})
    curve = backbone(small, max(expected))
    found = np.interp(list(expected), curve.amplitude, curve.omega) / small.frequencies[0]
    assert found == pytest.approx(list(expected.values()), rel=1e-4)
    assert abs(found[-1] / expected[max(expected)] - 1) < small.error < 1e-4
    assert small.modes == modes


def test_a_softening_arch_agrees_with_the_full_model():
    arch = Structure.from_energy(**strip(rise=0.02), dofs={"mid": ((0.5, 0.02), 1)})
    small = arch.condense({"mid": 0.016})
    curve = backbone(small, 0.01)
    assert curve.omega[-1] < 0.95 * small.frequencies[0]
    assert small.cross_check(curve, steps=100).field < 5e-4


def test_a_plate_in_three_dimensions_agrees_with_the_full_model():
    structure = Structure.from_energy(**plate(), dofs={"mid": ((0.15, 0.1, 0.005), 2)})
    small = structure.condense({"mid": 0.008})
    curve = backbone(small, 0.008)
    assert curve.omega[-1] > 1.05 * small.frequencies[0]
    assert small.cross_check(curve, steps=100).field < 1e-3


def test_the_cross_check_finds_a_poor_model_and_tol_mends_it(clamped, small, orbit):
    rough = clamped.condense({"mid": 0.01}, tol=0.1)
    assert rough.size == 1 and rough.error > 1e-4
    assert rough.cross_check(backbone(rough, 0.01), steps=100).field > 5e-4
    drift = small.cross_check(orbit)
    assert max(drift.field, drift.names["mid"]) < 1e-4
    assert drift.full["mid"] == pytest.approx(orbit(drift.time)[0], abs=1e-6)


def test_a_stop_and_friction_act_at_another_name():
    model = strip()
    load = ufl.TestFunction(model["u"].function_space)[1] / 0.02 * ufl.dx
    dofs = {**MID, "side": ((0.3, 0), 1), "load": load}
    small = Structure.from_energy(**model, dofs=dofs).condense({"mid": 0.01})
    forces = {"load": "u", "side": "-3e6*max(side - 0.002, 0) - 500*tanh(side_dot/0.2)"}
    found = pdefrf.orbit(
        small.to_system(forces, damping_ratio=0.02), omega=600, amplitude=2.5e4, tol=1e-4
    )
    assert found.outputs["side"].max() > 0.0025
    assert max(small.cross_check(found).names.values()) < 1e-3


def test_two_names_let_two_modes_move_far():
    dofs = {"left": ((0.3, 0), 1), "right": ((0.7, 0), 1)}
    small = Structure.from_energy(**strip(), dofs=dofs).condense(
        dict.fromkeys(dofs, 3e-3), tol=1e-3
    )
    assert small.modes[:2] == (1, 2)
    system = small.to_system({"left": "u", "right": "-u"}, damping_ratio=0.03)
    found = pdefrf.orbit(system, omega=small.frequencies[1], amplitude=6e3, tol=1e-4)
    assert found.outputs["left"].max() > 1.5e-3
    assert small.cross_check(found).field < 2e-3


@pytest.mark.parametrize(("ends", "limit"), [((0, 1), 0.05), ((0,), 0.3)])
def test_wide_ranges_condense_with_a_sensor_along_the_axis(ends, limit):
    x = 1 - ends[-1] / 2
    dofs = {"mid": ((x, 0), 1), "along": ((0.9, 0), 0)}
    small = Structure.from_energy(**strip(ends), dofs=dofs).condense({"mid": limit})
    assert small.error < 1e-4 and "along" in small.to_system({"mid": "u"}).outputs


def test_a_cutoff_brings_the_modes_below_it():
    structure = Structure.from_energy(**rod(), dofs={"tip": (1, 0)})
    small = structure.condense({"tip": 1}, cutoff=9)
    assert small.modes[:3] == (1, 2, 3)
    gain = pdefrf.orbit(small.to_system({"tip": "u"}), omega=8.7, amplitude=0.01).magnitude["tip"]
    assert gain == pytest.approx(abs(np.tan(8.7) / 8.7), abs=min(small.forced_error, 3.9e-4))


def test_the_response_holds_up_to_the_cutoff_and_warns_beyond(caplog):
    small = Structure.from_energy(**rod(), dofs={"tip": (1, 0)}).condense({"tip": 1})
    system, omega = small.to_system({"tip": "u"}), small.cutoff
    assert omega > 1.1 * small.frequencies[0]
    gain = pdefrf.orbit(system, omega=omega, amplitude=1e-3).magnitude["tip"]
    assert gain == pytest.approx(abs(np.tan(omega) / omega), abs=small.forced_error)
    assert "cutoff" not in caplog.text
    pdefrf.orbit(system, omega=1.1 * omega, amplitude=1e-3)
    assert f"only up to its cutoff of {omega:.4g} rad/s" in caplog.text


def test_resonant_modes_are_included_or_named(clamped):
    wide = clamped.condense({"mid": 0.026})
    assert (3, 5, 1, True) in wide.resonances and (2, 2, 1, False) in wide.resonances
    assert "Mode 2 meets 2 times the frequency of mode 1, and is left out" in str(wide)


@pytest.mark.parametrize("method", ["fem", "periodic", "fourier", "simulate"])
def test_no_sweep_is_ok_outside_the_range(system, force, method):
    amplitudes = force * np.array([0.95, 1.5, 4])
    response = pdefrf.sweep(system, 200, amplitudes, method=method, tol=1e-3)
    assert response.status["mid"].ravel().tolist() == ["ok", "undefined", "undefined"]
    assert response.peak_gain["mid"][0, 0] * amplitudes[0] > 0.008


def test_every_other_solver_names_the_range_that_it_leaves(small, system, force):
    for call in [
        lambda: pdefrf.solve(system, 200, 1.5 * force, tol=1e-3),
        lambda: pdefrf.orbit(system, omega=200, amplitude=1.5 * force),
        lambda: pdefrf.attractor(system, omega=200, amplitude=1.5 * force),
        lambda: pdefrf.branch(system, vary="omega", span=(500, 850), amplitude=0.3 * force),
        lambda: pdefrf.backbone(system, 1, 0.015, master=MASTER),
    ]:
        with pytest.raises(SolveError, match=r"range in which.*\|mid\| ≤ 0\.0102"):
            call()
    assert "not proved" in str(pdefrf.certify(system))


def test_a_normal_mode_agrees_with_the_table_and_stops_at_the_range(clamped):
    system = clamped.condense({"mid": 0.006}).to_system({"mid": "u"})
    with pytest.raises(SolveError) as caught:
        pdefrf.normal_mode(system, 1, 0.01, master=MASTER, tol=1e-4)
    curve = caught.value.partial.backbone
    assert 0.005 < curve.amplitude[-1] <= 0.00612
    # The stiffening is nearly quadratic in the amplitude.
    stiffening = 0.065155 * (curve.amplitude[-1] / 0.01) ** 2
    assert curve.omega[-1] / 656.8164 - 1 == pytest.approx(stiffening, rel=0.03)


@pytest.mark.parametrize(
    ("model", "name"),
    [({"rise": 0.05}, ((0.5, 0.05), 1)), ({"ends": (0,)}, ((1, 0), 0))],
    ids=["an arch snaps", "a column buckles"],
)
def test_buckling_inside_the_range_is_refused(model, name):
    structure = Structure.from_energy(**strip(**model), dofs={"y": name})
    with pytest.raises(InputError, match=r"buckles or snaps through inside the range.*y = -"):
        structure.condense({"y": 0.05})


def test_a_lifted_orbit_has_its_names_and_its_stresses(small, orbit):
    u = small.lift(orbit, np.pi / 2)
    points = u.function_space.tabulate_dof_coordinates()
    middle = u.x.array.reshape(-1, 2)[np.linalg.norm(points - (0.5, 0, 0), axis=1).argmin(), 1]
    assert middle == pytest.approx(orbit(orbit.period / 4)[0], rel=1e-6)
    # Between fixed ends the axial strain is the same everywhere, though its terms are not.
    strain = u[0].dx(0) + (u[0].dx(0) ** 2 + u[1].dx(0) ** 2) / 2
    part = ufl.conditional(ufl.SpatialCoordinate(u.function_space.mesh)[0] < 0.1, 10, 0)
    near_the_end, mean = (
        fem.assemble_scalar(fem.form(f * ufl.dx(degree=4))) for f in (part * strain, strain)
    )
    assert near_the_end == pytest.approx(mean, rel=0.02) and mean > 1e-6


def test_files_and_pictures_show_the_lifted_orbit(small, orbit, tmp_path):
    import pyvista
    from PIL import Image

    small.write(orbit, tmp_path / "new/motion.pvd", frames=4)
    reader = pyvista.get_reader(tmp_path / "new/motion.pvd")
    reader.set_active_time_point(1)
    assert reader.time_values == pytest.approx(orbit.period * np.arange(4) / 4)
    assert reader.read()[0]["u"][:, 1].max() == pytest.approx(orbit(orbit.period / 4)[0], rel=1e-3)
    figure = pdefrf.plot_shape(small, orbit)
    assert figure.axes[1].get_xlim()[1] == pytest.approx(orbit.outputs["mid"].max(), rel=0.01)
    assert np.ptp(figure.axes[0].images[0].get_array()) > 100
    pdefrf.animate_shape(small, orbit, tmp_path / "motion.gif", frames=4)
    assert Image.open(tmp_path / "motion.gif").n_frames == 4
    with pytest.raises(InputError, match=r"must end in \.pvd"):
        small.write(orbit, tmp_path / "motion.vtu")


def test_another_systems_orbit_is_not_lifted(small):
    other = pdefrf.orbit(pdefrf.load_model("duffing"), omega=2, amplitude=0.1)
    with pytest.raises(InputError, match="not made from this condensed structure"):
        small.lift(other)
    with pytest.raises(InputError, match=r"expected a pdefrf\.Orbit or a Backbone"):
        small.cross_check(None)


def test_the_system_loads_and_solves_without_dolfinx(system, orbit, run, tmp_path):
    pdefrf.sweep(system, 200, 100.0, method="periodic").save(tmp_path / "response.npz")
    assert pickle.loads(pickle.dumps(system)).equations == system.equations
    done = run(
        "-c",
        "import sys; sys.modules.update(dict.fromkeys(['dolfinx', 'ufl', 'petsc4py', 'mpi4py']));"
        "import pdefrf; system = pdefrf.load('response.npz').system; pdefrf.Structure;"
        f"print(pdefrf.orbit(system, omega=200, amplitude={orbit.amplitude}).peak_gain['mid'])",
    )
    assert float(done.stdout) == pytest.approx(orbit.peak_gain["mid"]), done.stderr


ON_RANKS = """
import numpy as np, pdefrf
from tests.solids import MPI, strip
structure = pdefrf.Structure.from_energy(**strip(), dofs={{"mid": ((0.5, 0), 1)}})
small = structure.condense({{"mid": 0.01}})
orbit = pdefrf.orbit(small.to_system({{"mid": "u"}}, damping_ratio=0.05), omega=200, amplitude={})
small.write(orbit, "motion.pvd", frames=2)
try:
    pdefrf.Structure.from_energy(**strip(), dofs={{"off": ((2, 0), 1)}})
except pdefrf.InputError:
    static, drift = structure.deflection({{"mid": 1}})["mid"], small.cross_check(orbit, steps=100)
    np.save(f"rank{{MPI.COMM_WORLD.rank}}", [orbit.peak_gain["mid"], static, drift.field])
"""


def test_two_ranks_get_the_serial_result(orbit, force, run, tmp_path, request):
    script = ON_RANKS.format(orbit.amplitude)
    done = run(
        "-m", "mpi4py", "-c", script, ranks=2, env={"PYTHONPATH": str(request.config.rootpath)}
    )
    assert done.returncode == 0, done.stderr
    for rank in (0, 1):
        gain, static, drift = np.load(tmp_path / f"rank{rank}.npy")
        assert (gain, static) == pytest.approx((orbit.peak_gain["mid"], 0.01 / force), rel=1e-5)
        assert drift < 5e-4
