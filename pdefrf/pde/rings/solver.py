"""Batches of rings, solved by the fast path or by the general one."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.threads import in_calling_thread, stop_if_cancelled
from pdefrf.model.balance import Outcome
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.excitation import on_disk
from pdefrf.model.request import PetscOptions
from pdefrf.pde.meshes.meshing import mesh_of_rings
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.direct import fits_in_memory, solve_directly
from pdefrf.pde.rings.fast import FastPath
from pdefrf.pde.rings.observables import Observables
from pdefrf.pde.rings.sector import Sector
from pdefrf.pde.rings.thresholds import CANCELLED_SIGNAL, TRANSFER_SAFETY

if TYPE_CHECKING:
    from pdefrf.pde.general import GeneralPath


class RingSolver:
    """Solves rings of one system on this rank, by either path.

    Args:
        by_dolfinx: Whether the general path is left to DOLFINx and SNES on every ring, as it is if
            there are options for PETSc. Otherwise it is `solve_directly` where that fits.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        with_states: bool,
        accuracy: float,
        options: PetscOptions,
        by_dolfinx: bool = False,
    ) -> None:
        self.dynamics, self._by_dolfinx = dynamics, by_dolfinx or bool(options)
        self.observables = Observables(dynamics, with_states, accuracy / TRANSFER_SAFETY)
        self.linear = self.observables.linear
        self._fast = FastPath(self.linear, accuracy, options)

    @property
    def has_general_path(self) -> bool:
        """Only the fast path has the transfer function, in which a delay is exact."""
        return not self.dynamics.rates.delays

    @cached_property
    def with_states(self) -> "RingSolver":
        """The same solver, with all states among its signals."""
        fast = self._fast
        return RingSolver(self.dynamics, True, fast.accuracy, fast.options, self._by_dolfinx)

    @cached_property
    def _general(self) -> "GeneralPath":
        from mpi4py import MPI

        from pdefrf.pde.general import GeneralPath

        return GeneralPath(self.dynamics, self._fast.accuracy, MPI.COMM_SELF, self._fast.options)

    def solve(self, start: Batch, general: bool) -> tuple[Batch, Array]:
        """All signals on each ring, and each ring's Outcome. The start need only hold arguments."""
        start = replace(start, fields=start.fields[:, : self.linear.arguments])
        if not (general and self.has_general_path):
            return self._fast.solve(start)
        results = [self._solve_generally(start.take(slice(i, i + 1))) for i in range(len(start))]
        fields, outcomes = zip(*results, strict=True)
        return replace(start, fields=np.array(fields)), np.array(outcomes)

    def signals(self, sector: Sector, omega: float, amplitude: float, states: Array) -> Array:
        """All signals on a ring of this outer radius, from the states' deviations on it."""
        *_, C, D = self.linear.plant.state_space
        w1, w2 = amplitude * sector.generator
        u = on_disk(self.dynamics.excitation, w1, w2, omega)
        return np.tensordot(np.c_[C, D], [*states, *u], axes=1)

    def _solve_generally(self, ring: Batch) -> tuple[Array, Outcome]:
        stop_if_cancelled()
        sector, f = ring.sector, self.dynamics.rates
        omega, amplitude = float(ring.omega[0]), float(ring.amplitude[0])
        start = self._states_with(ring)
        values = self._all_states(sector, omega, amplitude, start)
        states = start if values is None else values
        signals = self.signals(sector, omega, amplitude, states)
        # As on the fast path, signals that nothing drives, or whose terms cancel, are exactly zero.
        signals[~self.linear.reaches.any(axis=1)] = 0.0
        terms = np.abs(self.linear.plant.state_space.C) @ np.abs(states).max(axis=(1, 2))
        cancelled = np.abs(signals).max(axis=(1, 2)) < CANCELLED_SIGNAL * terms
        signals[cancelled & ~self.linear.reaches[:, 0]] = 0.0
        if values is not None:
            return signals, Outcome.SOLVED
        is_defined = np.isfinite(f.g(self.linear.rest + np.moveaxis(ring.fields[0], 0, -1))).all()
        return signals, Outcome.DIVERGED if is_defined else Outcome.UNDEFINED

    def _all_states(
        self, sector: Sector, omega: float, amplitude: float, start: Array
    ) -> Array | None:
        dynamics, shape = self.dynamics, sector.shape
        if not self._by_dolfinx and fits_in_memory(sector, dynamics.size):
            return solve_directly(dynamics, sector, omega, amplitude, start, self._fast.accuracy)
        mesh, cells = mesh_of_rings([shape.ring(1.0)], shape.order), sector.to_cells(start)
        values = in_calling_thread(
            lambda: self._general.solve(mesh, shape.degree, omega, amplitude, cells)
        )
        return None if values is None else sector.from_cells(values)

    def _states_with(self, ring: Batch) -> Array:
        """States of about the right size that have the ring's arguments.

        Newton's next iterate depends only on the arguments, since the equations are otherwise
        linear in the states.
        """
        sector, omega, amplitude = ring.sector, float(ring.omega[0]), float(ring.amplitude[0])
        # An added damping as large as ω keeps this guess from being huge at a resonance.
        phasors = self.dynamics.linear_response(omega, damping=1.0, amplitude=amplitude)
        states = sector.harmonics(amplitude * phasors, self.linear.orders)
        missing = (
            ring.fields[0] - self.signals(sector, omega, amplitude, states)[: self.linear.arguments]
        )
        C = self.dynamics.plant.state_space.C
        sizes = np.abs(C).max(axis=1, keepdims=True, initial=0.0)
        sizes[sizes == 0] = 1.0
        return states + np.tensordot(np.linalg.pinv(C / sizes) / sizes.T, missing, axes=1)
