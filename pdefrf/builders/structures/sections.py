"""The layers through the thickness of a beam, plate or shell, and where they change.

The strain at the height z above the middle surface is ε − zκ. Each layer has the plane stress
σ = Q (E strain + c strain' − E d31 V/h [1, 1, 0]), with the Kelvin-Voigt coefficient c. Patches
come in pairs, one on each face, so that the middle surface stays neutral.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg

from pdefrf.base.arguments import not_negative, positive
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located
from pdefrf.builders.structures.harmonics import TURN
from pdefrf.builders.structures.names import SAME_POSITION, items, position, word
from pdefrf.builders.tomlfile import known_keys, require_keys
from pdefrf.model.parser import number
from pdefrf.model.text import named_entries

# Limit: the regions and patches of one structure. Each adds knots along its edges.
MAX_ZONES = 40

Table = Mapping[str, Any]
# For each coordinate, its extent and that extent's name. The angle `theta` goes round.
Extents = Mapping[str, tuple[float, str]]
ROUND = (TURN, "full turn")


@dataclass(frozen=True)
class Layer:
    """An isotropic sheet. That of a beam has a width and no Poisson effect."""

    thickness: float
    modulus: float
    density: float
    poisson: float = 0.0
    width: float = 1.0
    kelvin_voigt: float = 0.0
    air_damping: float = 0.0

    def rigidities(self, inner: float = 0.0) -> Array:
        """Moments and forces over (κ, ε) for a unit modulus, if it fills inner ≤ |z| ≤ outer."""
        nu, half = self.poisson, self.thickness / 2
        plane_stress = np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]]) / (1 - nu**2)
        second_moment = 2 * half * (inner**2 + inner * half + half**2 / 3)
        return self.width * linalg.block_diag(second_moment * plane_stress, 2 * half * plane_stress)


@dataclass(frozen=True)
class Zone:
    """A rectangle in the structure's coordinates."""

    spans: Mapping[str, tuple[float, float]]

    def covers(self, point: Mapping[str, float]) -> bool:
        return all(
            0 <= ((point[axis] - low) % TURN if axis == "theta" else point[axis] - low) < high - low
            for axis, (low, high) in self.spans.items()
        )


@dataclass(frozen=True)
class Patch:
    """Two piezoelectric sheets, which `pair` holds as one of twice the thickness."""

    zone: Zone
    pair: Layer
    d31: float
    stretches: bool

    def drive(self, host: Layer) -> Array:
        """The moments and forces that one volt on each sheet exerts."""
        pair = self.pair
        force = 2 * pair.width * pair.modulus * self.d31 / (1 - pair.poisson)
        if self.stretches:
            return force * np.array([0, 0, 0, 1, 1, 0])
        arm = host.thickness / 2 + pair.thickness / 4
        return force * arm * np.array([1, 1, 0, 0, 0, 0])


@dataclass(frozen=True)
class Section:
    """Properties at a point, for each unit of area or length. Strains are (κ, ε), three of each."""

    mass: float
    air_damping: float
    stiffness: Array
    viscosity: Array
    drives: Mapping[str, Array]


