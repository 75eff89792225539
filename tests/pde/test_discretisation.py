"""The finite elements themselves, on given meshes."""

import numpy as np
import pytest

import pdefrf
from pdefrf.base.parallel import world
from pdefrf.model.system import dynamics_of
from pdefrf.numerics.waveform import phases
from pdefrf.pde.field import Field
from pdefrf.pde.meshes.mesh import on_circle
from pdefrf.pde.stack import check_build
from tests.reference import cubic_lag_error

POINTS = on_circle(np.linspace(0, 1, 21)[:, None], phases(37)).reshape(-1, 2).T


def cubic_lag_on(mesh, degree):
    from pdefrf.pde.general import GeneralPath

    general = GeneralPath(dynamics_of(pdefrf.load_model("cubic-lag")), 1e-12, world(), {})
    return Field(mesh, general.solve_in_steps(mesh, degree, 1.0, 1.0))


def error_on_circles(field):
    return cubic_lag_error(lambda w1, w2: field(np.c_[w1, w2]).T)


@pytest.mark.parametrize(
    "settings",
    [
        lambda: {},
        lambda: {"path": "general", "degree": 2},
        lambda: {"mesh": pdefrf.disk_mesh(0.4), "degree": 1},
        lambda: {"mesh": pdefrf.disk_mesh(0.4), "degree": 5},
        lambda: {"mesh": pdefrf.ring_mesh(3, 12), "degree": 6},
    ],
)
def test_the_linear_problems_are_exact(settings):
    w1, w2 = POINTS
    lag = pdefrf.solve(pdefrf.load_model("lag"), 1, 1, **settings())
    np.testing.assert_allclose(lag(w1, w2), [(w1 - w2) / 2], rtol=0, atol=1e-10)
    mass = pdefrf.solve(pdefrf.load_model("mass-spring-damper"), 1, 1, **settings())
    np.testing.assert_allclose(mass(w1, w2), [-w2, w1], rtol=0, atol=1e-10)


def test_the_cubic_lag_is_right_on_every_circle():
    lag = pdefrf.load_model("cubic-lag")
    assert cubic_lag_error(pdefrf.solve(lag, 1, 1, tol=1e-6)) < 1e-6
    on_a_disk = pdefrf.solve(lag, 1, 1, tol=1e-6, mesh=pdefrf.disk_mesh(0.15), degree=6)
    assert on_a_disk.path == "general"
    assert cubic_lag_error(on_a_disk) < 1e-6


@pytest.fixture(scope="module")
def exact_cubic_lag():
    """The states at quadrature points of the disk, and the weights, from SciPy's integrator."""
    from scipy.integrate import solve_ivp
    from scipy.optimize import newton

    nodes, weights = np.polynomial.legendre.leggauss(60)
    radii, times = (nodes + 1) / 2, phases(211)

    def flow(x, end, at=None):
        def rates(t, x):
            return -(x**3) + radii * np.sin(t)

        return solve_ivp(rates, (0, end), x, "DOP853", at, rtol=1e-13, atol=1e-14).y

    start = newton(lambda x: flow(x, np.pi)[:, -1] + x, -radii, tol=1e-12)
    return on_circle(radii[:, None], times), flow(start, 2 * np.pi, times), weights * radii


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_order_in_l2_is_at_least_the_degree_plus_a_half(degree, exact_cubic_lag):
    points, exact, weights = exact_cubic_lag
    sizes, errors = [], []
    for size in (0.2, 0.1, 0.05):
        mesh = pdefrf.disk_mesh(size, order=degree)
        gap = cubic_lag_on(mesh, degree)(points)[..., 0] - exact
        sizes.append(len(mesh.cells) ** -0.5)
        errors.append(np.sqrt(weights @ np.mean(gap**2, axis=1)))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] >= degree + 0.5


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_supg_beats_plain_galerkin(degree):
    from pdefrf.pde import forms
    from pdefrf.pde.snes import newton
    from pdefrf.pde.spaces import Space

    # isort: split
    import ufl
    from dolfinx import fem

    mesh = pdefrf.disk_mesh(0.1, order=degree)
    stabilised = cubic_lag_on(mesh, degree)
    domain = mesh.to_dolfinx()
    space = Space(domain, degree)
    x = space.function(stabilised.values)
    galerkin = forms.invariance_form(
        x,
        forms.rotation(domain),
        ufl.SpatialCoordinate(domain)[0] - x**3,
        ufl.TestFunction(space.dolfinx),
        forms.cell_measure(domain, degree),
    )
    assert newton(fem.form(galerkin), fem.form(ufl.derivative(galerkin, x)), x, [], 1e-10, {})
    assert error_on_circles(stabilised) < 0.5 * error_on_circles(Field(mesh, space.values(x)))


