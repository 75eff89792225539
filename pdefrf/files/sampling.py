"""A surface on flat triangles, as other programs take it."""

from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array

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
