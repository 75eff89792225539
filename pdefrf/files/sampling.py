"""A surface on flat triangles, as other programs take it."""

from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.waveform import phases
from pdefrf.pde.meshes.mesh import on_circle

if TYPE_CHECKING:
    from pdefrf.results.surface import Surface

# Limit: the triangles of a file or picture, beyond which cells are cut into fewer parts.
_MOST_TRIANGLES = 300_000


def sampled(surface: "Surface", refinement: int | None = None) -> tuple[Array, Array, Array, Array]:
    """Points, flat triangles, and the states and outputs at the points.

    By default the points are the field's nodes, or fewer where the file would grow unwieldy.
    """
    affordable = int(np.sqrt(_MOST_TRIANGLES / len(surface.mesh.cells)))
    refinement = refinement or int(np.clip(affordable, 1, surface.degree))
    points, triangles, states = surface._field.triangulation(refinement)
    return points, triangles, states, surface._outputs(points, states)


def polar_grid(surface: "Surface", circles: int, spokes: int) -> tuple[Array, Array]:
    """The points and triangles of one sheet over a forced surface, open only at its tears.

    The surface's own rings would show hairline cracks between them.
    """
    # The centre may be an orbit, and not a point.
    radii = np.linspace(surface.amplitude / 1000, surface.amplitude, circles)
    inner = np.arange((circles - 1) * spokes).reshape(-1, spokes)
    inner = inner[np.diff(np.searchsorted(surface.tears, radii)) == 0]
    ahead = np.roll(inner, -1, axis=1)
    corners = [[inner, inner + spokes, ahead + spokes], [inner, ahead + spokes, ahead]]
    points = on_circle(radii[:, None], phases(spokes))
    return points.reshape(-1, 2), np.moveaxis(np.array(corners), 1, -1).reshape(-1, 3)
