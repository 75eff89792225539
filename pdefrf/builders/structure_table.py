"""The [structure] table of a model file."""

from pathlib import Path
from typing import Any

from pdefrf.base.errors import InputError, located
from pdefrf.builders.matrix_table import MATRICES, constant, matrix_part
from pdefrf.builders.structures.structure import Structure
from pdefrf.builders.tomlfile import known_keys, require_keys
from pdefrf.model.system import System
from pdefrf.model.text import named_entries

# Limit: the parts of one structure, each of which may need its own eigenvalue solve.
MAX_PARTS = 50

_PART = (
    *(*MATRICES, "rod", "beam", "dofs", "slopes", "distributed"),
    *("attach", "modes", "cutoff", "interface"),
)
_ROD = ("length", "area", "modulus", "density", "elements")
_SIZES = {"rod": _ROD, "beam": (*_ROD, "second_moment")}


def read_structure(table: object, others: dict[str, Any], folder: Path) -> System:
    """The system for a [structure] table and the file's other tables."""
    if "equations" in others:
        raise InputError("[structure] and [equations] cannot be in one model")
    with located("structure"):
        entries = known_keys(table, (*_PART, "parts", "forces", "damping_ratio"))
        require_keys(entries, ["forces"])
        structure = _reduced(_assembly(entries, folder), entries)
    ratio = entries.get("damping_ratio", 0.0)
    return structure.to_system(entries["forces"], damping_ratio=ratio, **others)


def _assembly(entries: dict[str, Any], folder: Path) -> Structure:
    """The structure before its own springs and reduction: one part, or several coupled in turn."""
    if "parts" not in entries:
        return _part(entries, folder)
    parts = entries["parts"]
    if not isinstance(parts, list) or not 0 < len(parts) <= MAX_PARTS:
        raise InputError(f"parts: expected 1 to {MAX_PARTS} tables [[structure.parts]]")
    for key in entries.keys() & _PART[: _PART.index("attach")]:
        raise InputError(f"{key} belongs in one of the parts")
    structure = None
    for count, table in enumerate(parts, start=1):
        with located(f"part {count}"):
            keys = known_keys(table, _PART if structure is None else (*_PART, "at"))
            part = _reduced(_part(keys, folder), keys)
            if structure is not None:
                require_keys(keys, ["at"])
                part = structure.couple(part, at=keys["at"])
            structure = part
    assert structure is not None
    return structure


def _part(entries: dict[str, Any], folder: Path) -> Structure:
    kinds = [kind for kind in _SIZES if kind in entries]
    if len(kinds) + any(name in entries for name in MATRICES) != 1:
        raise InputError("give one of: mass and stiffness matrices, a rod, or a beam")
    if "slopes" in entries and kinds != ["beam"]:
        raise InputError("slopes: only a beam has them")
    if not kinds:
        return matrix_part(entries, folder)
    [kind] = kinds
    with located(kind):
        sizes = known_keys(entries[kind], (*_SIZES[kind], "left", "right"))
        require_keys(sizes, _SIZES[kind])
        sizes.update({key: constant(key, sizes[key]) for key in _SIZES[kind]})
    names = {key: entries[key] for key in ("dofs", "slopes", "distributed") if key in entries}
    return getattr(Structure, kind)(**sizes, **names)


def _reduced(structure: Structure, entries: dict[str, Any]) -> Structure:
    for name, table in named_entries("attach", entries.get("attach")).items():
        with located(f"attach.{name}"):
            values = {key: constant(key, v) for key, v in known_keys(table, MATRICES).items()}
            structure = structure.attach(name, **values)
    if not entries.keys() & {"modes", "cutoff", "interface"}:
        return structure
    limits = {key: constant(key, entries[key]) for key in ("modes", "cutoff") if key in entries}
    return structure.reduce(**limits, interface=entries.get("interface"))
