"""A structure's equations of motion, as a first-order system in matrices."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.structures.eigenmodes import Pencil
from pdefrf.builders.structures.matrices import Matrices, Sparse
from pdefrf.builders.structures.reduction import modal_matrices
from pdefrf.model.equations import MAX_STATES
from pdefrf.model.matrix_form import MatrixForm
from pdefrf.model.text import Coefficient

_MASSLESS = "the mass matrix is not positive definite; if some rows are massless, reduce first"


def equations_of_motion(
    matrices: Matrices,
    dofs: Mapping[str, Sparse],
    forces: Mapping[str, str],
    damping_ratio: Coefficient,
) -> tuple[MatrixForm, dict[str, str]]:
    """The equations, and the definitions of the forces, the named motions and the damping.

    Each force is written once, in terms of the named motions, so that the solvers find as few
    nonlinear arguments as there are nonlinear degrees of freedom.
    """
    if 2 * matrices.size > MAX_STATES:
        raise InputError(
            f"{matrices.size:,} degrees of freedom pass the limit of {MAX_STATES // 2} for a "
            "system; reduce the structure first (`modes` or `cutoff`)"
        )
    rows = {name: row.toarray()[0] for name, row in dofs.items()}
    names = _physical_names(rows, matrices.size)
    if names is None:
        values, modes = _all_modes(matrices, rows)
        matrices = modal_matrices(matrices, values, modes)
        rows = {name: row @ modes for name, row in rows.items()}
        names = [f"q{number + 1}" for number in range(matrices.size)]
        for name in rows.keys() & names:
            raise InputError(f"{name!r} is the name of a modal coordinate; choose another")
    velocities = [f"{name}_dot" for name in names]
    for name in rows.keys() & {f"{n}_{end}" for n in (*rows, *names) for end in ("dot", "force")}:
        raise InputError(f"{name!r} is the name of a velocity or a force; choose another")
    # The states alternate: each coordinate, and then its velocity.
    states = [state for pair in zip(names, velocities, strict=True) for state in pair]
    signals = {}
    for name in (name for name in rows if name not in names):
        signals[name], signals[f"{name}_dot"] = np.kron(rows[name], np.eye(2))

    loads = [-matrices.stiffness.toarray(), -matrices.damping.toarray()]
    loads += [rows[name][:, None] for name in forces]
    terms = [*names, *velocities, *(f"{name}_force" for name in forces)]
    table = _accelerations(matrices, np.hstack(loads))
    if damping_ratio != 0:
        table = np.hstack([table, -_critical_damping(matrices)])
        terms += [f"modal_damping*{velocity}" for velocity in velocities]
    rates = np.stack([np.eye(len(table), len(terms), k=matrices.size), table], axis=1).reshape(
        len(states), -1
    )
    form = MatrixForm(states, terms, rates, signals)
    definitions = {f"{name}_force": force for name, force in forces.items()} | form.definitions()
    if damping_ratio != 0:
        definitions["modal_damping"] = str(damping_ratio)
    return form, definitions


def _physical_names(rows: Mapping[str, Array], size: int) -> list[str] | None:
    """The name of each coordinate, if every one of them has a name."""
    names: dict[int, str] = {}
    for name, row in rows.items():
        if np.count_nonzero(row) == 1 and row.sum() == 1:
            names.setdefault(int(row.argmax()), name)
    return [names[index] for index in range(size)] if len(names) == size else None


def _all_modes(matrices: Matrices, rows: Mapping[str, Array]) -> tuple[Array, Array]:
    """Every mode, with the sign that moves the first named degree of freedom forwards."""
    values, modes = Pencil(matrices).lowest(matrices.size)
    if len(values) < matrices.size:
        raise InputError(_MASSLESS)
    leading = next(iter(rows.values()), np.ones(matrices.size)) @ modes
    return values, modes * np.where(leading < 0, -1.0, 1.0)


def _accelerations(matrices: Matrices, loads: Array) -> Array:
    try:
        return linalg.cho_solve(linalg.cho_factor(matrices.mass.toarray()), loads)
    except linalg.LinAlgError:
        raise InputError(_MASSLESS) from None


def _critical_damping(matrices: Matrices) -> Array:
    """M⁻¹C for the C that gives every mode a damping ratio of one."""
    values, modes = _all_modes(matrices, {})
    return (modes * 2 * np.sqrt(values)) @ (matrices.mass @ modes).T
