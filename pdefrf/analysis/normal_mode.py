"""pdefrf.normal_mode: a nonlinear normal mode as an invariant surface, checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdefrf.base.arguments import one_of, positive, tolerance, whole
from pdefrf.base.errors import InputError, SolveError, located
from pdefrf.base.parallel import Comm, one_thread, world
from pdefrf.base.progress import Progress, silent
from pdefrf.base.status import Status
from pdefrf.model.system import System, dynamics_of
from pdefrf.pde.modes.frame import Frame, refuse_kinks
from pdefrf.pde.modes.spectrum import LinearMode, linear_mode
from pdefrf.pde.modes.taylor import taylor_core
from pdefrf.pde.stack import require_dolfinx
from pdefrf.results.normal_mode import NormalMode

# Limit: only a bound for the check of the argument. The model's own count is checked later.
HIGHEST_MODE = 10**6
_OTHERWISE = "`pdefrf backbone` follows the free orbits of the mode where this cannot"


def normal_mode(
    system: System,
    mode: int,
    amplitude: float,
    *,
    master: Sequence[str] | str | None = None,
    tol: float = 1e-5,
    comm: Comm | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> NormalMode:
    """The nonlinear normal mode of the unforced system that grows from a linear one. Collective.

    With damping, it is the smoothest of the invariant surfaces tangent to the linear mode.

    Args:
        mode: The linear mode, counted from 1 by frequency.
        amplitude: How far the first master is from rest, where the second has its value at rest.
        master: The names of two states. By default, the displacement and velocity that take the
            largest part in the linear mode.
        tol: The relative error to reach in every state, the frequency and the damping ratio.
        comm: The MPI ranks that share the work, by default all.
        petsc_options: Options for SNES, such as ``{"snes_monitor": None}``.
        progress: Called with the fraction that is done.

    Raises:
        InputError: Also if the equations have kinks.
        SolveError: At an internal resonance, for an overdamped mode, or where the surface stops
            being a graph over the masters. Its ``partial`` is the mode as far as it holds, or None.
    """
    dynamics, number = dynamics_of(system), whole("mode", mode, 1, HIGHEST_MODE)
    amplitude, tol = positive("amplitude", amplitude), tolerance(tol)
    chosen = None if master is None else master_indices(system, master)
    try:
        dynamics.refuse_elements("a normal mode")
        refuse_kinks(dynamics)
    except InputError as error:
        raise (error if dynamics.rates.delays else InputError(f"{error}. {_OTHERWISE}")) from None
    require_dolfinx()
    from pdefrf.analysis.fem.mode import ModeSearch
    from pdefrf.pde.modes.growth import Growth
    from pdefrf.pde.modes.solver import MeshSolver

    with one_thread(), np.errstate(all="ignore"):
        linear = linear_mode(dynamics.rest_jacobian, number)
        frame = Frame(dynamics, linear, masters_of(system, linear, chosen), amplitude)
        comm = world() if comm is None else comm
        try:
            solver = MeshSolver(taylor_core(frame), comm, petsc_options or {})
            return ModeSearch(system, number, Growth(solver, tol), progress or silent).run()
        except SolveError as error:
            raise SolveError(f"{error}. {_OTHERWISE}", error.status, error.partial) from None


def master_indices(system: System, master: object) -> tuple[int, int]:
    names = [name.strip() for name in master.split(",")] if isinstance(master, str) else master
    if not isinstance(names, Sequence) or len(names) != 2 or names[0] == names[1]:
        raise InputError(f"master must name two different states, as in x,v; not {master!r:.60}")
    with located("master"):
        first, second = (system.states.index(one_of("state", n, system.states)) for n in names)
    return first, second


def masters_of(
    system: System, linear: LinearMode, chosen: tuple[int, int] | None
) -> tuple[int, int]:
    if chosen is None or linear.is_graph_over(chosen):
        return chosen or linear.best_masters
    given, best = (", ".join(system.states[i] for i in p) for p in (chosen, linear.best_masters))
    raise SolveError(
        f"not-a-graph: the mode is not a graph over ({given}), since in the linear mode these "
        f"states stand still or move in phase; try ({best}). The amplitude reached is 0",
        Status.NOT_A_GRAPH,
    )
