"""A condensed structure's mesh, deformed along an orbit: PyVista renders it without a screen."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pdefrf.base.arguments import positive, whole
from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike, replacing
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import on_every_rank, on_root
from pdefrf.files.vtk import require_pyvista
from pdefrf.plots.scene import choose_renderer
from pdefrf.plots.style import styled_figure
from pdefrf.plots.titles import entitle

if TYPE_CHECKING:
    from pdefrf.builders.solids.condensed import Condensed
    from pdefrf.results.backbone import Backbone
    from pdefrf.results.orbit import Orbit

# By default the largest displacement is drawn at least this share of the mesh's size.
_VISIBLE = 0.08
_WINDOW, _COLOURS = (1600, 1000), "viridis"
_SECONDS, _MOST_FRAMES = 1.5, 500


def plot_shape(
    condensed: "Condensed",
    orbit: "Orbit | Backbone",
    phase: float | None = None,
    *,
    scale: float | None = None,
) -> Figure:
    """Draw a condensed structure on an orbit, in the colours of its displacement.

    On a distributed mesh, all ranks must call this.

    Args:
        phase: In radians over the orbit's period; by default that of the largest displacement.
        scale: The factor on the displacement; by default, enough to see it.
    """
    phases = 2 * np.pi * np.arange(24) / 24 if phase is None else np.array([phase])
    comm, grid, fields = _sampled(condensed, orbit, phases)
    largest = int(np.linalg.norm(fields, axis=2).max(axis=1).argmax())
    scene = _Scene(grid, fields[largest, None], scale)
    [image] = on_every_rank(comm, scene.images)[0]
    return scene.figure(orbit, image, f"At phase {np.degrees(phases[largest]):.0f}°")


def animate_shape(
    condensed: "Condensed",
    orbit: "Orbit | Backbone",
    path: PathLike,
    *,
    frames: int = 24,
    scale: float | None = None,
) -> None:
    """Write one period of `plot_shape` as a .gif file."""
    count = whole("frames", frames, 2, _MOST_FRAMES)
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path}: the name must end in .gif")
    comm, grid, fields = _sampled(condensed, orbit, 2 * np.pi * np.arange(count) / count)
    scene = _Scene(grid, fields, scale)

    def write() -> None:
        from matplotlib import pyplot

        images, writer = scene.images(), PillowWriter(fps=max(1, round(count / _SECONDS)))
        figure = scene.figure(orbit, images[0], "One period")
        try:
            with replacing(path) as temporary, writer.saving(figure, temporary, dpi=110):
                for image in images:
                    figure.axes[0].images[0].set_data(image)
                    writer.grab_frame()
        finally:
            pyplot.close(figure)

    on_root(comm, write)


def _sampled(condensed: Any, orbit: Any, phases: Array) -> tuple[Any, Any, Array]:
    """The ranks, the whole mesh for PyVista, and the displacements (phases, nodes, 3)."""
    if not hasattr(condensed, "lift"):
        raise InputError(f"expected the result of Structure.condense, not {condensed!r:.60}")
    from dolfinx import plot

    from pdefrf.builders.solids.nodal import displacement

    pyvista = require_pyvista()
    nodal = [displacement(condensed.lift(orbit, phase)) for phase in phases.tolist()]
    space = nodal[0][0]
    pieces = space.mesh.comm.allgather((plot.vtk_mesh(space), [values for _, values in nodal]))
    grids = [pyvista.UnstructuredGrid(*arrays) for arrays, _ in pieces]
    grid = pyvista.merge(grids, merge_points=False) if len(grids) > 1 else grids[0]
    return space.mesh.comm, grid, np.concatenate([values for _, values in pieces], axis=1)


class _Scene:
    """Displacements of one mesh, with one camera and one scale of colours."""

    def __init__(self, grid: Any, fields: Array, scale: float | None) -> None:
        self._grid, self._fields = grid, fields
        self._largest = float(np.linalg.norm(fields, axis=2).max()) or 1.0
        enough = max(1.0, float(f"{_VISIBLE * grid.length / self._largest:.1g}"))
        self._scale = enough if scale is None else positive("scale", scale)

    def figure(self, orbit: Any, image: Array, when: str) -> Figure:
        with styled_figure(7, 1.7 + 6.6 * image.shape[0] / image.shape[1]) as figure:
            axes = figure.subplots()
            axes.imshow(image, interpolation="antialiased")
            axes.set_axis_off()
            colours = ScalarMappable(Normalize(0, self._largest), _COLOURS)
            bar = figure.colorbar(colours, ax=axes, location="bottom", shrink=0.6, aspect=35)
            bar.set_label("displacement")
            size = "to scale" if self._scale == 1 else f"drawn {self._scale:g} times as large"
            entitle(figure, orbit.system, f"{when}, {size}")
        return figure

    def images(self) -> list[Array]:
        """In RGB, cut to the part that any of them uses."""
        images = np.array(list(self._rendered()))
        is_used = (images < 255).any(axis=(0, 3))
        rows, columns = (np.flatnonzero(is_used.any(axis=k)) for k in (1, 0))
        return list(images[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1])

    def _rendered(self) -> Iterator[Array]:
        choose_renderer()
        plotter = require_pyvista().Plotter(off_screen=True, window_size=_WINDOW)
        # In units of the mesh's size, since VTK's camera has absolute limits.
        rest = (self._grid.points - self._grid.center) / self._grid.length
        moved = rest + self._scale / self._grid.length * self._fields
        try:
            plotter.set_background("white")
            plotter.enable_parallel_projection()
            for points, field in zip(moved, self._fields, strict=True):
                grid = self._grid.copy()
                grid.points, grid["size"] = points, np.linalg.norm(field, axis=1)
                plotter.add_mesh(
                    grid.extract_surface(nonlinear_subdivision=2, algorithm="dataset_surface"),
                    name="body", scalars="size", cmap=_COLOURS, clim=(0, self._largest),
                    show_scalar_bar=False, ambient=0.45, diffuse=0.6, line_width=6,
                )  # fmt: skip
                _aim(plotter, moved.reshape(-1, 3))
                plotter.render()
                yield plotter.screenshot()
        finally:
            plotter.close()


def _aim(plotter: Any, points: Array) -> None:
    """Straight at a plane motion, and from above and aside at any other."""
    is_plane = not np.ptp(points[:, 2])
    eye: Sequence[float] = (0, 0, 1) if is_plane else (0.35, -0.85, 0.4)
    up: Sequence[float] = (0, 1, 0) if is_plane else (0, 0, 1)
    right = np.cross(up, eye) / np.linalg.norm(np.cross(up, eye))
    above = np.cross(eye, right) / np.linalg.norm(eye)
    plotter.camera_position = [tuple(5 * np.array(eye)), (0, 0, 0), up]
    half_width, half_height = np.abs(points @ right).max(), np.abs(points @ above).max()
    plotter.camera.parallel_scale = 1.03 * max(half_height, half_width * _WINDOW[1] / _WINDOW[0])
    plotter.reset_camera_clipping_range()
