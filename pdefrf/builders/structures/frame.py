"""Plane frames: straight members that stretch and bend, joined rigidly at nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pdefrf.base.arguments import positive, whole
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.builders.structures.matrices import Matrices, Sparse
from pdefrf.builders.structures.mesh_size import settled
from pdefrf.builders.structures.names import SAME_POSITION, Assembly, items, named_rows, word
from pdefrf.builders.structures.splines import Grid, Splines
from pdefrf.builders.tomlfile import known_keys, require_keys
from pdefrf.model.parser import number

# Limit: the members of a frame, and the elements of each.
MAX_MEMBERS, MAX_MEMBER_ELEMENTS = 1000, 1000
# Fitted: the first default mesh has about this many elements in all, and at least this many in
# each member. Cost only.
_FIRST_ELEMENTS, _FEWEST_ELEMENTS = 96, 4

_DIRECTIONS = {"x": 0, "y": 1, "rotation": 2}
_SUPPORTS = {"clamped": (0, 1, 2), "pinned": (0, 1), **{k: (i,) for k, i in _DIRECTIONS.items()}}


@dataclass(frozen=True)
class Member:
    """A member between two nodes, given by their numbers. `span` points from one to the other."""

    nodes: tuple[int, int]
    span: Array
    area: float
    second_moment: float
    modulus: float
    density: float

    @property
    def length(self) -> float:
        return float(np.hypot(*self.span))

    def roots(self, elements: int) -> tuple[Sparse, Sparse]:
        """R and G with M = RᵀR and K = GᵀG, for (x, y, rotation) of each end and then the rest."""
        grid = Grid.spaced(self.length, elements)
        splines, (s, weights) = Splines(grid), grid.quadrature()
        (cos, sin), count = self.span / self.length, splines.size
        # The outermost coefficients are the ends' displacements, and the next their slopes × h/3.
        lever = self.length / elements / 3
        along, across = np.zeros((2, count, 6))
        along[0, :2] = along[-1, 3:5] = cos, sin
        across[0, :2] = across[-1, 3:5] = -sin, cos
        across[1, 2], across[-2, 5] = lever, -lever
        inner = sparse.eye_array(count, format="csr")
        both = sparse.hstack(
            [np.vstack([along, across]), sparse.block_diag([inner[:, 1:-1], inner[:, 2:-2]])]
        )
        values, slopes, curvatures = (
            sparse.diags_array(np.sqrt(weights)) @ splines.values(s, order) for order in range(3)
        )
        strains = [np.sqrt(self.area) * slopes, np.sqrt(self.second_moment) * curvatures]
        return (
            np.sqrt(self.density * self.area) * sparse.block_diag([values, values]) @ both,
            np.sqrt(self.modulus) * sparse.block_diag(strains) @ both,
        )


def frame(
    *,
    nodes: Mapping[str, Sequence[float]],
    members: Sequence[Sequence[str] | Mapping[str, Any]],
    area: float,
    second_moment: float,
    modulus: float,
    density: float,
    supports: Mapping[str, str | Sequence[str]] | None = None,
    elements: int | None = None,
    dofs: Mapping[str, Sequence[str]] | None = None,
) -> Assembly:
    """A plane frame of Euler-Bernoulli beams that also stretch, joined rigidly at its nodes.

    Args:
        nodes: For each node's name, its position (x, y).
        members: The two nodes of each, or a table such as `{"nodes": ("A", "B"), "area": 2e-4}`
            for one with its own section or material.
        supports: For a node, "clamped", "pinned", or what is held of "x", "y" and "rotation".
        elements: In each member. By default, enough for ten eigenfrequencies to 1e-4.
        dofs: For each name, a node and "x", "y" or "rotation" (anticlockwise).
    """
    section = {"area": area, "second_moment": second_moment, "modulus": modulus, "density": density}
    section = {name: positive(name, value) for name, value in section.items()}
    points = {}
    for name, point in _table("nodes", nodes).items():
        with located(f"nodes.{name}"):
            points[name] = np.array([number(x) for x in items(point, [2], "a point [x, y]")])
    parts = _members(members, points, section)
    held = []
    for name, support in _table("supports", {} if supports is None else supports).items():
        with located(f"supports.{name}"):
            kinds = [support] if isinstance(support, str) else support
            for kind in items(kinds, [1, 2, 3], 'a word, or a list such as ["y", "rotation"]'):
                held += [3 * _node(name, points) + k for k in word("support", kind, _SUPPORTS)]

    def assemble(counts: Sequence[int]) -> Assembly:
        inertias, strains = zip(*map(Member.roots, parts, counts), strict=True)
        # The nodes' coordinates come first, and then each member's own.
        size, columns = 3 * len(points), []
        for part, block in zip(parts, strains, strict=True):
            columns += [3 * node + k for node in part.nodes for k in range(3)]
            columns += range(size, size := size + block.shape[1] - 6)
        free = sparse.eye_array(size, format="csr")[:, np.delete(np.arange(size), held)]
        inertia, strain = (sparse.block_diag(each) @ free[columns] for each in (inertias, strains))

        def at(entry: object) -> Sparse:
            node, direction = items(entry, [2], 'a node and a direction, such as ["B", "x"]')
            return free[[3 * _node(node, points) + word("direction", direction, _DIRECTIONS)]]

        return Matrices.from_strains(inertia.T @ inertia, strain), named_rows(dofs=(dofs, at))

    if elements is not None:
        return assemble([whole("elements", elements, 1, MAX_MEMBER_ELEMENTS)] * len(parts))
    # A bending wave's length goes with (EI / ρA)^¼.
    waves = np.array(
        [p.length * (p.density * p.area / (p.modulus * p.second_moment)) ** (1 / 4) for p in parts]
    )
    first = np.maximum(_FIRST_ELEMENTS * waves / waves.sum(), _FEWEST_ELEMENTS)
    return settled(lambda fineness: assemble([round(count) for count in first * fineness]))


def _table(title: str, entries: object) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(f"{title}: expected a table of node = value, not {entries!r:.60}")
    return {str(name): value for name, value in entries.items()}


def _node(name: object, points: Mapping[str, Array]) -> int:
    if str(name) not in points:
        raise unknown("node", name, points)
    return list(points).index(str(name))


def _members(
    members: object, points: Mapping[str, Array], section: Mapping[str, float]
) -> list[Member]:
    with located("members"):
        listed = items(members, range(1, MAX_MEMBERS + 1), f"a list of 1 to {MAX_MEMBERS:,}")
    positions, parts = np.array(list(points.values())), []
    for count, member in enumerate(listed, start=1):
        with located(f"member {count}"):
            table = member if isinstance(member, Mapping) else {"nodes": member}
            entries = known_keys(table, ("nodes", *section))
            require_keys(entries, ["nodes"])
            a, b = (_node(name, points) for name in items(entries.pop("nodes"), [2], "two nodes"))
            own = {name: positive(name, number(value)) for name, value in entries.items()}
            parts.append(Member((a, b), positions[b] - positions[a], **{**section, **own}))
            if parts[-1].length <= SAME_POSITION * np.abs(positions).max():
                raise InputError("its two nodes are at the same place")
    used = {node for part in parts for node in part.nodes}
    for name in (name for index, name in enumerate(points) if index not in used):
        raise InputError(f"nodes.{name}: no member ends here; split a member to join it midway")
    return parts
