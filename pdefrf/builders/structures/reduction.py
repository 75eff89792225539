"""Component mode synthesis with free-interface or fixed-interface modes (Fey 1992, ch. 2)."""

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
_FREE_MARGIN = 2
# Fitted: the same for fixed-interface modes, which converge more slowly. The errors reached 3 % at
# 2; at 5 they stay under 0.25 %, and under 0.1 % from the fourth mode on.
_FIXED_MARGIN = 5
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

_MASSLESS_INTERFACE = "the interface can move without moving any mass; attach a mass to it"


def free_interface_basis(
    matrices: Matrices, interface: Array, count: int | None, cutoff: float | None
) -> tuple[Array, Array]:
    """The eigenvalues and modes of the reduced structure: those kept, then the artificial ones.

    Args:
        interface: As columns, the loads whose static response is to stay exact.
        count, cutoff: How many modes to keep, or the frequency up to which to be accurate.
    """
    pencil = Pencil(matrices)
    values, kept, next_value = _kept_modes(pencil, count, cutoff, _FREE_MARGIN)
    if len(values) == matrices.size:
        return values, kept
    # Even with every mode kept, massless rows have a flexibility of their own.
    residual = residual_flexibility(pencil, kept, next_value, interface)
    artificial, shapes = _diagonalised(matrices, residual, next_value, interface, kept)
    if len(values) + len(artificial) == 0:
        raise InputError("nothing is left: keep at least one mode, or name an interface")
    return np.concatenate([values, artificial]), np.hstack([kept, shapes])


def fixed_interface_basis(
    matrices: Matrices, interface: Array, count: int | None, cutoff: float | None
) -> tuple[Array, Array]:
    """The same for the basis of Craig and Bampton (1968).

    That holds the lowest modes with the interface held, and for each name of the interface a
    constraint mode: the static shape that moves it alone.
    """
    if not interface.size:
        return free_interface_basis(matrices, interface, count, cutoff)
    if (used := np.count_nonzero(interface.any(axis=1))) > MAX_JOINED_ROWS:
        raise InputError(
            f"interface: it involves {used:,} rows, and at most {MAX_JOINED_ROWS:,} can be held; "
            "leave out distributed loads, or use free-interface modes"
        )
    directions = interface / linalg.norm(interface, axis=0)
    moved = linalg.orth(directions, rcond=_REDUNDANT_PIVOT)
    if moved.shape[1] == matrices.size:
        raise InputError("interface: it holds every coordinate, so there is nothing to reduce")
    inside = null_space(sparse.csr_array(directions.T))
    pencil = Pencil(matrices.constrained(inside))
    _, kept, next_value = _kept_modes(pencil, count, cutoff, _FIXED_MARGIN)
    shapes = moved
    if kept.shape[1] < inside.shape[1]:
        # The share of the kept modes may be left out of the shapes, as the basis holds those too.
        # The first pass starts from spikes of great energy, and the second removes their rounding.
        for _ in range(2):
            loads = inside.T @ matrices.elastic_forces(shapes)
            shapes = shapes - inside @ residual_flexibility(pencil, kept, next_value, loads)
    return _ritz_modes(matrices, np.hstack([inside @ kept, shapes]))


REDUCTIONS = {"free-interface": free_interface_basis, "fixed-interface": fixed_interface_basis}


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


def _kept_modes(
    pencil: Pencil, count: int | None, cutoff: float | None, margin: float
) -> tuple[Array, Array, float]:
    """The eigenvalues and modes to keep, and the next eigenvalue, or the last if there is none."""
    if count is None:
        assert cutoff is not None
        highest = (margin * cutoff) ** 2
        values, modes = _modes_beyond(pencil, highest)
        count = int(np.count_nonzero(values <= highest))
    else:
        values, modes = pencil.lowest(count + 1)
    if count > len(values):
        raise InputError(f"modes: the structure has only {len(values)}, not {count}")
    if count < (rigid := np.count_nonzero(values == 0)):
        raise InputError(f"modes: keep at least the {rigid} rigid-body modes, which count too")
    return values[:count], modes[:, :count], values[min(count, len(values) - 1)] or 1.0


def _modes_beyond(pencil: Pencil, value: float) -> tuple[Array, Array]:
    """All modes up to this eigenvalue, and the next if there is one."""
    below = pencil.count_below(value) or 0
    while below <= MAX_MODES:
        values, modes = pencil.lowest(below + 1)
        if values[-1] > value or len(values) <= below:
            return values, modes
        # Rounding spoils the count in an ill-conditioned stiffness.
        below = len(values) if len(values) > MAX_MODES else min(2 * len(values), MAX_MODES)
    raise InputError(
        f"cutoff: it needs at least {below:,} modes, more than the limit of {MAX_MODES} modes; "
        f"they are kept up to {np.sqrt(value):g} rad/s"
    )


def _ritz_modes(matrices: Matrices, basis: Array) -> tuple[Array, Array]:
    """Eigenvalues and modes in the span of a basis that holds every rigid-body motion."""
    pencil = Pencil(matrices)
    values, modes = pencil.lowest(1)
    while values[-1] == 0 and len(values) < basis.shape[1]:
        values, modes = pencil.lowest(2 * len(values))
    rigid = modes[:, values == 0]
    if rigid.shape[1] >= basis.shape[1]:
        return values[: rigid.shape[1]], rigid
    # The rigid modes are split off first, so that their eigenvalues stay exactly zero.
    masses = np.sum(basis * (matrices.mass @ basis), axis=0)
    if masses.min() <= 0:
        raise InputError(_MASSLESS_INTERFACE)
    basis = basis / np.sqrt(masses)
    basis = basis @ linalg.qr(basis.T @ (matrices.mass @ rigid))[0][:, rigid.shape[1] :]
    elastic, shapes = _elastic_modes(matrices, basis, float(values[values > 0][0]))
    return np.concatenate([values[: rigid.shape[1]], elastic]), np.hstack([rigid, shapes])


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
    return _elastic_modes(matrices, basis, next_value)


def _elastic_modes(matrices: Matrices, basis: Array, reference: float) -> tuple[Array, Array]:
    """Eigenvalues and modes in the span of a basis that holds no rigid-body motion.

    Args:
        reference: An eigenvalue of the size of the lowest, by which massless motions are told.
    """
    masses, mix = linalg.eigh(basis.T @ (matrices.mass @ basis), matrices.stiffness_in(basis))
    if masses[0] * reference < _MASSLESS_RATIO:
        raise InputError(_MASSLESS_INTERFACE)
    return 1 / masses[::-1], (basis @ mix / np.sqrt(masses))[:, ::-1]
