"""Kirchhoff plates: rectangular in products of cubic B-splines, circular in splines × harmonics.

The strain energy is ½ ∫ D [(κ_11 + κ_22)² − 2 (1 − ν)(κ_11 κ_22 − κ_12²)] dA.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from pdefrf.base.arguments import positive, whole
from pdefrf.base.errors import InputError, located
from pdefrf.builders.structures.elements import BEAM
from pdefrf.builders.structures.harmonics import Harmonics
from pdefrf.builders.structures.mesh_size import corner_size, settled
from pdefrf.builders.structures.names import Assembly, Distribution, items, word
from pdefrf.builders.structures.sections import ROUND, Layout, Table
from pdefrf.builders.structures.splines import Grid, Splines
from pdefrf.builders.structures.surface import MAX_ELEMENTS_ACROSS, MAX_HARMONICS, Surface, Term

# Fitted: the first default mesh has this many elements along a square or a radius, and these
# harmonics. Cost only, as is the next.
_FIRST_ELEMENTS, _FIRST_HARMONICS = 24, 6
# Fitted: the long side of a plate gets at most this many times more, and the short side fewer.
_MOST_STRETCH = 3

_RECTANGULAR = [[Term("w", 2, 0)], [Term("w", 0, 2)], [Term("w", 1, 1, 2)]]  # Derived: Kirchhoff.
# Derived: w_rr, w_r/r + w_θθ/r², and 2 (w_rθ/r − w_θ/r²).
_POLAR = [
    [Term("w", 2, 0)],
    [Term("w", 1, 0, power=-1), Term("w", 0, 2, power=-2)],
    [Term("w", 1, 1, 2, power=-1), Term("w", 0, 1, -2, power=-2)],
]


def plate(
    *,
    size: Sequence[float],
    thickness: float,
    modulus: float,
    poisson: float,
    density: float,
    edges: str | Sequence[str] = "clamped",
    elements: int | Sequence[int] | None = None,
    kelvin_voigt: float = 0.0,
    air_damping: float = 0.0,
    regions: Sequence[Table] | None = None,
    patches: Mapping[str, Table] | None = None,
    dofs: Mapping[str, Sequence[float]] | None = None,
    distributed: Mapping[str, Distribution] | None = None,
) -> Assembly:
    """A thin rectangular plate in bending, in products of cubic B-splines.

    Args:
        size: Its sides (a, b), along x and y.
        edges: Those at x = 0, x = a, y = 0 and y = b, or one word for all: "clamped", "pinned",
            "sliding" or "free".
        elements: Along x and y. By default, enough for ten eigenfrequencies to 1e-4.
        kelvin_voigt: c in stress = modulus × strain + c × strain rate.
        air_damping: The pressure that opposes a unit velocity.
        regions: Rectangles of other properties, such as `{"x": (0, 0.1), "thickness": 3e-3}`.
        patches: For each name, a pair of piezoelectric sheets on the two faces: its `x` and `y`,
            and one sheet's `thickness`, `modulus`, `poisson`, `density` and `d31`. The force on the
            name is a voltage, and its value a charge.
        dofs: For each name, the point (x, y) of a deflection.
        distributed: For each name, a pressure: a function of x and y, or text in them.
    """
    with located("size"):
        sides = [positive("each side", side) for side in items(size, [2], "two sides [a, b]")]
    with located("edges"):
        kinds = [edges] * 4 if isinstance(edges, str) else edges
        kinds = items(kinds, [4], "one word, or four for x = 0, x = a, y = 0 and y = b")
        held = [word("kind of edge", kind, BEAM.supports) for kind in kinds]
    ends = (held[0], held[1]), (held[2], held[3])
    material = {"thickness": thickness, "modulus": modulus, "poisson": poisson, "density": density}
    material |= {"kelvin_voigt": kelvin_voigt, "air_damping": air_damping}
    extents = {"x": (sides[0], "side along x"), "y": (sides[1], "side along y")}
    layout = Layout.read(extents, material, regions, patches)
    jumps = [layout.edges(axis) for axis in extents]

    def assemble(grids: Sequence[Grid]) -> Assembly:
        x, y = (Splines(grid, end, straight=True) for grid, end in zip(grids, ends, strict=True))
        rules = grids[0].quadrature(jumps[0]), grids[1].quadrature(jumps[1])
        return Surface(layout, {"w": (x, y)}, rules, _RECTANGULAR).assembly(dofs, distributed)

    def default_grid(axis: int, fineness: float) -> Grid:
        stretch = np.clip(np.sqrt(sides[axis] / sides[1 - axis]), 1 / _MOST_STRETCH, _MOST_STRETCH)
        grid = Grid.spaced(sides[axis], round(_FIRST_ELEMENTS * stretch * fineness), jumps[axis])
        corners = [
            point
            for point, end in zip((0.0, sides[axis]), ends[axis], strict=True)
            if any({end, other} == {(0, 1), ()} for other in ends[1 - axis])
        ]
        corners += [*grid.joints, *layout.corners("xy"[axis])]
        return grid.graded(dict.fromkeys(corners, corner_size(min(sides), fineness)))

    if elements is None:
        return settled(lambda fineness: assemble([default_grid(k, fineness) for k in (0, 1)]))
    with located("elements"):
        counts = items([elements] * 2 if np.isscalar(elements) else elements, [2], "one or two")
    counts = [whole("elements", count, 1, MAX_ELEMENTS_ACROSS) for count in counts]
    return assemble(list(map(Grid.spaced, sides, counts, jumps)))


def circular_plate(
    *,
    radius: float,
    thickness: float,
    modulus: float,
    poisson: float,
    density: float,
    edge: str = "clamped",
    elements: int | None = None,
    harmonics: int | None = None,
    kelvin_voigt: float = 0.0,
    air_damping: float = 0.0,
    regions: Sequence[Table] | None = None,
    patches: Mapping[str, Table] | None = None,
    dofs: Mapping[str, Sequence[float]] | None = None,
    distributed: Mapping[str, Distribution] | None = None,
) -> Assembly:
    """A thin circular plate in bending, in cubic B-splines of `r` times Fourier terms in `theta`.

    The other arguments are those of `plate`, with `r` and `theta` (in radians) for `x` and `y`.

    Args:
        edge: "clamped", "pinned", "sliding" or "free".
        elements: Along the radius.
        harmonics: The most waves round the plate; 0 keeps the axisymmetric motion alone. By
            default, this and `elements` are enough for ten eigenfrequencies to 1e-4.
    """
    radius = positive("radius", radius)
    held = word("kind of edge", edge, BEAM.supports)
    material = {"thickness": thickness, "modulus": modulus, "poisson": poisson, "density": density}
    material |= {"kelvin_voigt": kelvin_voigt, "air_damping": air_damping}
    layout = Layout.read({"r": (radius, "radius"), "theta": ROUND}, material, regions, patches)
    jumps = layout.edges("r")

    def assemble(fineness: float) -> Assembly:
        if elements is None:
            grid = Grid.spaced(radius, round(_FIRST_ELEMENTS * fineness), jumps)
            grid = grid.graded(
                dict.fromkeys([0.0, *layout.corners("r")], corner_size(radius, fineness))
            )
        else:
            grid = Grid.spaced(radius, whole("elements", elements, 2, MAX_ELEMENTS_ACROSS), jumps)
        waves = harmonics_of(layout, harmonics, _FIRST_HARMONICS, fineness)
        radial, (r, weights) = Splines(grid, ((), held)), grid.quadrature(jumps)
        surface = Surface(
            layout, {"w": (radial, waves)}, ((r, r * weights), waves.quadrature()), _POLAR
        )
        matrices, rows = surface.assembly(dofs, distributed)
        smooth = _smooth_at_the_centre(radial.size, waves)
        return matrices.constrained(smooth), {name: row @ smooth for name, row in rows.items()}

    return settled(assemble) if elements is None or harmonics is None else assemble(1.0)


def harmonics_of(layout: Layout, given: int | None, first: float, fineness: float) -> Harmonics:
    """The Fourier terms of a deflection: up to the user's harmonic, or those of a default mesh."""
    if given is None:
        corner = corner_size(2.0, fineness)  # The width is a diameter, in radii.
        return Harmonics(round(first * fineness), layout.edges("theta"), smallest=corner)
    highest = whole("harmonics", given, 0, MAX_HARMONICS)
    if highest == 0 and layout.edges("theta"):
        raise InputError("harmonics: 0 cannot follow a region or patch that does not go all round")
    return Harmonics(highest, layout.edges("theta"))


def _smooth_at_the_centre(splines: int, waves: Harmonics) -> sparse.csr_array:
    """The products of finite energy, which start as a + r (b cos θ + c sin θ) + O(r²).

    Only the first radial function has a value at r = 0, and only the second has a slope.
    """
    tilts = [1, 2] if waves.highest else []
    kept = [0, *(waves.size + k for k in tilts), *range(2 * waves.size, splines * waves.size)]
    return sparse.eye_array(splines * waves.size, format="csr")[:, kept]
