"""pdefrf.sweep: the response on a grid of frequencies and amplitudes."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.analysis.checkpoint import Checkpoint
from pdefrf.base.arguments import one_of, positive_grid, tolerance
from pdefrf.base.arrays import Array, frozen
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.parallel import Comm, launched_world, on_every_rank, on_root, one_thread, world
from pdefrf.base.progress import Progress, silent
from pdefrf.base.status import Status
from pdefrf.certificates.proof import proves_convergence
from pdefrf.files.archive import STORED
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.system import System, dynamics_of
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.waveform import Gains
from pdefrf.pde.stack import require_dolfinx
from pdefrf.results.response import Response, by_output

METHODS = ("fem", "periodic", "fourier", "simulate")
MAX_VALUES = 5_000_000

logger = logging.getLogger(__name__)


def sweep(
    system: System,
    omega: ArrayLike,
    amplitude: ArrayLike,
    *,
    tol: float = 1e-3,
    method: str = "fem",
    input: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    comm: Comm | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Response:
    """The steady-state gains under u = a sin ωt, at every frequency and amplitude. Collective.

    Points without a trustworthy answer are flagged in the result's ``status``; nothing is raised.

    Args:
        omega: One or more frequencies, in rad/s.
        tol: The relative error to reach in each output's gains.
        method: "fem", "periodic" (finite differences), "fourier" or "simulate".
        input: The input to drive, by default the first. The others are zero.
        checkpoint: A folder in which each frequency is stored when it is finished. The same call
            picks up from there; a changed model or setting does not.
        comm: The MPI ranks among which the frequencies are dealt out, by default all.
        petsc_options: Options for SNES, with the method "fem".
        progress: Called with the fraction of this rank's frequencies that is done.
    """
    dynamics = dynamics_of(system, input)
    omega, amplitude = positive_grid("omega", omega), positive_grid("amplitude", amplitude)
    tol, method = tolerance(tol), one_of("method", method, METHODS)
    if (values := omega.size * amplitude.size * len(system.outputs)) > MAX_VALUES:
        raise InputError(
            f"the grid has {values:,} points over all outputs; the limit is {MAX_VALUES:,}"
        )
    if petsc_options and method != "fem":
        raise InputError(f"petsc_options apply to the method 'fem', not {method!r}")
    if method == "fem":
        require_dolfinx()
    if comm is None:
        comm = world() if method == "fem" else launched_world()

    frequencies, columns_at = np.unique(omega, return_inverse=True)
    amplitudes, rows_at = np.unique(amplitude, return_inverse=True)
    settings = [system.to_dict(), dynamics.input, amplitudes.tolist(), tol, method, petsc_options]
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), settings)
    with one_thread():
        proved = proves_convergence(dynamics)
        work = _Work(dynamics, amplitudes, tol, method, proved, petsc_options or {})
        curves = work.share_out(frequencies.tolist(), comm, store, progress or silent)
    ordered = [curves[index] for index in columns_at]
    tables = _tables(ordered, rows_at, tol)
    return Response(
        system=system,
        input=dynamics.input,
        method=method,
        tol=tol,
        proved_unique=proved,
        omega=frozen(omega),
        amplitude=frozen(amplitude),
        amplitude_limit=frozen([curve.limit for curve in ordered]),
        _comm=comm,
        **{name: by_output(system, tables[name]) for name in STORED},
    )


@dataclass(frozen=True)
class _Work:
    """What is the same at every frequency."""

    dynamics: Dynamics
    amplitudes: Array
    tol: float
    method: str
    is_convergent: bool
    options: Mapping[str, Any]

    def share_out(
        self,
        frequencies: list[float],
        comm: Comm | None,
        store: Checkpoint | None,
        progress: Progress,
    ) -> list[AmplitudeCurve]:
        """The column of each frequency, on every rank. Collective."""
        curves = on_root(comm, lambda: store.load(frequencies)) if store else {}
        rank, ranks = (comm.rank, comm.size) if comm else (0, 1)
        if curves and rank == 0:
            logger.info("Resuming: %d of %d frequencies are done.", len(curves), len(frequencies))
        # Dealt back and forth, so that a cost that changes with frequency is shared evenly.
        missing = [omega for omega in frequencies if omega not in curves]
        turns = (rank, 2 * ranks - 1 - rank)
        mine = [omega for i, omega in enumerate(missing) if i % (2 * ranks) in turns]

        def compute() -> dict[float, AmplitudeCurve]:
            done = {}
            for omega, curve in self._curves(mine):
                done[omega] = curve
                if store:
                    store.save(omega, curve)
                progress(len(done) / len(mine))
            return done

        for share in on_every_rank(comm, compute):
            curves.update(share)
        return [curves[omega] for omega in frequencies]

    def _curves(self, frequencies: Sequence[float]) -> Iterator[tuple[float, AmplitudeCurve]]:
        dynamics, amplitudes = self.dynamics, self.amplitudes
        try:
            _ = dynamics.equilibrium
        except SolveError as error:
            blank = AmplitudeCurve.blank(len(amplitudes), dynamics.outputs.size, error.status, 0.0)
            return ((omega, blank) for omega in frequencies)
        if self.method == "fem":
            from pdefrf.analysis.fem.curves import fem_curves

            return fem_curves(
                dynamics, frequencies, amplitudes, self.tol, self.is_convergent, self.options
            )
        from pdefrf.periodic.sweeps.differences import periodic_curve
        from pdefrf.periodic.sweeps.fourier import fourier_curve
        from pdefrf.periodic.sweeps.simulation import simulated_curve

        curve = {
            "periodic": periodic_curve,
            "fourier": fourier_curve,
            "simulate": simulated_curve,
        }
        return ((w, curve[self.method](dynamics, w, amplitudes, self.tol)) for w in frequencies)


def _tables(curves: list[AmplitudeCurve], rows: Array, tol: float) -> dict[str, Array]:
    """Each stored quantity, with shape (output, amplitude, omega, ...)."""
    tables: dict[str, Array] = {}
    # AmplitudeCurve by column, so that no temporary is as large as the grid.
    for j, curve in enumerate(curves):
        for name, values in _entries(curve, rows, tol).items():
            if name not in tables:
                shape = (*values.shape[:2], len(curves), *values.shape[2:])
                tables[name] = np.empty(shape, values.dtype)
            tables[name][:, :, j] = values
    return tables


def _entries(curve: AmplitudeCurve, rows: Array, tol: float) -> dict[str, Array]:
    summary, error = curve.summary[rows].swapaxes(0, 1), curve.error[rows].T
    status = np.tile(curve.status[rows], (len(error), 1))
    status[(status == Status.OK) & np.isnan(summary).any(axis=-1)] = Status.UNDEFINED
    status[(status == Status.OK) & ~(error <= tol)] = Status.TOLERANCE
    is_void = (status != Status.OK) & (status != Status.TOLERANCE)
    summary[is_void | (error >= 1)], error[is_void] = np.nan, np.nan
    return {**vars(Gains.from_summary(summary)), "error": error, "status": status}
