"""A thin cylindrical shell in Sanders' theory, in B-splines along its axis × harmonics round it.

A thin shell bends almost without stretching. A basis that cannot do so is far too stiff: it locks.
Here u is one degree lower than v and w, so that v_x + u_θ/R and v_θ + w can both vanish exactly.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pdefrf.base.arguments import positive, whole
from pdefrf.base.errors import InputError, located
from pdefrf.builders.structures.harmonics import Harmonics
from pdefrf.builders.structures.mesh_size import corner_size, settled
from pdefrf.builders.structures.names import Assembly, Distribution, items, word
from pdefrf.builders.structures.plates import harmonics_of
from pdefrf.builders.structures.sections import ROUND, Layout, Table
from pdefrf.builders.structures.splines import Grid, Splines
from pdefrf.builders.structures.surface import MAX_ELEMENTS_ACROSS, Strains, Surface, Term

W, V, U = "radial", "tangential", "axial"
# For each kind of end, the derivatives of w, v and u that vanish there.
_ENDS = {"clamped": ((0, 1), (0,), (0,)), "pinned": ((0,), (0,), ()), "free": ((), (), ())}

# Fitted: the elements of the first default mesh. Cost only, as are the next two.
_FIRST_ELEMENTS = 12
# Fitted: at ends and edges the shell bends within √(Rh), and the first default mesh shrinks to
# this fraction of that.
_FIRST_LAYER = 0.7
# Fitted: the first default mesh has this many harmonics more than the lowest mode has waves.
_SPARE_HARMONICS = 6
# Derived: the wavenumber of a clamped beam's first mode, times its length.
_CLAMPED_WAVENUMBER = 4.73


def cylinder(
    *,
    radius: float,
    length: float,
    thickness: float,
    modulus: float,
    poisson: float,
    density: float,
    ends: str | Sequence[str] = "clamped",
    elements: int | None = None,
    harmonics: int | None = None,
    kelvin_voigt: float = 0.0,
    air_damping: float = 0.0,
    regions: Sequence[Table] | None = None,
    patches: Mapping[str, Table] | None = None,
    dofs: Mapping[str, Sequence[float | str]] | None = None,
    distributed: Mapping[str, Distribution] | None = None,
) -> Assembly:
    """A thin cylindrical shell, in B-splines of `x` times Fourier terms in `theta`.

    The other arguments are those of `circular_plate`, with `x` for `r`.

    Args:
        radius: That of the middle surface.
        ends: Those at x = 0 and x = length, or one word for both: "clamped", "pinned" (a shear
            diaphragm) or "free". Between two diaphragms the shell can slide along its axis. That
            rigid motion is left out unless a name is axial, since nothing else can drive it.
        patches: As for a plate. With `drive="stretch"` the two sheets expand together.
        dofs: For each name, the point (x, theta) of an outward displacement, or
            (x, theta, "axial"), or (x, theta, "tangential").
        distributed: For each name, an outward pressure.
    """
    radius, length = positive("radius", radius), positive("length", length)
    with located("ends"):
        kinds = items([ends] * 2 if isinstance(ends, str) else ends, [2], "one word or two")
        left, right = (word("kind of end", kind, _ENDS) for kind in kinds)
    material = {"thickness": thickness, "modulus": modulus, "poisson": poisson, "density": density}
    material |= {"kelvin_voigt": kelvin_voigt, "air_damping": air_damping}
    extents = {"x": (length, "length"), "theta": ROUND}
    layout = Layout.read(extents, material, regions, patches, is_shell=True)
    thickness, jumps = layout.base.thickness, layout.edges("x")
    if thickness >= radius:
        raise InputError(f"thickness: a thin shell's is far below its radius, not {thickness:g}")
    lowest = _waves_of_lowest_mode(radius / thickness, radius / length)

    def assemble(fineness: float) -> Assembly:
        if elements is None:
            grid = Grid.spaced(length, round(_FIRST_ELEMENTS * fineness), jumps)
            layer = _FIRST_LAYER * np.sqrt(radius * thickness) / fineness
            corner = min(corner_size(2 * radius, fineness), layer)
            sizes = dict.fromkeys([0.0, length, *grid.joints], layer)
            grid = grid.graded(sizes | dict.fromkeys(layout.corners("x"), corner))
        else:
            grid = Grid.spaced(length, whole("elements", elements, 2, MAX_ELEMENTS_ACROSS), jumps)
        waves = harmonics_of(layout, harmonics, lowest + _SPARE_HARMONICS, fineness)
        kinked = Harmonics(waves.highest, waves.edges, continuity=0)
        along = partial(Splines, grid, straight=True)
        fields = {
            W: (along((left[0], right[0])), waves),
            V: (along((left[1], right[1]), continuity=0), kinked),
            U: (along((left[2], right[2]), degree=2, continuity=0), kinked),
        }
        theta, weights = waves.quadrature()
        rules = grid.quadrature(jumps), (theta, radius * weights)
        assembly = Surface(layout, fields, rules, _sanders(radius)).assembly(dofs, distributed)
        slides = left == right == _ENDS["pinned"] and not _has_axial_name(dofs)
        return _without_sliding(assembly, fields[U][0].size, kinked.size) if slides else assembly

    return settled(assemble) if elements is None or harmonics is None else assemble(1.0)


def _sanders(r: float) -> Strains:
    """The strains of Sanders (1959), which vanish for every rigid motion."""
    return [
        [Term(W, 2, 0)],
        [Term(W, 0, 2, 1 / r**2), Term(V, 0, 1, -1 / r**2)],
        [Term(W, 1, 1, 2 / r), Term(V, 1, 0, -3 / (2 * r)), Term(U, 0, 1, 1 / (2 * r**2))],
        [Term(U, 1, 0)],
        [Term(V, 0, 1, 1 / r), Term(W, 0, 0, 1 / r)],
        [Term(V, 1, 0), Term(U, 0, 1, 1 / r)],
    ]


def _waves_of_lowest_mode(thinness: float, shortness: float) -> float:
    """About the most waves n that the lowest mode has with any ends, from R/h and R/L.

    For an axial wavenumber λ/R, Donnell's ω² is in proportion to k⁴/c⁴ + λ⁴/k⁴, with k² = λ² + n²
    and c⁴ = 12 R²/h². That is least at n² = λ (c − λ), and clamped ends give the largest λ.
    """
    c = (12 * thinness**2) ** (1 / 4)
    wavenumber = min(_CLAMPED_WAVENUMBER * shortness, c / 2)
    return float(np.sqrt(wavenumber * (c - wavenumber)))


def _has_axial_name(dofs: Any) -> bool:
    return any(str(point[-1]).strip().lower() == U for point in (dofs or {}).values())


def _without_sliding(assembly: Assembly, splines: int, waves: int) -> Assembly:
    """With the centre of mass at rest along the axis, which leaves every other mode as it is."""
    matrices, rows = assembly
    # u comes last in q, and u = 1 is the sum of its two straight lines times the constant.
    slide = np.zeros(matrices.size)
    slide[[-splines * waves, -waves]] = 1.0
    momentum = matrices.mass @ slide
    drift = sparse.csr_array(slide[:, None]) @ sparse.csr_array(momentum[None] / (momentum @ slide))
    kept = np.delete(np.arange(matrices.size), -waves)
    basis = (sparse.eye_array(matrices.size, format="csr") - drift)[:, kept]
    return matrices.constrained(basis), {name: row @ basis for name, row in rows.items()}
