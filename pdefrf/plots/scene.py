"""A surface in three dimensions: PyVista renders it, and Matplotlib sets its axes and labels."""

import ctypes.util
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pdefrf.base.arrays import Array
from pdefrf.base.errors import MissingDependencyError
from pdefrf.files.vtk import require_pyvista

_BOX = np.array([1.0, 1.0, 0.7])
_HALF_VIEW = 1.5
_PIXELS = 1800
CURVE_COLOUR = "#d62728"
# Fitted: the cosine between the line of sight and the surface's mean normal. Face-on, at 1, a
# surface shows none of its bending, and edge-on, at 0, none of its area. A gentle bend, in this
# range of the box's half-width, shows only from the side.
_OBLIQUE, _FROM_THE_SIDE, _GENTLE = 0.5, 0.25, (0.04, 0.15)
# Bands of colour are level curves, which are straight only on a plane.
_BANDS = 14


@dataclass(frozen=True)
class _View:
    """The direction of the eye, in degrees. For -90 < azimuth < 0 the first axis is on the left."""

    azimuth: float = -58
    elevation: float = 27

    @property
    def to_eye(self) -> Array:
        a, e = np.radians([self.azimuth, self.elevation])
        return np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])

    @property
    def screen(self) -> Array:
        """The directions to the right and up, as columns."""
        a = np.radians(self.azimuth)
        right = np.array([-np.sin(a), np.cos(a), 0.0])
        return np.stack([right, np.cross(self.to_eye, right)], axis=1)


_USUAL_VIEW = _View()
_VIEWS = [_View(a, e) for e in (27, 34) for a in (-58, -45, -32, -66, -24)]
_VIEWS += [_View(-78, 36), _View(-12, 36)]


def draw_scene(
    axes: Any,
    points: Array,
    triangles: Array,
    curves: Sequence[Array],
    labels: Sequence[tuple[str, str]],
    *,
    shows_bend: bool = False,
) -> None:
    """Draw a triangulated surface (points, 3) with curves (points, 3) on it, without a screen.

    The labels are the name and the unit, which may be empty, of each of the three axes. With
    ``shows_bend``, a nearly flat surface is seen from the side, which crowds its curves.
    """
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    middle = (low + high) / 2
    half = np.where(high > low, (high - low) / 2, np.abs(middle) + 1) * 1.02

    view, signs = _oblique_view((points - middle) / half * _BOX, shows_bend)

    def boxed(coordinates: Array) -> Array:
        return (coordinates - middle) / half * signs * _BOX

    image = render(
        boxed(points), triangles, [boxed(c) for c in curves if np.isfinite(c).all()], view
    )
    axes.imshow(image, extent=(-_HALF_VIEW, _HALF_VIEW) * 2, zorder=3, interpolation="antialiased")
    for axis in range(3):
        ticks = np.asarray(MaxNLocator(5).tick_values(low[axis], high[axis]))
        ticks = ticks[np.abs(ticks - middle[axis]) <= half[axis]]
        places = signs[axis] * (ticks - middle[axis]) / half[axis]
        _draw_axis(axes, view, axis, ticks, places, *labels[axis])
    axes.set(xlim=(-1.95, 1.7), ylim=(-1.7, 1.5))
    axes.set_axis_off()


def _oblique_view(points: Array, shows_bend: bool) -> tuple[_View, Array]:
    """The view that shows the surface's shape best, and the direction of each axis.

    An axis may run backwards, but it has the same place in every picture.
    """
    known = points[np.isfinite(points).all(axis=1)]
    basis = np.c_[known[:, :2], np.ones(len(known))]
    plane = np.linalg.lstsq(basis, known[:, 2])[0]
    length = np.hypot(np.hypot(*plane[:2]), 1)
    normal, bend = np.append(-plane[:2], 1) / length, np.abs(basis @ plane - known[:, 2]) / length
    cosine = _FROM_THE_SIDE if shows_bend and _GENTLE[0] < bend.max() < _GENTLE[1] else _OBLIQUE
    choices = list(product(np.array([[1, 1, 1], [-1, -1, 1], [-1, 1, 1], [1, -1, 1]]), _VIEWS))
    seen = np.array([normal * signs @ view.to_eye for signs, view in choices])
    # Rounding lets the earlier, more usual, of nearly equal views win.
    misses = np.abs(np.log(np.maximum(seen, 1e-3) / cosine)).round(1)
    signs, view = choices[misses.argmin()]
    return view, signs


