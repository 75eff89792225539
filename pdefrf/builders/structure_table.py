"""The [structure] table of a model file."""

import re
from pathlib import Path
from typing import Any

from pdefrf.base.arguments import whole
from pdefrf.base.errors import InputError, located
from pdefrf.builders.matrixfile import read_matrix
from pdefrf.builders.structures.structure import Structure
from pdefrf.builders.tomlfile import known_keys, require_keys
from pdefrf.model.parser import names_in, number
from pdefrf.model.system import System
from pdefrf.model.text import named_entries

# Limit: the parts of one structure, each of which may need its own eigenvalue solve.
MAX_PARTS = 50

_EXTENSION = re.compile(r"\.[^\W\d]{2}")
_MATRICES = ("mass", "damping", "stiffness")
_PART = (
    *(*_MATRICES, "rod", "beam", "dofs", "slopes", "distributed"),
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
    if len(kinds) + any(name in entries for name in _MATRICES) != 1:
        raise InputError("give one of: mass and stiffness matrices, a rod, or a beam")
    if "slopes" in entries and kinds != ["beam"]:
        raise InputError("slopes: only a beam has them")
    if not kinds:
        return _from_matrices(entries, folder)
    [kind] = kinds
    with located(kind):
        sizes = known_keys(entries[kind], (*_SIZES[kind], "left", "right"))
        require_keys(sizes, _SIZES[kind])
        sizes.update({key: _constant(key, sizes[key]) for key in _SIZES[kind]})
    names = {key: entries[key] for key in ("dofs", "slopes", "distributed") if key in entries}
    return getattr(Structure, kind)(**sizes, **names)


def _from_matrices(entries: dict[str, Any], folder: Path) -> Structure:
    require_keys(entries, ["mass", "stiffness"])
    if "distributed" in entries:
        raise InputError("distributed: with matrices, give the load's vector under dofs")
    matrices = {key: _array(key, entries[key], folder) for key in _MATRICES if key in entries}
    size = Structure.from_matrices(**matrices).size
    dofs = {}
    for name, entry in named_entries("dofs", entries.get("dofs")).items():
        dofs[name] = _array(f"dofs.{name}", entry, folder)
        if isinstance(dofs[name], int | float):
            dofs[name] = (
                whole(f"dofs.{name}: the row (files count from 1)", dofs[name], 1, size) - 1
            )
    return Structure.from_matrices(**matrices, dofs=dofs)


def _reduced(structure: Structure, entries: dict[str, Any]) -> Structure:
    for name, table in named_entries("attach", entries.get("attach")).items():
        with located(f"attach.{name}"):
            values = {key: _constant(key, v) for key, v in known_keys(table, _MATRICES).items()}
            structure = structure.attach(name, **values)
    if not entries.keys() & {"modes", "cutoff", "interface"}:
        return structure
    limits = {key: _constant(key, entries[key]) for key in ("modes", "cutoff") if key in entries}
    return structure.reduce(**limits, interface=entries.get("interface"))


def _array(key: str, entry: object, folder: Path, depth: int = 0) -> Any:
    """Numbers in nested lists, or the contents of the file that a text names."""
    if isinstance(entry, list) and depth < 2:
        return [_array(key, item, folder, depth + 1) for item in entry]
    if isinstance(entry, str) and depth == 0 and _EXTENSION.search(entry):
        with located(key):
            return read_matrix(entry, folder)
    return _constant(key, entry)


def _constant(key: str, value: object) -> Any:
    """A number, as an integer if it is whole. It cannot follow a parameter, so it may name none."""
    with located(key):
        if isinstance(value, str) and (names := names_in(value) - {"pi", "π"}):
            raise InputError(
                f"expected a number, but found the name {min(names)!r}; the matrices are fixed, "
                "so put terms that depend on parameters under forces"
            )
        result = number(value)
    return int(result) if result.is_integer() and abs(result) < 2**31 else result
