"""pdefrf.normal_mode: a nonlinear normal mode as an invariant surface, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.analysis.modes.check import ModeCheck, reduced_model
from pdefrf.arguments import one_of, positive, tolerance, whole
from pdefrf.arrays import Array
from pdefrf.errors import InputError, SolveError, located
from pdefrf.model.system import System, dynamics_of
from pdefrf.parallel import Comm, one_thread, world
from pdefrf.pde.modes.core import taylor_core
from pdefrf.pde.modes.frame import Frame, refuse_kinks
from pdefrf.pde.modes.reduced import ReducedModel
from pdefrf.pde.modes.spectrum import LinearMode, linear_mode
from pdefrf.pde.stack import require_dolfinx
from pdefrf.pde.surface import Surface
from pdefrf.progress import Progress, silent
from pdefrf.tables import ShownAsTable, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdefrf.atomic import PathLike

_ROWS_SHOWN = 8


@dataclass(frozen=True, eq=False)
class Backbone:
    """Frequency and damping against amplitude, each from one turn of the motion on the surface.

    Attributes:
        amplitude: The first master's distance from rest, where the second has its value at rest.
        omega: 2π over the time of the turn, in rad/s.
        damping_ratio: δ / √(4π² + δ²), with δ the logarithmic decrement of the turn.
    """

    amplitude: Array
    omega: Array
    damping_ratio: Array


@dataclass(frozen=True, eq=False, repr=False)
class NormalMode(ShownAsTable):
    """A surface of motions that grows from one linear mode. Every MPI rank holds all of it.

    Attributes:
        surface: All states as a function of the two master states.
        number: The linear mode's place by frequency, from 1.
        eigenvalue: That mode's eigenvalue.
    """

    surface: Surface
    backbone: Backbone
    number: int
    eigenvalue: complex

    @property
    def master(self) -> tuple[str, str]:
        """The names of the master states."""
        return self.surface.axes

    @property
    def amplitude(self) -> float:
        """The largest amplitude that it holds."""
        return self.surface.amplitude

    @property
    def error(self) -> float:
        """The estimated relative error of the surface and of the backbone."""
        return self.surface.error

    @property
    def check(self) -> ModeCheck:
        """The comparison with motions of the full system."""
        assert isinstance(self.surface.check, ModeCheck)
        return self.surface.check

    def __call__(self, first: ArrayLike, second: ArrayLike) -> Array:
        """All states at these values of the masters, with shape (states, *broadcast shape)."""
        return self.surface(first, second)

    def rates(self, first: ArrayLike, second: ArrayLike) -> Array:
        """The reduced model: the masters' time derivatives, with shape (2, *broadcast shape)."""
        system = self.surface.system
        rates = dynamics_of(system).rates(np.moveaxis(self(first, second), 0, -1), 0.0)
        return np.stack([rates[..., system.states.index(name)] for name in self.master])

    def simulate(self, start: ArrayLike, times: ArrayLike) -> Array:
        """Integrate the reduced model, and lift it to all states, with shape (states, times).

        Args:
            start: The two master states at times[0].
            times: Increasing.

        Raises:
            SolveError: If the motion grows past the rim. Its ``partial`` is the motion up to there.
        """
        point, grid = _real_list("start", start), _real_list("times", times)
        if len(point) != 2:
            raise InputError(f"start must hold two numbers, {' and '.join(self.master)}")
        if np.any(np.diff(grid) <= 0):
            raise InputError("times must increase")
        with located("start"):
            self(*point)
        states = self._reduced.simulate(point, grid, max(1e-4 * self.surface.tol, 1e-13)).T
        if states.shape[1] < len(grid):
            raise SolveError(
                f"the motion leaves the surface after t = {grid[states.shape[1] - 1]:g}; compute "
                "the mode to a larger amplitude",
                "outside",
                states,
            )
        return states

    def plot(self, kind: str = "backbone", *, Hz: bool = False) -> "Figure":
        """Draw the "backbone", the "surface" of each slave state, or the "mesh" with its flow."""
        from pdefrf.plots import mode as plots

        if one_of("kind", kind, ("backbone", "surface", "mesh")) == "backbone":
            return plots.plot_backbone(self, Hz=Hz)
        return self.surface.plot() if kind == "surface" else plots.plot_mesh(self)

    def save(self, path: "PathLike") -> None:
        """Write .npz (for `pdefrf.load`), .csv (the backbone), .vtu or .mat. Collective."""
        from pdefrf.files.mode import save_mode

        save_mode(self, path)

    @cached_property
    def _reduced(self) -> ReducedModel:
        return reduced_model(self.surface)

    def _table(self, Hz: bool = False) -> Table:
        backbone, surface = self.backbone, self.surface
        frequency = backbone.omega / (2 * np.pi if Hz else 1)
        shown = np.linspace(0, len(frequency), _ROWS_SHOWN + 1, dtype=int)[1:] - 1
        rows = [
            (
                f"{backbone.amplitude[i]:.5g}",
                f"{frequency[i]:#.7g}",
                f"{backbone.damping_ratio[i]:.6g}",
            )
            for i in shown
        ]
        return Table(
            f"Mode {self.number} over ({', '.join(self.master)})",
            ("amplitude", "frequency (Hz)" if Hz else "omega (rad/s)", "damping ratio"),
            rows,
            f"Error {self.error:.1e} (tol {surface.tol:g}) on {len(surface.mesh.cells):,} cells",
        )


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
    dynamics, number = dynamics_of(system), whole("mode", mode, 1, 10**6)
    amplitude, tol = positive("amplitude", amplitude), tolerance(tol)
    chosen = None if master is None else _master_indices(system, master)
    refuse_kinks(dynamics)
    require_dolfinx()
    from pdefrf.analysis.modes.steps import ModeSearch
    from pdefrf.pde.modes.growth import Growth
    from pdefrf.pde.modes.solver import MeshSolver

    with one_thread(), np.errstate(all="ignore"):
        linear = linear_mode(dynamics.linearisation[0], number)
        frame = Frame(dynamics, linear, _masters(system, linear, chosen), amplitude)
        comm = world() if comm is None else comm
        solver = MeshSolver(taylor_core(frame), comm, petsc_options or {})
        return ModeSearch(system, number, Growth(solver, tol), progress or silent).run()


def _master_indices(system: System, master: object) -> tuple[int, int]:
    names = [name.strip() for name in master.split(",")] if isinstance(master, str) else master
    if not isinstance(names, Sequence) or len(names) != 2 or names[0] == names[1]:
        raise InputError(f"master must name two different states, as in x,v; not {master!r:.60}")
    with located("master"):
        first, second = (system.states.index(one_of("state", n, system.states)) for n in names)
    return first, second


def _masters(system: System, linear: LinearMode, chosen: tuple[int, int] | None) -> tuple[int, int]:
    if chosen is None or linear.is_graph_over(chosen):
        return chosen or linear.best_masters
    given, best = (", ".join(system.states[i] for i in p) for p in (chosen, linear.best_masters))
    raise SolveError(
        f"not-a-graph: the mode is not a graph over ({given}), since in the linear mode these "
        f"states stand still or move in phase; try ({best}). The amplitude reached is 0",
        "not-a-graph",
    )


def _real_list(name: str, values: ArrayLike) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise InputError(f"{name} must be a flat, non-empty list of finite numbers")
    return array