def _draw_axis(
    axes: Any, view: _View, axis: int, ticks: Array, places: Array, name: str, unit: str
) -> None:
    """The axis on a near edge of the box, and its grid lines on the far walls."""
    path = [
        [(0, -1, -1), (0, 1, -1), (0, 1, 1)],
        [(1, 0, -1), (-1, 0, -1), (-1, 0, 1)],
        [(-1, -1, 0), (-1, 1, 0), (1, 1, 0)],
    ][axis]
    outwards = np.array([(0, -1, 0), (1, 0, 0), -view.screen[:, 0]][axis]) @ view.screen
    outwards /= np.hypot(*outwards)

    def at(place: float) -> Array:
        return ((np.array(path) + place * np.eye(3)[axis]) * _BOX) @ view.screen

    for end in (-1, 1):
        axes.plot(*at(end).T, color="0.75", linewidth=0.7)
    axes.plot(*np.array([at(-1)[0], at(1)[0]]).T, color="black", linewidth=0.8)
    largest = np.abs(ticks).max(initial=0.0)
    power = 0 if not largest or 0.01 <= largest < 1e4 else 3 * int(np.floor(np.log10(largest) / 3))
    for tick, place in zip(ticks, places, strict=True):
        axes.plot(*at(place).T, color="0.88", linewidth=0.6, zorder=1)
        axes.plot(*np.array([at(place)[0], at(place)[0] + 0.04 * outwards]).T, "k", linewidth=0.8)
        text = f"{round(tick / 10.0**power, 10) + 0.0:.8g}".replace("-", "−")
        align = "right" if axis == 2 else "center"
        position = at(place)[0] + (0.07 if axis == 2 else 0.14 + 0.08 * abs(outwards[0])) * outwards
        # At the foot of the upright axis, the first axis has its own label.
        if axis < 2 or place > -0.9:
            axes.text(*position, text, ha=align, va="center", fontsize=9, zorder=4)
    scale = " ".join(filter(None, [f"$10^{{{power}}}$" if power else "", unit]))
    dx, dy = at(1)[0] - at(-1)[0]
    axes.text(
        *at(0)[0] + (0.5 if axis == 2 else 0.36 + 0.16 * abs(outwards[0])) * outwards,
        f"{name} ({scale})" if scale else name,
        ha="center",
        va="center",
        rotation=90 if axis == 2 else np.degrees(np.arctan(dy / dx)),
    )


def render(
    points: Array, triangles: Array, curves: Sequence[Array], view: _View = _USUAL_VIEW
) -> Array:
    """An RGBA image of a surface and curves that lie in the box."""
    choose_renderer()
    pyvista = require_pyvista()
    plotter = pyvista.Plotter(off_screen=True, window_size=(_PIXELS, _PIXELS))
    try:
        whole = triangles[np.isfinite(points[triangles]).all(axis=(1, 2))]
        edges = points[whole[:, 1:]] - points[whole[:, :1]]
        faces_down = np.cross(edges[:, 0], edges[:, 1])[:, 2] < 0
        whole[faces_down] = whole[faces_down, ::-1]
        sheet = pyvista.PolyData.from_regular_faces(np.nan_to_num(points), whole)
        plotter.add_mesh(
            sheet, scalars=sheet.points[:, 2], cmap="viridis", show_scalar_bar=False,
            n_colors=_BANDS, smooth_shading=True, ambient=0.35, diffuse=0.7,
        )  # fmt: skip
        for curve in curves:
            tube = pyvista.lines_from_points(curve).tube(radius=0.005, n_sides=8)
            plotter.add_mesh(tube, color=CURVE_COLOUR, lighting=False)
        plotter.enable_parallel_projection()
        plotter.camera_position = [tuple(10 * view.to_eye), (0, 0, 0), (0, 0, 1)]
        plotter.camera.parallel_scale = _HALF_VIEW
        return plotter.screenshot(transparent_background=True)
    finally:
        plotter.close()


def choose_renderer() -> None:
    """Without a screen, pick a software renderer: VTK crashes if it finds none itself."""
    if (
        sys.platform != "linux"
        or os.environ.get("DISPLAY")
        or "VTK_DEFAULT_OPENGL_WINDOW" in os.environ
    ):
        return
    for library, window in (("OSMesa", "vtkOSOpenGLRenderWindow"), ("EGL", "vtkEGLRenderWindow")):
        if ctypes.util.find_library(library):
            os.environ["VTK_DEFAULT_OPENGL_WINDOW"] = window
            return
    raise MissingDependencyError(
        "drawing a surface without a screen needs OSMesa (sudo apt-get install libosmesa6); "
        "or ask for no pictures, with --no-plots"
    )
