"""Periodic solutions with the linear part eliminated, by the kernel in `kernels/balance.c`.

Only the arguments z of the nonlinearities remain as unknowns. With each solution's mean slope K
moved into the linear part, whose transfer function is then G_K, they solve

    F(z) = z − z_K − G_K(ωμ) P (g(z) − K z) = 0.

Here z_K is the linear response with that slope, and P takes forces to modes in which d/dt is the
number ωμ. The Jacobian of F is close to the identity, so a few GMRES steps give each Newton step.
"""

from collections.abc import Hashable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.linear_part import LinearPart
from pdefrf.numerics import native

# Derived: where the kernel keeps the mean slopes in a solution's memory, after its outcome.
_FIRST_SLOPE = 4


class Outcome(IntEnum):
    """How one solve ended, as the kernel numbers it."""

    UNFINISHED = -1
    SOLVED = 0
    DIVERGED = 1
    UNDEFINED = 2
    ILL_SUITED = 3
    """The mean slope is no preconditioner here; a solver that factorises its matrix may work."""


class Modes(NamedTuple):
    """A discretisation: of a ring by finite elements, or of a circle by samples.

    Attributes:
        key: Stands for the eigenvalues, under which transfer functions are remembered.
        maps: Between nodes, quadrature points and modes, as `kernels/pencil.h` takes them.
        eigenvalues: The values μ.
        waves: The excitation's harmonics at the nodes, for a unit amplitude.
    """

    key: Hashable
    maps: tuple[Any, ...]
    eigenvalues: Array
    waves: Array


class Budget(NamedTuple):
    """How hard a solve tries.

    Attributes:
        krylov_steps: Those of GMRES in one Newton step.
        misses: The Newton steps in which GMRES may miss its forcing term.
        backtracks: The step lengths that one line search tries.
        forcing: The largest share of the residual that GMRES may leave. A nearly singular direction
            that has less than this share goes unseen, and its error with it.
    """

    krylov_steps: int
    misses: int
    backtracks: int
    forcing: float


class Balance:
    """Newton's method on several solutions, each of which is damped and stopped on its own.

    Attributes:
        z: The iterates, with shape (solutions, arguments, sectors, nodes), as deviations from rest.
        residual: F, relative to each argument's size.
        signals: All signals of the linear part, in the same layout.
    """

    def __init__(
        self,
        linear: LinearPart,
        modes: Modes,
        omega: Array,
        amplitude: Array,
        start: Array,
        accuracy: float,
        budget: Budget,
        steps: int,
        inputs: Array | None,
    ) -> None:
        """Takes up to so many Newton steps from the start. ``inputs`` go to `LinearPart.loop`."""
        loop = linear.loop(omega, amplitude, modes.eigenvalues, modes.key, inputs)
        q = linear.arguments
        noise = linear.noise(omega, amplitude)[:, :q]
        self._problem = *modes.maps, *loop, modes.waves, linear.reaches[:q, 0], noise
        self._linear, self._accuracy, self._budget = linear, accuracy, budget
        self._iterate(start, None, steps)

    def step(self) -> None:
        self._iterate(self.z, self._memory, 1)

    @property
    def finished(self) -> bool:
        return not np.any(self._memory[:, 0] == Outcome.UNFINISHED)

    @property
    def outcomes(self) -> Array:
        """A solve that is not finished by now has diverged."""
        outcomes = self._memory[:, 0].astype(int)
        return np.where(outcomes == Outcome.UNFINISHED, Outcome.DIVERGED, outcomes)

    @property
    def mean_slopes(self) -> Array:
        """K, with shape (solutions, forces, arguments)."""
        slopes = np.zeros((len(self.z), *self._linear.slopes.shape))
        for k, (i, j) in enumerate(self._linear.rates.pointwise.pattern):
            slopes[:, i, j] = self._memory[:, _FIRST_SLOPE + k]
        return slopes

    def _iterate(self, z: Array, memory: Array | None, steps: int) -> None:
        self.signals, self.z, self.residual, self._memory = native.balance(
            *self._problem, z, memory, self._accuracy, steps, *self._budget
        )
