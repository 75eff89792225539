"""An Euler-Bernoulli beam of rectangular section in cubic B-splines, with regions and patches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pdefrf.base.arguments import positive, whole
from pdefrf.builders.structures.elements import BEAM, MAX_ELEMENTS
from pdefrf.builders.structures.matrices import Matrices, Sparse
from pdefrf.builders.structures.mesh_size import settled
from pdefrf.builders.structures.names import (
    Assembly,
    Distribution,
    named_rows,
    position,
    sampled,
    word,
)
from pdefrf.builders.structures.sections import Layout, Table
from pdefrf.builders.structures.splines import Grid, Splines

# Fitted: the elements of the first default mesh. Cost only.
_FIRST_ELEMENTS = 64


def spline_beam(
    *,
    length: float,
    width: float,
    thickness: float,
    modulus: float,
    density: float,
    left: str = "clamped",
    right: str = "free",
    elements: int | None = None,
    kelvin_voigt: float = 0.0,
    air_damping: float = 0.0,
    regions: Sequence[Table] | None = None,
    patches: Mapping[str, Table] | None = None,
    dofs: Mapping[str, float] | None = None,
    slopes: Mapping[str, float] | None = None,
    distributed: Mapping[str, Distribution] | None = None,
) -> Assembly:
    """A beam of rectangular section in cubic B-splines, which may have regions and patches.

    The ends and the names are those of `beam`.

    Args:
        elements: By default, enough for ten eigenfrequencies to 1e-4.
        kelvin_voigt: c in stress = modulus × strain + c × strain rate.
        air_damping: The load per unit length that opposes a unit velocity.
        regions: Stretches of other properties, such as `{"x": (0, 0.1), "thickness": 3e-3}`.
        patches: For each name, a pair of piezoelectric sheets on the two faces: its `x`, and one
            sheet's `thickness`, `modulus`, `density`, `d31` and, if not the beam's, `width`. The
            force on the name is a voltage, and its value a charge.
    """
    length = positive("length", length)
    held = word("kind of end", left, BEAM.supports), word("kind of end", right, BEAM.supports)
    material = {"width": width, "thickness": thickness, "modulus": modulus, "density": density}
    material |= {"kelvin_voigt": kelvin_voigt, "air_damping": air_damping}
    layout = Layout.read({"x": (length, "length")}, material, regions, patches)
    edges = layout.edges("x")

    def assemble(count: int) -> Assembly:
        grid = Grid.spaced(length, count, edges)
        splines, (x, weights) = Splines(grid, held), grid.quadrature(edges)
        values, curvatures = splines.values(x), splines.values(x, 2)
        _, first, piece = np.unique(np.searchsorted(edges, x), True, True)
        sections = [layout.section(x=point) for point in x[first]]

        def rooted(densities: ArrayLike, rows: Sparse) -> Sparse:
            """R with RᵀR = ∫ density rowsᵀ rows dx, for one density on each piece."""
            return sparse.diags_array(np.sqrt(weights * np.asarray(densities)[piece])) @ rows

        def drive(name: str) -> Sparse:
            moments = np.array([each.drives.get(name, [0.0])[0] for each in sections])
            return sparse.csr_array(((weights * moments[piece]) @ curvatures)[None])

        def at(point: object, derivative: int = 0) -> Sparse:
            return splines.values(np.array([position(point, length)]), derivative)

        inertia = rooted([each.mass for each in sections], values)
        air = rooted([each.air_damping for each in sections], values)
        viscous = rooted([each.viscosity[0, 0] for each in sections], curvatures)
        strains = rooted([each.stiffness[0, 0] for each in sections], curvatures)
        matrices = Matrices.from_strains(inertia.T @ inertia, strains)
        rows = named_rows(
            dofs=(dofs, at),
            slopes=(slopes, lambda point: at(point, 1)),
            distributed=(
                distributed,
                lambda load: sparse.csr_array(((weights * sampled(load, x=x)) @ values)[None]),
            ),
            patches=({name: name for name in layout.patches}, drive),
        )
        return replace(matrices, damping=(air.T @ air + viscous.T @ viscous).tocsr()), rows

    if elements is None:
        return settled(lambda fineness: assemble(round(_FIRST_ELEMENTS * fineness)))
    return assemble(whole("elements", elements, 1, MAX_ELEMENTS))
