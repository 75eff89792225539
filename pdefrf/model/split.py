"""A model's expressions as a linear part and nonlinear forces.

    f(x, u) = offset + A x + B u + E g(C x + D u)

Every model has such a split, with C = I at worst. The fewer rows C has, the less there is to
iterate on. States, inputs, arguments and results run along the last axis of every array, and
``u=None`` stands for inputs that are zero.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.functions import Smoothness
from pdefrf.model.nonlinearity import Nonlinearity, StaticNonlinearity
from pdefrf.model.plant import StateSpace
from pdefrf.model.symbolic_split import SymbolicSplit


@dataclass(frozen=True, eq=False)
class Split:
    """The split in numbers. Calling it gives f(x, u)."""

    offset: Array
    matrices: StateSpace
    nonlinearity: Nonlinearity
    symbolic: SymbolicSplit

    @classmethod
    def at(cls, symbolic: SymbolicSplit, parameters: Sequence[float]) -> "Split":
        """The split for these values of the parameters."""
        values = list(np.array(parameters, dtype=float))
        nonlinearity = StaticNonlinearity(symbolic.formulas, values)
        return cls(*symbolic.matrices(values), nonlinearity, symbolic)

    # Sizes and structure

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.offset)

    @property
    def force_count(self) -> int:
        return self.matrices.E.shape[1]

    @property
    def argument_count(self) -> int:
        return len(self.matrices.C)

    @property
    def pointwise(self) -> StaticNonlinearity:
        return self.nonlinearity.pointwise

    @cached_property
    def active(self) -> Array:
        """Marks the forces that have a coefficient other than zero."""
        return np.any(self.matrices.E != 0, axis=0)

    @cached_property
    def row_smoothness(self) -> Array:
        """Each row's `Smoothness`: that of the roughest force in it."""
        of_terms = np.where(self.matrices.E != 0, self.nonlinearity.smoothness, Smoothness.SMOOTH)
        return of_terms.min(axis=1, initial=Smoothness.SMOOTH)

    @cached_property
    def smoothness(self) -> Smoothness:
        """That of the roughest row."""
        return Smoothness(self.row_smoothness.min(initial=Smoothness.SMOOTH))

    @property
    def is_kinked(self) -> bool:
        """Whether some row or its slope can jump."""
        return self.smoothness < Smoothness.SMOOTH

    @property
    def jumps(self) -> Array:
        """Marks the rows that can jump."""
        return self.row_smoothness == Smoothness.JUMP

    @property
    def is_odd(self) -> bool:
        """Whether f(−x, −u) = −f(x, u) follows from the form of the expressions."""
        return bool(self.nonlinearity.is_odd[self.active].all() and not self.offset.any())

    # Values and derivatives

    def __call__(self, x: Array, u: Array | None = None) -> Array:
        with np.errstate(all="ignore"):
            return self.of_terms(x, u, self.g(self.arguments(x, u)))

    def over_period(self, x: Array, u: Array) -> Array:
        """f at equal steps of whole periods, with shape (..., phases, rows)."""
        with np.errstate(all="ignore"):
            return self.of_terms(x, u, _stacked(self.nonlinearity.forces, self.arguments(x, u)))

    def of_terms(self, x: Array, u: Array | None, g: Array) -> Array:
        """offset + A x + B u + E g, for any g."""
        A, B, E, _, _ = self.matrices
        linear = self.offset + x @ A.T
        return (linear if u is None else linear + _product(u, B)) + g @ E.T

    def term_sizes(self, x: Array, u: Array | None = None, g: Array | None = None) -> Array:
        """The sum of the magnitudes of each row's terms: the scale of its rounding error."""
        A, B, E, _, _ = self.matrices
        g = self.g(self.arguments(x, u)) if g is None else g
        linear = np.abs(x) @ np.abs(A.T) + (0 if u is None else _product(np.abs(u), np.abs(B)))
        return np.abs(self.offset) + linear + np.abs(g) @ np.abs(E.T)

    def arguments(self, x: Array, u: Array | None = None) -> Array:
        """z = C x + D u."""
        z = x @ self.matrices.C.T
        return z if u is None else z + _product(u, self.matrices.D)

    def argument_sizes(self, state_sizes: Array) -> Array:
        """|C| times the sizes of the states."""
        return state_sizes @ np.abs(self.matrices.C.T)

    def g(self, z: Array) -> Array:
        """The forces, with shape (..., forces)."""
        return _stacked(self.pointwise.forces, z)

    def slopes(self, z: Array) -> Array:
        """dg/dz, with shape (..., forces, arguments)."""
        slopes = np.zeros((*z.shape[:-1], self.force_count, self.argument_count))
        for (i, j), value in self.pointwise.slopes(np.moveaxis(z, -1, 0)).items():
            slopes[..., i, j] = value
        return slopes

    def jacobian(self, x: Array, u: Array | None = None) -> Array:
        """df/dx, with shape (..., rows, states)."""
        with np.errstate(all="ignore"):
            return self.jacobian_with(self.slopes(self.arguments(x, u)))

    def jacobian_with(self, slopes: Array) -> Array:
        """A + E K C, for any matrices K in place of dg/dz."""
        A, _, E, C, _ = self.matrices
        return A + E @ slopes @ C

    def input_jacobian(self, x: Array, u: Array | None = None) -> Array:
        """df/du, with shape (..., rows, inputs)."""
        _, B, E, _, D = self.matrices
        with np.errstate(all="ignore"):
            return B + E @ (self.slopes(self.arguments(x, u)) @ D)

    # Along one orbit (points, states). Path following evaluates thousands of short orbits, on
    # which NumPy's calls cost more than the arithmetic, so these make as few as possible.

    def values_along(self, x: Array, u: Array) -> Array:
        """The same as calling the split."""
        (of_terms, of_variables), n = self._stacked_matrices, x.shape[1]
        variables = n + u.shape[1]
        terms = np.empty((len(of_terms), len(x)))
        terms[:n], terms[n:variables], terms[-1] = x.T, u.T, 1.0
        forces = self.nonlinearity.forces(of_variables.dot(terms[:variables]))
        for row, g in enumerate(forces, start=variables):
            terms[row] = g
        return terms.T.dot(of_terms)

    def jacobians_along(self, x: Array, u: Array) -> Array:
        """`jacobian`, with zero for an infinite slope such as that of sqrt at 0."""
        basis, (A, _, _, C, D) = self.jacobian_basis, self.matrices
        factors = np.ones((len(basis), len(x)))
        slopes = self.pointwise.slopes(C.dot(x.T) + D.dot(u.T))
        for row, slope in enumerate(slopes.values(), start=1):
            factors[row] = slope
        factors[~np.isfinite(factors)] = 0.0
        return factors.T.dot(basis.reshape(len(basis), -1)).reshape(len(x), *A.shape)

    @cached_property
    def jacobian_basis(self) -> Array:
        """A, and then the matrix that each entry of dg/dz multiplies."""
        A, _, E, C, _ = self.matrices
        return np.array([A, *(np.outer(E[:, i], C[j]) for i, j in self.pointwise.pattern)])

    @cached_property
    def _stacked_matrices(self) -> tuple[Array, Array]:
        """The factors of f on (x, u, g, 1), and those of z on (x, u)."""
        A, B, E, C, D = self.matrices
        return np.vstack([A.T, B.T, E.T, self.offset]), np.hstack([C, D])

    # Splits that are derived from this one

    def ramped(self, widths: Iterable[float]) -> "Split":
        """With a ramp of the given half width in place of each sign()."""
        return replace(self, nonlinearity=self.pointwise.ramped(widths))

    def with_growth(self, rate: float, centre: Array) -> "Split":
        """f + rate (x − centre)."""
        matrices = self.matrices._replace(A=self.matrices.A + rate * np.eye(self.size))
        return replace(self, offset=self.offset - rate * centre, matrices=matrices)

    def rescaled(
        self, origin: Array, scales: Array, row_scales: Array, count: int
    ) -> Callable[[Array, Array], Array]:
        """(y, u) ↦ f(origin + scales y, u) / row_scales, for ``count`` states y at one instant.

        An integrator calls this millions of times, so all that is constant is multiplied out.
        """
        (A, B, E, C, D), n, g = self.matrices, self.size, self.pointwise.forces
        rows = np.append(1 / row_scales, np.ones(len(C)))
        linear = np.vstack([A, C]) * rows[:, None]
        constant = linear @ origin + np.append(self.offset, np.zeros(len(C))) * rows
        of_states, of_inputs = (linear * scales).T, np.vstack([B, D]).T * rows
        of_forces, forces = (E / row_scales[:, None]).T, np.empty((self.force_count, count))

        def rates(y: Array, u: Array) -> Array:
            terms = y @ of_states
            terms += constant + u.dot(of_inputs)
            for row, values in zip(forces, g(terms.T[n:]), strict=True):
                row[:] = values
            return terms[:, :n] + forces.T @ of_forces

        return rates

    def with_arguments_of(self, other: "Split", rows: Array) -> "Split":
        """The marked rows of this split, followed by the arguments of another."""
        A, B, E, C, D = self.matrices
        q = other.argument_count
        matrices = StateSpace(
            np.vstack([A[rows], other.matrices.C]),
            np.vstack([B[rows], other.matrices.D]),
            np.vstack([E[rows], np.zeros((q, self.force_count))]),
            C,
            D,
        )
        return replace(self, offset=np.append(self.offset[rows], np.zeros(q)), matrices=matrices)


def _product(u: Array, matrix: Array) -> Array:
    """u @ matrix.T. For a single input, broadcasting is several times as fast."""
    return u * matrix[:, 0] if matrix.shape[1] == 1 else u @ matrix.T


def _stacked(forces: Callable[[Array], list[Array]], z: Array) -> Array:
    """The forces along a last axis, for arguments along a last axis."""
    listed = forces(np.moveaxis(z, -1, 0))
    values = np.empty((*z.shape[:-1], len(listed)))
    for i, value in enumerate(listed):
        values[..., i] = value
    return values