@dataclass(frozen=True)
class Layout:
    """A sheet with regions of other properties, of which later ones lie over earlier ones."""

    extents: Extents
    base: Layer
    regions: Sequence[tuple[Zone, Mapping[str, float]]]
    patches: Mapping[str, Patch]

    @classmethod
    def read(
        cls, extents: Extents, material: Table, regions: Any, patches: Any, is_shell: bool = False
    ) -> "Layout":
        """From a user's arguments. Regions may change whatever `material` names."""
        base = Layer(**_properties(material))
        if not isinstance(regions, list | tuple | None):
            raise InputError(f"regions: expected a list of tables, not {regions!r:.60}")
        patches = named_entries("patches", patches)
        if len(regions or ()) + len(patches) > MAX_ZONES:
            raise InputError(f"there may be at most {MAX_ZONES} regions and patches")
        changes = []
        for count, table in enumerate(regions or (), start=1):
            with located(f"region {count}"):
                entries = known_keys(table, (*extents, *material))
                changes.append((_zone(entries, extents), _properties(_numbers(entries, material))))
        for name, table in patches.items():
            with located(f"patches.{name}"):
                patches[name] = _patch(table, extents, material, is_shell)
        for (name, patch), (other, second) in combinations(patches.items(), 2):
            if _overlap(patch.zone, second.zone, extents):
                raise InputError(
                    f"patches: {name!r} and {other!r} overlap; each covers both faces, and is an "
                    "actuator and a sensor at once"
                )
        return cls(extents, base, changes, patches)

    def edges(self, axis: str) -> list[float]:
        """Where the properties jump along one coordinate, in order."""
        ends = [end for zone in self._zones for end in zone.spans.get(axis, ())]
        return sorted({end % TURN if axis == "theta" else end for end in ends})

    def corners(self, axis: str) -> list[float]:
        """Where along one coordinate an edge that runs in its direction ends."""
        whole = (0.0, self.extents[axis][0])
        bounded = [zone for zone in self._zones if zone.spans.keys() - {axis}]
        return [end for zone in bounded for end in zone.spans.get(axis, whole)]

    @property
    def _zones(self) -> list[Zone]:
        return [zone for zone, _ in self.regions] + [each.zone for each in self.patches.values()]

    def section(self, **point: float) -> Section:
        host = self.base
        for zone, changes in self.regions:
            if zone.covers(point):
                host = replace(host, **changes)
        patches = {name: patch for name, patch in self.patches.items() if patch.zone.covers(point)}
        layers = [(host, host.rigidities())]
        layers += [(p.pair, p.pair.rigidities(host.thickness / 2)) for p in patches.values()]
        return Section(
            sum(layer.density * layer.thickness * layer.width for layer, _ in layers),
            host.air_damping,
            np.sum([layer.modulus * unit for layer, unit in layers], axis=0),
            np.sum([layer.kelvin_voigt * unit for layer, unit in layers], axis=0),
            {name: patch.drive(host) for name, patch in patches.items()},
        )


def _properties(values: Table) -> dict[str, float]:
    checked = {}
    for name, value in values.items():
        if name == "poisson":
            with located(name):
                checked[name] = number(value)
            if not -1 < checked[name] <= 0.5:
                raise InputError(f"poisson must be above -1 and at most 0.5, not {checked[name]:g}")
        else:
            check = not_negative if name in ("kelvin_voigt", "air_damping") else positive
            checked[name] = check(name, value)
    return checked


def _numbers(entries: Table, names: Table) -> dict[str, float]:
    numbers = {}
    for name in (name for name in names if name in entries):
        with located(name):
            numbers[name] = number(entries[name])
    return numbers


def _zone(entries: Table, extents: Extents) -> Zone:
    """A coordinate that is not given runs over its whole extent."""
    spans = {}
    for axis in (axis for axis in extents if axis in entries):
        extent, what = extents[axis]
        with located(axis):
            low, high = (
                number(end) if axis == "theta" else position(end, extent, what)
                for end in items(entries[axis], [2], "its two ends, as [from, to]")
            )
            if not (high - low) / extent > SAME_POSITION:
                raise InputError(f"the ends must be in rising order, not {low:g} and {high:g}")
            if (high - low) / extent > 1 + SAME_POSITION:
                raise InputError("it spans more than a full turn; angles are in radians")
        if (high - low) / extent < 1 - SAME_POSITION:
            spans[axis] = (low, high)
    return Zone(spans)


def _patch(table: object, extents: Extents, material: Table, is_shell: bool) -> Patch:
    own = {name: value for name, value in material.items() if name != "air_damping"}
    entries = known_keys(table, (*extents, *own, "d31", *["drive"] * is_shell))
    require_keys(entries, [name for name in (*own, "d31") if name not in ("width", "kelvin_voigt")])
    width = {"width": own["width"]} if "width" in own else {}
    sheet = Layer(**_properties(width | _numbers(entries, own)))
    with located("d31"):
        if (d31 := number(entries["d31"])) == 0:
            raise InputError("it must not be zero")
    stretches = word("drive", entries.get("drive", "bend"), {"bend": False, "stretch": True})
    pair = replace(sheet, thickness=2 * sheet.thickness)
    return Patch(_zone(entries, extents), pair, d31, stretches)


def _overlap(first: Zone, second: Zone, extents: Extents) -> bool:
    for axis in first.spans.keys() & second.spans.keys():
        (a, b), (c, d), extent = first.spans[axis], second.spans[axis], extents[axis][0]
        # An arc may meet the other one a turn earlier or later.
        shifts = (np.floor((a - c) / TURN) + np.arange(2)) * TURN if axis == "theta" else [0.0]
        if max(min(b, d + s) - max(a, c + s) for s in shifts) <= SAME_POSITION * extent:
            return False
    return True
