"""pdefrf.sweep: the response on a grid of frequencies and amplitudes."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.analysis.checkpoint import Checkpoint
from pdefrf.analysis.frequency_grid import Curves, refined
from pdefrf.analysis.measured import with_misfit
from pdefrf.analysis.methods import METHODS, SweepMethod, suited_method
from pdefrf.analysis.past_folds import past_the_folds, refuse_to_jump
from pdefrf.base.agreement import collective
from pdefrf.base.arguments import one_of, positive_grid, tolerance, whole
from pdefrf.base.arrays import Array, frozen
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.frequencies import setting_text
from pdefrf.base.parallel import Comm, launched_world, on_every_rank, on_root, one_thread, world
from pdefrf.base.progress import Progress, ProgressOption, reporting
from pdefrf.base.status import Status
from pdefrf.base.threads import available_cores, side_by_side
from pdefrf.certificates.proof import proves_convergence
from pdefrf.files.archive import STORED
from pdefrf.model.driving import driven, forcing_of, warn_beyond_cutoff
from pdefrf.model.request import SweepRequest
from pdefrf.model.system import System, measured_plant_of
from pdefrf.model.two_tones import TwoTones
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.distortion import THD_TOLERANCE, judged_distortion, stated_errors
from pdefrf.numerics.waveform import HARMONICS, Gains, lines_of
from pdefrf.pde.stack import expect_dolfinx, has_dolfinx, start_together
from pdefrf.periodic.search.coexistence import SecondStates, can_search
from pdefrf.periodic.sweeps.delayed import without_delays
from pdefrf.results.by_output import by_output
from pdefrf.results.response import Response

# Limit: amplitudes × frequencies × outputs. Every rank holds all their gains and harmonics.
MAX_VALUES = 5_000_000
# Limit: far more threads than any machine has cores.
MAX_THREADS = 1024

logger = logging.getLogger(__name__)

_COEXISTS = (
    "Another stable steady state coexists at %d of %d points, as at %s. The gains are those of a "
    "slow start; `branch --all` and `attractor` show the others."
)
_ESCAPES = (
    "After a sudden start from rest, the motion keeps growing at %d or more of %d points, as at "
    "%s. The gains are those of a slow start."
)


@collective
def sweep(
    system: System,
    omega: ArrayLike,
    amplitude: ArrayLike,
    *,
    tol: float = 1e-3,
    thd_tol: float | None = THD_TOLERANCE,
    method: str = "auto",
    past_folds: bool = False,
    search: bool = True,
    refine: bool = False,
    input: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    comm: Comm | None = None,
    threads: int | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    progress: ProgressOption = None,
) -> Response:
    """The steady-state gains at every frequency and amplitude. Collective.

    Points without a trustworthy answer are flagged in the result's ``status``; nothing is raised.

    Args:
        omega: One or more frequencies, in rad/s.
        tol: The relative error to reach in each output's gains.
        thd_tol: The same for its distortion. With None, nothing is refined for that, and `thd` is
            given only where it is good to 1 % anyway.
        method: "fem", "periodic" (finite differences), "fourier" or "simulate"; or "auto" for
            finite elements, and one of the others wherever those cannot finish.
        past_folds: Beyond a fold, go on with the stable state that a slowly growing amplitude
            jumps to.
        search: Unless uniqueness is proved, look for a second stable state, and fill `coexists`.
        refine: Add frequencies where straight lines between the given ones, at least three, would
            miss a gain or a phase. The result's ``omega`` is then in increasing order.
        input: The input to drive, by default the first. The others are zero. Not with a forcing.
        checkpoint: A folder in which each frequency is stored when it is finished. The same call
            picks up from there; a changed model or setting does not.
        comm: The MPI ranks among which the frequencies are dealt out, by default all.
        threads: Those among which each rank deals out its frequencies: by default one for each
            core, or only one on each of several ranks. The results do not depend on it.
        petsc_options: Options for SNES, with finite elements.
        progress: True or False for a bar, or a function to call with the fraction that is done. By
            default a long call shows a bar on a terminal and in a notebook.
    """
    forcing_of(system, input)
    omega, amplitude = positive_grid("omega", omega), positive_grid("amplitude", amplitude)
    tol, method = tolerance(tol), one_of("method", method, METHODS)
    thd_tol = None if thd_tol is None else tolerance(thd_tol, "thd_tol")
    threads = None if threads is None else whole("threads", threads, 1, MAX_THREADS)
    if (values := omega.size * amplitude.size * len(system.outputs)) > MAX_VALUES:
        raise InputError(
            f"the grid has {values:,} points over all outputs; the limit is {MAX_VALUES:,}"
        )
    if refine and len(np.unique(omega)) < 3:
        raise InputError("refine needs at least three frequencies, to see where the curves bend")
    dynamics_at = partial(driven, system, input, amplitude=amplitude, sweeps_omega=True)
    dynamics = dynamics_at(omega)
    has_two_tones = isinstance(dynamics.excitation, TwoTones)
    if (plant := measured_plant_of(system)) and has_two_tones:
        raise InputError("the error of a measured plant is known only under a periodic forcing")
    chosen = suited_method(method, dynamics, bool(petsc_options), has_two_tones)
    is_simulated = chosen is METHODS["simulate"]
    if past_folds:
        refuse_to_jump(dynamics, method)
    if chosen.needs_dolfinx or petsc_options:
        expect_dolfinx()
    if chosen.uses_dolfinx:
        start_together(comm)
    if comm is None:
        comm = world() if chosen.uses_dolfinx and has_dolfinx() else launched_world()
    if threads is None:
        threads = 1 if comm and comm.size > 1 else available_cores()
    if not (comm and comm.rank):
        warn_beyond_cutoff(system, dynamics, omega)

    frequencies = np.unique(omega).tolist()
    amplitudes, amplitude_index = np.unique(amplitude, return_inverse=True)
    options = [tol, thd_tol, method, petsc_options, bool(past_folds), bool(search)]
    settings = [system.to_dict(), dynamics.input, amplitudes.tolist(), *options]
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), settings)
    with one_thread(), reporting(progress, "Sweeping") as report:
        proved = proves_convergence(dynamics)
        request = SweepRequest(
            dynamics.with_arguments_observed if plant else dynamics,
            amplitudes,
            tol,
            proved,
            petsc_options or {},
            thd_tol,
            dynamics_at=dynamics_at if has_two_tones else None,
        )
        has_histories = is_simulated and bool(dynamics.rates.delays)
        searched = bool(search) and not proved and (has_histories or can_search(dynamics))

        def work(share: list[float]) -> Iterator[tuple[float, AmplitudeCurve]]:
            for w, curve in curves_of(chosen, request, share):
                if past_folds and Status.FOLD in curve.status:
                    curve = past_the_folds(request, w, curve, method)
                if searched:
                    simulated = without_delays(request, w, curve)
                    SecondStates(simulated, w, amplitudes, curve, len(frequencies)).run()
                if plant:
                    curve = with_misfit(plant, dynamics, w, amplitudes.tolist(), curve)
                yield w, curve

        compute = partial(_share_out, work, comm, threads, store)
        if refine:
            room = (MAX_VALUES - values) * omega.size // values
            curves = refined(compute, frequencies, room, report)
            omega = np.array(list(curves))
        else:
            curves = compute(frequencies, report)
    ordered = [curves[w] for w in omega.tolist()]
    tables = _tables(ordered, amplitude_index, request)
    used = np.transpose([curve.method[amplitude_index] for curve in ordered])
    by_name: dict[str, Any] = {name: by_output(system, tables[name]) for name in STORED}
    coexists, escapes, jumps = (
        np.transpose([getattr(curve, name)[amplitude_index] for curve in ordered])
        for name in ("coexists", "escapes", "jumps")
    )
    for marks, warning in ((coexists, _COEXISTS), (escapes, _ESCAPES)):
        if marks.any() and not (comm and comm.rank):
            i, j = np.argwhere(marks)[0]
            where = f"{setting_text('omega', omega[j], 5)} and amplitude {amplitude[i]:.5g}"
            logger.warning(warning, marks.sum(), marks.size, where)
    return Response(
        system=system,
        input=dynamics.input,
        method=method,
        tol=tol,
        proved_unique=proved,
        omega=frozen(omega),
        amplitude=frozen(amplitude),
        amplitude_limit=frozen([c.limit * (c.limit > dynamics.excitation.onset) for c in ordered]),
        thd_tol=thd_tol,
        method_used=frozen(np.where(used == "", "simulate" if is_simulated else method, used)),
        free_offset=frozen(np.transpose([curve.has_offset[amplitude_index] for curve in ordered])),
        coexists=frozen(coexists),
        escapes=frozen(escapes),
        searched=searched,
        jumps=frozen(jumps),
        **_lines(request, omega),
        _comm=comm,
        **by_name,
    )


def _lines(request: SweepRequest, omega: Array) -> dict[str, Any]:
    """The (k, l) of the mean and of each line, and the two frequencies that they multiply."""
    excitation, dynamics_at = request.dynamics.excitation, request.dynamics_at
    if dynamics_at is None:
        orders = [(k, 0) for k in excitation.lines]
        tones = np.outer(omega / excitation.cycles, [1, 0])
    else:
        orders = list(cast(TwoTones, excitation).lines)
        tones = np.array([cast(TwoTones, dynamics_at(w).excitation).frequencies for w in omega])
    return {"line_orders": frozen([(0, 0), *orders]), "tones": frozen(tones)}


def _share_out(
    work: Callable[[list[float]], Iterator[tuple[float, AmplitudeCurve]]],
    comm: Comm | None,
    threads: int,
    store: Checkpoint | None,
    frequencies: list[float],
    progress: Progress,
) -> Curves:
    """The curve of each frequency, on every rank. Collective."""
    curves = on_root(comm, lambda: store.load(frequencies)) if store else {}
    rank, ranks = (comm.rank, comm.size) if comm else (0, 1)
    if curves and rank == 0:
        logger.info("Resuming: %d of %d frequencies are done.", len(curves), len(frequencies))
    mine = _share([omega for omega in frequencies if omega not in curves], rank, ranks)
    threads = max(1, min(threads, len(mine)))
    works = [partial(work, _share(mine, k, threads)) for k in range(threads)]

    def compute() -> Curves:
        done = {}
        with closing(side_by_side(works)) as results:
            for omega, curve in results:
                done[omega] = curve
                if store:
                    store.save(omega, curve)
                progress(len(done) / len(mine))
        return done

    for share in on_every_rank(comm, compute):
        curves.update(share)
    return curves


def _share(frequencies: list[float], index: int, count: int) -> list[float]:
    """They are dealt out back and forth, which evens out a cost that grows with frequency."""
    turns = (index, 2 * count - 1 - index)
    return [omega for i, omega in enumerate(frequencies) if i % (2 * count) in turns]


def curves_of(
    method: SweepMethod, request: SweepRequest, frequencies: Sequence[float]
) -> Iterator[tuple[float, AmplitudeCurve]]:
    """The method's curves; or blank ones if there is no equilibrium for a response to grow from."""
    try:
        _ = request.dynamics.equilibrium
    except SolveError as error:
        # A relay in a loop may never come to rest, and still follow a forcing.
        is_held = method is METHODS["simulate"] and request.dynamics.may_rest_on_a_jump
        if not (is_held or request.dynamics.rates.is_relay.any()):
            blank = request.blank(error.status, 0.0)
            return ((omega, blank) for omega in frequencies)
    return method.curves(request, frequencies)


