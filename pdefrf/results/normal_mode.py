"""The result of `pdefrf.normal_mode`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.base.arguments import one_of
from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike
from pdefrf.base.errors import InputError, SolveError, located
from pdefrf.base.status import Status
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.signals import signals_named
from pdefrf.model.system import dynamics_of
from pdefrf.pde.modes.reduced import ReducedModel
from pdefrf.pde.modes.thresholds import LEAST_ODE_TOL, ODE_TOL_PER_TOL
from pdefrf.results.cross_check import ModeCheck
from pdefrf.results.result import Picklable, Result
from pdefrf.results.surface import Surface

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Limit: the rows of the printed table.
_ROWS_SHOWN = 8


@dataclass(frozen=True, eq=False)
class Backbone(Picklable):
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
class NormalMode(Result):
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
        rates = dynamics_of(system).rates(np.moveaxis(self(first, second), 0, -1))
        return np.moveaxis(rates @ signals_named(system, self.master).rows.T, -1, 0)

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
        accuracy = max(ODE_TOL_PER_TOL * self.surface.tol, LEAST_ODE_TOL)
        states = self._reduced.simulate(point, grid, accuracy).T
        if states.shape[1] < len(grid):
            raise SolveError(
                f"the motion leaves the surface after t = {grid[states.shape[1] - 1]:g}; compute "
                "the mode to a larger amplitude",
                Status.OUTSIDE,
                states,
            )
        return states

    def plot(self, kind: str = "backbone", *, Hz: bool = False) -> "Figure":
        """Draw the "backbone", the "surface" of each slave state, or the "mesh" with its flow."""
        from pdefrf.plots import mode as plots

        if one_of("kind", kind, ("backbone", "surface", "mesh")) == "backbone":
            return plots.plot_backbone(self, Hz=Hz)
        if kind == "surface":
            return plots.plot_mode_surfaces(self.surface, None, mode=self, Hz=Hz)
        return plots.plot_mesh(self)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`), .html, .csv (the backbone), .vtu or .mat. Collective."""
        formats.save("mode", self, path, self.surface._comm)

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


def _real_list(name: str, values: ArrayLike) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise InputError(f"{name} must be a flat, non-empty list of finite numbers")
    return array


def reduced_model(surface: Surface) -> ReducedModel:
    """The motion on the surface of a mode."""
    assert surface._layout is not None
    masters = signals_named(surface.system, surface.axes)
    return ReducedModel(dynamics_of(surface.system), masters, surface._layout.chart, surface._field)
