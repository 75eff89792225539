"""Models whose every equation is nonlinear: pdefrf, a hand-written DOLFINx script, and mousai."""

from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import pdefrf
from benchmarks.baselines import Array
from benchmarks.timing import Row, faster, in_new_process, side_by_side, timed

OMEGA, AMPLITUDE = np.geomspace(5, 0.5, 20), np.linspace(0.1, 2, 20)
ACCURACY = 1e-4
PHASES = np.arange(128) * 2 * np.pi / 128


def rates(x: Any, u: Any, tanh: Any) -> list[Any]:
    """A row of cubic lags, each driven by the one before and held back by the one after."""
    drives = [u, *(2 * tanh(value) for value in list(x)[:-1])]
    loads = [*(0.5 * tanh(value) for value in list(x)[1:]), 0]
    return [d - value - value**3 - load for d, value, load in zip(drives, x, loads, strict=True)]


def as_text(states: int) -> dict[str, str]:
    import sympy

    names = sympy.symbols(f"x:{states}")
    return dict(
        zip(map(str, names), map(str, rates(names, sympy.Symbol("u"), sympy.tanh)), strict=True)
    )


def by_pdefrf(equations: dict[str, str], tol: float = ACCURACY) -> Array:
    system = pdefrf.System.from_equations(equations, outputs={"y": list(equations)[-1]})
    response = pdefrf.sweep(system, OMEGA, AMPLITUDE, tol=tol, thd_tol=None, threads=1)
    assert response.ok
    return response.rms_gain["y"]


def by_hand(states: int, size: float, degree: int, frequencies: Array = OMEGA) -> Array:
    """SUPG on a Gmsh disk, Newton and MUMPS on all fields, each frequency started from the last."""
    import gmsh
    import ufl
    from dolfinx import fem, geometry
    from dolfinx.fem.petsc import NonlinearProblem
    from dolfinx.io.gmsh import model_to_mesh
    from mpi4py import MPI

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    disk = gmsh.model.occ.addDisk(0, 0, 0, 1.01, 1.01)
    # The smallest amplitude needs a finer mesh at the centre.
    centre = gmsh.model.occ.addPoint(0, 0, 0, size / 4)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.embed(0, [centre], 2, disk)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.addPhysicalGroup(2, [disk])
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(3)
    mesh = model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=2).mesh
    gmsh.finalize()

    space = fem.functionspace(mesh, ("Lagrange", degree, (states,)))
    x, v, omega = fem.Function(space), ufl.TestFunction(space), fem.Constant(mesh, 1.0)
    w, h = ufl.SpatialCoordinate(mesh), ufl.sqrt(abs(ufl.JacobianDeterminant(mesh)))
    b = ufl.as_vector([w[1], -w[0]])
    test = v + h / (2 * degree * ufl.sqrt(ufl.dot(b, b) + h**2)) * ufl.grad(v) * b
    f = ufl.as_vector(rates(x, AMPLITUDE[-1] * w[0], ufl.tanh))
    form = ufl.inner(omega * ufl.grad(x) * b - f, test) * ufl.dx(degree=2 * degree + 2)
    options = {
        "snes_rtol": 1e-6, "snes_error_if_not_converged": True,
        "ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps",
    }  # fmt: skip
    problem = NonlinearProblem(form, x, petsc_options_prefix="plain_", petsc_options=options)

    circle = np.c_[np.sin(PHASES[::4]), np.cos(PHASES[::4]), 0 * PHASES[::4]]
    points = (AMPLITUDE[:, None, None] / AMPLITUDE[-1] * circle).reshape(-1, 3)
    near = geometry.compute_collisions_points(geometry.bb_tree(mesh, 2, padding=0.01), points)
    found = geometry.compute_colliding_cells(mesh, near, points)
    cells = np.array(
        [(found.links(i) if len(found.links(i)) else near.links(i))[0] for i in range(len(points))]
    )
    gains = []
    for omega.value in frequencies:
        problem.solve()
        gains.append(_gains(x.eval(points, cells)[:, -1].reshape(len(AMPLITUDE), -1)))
    return np.transpose(gains)


def by_mousai(states: int, harmonics: int) -> Array:
    """Harmonic balance point by point, each amplitude started from the last."""
    import mousai

    def derivative(x: Array, p: dict[str, float]) -> Array:
        return np.array(rates(x, p["a"] * np.sin(p["omega"] * p["cur_time"]), np.tanh))[:, None]

    gains = []
    for omega in OMEGA:
        x, orbits = np.zeros((states, 2 * harmonics + 1)), []
        for a in AMPLITUDE:
            settings = {"num_harmonics": harmonics, "eqform": "first_order", "f_tol": 1e-7}
            x = mousai.hb_time(derivative, x, omega, params={"a": a}, **settings)[1]
            orbits.append(x[-1])
        gains.append(_gains(np.array(orbits)))
    return np.transpose(gains)


def reference(states: int) -> Array:
    gains = []
    for omega in OMEGA:

        def flow(t: float, x: Array, omega: float = omega) -> Array:
            return np.ravel(rates(x.reshape(states, -1), AMPLITUDE * np.sin(omega * t), np.tanh))

        times = 40 + PHASES / omega
        start = np.zeros(states * len(AMPLITUDE))
        x = solve_ivp(flow, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-13).y
        gains.append(_gains(x[-len(AMPLITUDE) :]))
    return np.transpose(gains)


def _gains(signals: Array) -> Array:
    return np.sqrt(2 * np.mean(signals**2, axis=1)) / AMPLITUDE


def _error(expected: Array, gains: Array) -> float:
    return float(np.abs(gains / expected - 1).max())


def cheapest_script(states: int, expected: Array) -> tuple[int, float]:
    """The degree and mesh size with which the script is accurate enough in the least time."""
    seconds = {}
    for degree in (3, 4, 2):
        by_hand(states, 1.0, degree, OMEGA[:1])  # Compiles the forms.
        for size in (1.0, 0.7, 0.5, 0.35, 0.25, 0.18, 0.125):
            run = timed(partial(by_hand, states, size, degree))
            if _error(expected, run.result) <= ACCURACY:
                seconds[degree, size] = run.seconds
            if run.seconds >= min(seconds.values(), default=np.inf):
                break
    return min(seconds, key=seconds.__getitem__)


def rows() -> list[Row]:
    table = []
    for states in (2, 6):
        expected, text = reference(states), as_text(states)
        error = partial(_error, expected)
        degree, size = in_new_process(cheapest_script, states, expected)
        errors = {tol: error(by_pdefrf(text, tol)) for tol in (1e-2, 3e-3, 1e-3, 3e-4, ACCURACY)}
        loosest = next(tol for tol, found in errors.items() if found <= ACCURACY)
        own, loose, script = side_by_side(
            partial(by_pdefrf, text),
            partial(by_pdefrf, text, loosest),
            partial(by_hand, states, size, degree),
            repeats=3,
        )
        table += [
            Row(
                f"{states} nonlinear states, 20 × 20, tol 1e-4",
                f"{own:.2f} s, error {errors[ACCURACY]:.1e}",
            ),
            faster(f"  against the script, degree {degree}, h = {size}", own, script, 6),
            Row(f"the same at tol {loosest:g}", f"{loose:.2f} s, error {errors[loosest]:.1e}"),
            faster("  against the script", loose, script),
        ]
        if states == 2:
            runs = (timed(partial(by_mousai, states, harmonics)) for harmonics in (5, 7, 9, 13, 17))
            seconds = next(run.seconds for run in runs if error(run.result) <= ACCURACY)
            table.append(faster("  against mousai", loose, seconds))
    return table
