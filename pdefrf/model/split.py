"""A model's expressions as a linear part and nonlinear forces.

    f(x, u) = offset + A x + B u + E g(C x + D u)

Every model has such a split, with C = I at worst. The fewer rows C has, the less there is to
iterate on. States, inputs, arguments and results run along the last axis of every array, and
``u=None`` stands for inputs that are zero.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.delays import Delays, History
from pdefrf.model.elements import Law
from pdefrf.model.functions import Smoothness
from pdefrf.model.nonlinearity import Nonlinearity, StaticNonlinearity
from pdefrf.model.plant import StateSpace
from pdefrf.model.symbolic_split import SymbolicSplit
from pdefrf.numerics import native


class Memory(NamedTuple):
    """The elements with memory, whose outputs are the last states.

    Attributes:
        laws, settings: Each one's `Law`, and its half-width or rate.
        depth: The most that lie within each other's arguments.
        with_arguments: The rates, with each element's argument as its row.
    """

    laws: Array
    settings: Array
    depth: int
    with_arguments: "Split"


@dataclass(frozen=True, eq=False)
class Split:
    """The split in numbers. Calling it gives f(x, u).

    Attributes:
        input_smoothness: That of each input in time, which the rows inherit.
        state_smoothness: Likewise of the last states, which are the outputs of elements.
        delays, memory: If these are a model's rates, the rows that are only stand-ins.
    """

    offset: Array
    matrices: StateSpace
    nonlinearity: Nonlinearity
    symbolic: SymbolicSplit
    input_smoothness: tuple[Smoothness, ...]
    state_smoothness: tuple[Smoothness, ...] = ()
    delays: Delays | None = None
    memory: "Memory | None" = None

    @classmethod
    def at(
        cls, symbolic: SymbolicSplit, parameters: Sequence[float], inputs: tuple[Smoothness, ...]
    ) -> "Split":
        """The split for these values of the parameters."""
        values = list(np.array(parameters, dtype=float))
        nonlinearity = StaticNonlinearity(symbolic.formulas, values)
        return cls(*symbolic.matrices(values), nonlinearity, symbolic, inputs)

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
        """Each row's `Smoothness`: that of the roughest force, input or element in it."""
        A, B, E, C, D = self.matrices
        forces, inputs = np.array(self.nonlinearity.smoothness), self.input_smoothness
        if count := len(self.state_smoothness):
            B, D = np.c_[B, A[:, -count:]], np.c_[D, C[:, -count:]]
            inputs += self.state_smoothness
        for i, j in self.pointwise.pattern if min(inputs) < Smoothness.SMOOTH else ():
            forces[i] = np.where(D[j] != 0, inputs, Smoothness.SMOOTH).min(initial=forces[i])
        of_terms = np.where(np.c_[E, B] != 0, np.append(forces, inputs), Smoothness.SMOOTH)
        return of_terms.min(axis=1, initial=Smoothness.SMOOTH)

    @cached_property
    def smoothness(self) -> Smoothness:
        """That of the roughest row."""
        return Smoothness(self.row_smoothness.min(initial=Smoothness.SMOOTH))

    @cached_property
    def is_kinked(self) -> bool:
        """Whether some row or its slope can jump."""
        return self.smoothness < Smoothness.SMOOTH

    @cached_property
    def is_polynomial(self) -> bool:
        return self.pointwise.formulas.is_polynomial or not self.active.any()

    @property
    def jumps(self) -> Array:
        """Marks the rows that can jump."""
        return self.row_smoothness == Smoothness.JUMP

    @cached_property
    def has_switches(self) -> bool:
        """Whether a force jumps by itself, and not only with an input."""
        return bool(np.any(self.nonlinearity.smoothness[self.active] == Smoothness.JUMP))

    @cached_property
    def has_events(self) -> bool:
        """Whether a motion can stick or switch, so that its samples alone do not tell its rates."""
        return self.memory is not None or self.has_switches

    @cached_property
    def may_stick(self) -> bool:
        """Whether a sign() feeds back on its own argument through one state, as friction does."""
        jumps, (_, _, E, C, _) = self.nonlinearity.smoothness == Smoothness.JUMP, self.matrices
        return any(jumps[i] and C[j] @ E[:, i] != 0 for i, j in self.pointwise.pattern)

    @property
    def needs_histories(self) -> bool:
        """Whether there are delays beside something that only integration in time can follow."""
        return bool(self.delays and (self.memory or self.may_stick))

    @cached_property
    def is_driven(self) -> Array:
        """Marks the states that an input reaches, if these are a model's rates."""
        return self._reached(self._links[:, self.size :].any(axis=1))

    @cached_property
    def is_self_driven(self) -> Array:
        """Likewise those that a force or an element reaches; or all, in a linear model."""
        sources = self.matrices.E.any(axis=1)
        sources[self.size - self.memory_count :] = True
        return self._reached(sources) if sources.any() else ~sources

    @cached_property
    def _links(self) -> Array:
        """Marks the states and then the inputs on which each row depends."""
        A, B, E, C, D = (matrix != 0 for matrix in self.matrices)
        links, arguments = np.c_[A, B], np.c_[C, D]
        for i, j in self.pointwise.pattern:
            links[E[:, i]] |= arguments[j]
        return links

    def _reached(self, sources: Array) -> Array:
        reached = new = sources
        while new.any():
            new = self._links[:, np.flatnonzero(new)].any(axis=1) & ~reached
            reached = reached | new
        return reached

    @property
    def memory_count(self) -> int:
        """The last so many states are the outputs of elements with memory."""
        return len(self.memory.laws) if self.memory else 0

    def states_of(self, law: Law) -> Array:
        """Marks the outputs of the elements with memory that obey it."""
        laws = self.memory.laws if self.memory else np.zeros(0)
        return np.append(np.zeros(self.size - len(laws), bool), laws == law)

    @cached_property
    def is_play(self) -> Array:
        return self.states_of(Law.PLAY)

    @cached_property
    def is_relay(self) -> Array:
        """Marks the states that are +1 or −1."""
        return self.states_of(Law.RELAY)

    @cached_property
    def is_odd(self) -> bool:
        """Whether f(−x, −u) = −f(x, u) follows from the form of the expressions."""
        return bool(self.nonlinearity.is_odd[self.active].all() and not self.offset.any())

    # Values and derivatives

    @cached_property
    def compiled(self) -> "native.Split":
        """The linear parts, for the compiled kernels."""
        return native.split(self.offset, *self.matrices)

    def __call__(self, x: Array, u: Array | None = None) -> Array:
        return native.values(self.compiled, self.pointwise.program, *self._alike(x, u))

    def of_terms(self, x: Array, u: Array | None, g: Array) -> Array:
        """offset + A x + B u + E g, for any g."""
        A, B, E, _, _ = self.matrices
        linear = self.offset + x @ A.T
        return (linear if u is None else linear + _product(u, B)) + g @ E.T

    def term_sizes(self, x: Array, u: Array | None = None, g: Array | None = None) -> Array:
        """The sum of the magnitudes of each row's terms: the scale of its rounding error."""
        if g is None:
            return native.term_sizes(self.compiled, self.pointwise.program, *self._alike(x, u))
        A, B, E, _, _ = self.matrices
        linear = np.abs(x) @ np.abs(A.T) + (0 if u is None else _product(np.abs(u), np.abs(B)))
        return np.abs(self.offset) + linear + np.abs(g) @ np.abs(E.T)

    def arguments(self, x: Array, u: Array | None = None) -> Array:
        """z = C x + D u."""
        return native.arguments(self.compiled, *self._alike(x, u))

    def argument_sizes(self, state_sizes: Array) -> Array:
        """|C| times the sizes of the states."""
        return state_sizes @ np.abs(self.matrices.C.T)

    def g(self, z: Array) -> Array:
        """The forces, with shape (..., forces)."""
        return np.ascontiguousarray(self.pointwise.forces(z.T).T)

    def slopes(self, z: Array) -> Array:
        """dg/dz, with shape (..., forces, arguments)."""
        slopes = np.zeros((*z.shape[:-1], self.force_count, self.argument_count))
        for (i, j), value in self.pointwise.slopes(np.moveaxis(z, -1, 0)).items():
            slopes[..., i, j] = value
        return slopes

    def jacobian(self, x: Array, u: Array | None = None) -> Array:
        """df/dx, with shape (..., rows, states)."""
        program = self.pointwise.program_with_slopes
        return native.jacobians(self.compiled, program, *self._alike(x, u))

    def finite_jacobian(self, x: Array, u: Array | None = None) -> Array:
        """`jacobian`, with zero for a slope that is not finite, such as that of sqrt at 0."""
        program = self.pointwise.program_with_slopes
        return native.finite_jacobians(self.compiled, program, *self._alike(x, u))

    def jacobian_with(self, slopes: Array) -> Array:
        """A + E K C, for any matrices K in place of dg/dz."""
        A, _, E, C, _ = self.matrices
        return A + E @ slopes @ C

    def input_jacobian(self, x: Array, u: Array | None = None) -> Array:
        """df/du, with shape (..., rows, inputs)."""
        _, B, E, _, D = self.matrices
        with np.errstate(all="ignore"):
            return B + E @ (self.slopes(self.arguments(x, u)) @ D)

    @cached_property
    def jacobian_basis(self) -> Array:
        """A, and then the matrix that each entry of dg/dz multiplies."""
        A, _, E, C, _ = self.matrices
        return np.array([A, *(np.outer(E[:, i], C[j]) for i, j in self.pointwise.pattern)])

    def _alike(self, x: Array, u: Array | None) -> tuple[Array, Array]:
        """The states and the inputs, broadcast to the same leading axes."""
        if u is None:
            return x, np.zeros((*x.shape[:-1], self.matrices.B.shape[1]))
        if x.shape[:-1] == u.shape[:-1]:
            return x, u
        shape = np.broadcast_shapes(x.shape[:-1], u.shape[:-1])
        return np.broadcast_to(x, (*shape, x.shape[-1])), np.broadcast_to(u, (*shape, u.shape[-1]))

    # Splits that are derived from this one

    def ramped(self, widths: Iterable[float]) -> "Split":
        """With a ramp of the given half width in place of each sign()."""
        return replace(self, nonlinearity=self.pointwise.ramped(widths))

    def with_growth(self, rate: Array | float, centre: Array) -> "Split":
        """f + rate (x − centre), with one rate or one for each state. Further rows stay."""
        growth = rate * np.eye(*self.matrices.A.shape)
        matrices = self.matrices._replace(A=self.matrices.A + growth)
        if memory := self.memory:
            memory = memory._replace(with_arguments=memory.with_arguments.with_growth(rate, centre))
        return replace(self, offset=self.offset - growth @ centre, matrices=matrices, memory=memory)

    def with_lag_rate(self, rate: float) -> "Split":
        """With this rate in the stand-in of every delay. The delays stay as they are."""
        assert self.delays is not None
        A, B, E, C, D = self.matrices
        factors = np.ones((self.size, 1))
        factors[self.delays.rows, 0] = rate / self.delays.lag_rates(A)
        matrices = StateSpace(factors * A, factors * B, E, C, D)
        return replace(self, offset=factors[:, 0] * self.offset, matrices=matrices)

    def in_history(self, frequency: float, accuracy: float) -> tuple["Split", History]:
        """Rates without delays, in the states of `Delays.history`."""
        assert self.delays is not None
        A, B, E, C, D = self.matrices
        history = self.delays.history(A, frequency, accuracy)
        feed = history.feed
        matrices = StateSpace(history.matrix(A), feed @ B, feed @ E, C @ history.lift, D)
        fields = self.nonlinearity, self.symbolic, self.input_smoothness
        return Split(feed @ self.offset, matrices, *fields), history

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
