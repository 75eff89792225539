"""The linear part of a model: the inputs u and the forces g drive it, and it gives the signals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from pdefrf.base.arrays import EPSILON, Array, frozen
from pdefrf.numerics.offsets import with_leaks
from pdefrf.numerics.resolvent import PartialFractions, solve_shifted
from pdefrf.numerics.scaling import balancing


class StateSpace(NamedTuple):
    """x' = A x + B u + E g, with the signals C x + D u."""

    A: Array
    B: Array
    E: Array
    C: Array
    D: Array


class Transfer(NamedTuple):
    """Values with shape (s, signals, sources). The sources are the inputs, then the forces.

    Attributes:
        sizes: The sum of the magnitudes of each value's terms: the scale of its rounding error.
    """

    values: Array
    sizes: Array


class LinearPlant(Protocol):
    """signals = G(s) (u, g). The first signals are the arguments z of the nonlinearity."""

    def transfer(self, s: Array) -> Transfer:
        """G at each s, accurate entry by entry. Exactly on a pole it is huge, but finite."""

    def expansion(self, kept: Array, accuracy: float) -> Callable[[Array], Array] | None:
        """A quicker way to G from the forces, with shape (signals, forces, s), if there is one.

        It may miss ``accuracy`` in small entries, so check it against `transfer`. Entries that
        are not marked in ``kept`` are zero.
        """

    def closed(self, slopes: Array) -> "LinearPlant":
        """The plant that g − K z drives, for the matrix K of slopes (forces, arguments)."""

    def observing(self, of_states: Array, of_inputs: Array) -> "LinearPlant":
        """The plant with these combinations of its states and inputs as further signals."""

    def driven_by_forces(self) -> "LinearPlant":
        """The plant whose inputs act as further forces. Its signals leave out their feedthrough."""

    def with_leaks(self) -> "LinearPlant":
        """A plant with the same G from the forces, without the zero poles that they cannot move."""

    @property
    def matrix(self) -> Array:
        """One whose eigenvalues are the poles; with delays, all that can matter for stability."""

    @property
    def poles(self) -> Array: ...

    @property
    def state_space(self) -> StateSpace:
        """The matrices, for solvers that have the states as their unknowns.

        The rows of delays and of elements with memory are stand-ins; see `model/elements.py`.
        """


@dataclass(frozen=True, eq=False)
class DensePlant:
    """A `LinearPlant` of dense matrices."""

    state_space: StateSpace

    def transfer(self, s: Array) -> Transfer:
        A, B, E, C, D = self._balanced
        try:
            states = solve_shifted(A, s, np.c_[B, E])
        except np.linalg.LinAlgError:
            states = solve_shifted(
                A, s + EPSILON * (np.abs(s).max() + np.abs(A).max()), np.c_[B, E]
            )
        by_state = np.ascontiguousarray(states.transpose(1, 0, 2), complex).reshape(len(A), -1)
        shape = len(C), len(s), states.shape[2]
        values = (C @ by_state.view(float)).view(complex).reshape(shape).transpose(1, 0, 2)
        sizes = (np.abs(C) @ np.abs(by_state)).reshape(shape).transpose(1, 0, 2)
        values[..., : D.shape[1]] += D
        sizes[..., : D.shape[1]] += np.abs(D)
        return Transfer(values, sizes)

    def expansion(self, kept: Array, accuracy: float) -> PartialFractions | None:
        A, _, E, C, _ = self._balanced
        poles, vectors, condition = _modes(A.tobytes(), len(A))
        if not condition * EPSILON < accuracy:
            return None
        return PartialFractions(poles, vectors, E, C, kept)

    def closed(self, slopes: Array) -> "DensePlant":
        A, B, E, C, D = self.state_space
        feedback, q = E @ slopes, slopes.shape[1]
        return DensePlant(StateSpace(A + feedback @ C[:q], B + feedback @ D[:q], E, C, D))

    def observing(self, of_states: Array, of_inputs: Array) -> "DensePlant":
        A, B, E, C, D = self.state_space
        return DensePlant(StateSpace(A, B, E, np.vstack([C, of_states]), np.vstack([D, of_inputs])))

    def driven_by_forces(self) -> "DensePlant":
        A, B, E, C, D = self.state_space
        return DensePlant(StateSpace(A, 0 * B, np.c_[E, B], C, 0 * D))

    def with_leaks(self) -> "DensePlant":
        space = self._balanced
        return DensePlant(space._replace(A=with_leaks(space.A, space.E)))

    @property
    def matrix(self) -> Array:
        return self.state_space.A

    @cached_property
    def poles(self) -> Array:
        A = self._balanced.A
        return _modes(A.tobytes(), len(A))[0]

    @cached_property
    def _balanced(self) -> StateSpace:
        """In states whose units do not decide which pivots LU picks."""
        A, B, E, C, D = self.state_space
        units = balancing(A)
        column = units[:, None]
        return StateSpace(A * units / column, B / column, E / column, C * units, D)


@lru_cache(maxsize=4)
def _modes(entries: bytes, size: int) -> tuple[Array, Array, float]:
    """Eigenvalues, eigenvectors and their condition, shared by plants with the same matrix."""
    poles, vectors = np.linalg.eig(np.frombuffer(entries).reshape(size, size))
    return frozen(poles), frozen(vectors), float(np.linalg.cond(vectors))
