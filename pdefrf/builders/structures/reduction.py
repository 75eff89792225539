"""Component mode synthesis with free-interface modes and residual flexibility (Fey 1992, ch. 2)."""

import numpy as np
from scipy import linalg, sparse

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.status import Status
from pdefrf.builders.structures.eigenmodes import MAX_MODES, Pencil
from pdefrf.builders.structures.matrices import Matrices, Sparse

# Limit: the rows that a joint involves, which a dense QR factorisation eliminates.
MAX_JOINED_ROWS = 2000
# Fitted: a joint's constraint is redundant if its pivot, with rows scaled to one, is below this.
_REDUNDANT_PIVOT = 1e-12

# Fitted: modes are kept up to this multiple of the cut-off. At 1, coupled beams had errors of
# several per cent just below the cut-off; at 2 they stay under 0.1 %.
CUTOFF_MARGIN = 2
# Fitted: the modes first asked for on the way to a cut-off; the number then doubles. Cost only.
_FIRST_MODE_COUNT = 12
# Fitted: off-diagonal modal damping below this fraction of √(c_ii c_jj) is dropped as rounding.
_DAMPING_ROUNDING = 1e-11

# Fitted: the static iteration asks for a shift this many times below the first omitted eigenvalue,
# so that each step gains two digits. Cost only.
_SHIFT_SEPARATION = 100
# Derived: the static iteration reduces its error to the unit roundoff, ε/2.
_STATIC_ERROR = 1e-16
# Limit: a static iteration that would need more steps is refused.
_STATIC_STEPS = 60

# Fitted: a load gets no artificial mode if its residual flexibility is below this fraction of
# Σ (φᵀf)² / λ, over the kept modes φ and with the first omitted eigenvalue λ.
_NEGLIGIBLE_WORK = 1e-20
# Fitted: a combination of deflections of unit energy is dropped as dependent below this energy.
_DEPENDENT_ENERGY = 1e-12
# Fitted: an artificial mode is refused as massless if λ over its eigenvalue is below this.
_MASSLESS_RATIO = 1e-14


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
    shift, solve = pencil.solver(next_value / _SHIFT_SEPARATION)
    # K may be singular, so iterate with K + shift M. The error shrinks by this factor each time.
    rate = shift / (shift + next_value)
    steps = int(np.log(_STATIC_ERROR) / np.log(rate)) + 1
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
    damping[np.abs(damping) < _DAMPING_ROUNDING * np.outer(root, root)] = 0.0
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
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > _REDUNDANT_PIVOT)
    if rank == size:
        raise InputError("the joint leaves nothing free to move; keep more modes")
    following = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    eliminated, leading = used[order[:rank]], used[order[rank:]]
    rows, columns = np.meshgrid(eliminated, leading, indexing="ij")
    links = sparse.csr_array((following.ravel(), (rows.ravel(), columns.ravel())), (size, size))
    return (sparse.eye_array(size, format="csr") + links)[:, np.delete(np.arange(size), eliminated)]


def _modes_beyond(pencil: Pencil, value: float) -> tuple[Array, Array]:
    count = _FIRST_MODE_COUNT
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
    matters = work > _NEGLIGIBLE_WORK * np.sum((kept.T @ loads) ** 2, axis=0) / next_value
    if not matters.any():
        return np.empty(0), residual[:, :0]
    residual = residual[:, matters] / np.sqrt(work[matters])
    energies, mix = linalg.eigh(matrices.stiffness_in(residual))
    independent = energies > _DEPENDENT_ENERGY
    basis = residual @ (mix[:, independent] / np.sqrt(energies[independent]))
    masses, mix = linalg.eigh(basis.T @ (matrices.mass @ basis), matrices.stiffness_in(basis))
    if masses[0] * next_value < _MASSLESS_RATIO:
        raise InputError("the interface can move without moving any mass; attach a mass to it")
    return 1 / masses[::-1], (basis @ mix / np.sqrt(masses))[:, ::-1]