@pytest.mark.parametrize(
    ("system", "omega", "amplitude", "odd"),
    [
        (pdefrf.load_model("optical-drive"), 6000.0, 1e-7, True),
        (
            pdefrf.System.from_equations({"x": "u - x - x^3 + x*y/4", "y": "x^2 - y + 1"}),
            1.0,
            2.0,
            False,
        ),
    ],
)
@pytest.mark.parametrize("sectors", [24, pytest.param(264, marks=pytest.mark.slow)])
def test_the_fast_and_general_paths_solve_the_same_equations(
    system, omega, amplitude, odd, sectors
):
    assert dynamics_of(system).rates.is_odd is odd
    mesh = pdefrf.ring_mesh(5, sectors, innermost=0.05)
    fast, general = (
        pdefrf.solve(system, omega, amplitude, mesh=mesh, degree=3, tol=0.5, path=path)
        for path in ("auto", "general")
    )
    assert (fast.path, general.path) == ("fast", "general")
    first, second = fast(*amplitude * POINTS), general(*amplitude * POINTS)
    assert np.all(np.abs(first - second).max(axis=1) < 1e-7 * np.ptp(second, axis=1) / 2)


@pytest.mark.slow
def test_the_general_path_steps_up_when_the_linear_response_overflows():
    diode = pdefrf.System.from_equations({"v": "u - v - 1e-9*(exp(v/0.025) - 1)"})
    surface = pdefrf.solve(
        diode, 1, 40, mesh=pdefrf.ring_mesh(8, 48, innermost=0.05), tol=0.05, path="general"
    )
    # While it conducts, the diode holds the voltage at which it passes the input's current.
    assert surface(40, 0)[0] == pytest.approx(0.025 * np.log(39.4e9), rel=5e-3)


def test_petsc_options_reach_snes_on_both_paths(capfd):
    lag = pdefrf.load_model("cubic-lag")
    for mesh in (pdefrf.ring_mesh(8, 32), pdefrf.disk_mesh(0.2)):
        pdefrf.solve(lag, 1, 1, mesh=mesh, petsc_options={"snes_view": None})
        assert ("type: python" if mesh.rings else "type: newtonls") in capfd.readouterr().out
    with pytest.raises(pdefrf.InputError, match="petsc_options"):
        pdefrf.solve(lag, 1, 1, petsc_options={"snes_type": "newtn"})


def test_the_function_is_the_same_surface_for_fenicsx_users():
    surface = pdefrf.solve(pdefrf.load_model("duffing"), 2, 3.0)
    function = surface.function
    w1, w2, _ = function.function_space.tabulate_dof_coordinates().T
    inside = np.hypot(w1, w2) < 2.999
    assert np.hypot(w1, w2).max() == pytest.approx(3.0, rel=1e-4)
    values = function.x.array.reshape(-1, 2)[inside].T
    np.testing.assert_allclose(values, surface(w1[inside], w2[inside]), atol=1e-3)


@pytest.mark.parametrize(
    ("version", "scalar", "message"),
    [("0.10.0", float, "0.10.0 is installed"), ("0.11.0", complex, "real, double-precision")],
)
def test_a_wrong_dolfinx_is_named(version, scalar, message):
    with pytest.raises(pdefrf.InputError, match=message):
        check_build(version, scalar)
