"""Condensing a three-dimensional beam, against one factorisation and against integration in time.

`python -m benchmarks condensation` runs this alone. `python -m benchmarks.condensation 100 6 3`
times one mesh, also under mpiexec, and prints its figures as JSON.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

import pdefrf
from benchmarks.timing import Row, command, faster, in_new_process, peak_megabytes, slower, timed

# The cells along, across and through the beam, for 54,000 unknowns and for 500,000.
CELLS, MOST_CELLS = (100, 6, 3), (476, 12, 3)
LENGTH, WIDTH, THICKNESS, LIMIT = 1.0, 0.04, 0.02, 0.01
DAMPING, STEPS = 0.01, 100

Cells = tuple[int, ...]


def beam(cells: Cells) -> dict[str, Any]:
    """Clamped at both ends, of quadratic tetrahedra and a St Venant-Kirchhoff material."""
    from mpi4py import MPI  # isort: skip
    import ufl
    from dolfinx import fem, mesh

    corners = [(0, 0, 0), (LENGTH, WIDTH, THICKNESS)]
    domain = mesh.create_box(MPI.COMM_WORLD, corners, cells)
    space = fem.functionspace(domain, ("Lagrange", 2, (3,)))
    u, test, trial = fem.Function(space), ufl.TestFunction(space), ufl.TrialFunction(space)
    strain = ufl.sym(ufl.grad(u)) + ufl.grad(u).T * ufl.grad(u) / 2
    ends = fem.locate_dofs_geometrical(space, lambda x: np.isclose(abs(2 * x[0] - LENGTH), LENGTH))
    return {
        "u": u,
        "energy": (20e9 * ufl.tr(strain) ** 2 + 27e9 * ufl.inner(strain, strain)) * ufl.dx,
        "mass": 2700 * ufl.inner(trial, test) * ufl.dx,
        "bcs": [fem.dirichletbc(np.zeros(3), ends, space)],
        "dofs": {"mid": ((LENGTH / 2, WIDTH / 2, THICKNESS / 2), 2)},
    }


def one_solve(model: dict[str, Any]) -> float:
    """The seconds for MUMPS to factorise the assembled stiffness, as symmetric, and solve once."""
    import ufl
    from dolfinx import fem
    from dolfinx.fem import petsc
    from petsc4py import PETSc

    u = model["u"]
    form = fem.form(ufl.derivative(ufl.derivative(model["energy"], u), u))
    matrix = petsc.assemble_matrix(form, model["bcs"])
    matrix.assemble()
    load, deflection = matrix.createVecs()
    load.set(1.0)

    def solve() -> None:
        solver = PETSc.PC().create(matrix.comm)
        solver.setOperators(matrix)
        solver.setType("cholesky")
        solver.setFactorSolverType("mumps")
        solver.apply(load, deflection)
        solver.destroy()

    seconds = timed(solve, repeats=3 if matrix.size[0] < 100_000 else 1).seconds
    matrix.destroy()
    return seconds


def measure(cells: Cells) -> dict[str, float]:
    """From the forms to the small model. A coarse mesh has compiled the forms before."""
    pdefrf.Structure.from_energy(**beam((4, 2, 2)))
    model = beam(cells)
    baseline = one_solve(model)
    run = timed(lambda: pdefrf.Structure.from_energy(**model).condense({"mid": LIMIT}))
    return {
        "unknowns": 3 * model["u"].function_space.dofmap.index_map.size_global,
        "seconds": run.seconds,
        "baseline": baseline,
        "megabytes": peak_megabytes(),
    }


def afresh(cells: Cells, ranks: int = 0) -> dict[str, float]:
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)}
    printed = command(
        "-m", "benchmarks.condensation", *map(str, cells), ranks=ranks, env=environment
    )
    return json.loads(printed.splitlines()[-1])


def curve_row(cells: Cells) -> Row:
    """The full model is timed over a quarter of a period, at half the curve's height.

    A point takes it at least ln(100) / (2πζ) periods, after which a transient is down to 1 %.
    """
    structure = pdefrf.Structure.from_energy(**beam(cells))
    # Not before `beam` has started MPI, through which the wheel of DOLFINx finds its library.
    from pdefrf.builders.solids.transient import integrate

    small = structure.condense({"mid": LIMIT})
    omega = small.frequencies[0]
    solid = structure._solid
    shape = solid.modes(1).shapes[0]
    gain = solid.rows["mid"] @ shape
    force = 1.8 * DAMPING * LIMIT * (omega / gain) ** 2

    def curve() -> pdefrf.Branch:
        system = small.to_system({"mid": "u"}, damping_ratio=DAMPING)
        return pdefrf.branch(
            system, vary="omega", span=(0.9 * omega, 1.15 * omega), amplitude=force
        )

    run = timed(curve)
    start = np.outer([0, omega * LIMIT / (2 * gain), 0], shape)
    steps = integrate(
        solid.body, start, lambda _: start[0], 2 * np.pi / (omega * STEPS), STEPS // 4
    )
    period = 4 * timed(lambda: list(steps)).seconds
    points = len(run.result.omega)
    full = points * period * np.log(100) / (2 * np.pi * DAMPING)
    title = f"a resonance curve of {points} points, against integrating {structure.size:,} unknowns"
    return faster(title, run.seconds, full, 1000)


def rows() -> list[Row]:
    one, two, large = afresh(CELLS), afresh(CELLS, ranks=2), afresh(MOST_CELLS)
    title = f"condensing {one['unknowns']:,} unknowns"
    growth, allowed = (large[key] / one[key] for key in ("seconds", "baseline"))
    return [
        slower(
            f"{title}, against one factorisation and solve", one["seconds"], one["baseline"], 100
        ),
        Row(
            f"{title}: memory", f"{one['megabytes']:.0f} MB", "under 4,000", one["megabytes"] < 4000
        ),
        faster(f"{title}: two ranks against one", two["seconds"], one["seconds"], 1.5),
        Row(
            f"condensing {large['unknowns']:,} unknowns",
            f"{growth:.3g} times as long, in {large['megabytes']:.0f} MB",
            f"at most {allowed:.3g}, as the factorisation",
            growth <= allowed,
        ),
        in_new_process(curve_row, CELLS),
    ]


if __name__ == "__main__":
    figures = measure(tuple(map(int, sys.argv[1:])))
    if os.environ.get("PMI_RANK", "0") == "0":
        print(json.dumps(figures))
