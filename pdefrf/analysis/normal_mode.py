"""pdefrf.normal_mode: a nonlinear normal mode as an invariant surface, checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdefrf.analysis.masters import HIGHEST_MODE, masters_of, read_masters
from pdefrf.base.agreement import collective
from pdefrf.base.arguments import positive, tolerance, whole
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.parallel import Comm, one_thread, world
from pdefrf.base.progress import ProgressOption, reporting
from pdefrf.model.system import System, dynamics_of
from pdefrf.pde.modes.frame import Frame, refuse_kinks
from pdefrf.pde.modes.spectrum import linear_mode
from pdefrf.pde.modes.taylor import taylor_core
from pdefrf.pde.stack import require_dolfinx_on
from pdefrf.results.normal_mode import NormalMode

_OTHERWISE = "`pdefrf backbone` follows the free orbits of the mode where this cannot"


@collective
def normal_mode(
    system: System,
    mode: int,
    amplitude: float,
    *,
    master: Sequence[str] | str | None = None,
    tol: float = 1e-5,
    comm: Comm | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    progress: ProgressOption = None,
) -> NormalMode:
    """The nonlinear normal mode of the unforced system that grows from a linear one. Collective.

    With damping, it is the smoothest of the invariant surfaces tangent to the linear mode.

    Args:
        mode: The linear mode, counted from 1 by frequency.
        amplitude: How far the first master is from rest, where the second has its value at rest.
        master: Two states, or a structure's names such as ``("tip", "tip_dot")``. By default, the
            displacement and velocity that take the largest part in the linear mode.
        tol: The relative error to reach in every state, the frequency and the damping ratio.
        comm: The MPI ranks that share the work, by default all.
        petsc_options: Options for SNES, such as ``{"snes_monitor": None}``.
        progress: True or False for a bar, or a function to call with the fraction that is done. By
            default a long call shows a bar on a terminal and in a notebook.

    Raises:
        InputError: Also if the equations have kinks.
        SolveError: At an internal resonance, for an overdamped mode, or where the surface stops
            being a graph over the masters. Its ``partial`` is the mode as far as it holds, or None.
    """
    dynamics, number = dynamics_of(system), whole("mode", mode, 1, HIGHEST_MODE)
    amplitude, tol = positive("amplitude", amplitude), tolerance(tol)
    if (chosen := read_masters(system, master)) and chosen.curved:
        raise InputError(
            f"master: the surface needs states, or sums of states, but ({', '.join(chosen.names)}) "
            f"are not linear in them. {_OTHERWISE}"
        )
    try:
        dynamics.refuse_elements("a normal mode")
        refuse_kinks(dynamics)
    except InputError as error:
        raise (error if dynamics.rates.delays else InputError(f"{error}. {_OTHERWISE}")) from None
    require_dolfinx_on(comm)
    from pdefrf.analysis.fem.mode import ModeSearch
    from pdefrf.pde.modes.growth import Growth
    from pdefrf.pde.modes.solver import MeshSolver

    with one_thread(), np.errstate(all="ignore"), reporting(progress, "Solving") as report:
        linear = linear_mode(dynamics.rest_jacobian, number)
        masters = masters_of(system, linear, chosen, dynamics.equilibrium)
        frame = Frame(dynamics, linear, masters, amplitude)
        comm = world() if comm is None else comm
        try:
            solver = MeshSolver(taylor_core(frame), comm, petsc_options or {})
            return ModeSearch(system, number, Growth(solver, tol), report).run()
        except SolveError as error:
            raise SolveError(f"{error}. {_OTHERWISE}", error.status, error.partial) from None
