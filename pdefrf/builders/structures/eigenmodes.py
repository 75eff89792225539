"""The lowest undamped modes, K φ = λ M φ, also with rigid-body modes and massless rows."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, SuperLU, eigsh, splu

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.status import Status
from pdefrf.builders.structures.matrices import Matrices

# Limit: the modes that a reduction may keep.
MAX_MODES = 500
# Fitted: the dense solver is used up to this many rows, or this many rows for each wanted mode.
DENSE_SIZE, _DENSE_ROWS_PER_MODE = 400, 3
# Derived: six modes may be rigid, and only a seventh shows that they are.
_EXTRA_MODES = 7
# Fitted: the fewest Lanczos vectors. Cost only.
_FEWEST_LANCZOS_VECTORS = 20
# Limit: the restarts of ARPACK, after which the solve fails.
_LANCZOS_RESTARTS = 300
# Fitted: a mode was missed if its shifted eigenvalue is this fraction below the highest one found.
_MISSED_GAP = 1e-6
# Fitted: modes are counted this fraction below the value given, since a round value can make a
# pivot of a matrix of round numbers vanish.
_COUNT_OFFSET = 1.234567e-7

# Shifts σ in K + σM change the modes only through rounding. "Typical" is the median of K_ii / M_ii.
# Fitted: the dense solver's shift, over the typical eigenvalue.
_DENSE_SHIFT = 1e-4
# Fitted: the least first shift of the sparse solver over the typical eigenvalue, when it factorises
# K and when it works with the strains, which lose half as many digits.
_LEAST_SHIFT, _LEAST_SHIFT_WITH_STRAINS = 1e-13, 1e-22
# Fitted: if the shifted eigenvalues span more than this ratio, Lanczos runs again, with a shift of
# this fraction of the highest.
_WIDEST_SPREAD, _SECOND_SHIFT = 1e7, 1e-4
# Fitted: a factorisation is reused if its shift is at least this fraction of the largest allowed.
_REUSABLE_SHIFT = 1e-7
# Fitted: the factor by which a shift grows if K + σM is indefinite. A new shift starts this factor
# below the largest allowed.
_SHIFT_GROWTH = 100
# Fitted: K is refused if K + σM is still indefinite at this fraction of the typical eigenvalue.
_INDEFINITE_SHIFT = 1e-7

# These decide which modes are massless or rigid, and which matrices are refused.
# Fitted: an eigenvalue of M, scaled to a unit diagonal, is negative below the first, and zero up to
# the second.
_NEGATIVE_MASS, _ZERO_MASS = -1e-8, 1e-13
# Fitted: safety factor on ε² |φ|ᵀ|K||φ|, the rounding error of a zero eigenvalue taken as |Gφ|².
_STRAIN_ROUNDING_SAFETY = 1e4
# Fitted: an eigenvalue is trusted if it is this many times its rounding error, and this many times
# the size of the most negative one.
_TRUSTED, _TRUSTED_OVER_NEGATIVE = 1e3, 100
# Fitted: an eigenvalue that is not trusted is rigid below this fraction of the lowest trusted one.
_RIGID_GAP = 1e-4

_INDEFINITE = (
    "the stiffness is not positive semidefinite, so the structure has no undamped modes; "
    "put negative stiffness in the forces"
)

Solver = Callable[[Array], Array]


class Pencil:
    """The eigenvalue problem of one structure, and solves with K + shift M."""

    def __init__(self, matrices: Matrices) -> None:
        self.matrices = matrices
        k, m = matrices.stiffness.diagonal(), matrices.mass.diagonal()
        both = (k > 0) & (m > 0)
        # The median ignores penalty springs and token rotary inertias.
        self._typical = float(np.median(k[both] / m[both])) if both.any() else 1.0
        self._solvers: dict[float, Solver] = {}

    def lowest(self, count: int) -> tuple[Array, Array]:
        """At least `count` eigenvalues, if there are as many, and modes of unit mass as columns.

        The eigenvalue of a rigid-body mode is exactly zero.
        """
        wanted, size = count + _EXTRA_MODES, self.matrices.size
        is_dense = size <= max(DENSE_SIZE, _DENSE_ROWS_PER_MODE * wanted)
        shift, modes = self._dense_modes() if is_dense else self._sparse_modes(wanted)
        modes = modes / np.sqrt(np.sum(modes * (self.matrices.mass @ modes), axis=0))
        values = np.diag(self.matrices.stiffness_in(modes))
        order = np.argsort(values, kind="stable")
        values, modes = values[order], modes[:, order]
        terms = np.sum(np.abs(modes) * (abs(self.matrices.stiffness) @ np.abs(modes)), axis=0)
        cancels = is_dense or self.matrices.strains is None
        noise = EPSILON * (
            shift + (terms if cancels else _STRAIN_ROUNDING_SAFETY * EPSILON * terms)
        )
        return _with_rigid_zero(values, noise), modes

    def count_below(self, value: float) -> int | None:
        """The number of eigenvalues below this one, from one factorisation; None if that fails.

        By Sylvester's law of inertia, it is the number of negative pivots of K − value M.
        """
        factors = _symmetric_factors(self.matrices, -value * (1 - _COUNT_OFFSET))
        return None if factors is None else int(np.count_nonzero(factors.U.diagonal() < 0))

    def solver(self, largest_shift: float) -> tuple[float, Solver]:
        """A shift no larger than this if possible, and a solver for K + shift M."""
        for shift, solve in self._solvers.items():
            if _REUSABLE_SHIFT * largest_shift <= shift <= largest_shift:
                return shift, solve
        return self._factorise(largest_shift / _SHIFT_GROWTH)

    def _dense_modes(self) -> tuple[float, Array]:
        shift = _DENSE_SHIFT * self._typical
        mass = self.matrices.mass.toarray()
        shifted = self.matrices.stiffness.toarray() + shift * mass
        unit = 1 / np.sqrt(np.where(np.diag(mass) > 0, np.diag(mass), 1.0))
        masses = linalg.eigvalsh(unit[:, None] * mass * unit)
        if masses[0] < _NEGATIVE_MASS:
            raise InputError("the mass is not positive semidefinite")
        try:
            # Solving M φ = μ (K + shift M) φ allows a singular mass.
            modes = linalg.eigh(mass, shifted)[1][:, ::-1]
        except linalg.LinAlgError:
            raise InputError(_INDEFINITE) from None
        return shift, modes[:, : np.count_nonzero(masses > _ZERO_MASS)]

    def _sparse_modes(self, count: int) -> tuple[float, Array]:
        size = self.matrices.size
        smallest = _LEAST_SHIFT if self.matrices.strains is None else _LEAST_SHIFT_WITH_STRAINS
        # A beam's lowest eigenvalue is of the order of size⁻⁴ times the typical one.
        shift, solve = self._factorise(self._typical * max(float(size) ** -4, smallest))
        values, modes = self._lanczos(shift, solve, count, np.empty((size, 0)))
        if values[-1] + shift > _WIDEST_SPREAD * abs(values[0] + shift):
            # Rigid-body modes dominate (K + shift M)⁻¹, and rounding then spoils the others.
            shift, solve = self._factorise(_SECOND_SHIFT * values[-1])
            values, modes = self._lanczos(shift, solve, count, np.empty((size, 0)))
        # One Lanczos run can miss copies of a repeated eigenvalue, so deflate and run again.
        while len(values) < self._massive_rows - 1:
            value, mode = self._lanczos(shift, solve, 1, modes)
            if value[0] + shift >= (1 - _MISSED_GAP) * (values[-1] + shift):
                break
            at = np.searchsorted(values, value[0])
            values = np.insert(values, at, value)[:-1]
            modes = np.insert(modes, at, mode[:, 0], axis=1)[:, :-1]
        return shift, modes

    @property
    def _massive_rows(self) -> int:
        return int(np.count_nonzero(self.matrices.mass.diagonal()))

    def _lanczos(
        self, shift: float, solve: Solver, count: int, known: Array
    ) -> tuple[Array, Array]:
        """The lowest modes that are orthogonal to the known ones."""
        mass, size = self.matrices.mass, self.matrices.size
        inertia = mass @ known
        room = self._massive_rows - known.shape[1]

        def deflated(load: Array) -> Array:
            motion = solve(load - inertia @ (known.T @ load))
            return motion - known @ (inertia.T @ motion)

        if room <= count:
            return self._condensed(shift, solve)
        try:
            values, modes = eigsh(
                self.matrices.stiffness,
                count,
                mass,
                sigma=-shift,
                OPinv=LinearOperator((size, size), deflated, dtype=float),
                v0=np.random.default_rng(known.shape[1]).standard_normal(size),
                ncv=min(room, max(2 * count + 1, _FEWEST_LANCZOS_VECTORS)),
                maxiter=_LANCZOS_RESTARTS,
            )
        except ArpackError as error:
            raise SolveError(
                f"the eigenvalue solver failed ({error!s:.80}); check that the mass is positive "
                "semidefinite, or ask for fewer modes"
            ) from None
        order = np.argsort(values)
        return values[order], modes[:, order]

    def _condensed(self, shift: float, solve: Solver) -> tuple[Array, Array]:
        """All modes of a structure that has few masses, from its deflections under them."""
        mass = self.matrices.mass
        loads = mass[:, np.flatnonzero(mass.diagonal())].toarray()
        basis = linalg.qr(solve(loads), mode="economic")[0]
        inertia = basis.T @ (mass @ basis)
        values, mix = linalg.eigh(self.matrices.stiffness_in(basis), inertia)
        return values, basis @ mix

    def _factorise(self, shift: float) -> tuple[float, Solver]:
        if self.matrices.strains is not None:
            solve: Solver | None = _mixed_solver(self.matrices, shift)
        else:
            solve = _definite_solver(self.matrices, shift)
        if solve is not None:
            self._solvers = {shift: solve}
            return shift, solve
        # Matrices exported with few digits have rigid-body eigenvalues a little below zero.
        if shift > _INDEFINITE_SHIFT * self._typical:
            raise InputError(_INDEFINITE)
        return self._factorise(_SHIFT_GROWTH * shift)


def _with_rigid_zero(values: Array, noise: Array) -> Array:
    # A negative eigenvalue shows how far the matrices' own digits can be trusted.
    doubtful = values <= np.maximum(_TRUSTED * noise, -_TRUSTED_OVER_NEGATIVE * values.min())
    # What rounding cannot tell from zero is rigid only if it lies far below all the rest.
    gap = _RIGID_GAP * values[~doubtful].min() if not doubtful.all() else noise.max()
    unclear = doubtful & (np.abs(values) > gap)
    if np.any(values[unclear] < -_TRUSTED * noise[unclear]):
        raise InputError(_INDEFINITE)
    if unclear.any():
        raise SolveError(
            "the stiffness matrix is so ill-conditioned that rounding hides its lowest "
            "eigenfrequencies; use a coarser mesh, or softer links",
            Status.TOLERANCE,
        )
    return np.where(doubtful, 0.0, values)


def _definite_solver(matrices: Matrices, shift: float) -> Solver | None:
    """A solver for K + shift M, or None if that is not positive definite."""
    factors = _symmetric_factors(matrices, shift)
    return factors.solve if factors is not None and factors.U.diagonal().min() > 0 else None


def _symmetric_factors(matrices: Matrices, shift: float) -> SuperLU | None:
    """K + shift M as LDLᵀ, with D on the diagonal of U, or None if a pivot is zero."""
    try:
        factors = splu(
            sparse.csc_array(matrices.stiffness + shift * matrices.mass),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    return factors if np.array_equal(factors.perm_r, factors.perm_c) else None


def _mixed_solver(matrices: Matrices, shift: float) -> Solver:
    """A solver for GᵀG + shift M that keeps the strains as unknowns and never forms GᵀG."""
    scale = sparse.diags_array((matrices.stiffness + shift * matrices.mass).diagonal() ** -0.5)
    strains, size = matrices.strains @ scale, matrices.size
    # A small weight makes the pivoting eliminate with G rather than square it.
    weight = 1 / size**2
    blocks = [
        [shift / weight * (scale @ matrices.mass @ scale), strains.T],
        [strains, -weight * sparse.eye_array(strains.shape[0])],
    ]
    factors = splu(sparse.block_array(blocks, format="csc"))

    def solve(loads: Array) -> Array:
        right = np.zeros((factors.shape[0], *loads.shape[1:]))
        right[:size] = scale @ loads / weight
        return scale @ factors.solve(right)[:size]

    return solve
