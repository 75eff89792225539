"""Component mode synthesis with free-interface modes and residual flexibility (Fey 1992, ch. 2)."""

import numpy as np
from scipy import linalg, sparse

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.status import Status
from pdefrf.builders.structures.eigenmodes import MAX_MODES, Pencil
from pdefrf.builders.structures.matrices import Matrices, Sparse

MAX_JOINED_ROWS = 2000
# Keeping modes only up to the cut-off left errors of several per cent just below it in coupled
# beams. With this factor they stay under 0.1 %.
CUTOFF_MARGIN = 2
_STATIC_STEPS = 60


def reduction_basis(
    matrices: Matrices, interface: Array, count: int | None, cutoff: float | None
) -> tuple[Array, Array]:
    """The eigenvalues and modes of the reduced structure: those kept, then the artificial ones.

    Args:
        interface: As columns, the loads whose static response is to stay exact.
        count, cutoff: How many modes to keep, or the frequency up to which to be accurate.
    """
    pencil = Pencil(matrices)
    if count is None:
        assert cutoff is not None
        highest = (CUTOFF_MARGIN * cutoff) ** 2
        values, modes = _modes_beyond(pencil, highest)
        count = int(np.count_nonzero(values <= highest))
    else:
        values, modes = pencil.lowest(count + 1)
    if count > len(values):
        raise InputError(f"modes: the structure has only {len(values)}, not {count}")
    if count < (rigid := np.count_nonzero(values == 0)):
        raise InputError(f"modes: keep at least the {rigid} rigid-body modes, which count too")
    if count == matrices.size:
        return values, modes
    # Even with every mode kept, massless rows have a flexibility of their own.
    kept, next_value = modes[:, :count], values[min(count, len(values) - 1)] or 1.0
    residual = residual_flexibility(pencil, kept, next_value, interface)
    artificial, shapes = _diagonalised(matrices, residual, next_value, interface, kept)
    if count + len(artificial) == 0:
        raise InputError("nothing is left: keep at least one mode, or name an interface")
    return np.concatenate([values[:count], artificial]), np.hstack([kept, shapes])


def residual_flexibility(pencil: Pencil, kept: Array, next_value: float, loads: Array) -> Array:
    """The static deflections under the loads, less the share of the kept modes.

    The kept modes are taken out of the loads, not out of the deflections: nothing cancels, and a
    free structure is loaded in equilibrium with its own inertia.
    """
    mass = pencil.matrices.mass
    inertia = mass @ kept
    balanced = loads - inertia @ (kept.T @ loads)
    shift, solve = pencil.solver(next_value / 100)
    # K may be singular, so iterate with K + shift M. The error shrinks by this factor each time.
    rate = shift / (shift + next_value)
    steps = int(np.log(1e-16) / np.log(rate)) + 1
    if steps > _STATIC_STEPS:
        raise SolveError(
            "the stiffness is too ill-conditioned for a static solve", Status.TOLERANCE
        )
    deflections = np.zeros_like(loads)
    for _ in range(steps):
        deflections = solve(balanced + shift * (mass @ deflections))
        deflections -= kept @ (inertia.T @ deflections)
    return deflections


def modal_matrices(matrices: Matrices, values: Array, modes: Array) -> Matrices:
    """The matrices in the coordinates of modes of unit mass."""
    damping = modes.T @ (matrices.damping @ modes)
    # Proportional damping is diagonal but for rounding, which would only lengthen the equations.
    root = np.sqrt(np.abs(np.diag(damping)))
    damping[np.abs(damping) < 1e-11 * np.outer(root, root)] = 0.0
    return Matrices(
        sparse.eye_array(len(values), format="csr"),
        sparse.csr_array(damping),
        sparse.diags_array(values, format="csr"),
        sparse.diags_array(np.sqrt(values), format="csr"),
    )


def null_space(constraints: Sparse) -> Sparse:
    """A sparse basis of the q with constraints q = 0, by eliminating one coordinate for each."""
    size, used = constraints.shape[1], np.unique(constraints.nonzero()[1])
    if len(used) > MAX_JOINED_ROWS:
        raise InputError(
            f"the joint involves {len(used):,} rows, above the limit of {MAX_JOINED_ROWS:,}; "
            "reduce the parts first"
        )
    block = constraints[:, used].toarray()
    block /= np.abs(block).max(axis=1, keepdims=True)
    triangle, order = linalg.qr(block, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > 1e-12)
    if rank == size:
        raise InputError("the joint leaves nothing free to move; keep more modes")
    following = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    eliminated, leading = used[order[:rank]], used[order[rank:]]
    rows, columns = np.meshgrid(eliminated, leading, indexing="ij")
    links = sparse.csr_array((following.ravel(), (rows.ravel(), columns.ravel())), (size, size))
    return (sparse.eye_array(size, format="csr") + links)[:, np.delete(np.arange(size), eliminated)]


def _modes_beyond(pencil: Pencil, value: float) -> tuple[Array, Array]:
    count = 12
    while True:
        values, modes = pencil.lowest(count)
        if np.count_nonzero(values <= value) > MAX_MODES:
            raise InputError(f"cutoff: it needs more than the limit of {MAX_MODES} modes")
        if values[-1] > value or len(values) < count:
            return values, modes
        count = min(2 * len(values), MAX_MODES + 1)


def _diagonalised(
    matrices: Matrices, residual: Array, next_value: float, loads: Array, kept: Array
) -> tuple[Array, Array]:
    """Eigenvalues and modes in the span of the residual deflections, without dependent ones."""
    work = np.sum(loads * residual, axis=0)
    # A load that the kept modes carry alone leaves only rounding.
    matters = work > 1e-20 * np.sum((kept.T @ loads) ** 2, axis=0) / next_value
    if not matters.any():
        return np.empty(0), residual[:, :0]
    residual = residual[:, matters] / np.sqrt(work[matters])
    energies, mix = linalg.eigh(matrices.stiffness_in(residual))
    independent = energies > 1e-12
    basis = residual @ (mix[:, independent] / np.sqrt(energies[independent]))
    masses, mix = linalg.eigh(basis.T @ (matrices.mass @ basis), matrices.stiffness_in(basis))
    if masses[0] * next_value < 1e-14:
        raise InputError("the interface can move without moving any mass; attach a mass to it")
    return 1 / masses[::-1], (basis @ mix / np.sqrt(masses))[:, ::-1]
