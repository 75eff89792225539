"""A surface in three dimensions: PyVista renders it, and Matplotlib sets its axes and labels."""

import ctypes.util
import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pdefrf.base.arrays import Array
from pdefrf.base.errors import MissingDependencyError
from pdefrf.files.vtk import require_pyvista

_AZIMUTH, _ELEVATION = np.radians(-58), np.radians(27)
_TO_EYE = np.array(
    [
        np.cos(_AZIMUTH) * np.cos(_ELEVATION),
        np.sin(_AZIMUTH) * np.cos(_ELEVATION),
        np.sin(_ELEVATION),
    ]
)
_RIGHT = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0.0])
_SCREEN = np.stack([_RIGHT, np.cross(_TO_EYE, _RIGHT)], axis=1)
_BOX = np.array([1.0, 1.0, 0.7])
_HALF_VIEW = 1.5
_PIXELS = 1800
CURVE_COLOUR = "#d62728"


def draw_scene(
    axes: Any,
    points: Array,
    triangles: Array,
    curves: Sequence[Array],
    labels: Sequence[tuple[str, str]],
) -> None:
    """Draw a triangulated surface (points, 3) with curves (points, 3) on it, without a screen.

    The labels are the name and the unit, which may be empty, of each of the three axes.
    """
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    middle = (low + high) / 2
    half = np.where(high > low, (high - low) / 2, np.abs(middle) + 1) * 1.02

    order, signs = _facing((points - middle) / half)

    def boxed(coordinates: Array) -> Array:
        return ((coordinates - middle) / half)[:, order] * signs * _BOX

    image = render(boxed(points), triangles, [boxed(c) for c in curves if np.isfinite(c).all()])
    axes.imshow(image, extent=(-_HALF_VIEW, _HALF_VIEW) * 2, zorder=3, interpolation="antialiased")
    for edge, axis in enumerate(order):
        ticks = np.asarray(MaxNLocator(5).tick_values(low[axis], high[axis]))
        ticks = ticks[np.abs(ticks - middle[axis]) <= half[axis]]
        places = signs[edge] * (ticks - middle[axis]) / half[axis]
        _draw_axis(axes, edge, ticks, places, *labels[axis])
    axes.set(xlim=(-1.95, 1.7), ylim=(-1.55, 1.35))
    axes.set_axis_off()


def _facing(points: Array) -> tuple[list[int], Array]:
    """The quarter turn of the box that shows most of the surface: which axes go where, and how."""
    known = points[np.isfinite(points).all(axis=1)]
    slope = np.linalg.lstsq(np.c_[known[:, :2], np.ones(len(known))], known[:, 2])[0][:2]
    turns = [([0, 1], [1, 1]), ([1, 0], [-1, 1]), ([1, 0], [1, -1]), ([0, 1], [-1, -1])]
    order, signs = min(turns, key=lambda turn: round(slope[turn[0]] * turn[1] @ _TO_EYE[:2], 2))
    return [*order, 2], np.array([*signs, 1])


def _draw_axis(axes: Any, axis: int, ticks: Array, places: Array, name: str, unit: str) -> None:
    """The axis on a near edge of the box, and its grid lines on the far walls."""
    path = [
        [(0, -1, -1), (0, 1, -1), (0, 1, 1)],
        [(1, 0, -1), (-1, 0, -1), (-1, 0, 1)],
        [(-1, -1, 0), (-1, 1, 0), (1, 1, 0)],
    ][axis]
    outwards = np.array([(0, -1, 0), (1, 0, 0), -_RIGHT][axis]) @ _SCREEN
    outwards /= np.hypot(*outwards)

    def at(place: float) -> Array:
        return ((np.array(path) + place * np.eye(3)[axis]) * _BOX) @ _SCREEN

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
        position = at(place)[0] + (0.07 if axis == 2 else 0.16) * outwards
        axes.text(*position, text, ha=align, va="center", fontsize=9, zorder=4)
    scale = " ".join(filter(None, [f"$10^{{{power}}}$" if power else "", unit]))
    dx, dy = at(1)[0] - at(-1)[0]
    axes.text(
        *at(0)[0] + (0.46 if axis == 2 else 0.42) * outwards,
        f"{name} ({scale})" if scale else name,
        ha="center",
        va="center",
        rotation=90 if axis == 2 else np.degrees(np.arctan(dy / dx)),
    )


def render(points: Array, triangles: Array, curves: Sequence[Array]) -> Array:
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
            smooth_shading=True, ambient=0.35, diffuse=0.7,
        )  # fmt: skip
        for curve in curves:
            tube = pyvista.lines_from_points(curve).tube(radius=0.005, n_sides=8)
            plotter.add_mesh(tube, color=CURVE_COLOUR, lighting=False)
        plotter.enable_parallel_projection()
        plotter.camera_position = [tuple(10 * _TO_EYE), (0, 0, 0), (0, 0, 1)]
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
