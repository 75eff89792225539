"""The solution of the invariance PDE: all states as a function of two coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.base.arguments import positive, whole
from pdefrf.base.arrays import Array, frozen
from pdefrf.base.atomic import PathLike
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import Comm
from pdefrf.base.status import Status
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.driving import all_inputs, dynamics_behind
from pdefrf.model.excitation import on_disk, past_jumps
from pdefrf.model.measured import FOR_THE_FIT
from pdefrf.model.system import System, dynamics_of, measured_plant_of
from pdefrf.numerics.waveform import phases
from pdefrf.pde.field import Field
from pdefrf.pde.meshes.mesh import RIM_SLACK, Mesh, on_circle, outside
from pdefrf.pde.modes.chart import Layout
from pdefrf.results.cross_check import CrossCheck
from pdefrf.results.result import Picklable, Result, frequency_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Fitted, refuses an argument: by how much, relatively, rounding may put an amplitude past the rim.
AMPLITUDE_SLACK = 1e-9
# Fitted: the share of the amplitude for which the forcing is prepared. A power of four puts its
# onset on the edge of a ring.
LOWEST_SHARE = 4.0**-6
# Limit: the points of one circle, which bounds the memory.
_MOST_CIRCLE_POINTS = 10**7


@dataclass(frozen=True, eq=False)
class Cycle(Picklable):
    """One period of the steady state under u = a sin ωt, without the end point.

    Attributes:
        time, input: With shape (points,).
        states: With shape (states, points).
        outputs: For each output, its values.
    """

    time: Array
    input: Array
    states: Array
    outputs: Mapping[str, Array]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.states, dtype=dtype)


@dataclass(frozen=True, eq=False, repr=False)
class Surface(Result):
    """The steady state at every amplitude up to a largest one, or a nonlinear normal mode.

    Every MPI rank holds the whole surface; only `function` and `save` are collective.

    Attributes:
        axes: The names of its two coordinates: w1 = a sin ωt and w2 = a cos ωt, or master states.
            If a forcing repeats only after n periods of ω, the angle is ωt / n.
        omega, input: The frequency and the driven input; None for a normal mode.
        amplitude: The largest amplitude that it holds.
        tol, error: The relative error asked for, and its estimate.
        status: "ok" if the error is within the tolerance, or else a word for the cause.
        path: "fast" or "general", or "mixed" if rings took both.
        proved_unique: Whether the system is proved convergent. If not, the solution was only
            checked to be locally stable.
        check: The cross-check that `solve` or `normal_mode` ran.
        tears: Past folds, the amplitudes at which the surface jumps. Each is just short of a fold.
    """

    system: System
    _field: Field
    axes: tuple[str, str]
    omega: float | None
    input: str | None
    amplitude: float
    tol: float
    error: float
    status: Status
    path: str
    proved_unique: bool = False
    check: CrossCheck | None = None
    _comm: Comm | None = None
    _layout: Layout | None = None
    tears: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        self._field.values.setflags(write=False)

    @property
    def mesh(self) -> Mesh:
        """The triangles on which it was solved."""
        return self._field.mesh

    @property
    def degree(self) -> int:
        """That of the elements."""
        return self._field.degree

    @cached_property
    def unknowns(self) -> int:
        """The number of coefficients, over all states."""
        return self._field.unknowns

    @cached_property
    def function(self) -> Any:
        """A copy as a dolfinx.fem.Function with one component for each state. Collective."""
        return self._field.to_dolfinx(self._comm)

    def __call__(self, first: ArrayLike, second: ArrayLike) -> Array:
        """The states at these coordinates, with shape (states, *broadcast shape).

        Raises:
            InputError: If a point lies outside the surface.
        """
        try:
            points = np.stack(np.broadcast_arrays(first, second), axis=-1).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{' and '.join(self.axes)} must be real arrays: {error}") from None
        flat = points.reshape(-1, 2)
        if not np.isfinite(flat).all():
            raise InputError(f"{' and '.join(self.axes)} must be finite")
        if len(beyond := flat[self._is_beyond(flat)]):
            raise InputError(
                f"the point ({beyond[0, 0]:g}, {beyond[0, 1]:g}) lies outside the surface, which "
                f"ends at amplitude {self.amplitude:g}"
            )
        return np.moveaxis(self._field(points), -1, 0)

    def circle(self, amplitude: float, points: int = 256) -> Cycle:
        """One period of the steady state at this amplitude."""
        if self.omega is None:
            raise InputError("a normal mode has no circles; simulate its reduced model instead")
        angles = phases(whole("points", points, 1, _MOST_CIRCLE_POINTS))
        circle = on_circle(positive("amplitude", amplitude), angles)
        states = self(*circle.T)
        outputs, dynamics = self._outputs(circle, states.T).T, dynamics_behind(self, amplitude)
        u = all_inputs(dynamics, angles, amplitude, self.omega)[dynamics.input]
        named = dict(zip(self.system.outputs, map(frozen, outputs), strict=True))
        return Cycle(
            frozen(angles * (dynamics.excitation.cycles / self.omega)),
            frozen(u),
            frozen(states),
            MappingProxyType(named),
        )

    def plot(self, name: str | Sequence[str] | None = None, *, Hz: bool = False) -> "Figure":
        """Draw outputs or states, by default the first two outputs, with the cross-check."""
        from pdefrf.plots.mode import plot_mode_surfaces
        from pdefrf.plots.surface import plot_surface

        if self._layout is not None:
            return plot_mode_surfaces(self, name)
        return plot_surface(self, name, Hz=Hz)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`), .html, .vtu (ParaView) or .mat (MATLAB). Collective."""
        formats.save("surface", self, path, self._comm)

    def _inputs(self, points: Array) -> Array:
        """The driven inputs at points (count, 2) of a forced surface."""
        excitation = dynamics_behind(self, LOWEST_SHARE * self.amplitude).excitation
        (w1, w2), turn = points.T, past_jumps(excitation)
        return on_disk(excitation, w1 + turn * w2, w2 - turn * w1, self.omega).T

    def _outputs(self, points: Array, states: Array) -> Array:
        """The outputs (count, outputs), for states at points (count, 2)."""
        u = None if self.omega is None else self._inputs(points)
        return dynamics_of(self.system, self.input).outputs(states, u)

    def _is_beyond(self, points: Array) -> Array:
        if self.omega is None and len(points):
            return outside(self.mesh.locate(points)[1]) > RIM_SLACK
        return np.hypot(*points.T) > self.amplitude * (1 + AMPLITUDE_SLACK)

    def _table(self, Hz: bool = False) -> Table:
        frequency = "" if self.omega is None else f" at {frequency_in(self.omega, Hz)}"
        header = ("cells", "degree", "unknowns", "path", "error", "tol", "status")
        counts = (f"{len(self.mesh.cells):,}", str(self.degree), f"{self.unknowns:,}")
        row = (*counts, self.path, f"{self.error:.1e}", f"{self.tol:g}", self.status)
        title = f"Surface over ({', '.join(self.axes)}){frequency}, to amplitude {self.amplitude:g}"
        return Table(title, header, [row], FOR_THE_FIT if measured_plant_of(self.system) else "")
