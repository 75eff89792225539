"""pdefrf.solve: the surface at one frequency, checked."""

import logging
import os
from collections.abc import Mapping
from typing import Any

from pdefrf.analysis.past_folds import refuse_to_jump
from pdefrf.base.agreement import collective
from pdefrf.base.arguments import one_of, positive, tolerance, whole
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import Comm, one_thread, world
from pdefrf.base.progress import ProgressOption, reporting
from pdefrf.model.driving import periodically_driven, warn_beyond_cutoff
from pdefrf.model.system import System
from pdefrf.pde.meshes.lagrange import MAX_DEGREE
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.meshes.meshfile import unit_disk
from pdefrf.pde.stack import require_dolfinx_on
from pdefrf.results.surface import LOWEST_SHARE, Surface

# Fitted: the default degree on a user's mesh. A higher one is more accurate, and costs more.
_DEGREE_ON_A_MESH = 4

logger = logging.getLogger(__name__)


@collective
def solve(
    system: System,
    omega: float,
    amplitude: float,
    *,
    tol: float = 1e-3,
    all_states: bool = False,
    past_folds: bool = False,
    input: str | None = None,
    degree: int | None = None,
    mesh: Mesh | str | os.PathLike[str] | None = None,
    path: str = "auto",
    comm: Comm | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    progress: ProgressOption = None,
) -> Surface:
    """The steady state under a sin ωt or a forcing, for every a up to ``amplitude``. Collective.

    Args:
        omega: The frequency, in rad/s.
        tol: The error to reach in every output at every phase, relative to its peak on each circle.
        all_states: Hold every state to ``tol`` too, and not only the outputs.
        past_folds: Beyond a fold, go on with the stable state that a slowly growing amplitude
            jumps to. The surface then has a tear.
        input: The input to drive, by default the first. The others are zero. Not with a forcing.
        degree: The elements' degree, 1 to 6. By default it is chosen ring by ring, or 4 on a mesh.
        mesh: A disk of any radius, or a Gmsh file of one, to use instead of adaptive rings.
        path: "fast", "general", or "auto" to take the fast path wherever it works.
        comm: The MPI ranks that share the work, by default all.
        petsc_options: Options for SNES, such as ``{"snes_monitor": None}``.
        progress: True or False for a bar, or a function to call with the fraction that is done. By
            default a long call shows a bar on a terminal and in a notebook.

    Raises:
        SolveError: If the surface folds, is unstable or fails its cross-check. Its ``partial``
            is the surface up to where it holds, or the one that missed the tolerance.
    """
    omega, amplitude = positive("omega", omega), positive("amplitude", amplitude)
    dynamics = periodically_driven(system, input, omega, [LOWEST_SHARE * amplitude, amplitude])
    tol, path = tolerance(tol), one_of("path", path, ("auto", "fast", "general"))
    degree = None if degree is None else whole("degree", degree, 1, MAX_DEGREE)
    dynamics.refuse_elements("solve", delays=False)
    if path == "general" or (mesh is not None and not getattr(mesh, "rings", True)):
        dynamics.refuse_elements("the general path, which any mesh but rings needs,")
    if not system.states:
        raise InputError("the model has no states, and so no surface; use `sweep` or `orbit`")
    if past_folds:
        refuse_to_jump(dynamics)
        if mesh is not None:
            raise InputError("a tear needs pdefrf's own rings; give no mesh with past_folds")
    require_dolfinx_on(comm)
    from pdefrf.analysis.fem.surface import ForcedProblem

    comm = world() if comm is None else comm
    if comm.rank == 0:
        warn_beyond_cutoff(system, dynamics, omega)
    settings = tol, bool(all_states), degree, path, comm, petsc_options or {}
    with one_thread(), reporting(progress, "Solving") as report:
        problem = ForcedProblem(system, dynamics, omega, *settings, report, bool(past_folds))
        if mesh is None:
            surface = problem.on_adaptive_rings(amplitude)
        else:
            degree = degree or _DEGREE_ON_A_MESH
            surface = problem.on_mesh(amplitude, unit_disk(mesh, degree, comm), degree)
    if surface.check and (worst := surface.check.state_error.max()) > tol and comm.rank == 0:
        logger.warning(
            "The outputs meet tol, but some state has errors up to %.1e. To hold every state to "
            "tol, pass all_states=True or --all-states.",
            worst,
        )
    return surface
