"""Batches of rings, solved by the fast path or by the general one."""

from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.scaling import equilibrated_solve
from pdefrf.pde.general import GeneralPath
from pdefrf.pde.meshes.meshing import mesh_of_rings
from pdefrf.pde.rings.batch import Batch, Outcome
from pdefrf.pde.rings.fast import FastPath
from pdefrf.pde.rings.linear_part import ROUNDING
from pdefrf.pde.rings.observables import Observables
from pdefrf.pde.snes import PetscOptions

# isort: split
from mpi4py import MPI

# The nonlinear equations are solved to this fraction of the tolerance.
SOLVER_ACCURACY = 0.04


class RingSolver:
    """Solves rings of one system on this rank, by either path."""

    def __init__(
        self, dynamics: Dynamics, with_states: bool, accuracy: float, options: PetscOptions
    ) -> None:
        self.dynamics = dynamics
        self.observables = Observables(dynamics, with_states, accuracy / 10)
        self.linear = self.observables.linear
        self._fast = FastPath(self.linear, accuracy, options)
        self._general = GeneralPath(dynamics, accuracy, MPI.COMM_SELF, options)

    def solve(self, start: Batch, general: bool) -> tuple[Batch, Array]:
        """All signals on each ring, and each ring's Outcome. The start need only hold arguments."""
        start = replace(start, fields=start.fields[:, : self.linear.arguments])
        if not general:
            return self._fast.solve(start)
        results = [self._solve_generally(start.take(slice(i, i + 1))) for i in range(len(start))]
        fields, outcomes = zip(*results, strict=True)
        return replace(start, fields=np.array(fields)), np.array(outcomes)

    def _solve_generally(self, ring: Batch) -> tuple[Array, Outcome]:
        sector, shape, f = ring.sector, ring.sector.shape, self.dynamics.rates
        omega, amplitude = float(ring.omega[0]), float(ring.amplitude[0])
        drive = amplitude * sector.generator[:1]
        start = sector.to_cells(self._states_with(ring))
        mesh = mesh_of_rings([shape.ring(1.0)], shape.order)
        values = self._general.solve(mesh, shape.degree, omega, amplitude, start)
        states = sector.from_cells(start if values is None else values)
        rows = self.linear.rows * self.linear.reaches.any(axis=1)[:, None]
        signals = np.tensordot(rows, np.concatenate([states, drive]), axes=1)
        terms = np.abs(rows[:, :-1]) @ np.abs(states).max(axis=(1, 2))
        cancelled = np.abs(signals).max(axis=(1, 2)) < 1e3 * ROUNDING * terms
        signals[cancelled & ~self.linear.reaches[:, 0]] = 0.0
        if values is not None:
            return signals, Outcome.SOLVED
        is_defined = np.isfinite(f.g(self.linear.rest + np.moveaxis(ring.fields[0], 0, -1))).all()
        return signals, Outcome.DIVERGED if is_defined else Outcome.UNDEFINED

    def _states_with(self, ring: Batch) -> Array:
        """States of about the right size that have the ring's arguments.

        Newton's next iterate depends on nothing else, since the rest of the equations is linear.
        """
        f, sector, omega = self.dynamics.rates, ring.sector, float(ring.omega[0])
        A, B = self.dynamics.linearisation
        phasor = equilibrated_solve((1 + 1j) * omega * np.eye(len(A)) - A, B + 0j) * ring.amplitude
        states = sector.harmonic(phasor)
        missing = ring.fields[0] - sector.harmonic(f.C @ phasor + f.D * ring.amplitude)
        sizes = np.abs(f.C).max(axis=1, keepdims=True, initial=0.0)
        sizes[sizes == 0] = 1.0
        return states + np.tensordot(np.linalg.pinv(f.C / sizes) / sizes.T, missing, axes=1)