def _tables(curves: list[AmplitudeCurve], rows: Array, request: SweepRequest) -> dict[str, Array]:
    """Each stored quantity, with shape (output, amplitude, omega, ...)."""
    tables: dict[str, Array] = {}
    # Curve by curve, so that no temporary is as large as the grid.
    for j, curve in enumerate(curves):
        for name, values in _entries(curve, rows, request).items():
            if name not in tables:
                shape = (*values.shape[:2], len(curves), *values.shape[2:])
                tables[name] = np.empty(shape, values.dtype)
            tables[name][:, :, j] = values
    return tables


def _entries(curve: AmplitudeCurve, rows: Array, request: SweepRequest) -> dict[str, Array]:
    summary, error = curve.summary[rows].swapaxes(0, 1), curve.error[rows].T
    status = np.tile(curve.status[rows], (len(error), 1))
    status[(status == Status.OK) & np.isnan(summary).any(axis=-1)] = Status.UNDEFINED
    status[(status == Status.OK) & ~(error <= request.tol)] = Status.TOLERANCE
    is_void = (status != Status.OK) & (status != Status.TOLERANCE)
    summary[is_void | (error >= 1)], error[is_void] = np.nan, np.nan
    spectral = np.where(
        np.isnan(summary[..., :1]), np.nan, curve.spectral_error[rows].swapaxes(0, 1)
    )
    distortion = judged_distortion(summary, spectral, request.thd_tol)
    stated = stated_errors(summary, spectral, error)
    return {
        **vars(Gains.from_summary(summary)),
        "error": error,
        "status": status,
        "harmonic_error": stated[..., : HARMONICS + 1],
        "other_lines": lines_of(summary)[..., HARMONICS + 1 :],
        "other_line_error": stated[..., HARMONICS + 1 :],
        "thd": distortion.thd,
        "thd_error": distortion.error,
        "thd_status": np.where(is_void, status, distortion.status),
    }
