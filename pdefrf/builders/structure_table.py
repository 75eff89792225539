"""The [structure] table of a model file."""

from collections.abc import Mapping
from inspect import Parameter, signature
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

# The keys of each kind's table are the arguments of the constructor of that name.
_KINDS = ("rod", "beam", "spline_beam", "frame", "plate", "circular_plate", "cylinder")
# These arguments stand beside that table.
_BESIDE = ("dofs", "slopes", "distributed", "patches", "regions")
# These hold words, or tables that the constructor reads itself. All others hold numbers.
_VERBATIM = ("left", "right", "edge", "edges", "ends", "nodes", "members", "supports")
_SHAPE = (*MATRICES, *_KINDS, *_BESIDE)
_REDUCTION = ("modes", "cutoff", "interface", "method")
_PART = (*_SHAPE, "attach", *_REDUCTION)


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
    for key in entries.keys() & _SHAPE:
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
    kinds = [kind for kind in _KINDS if kind in entries]
    if len(kinds) + any(name in entries for name in MATRICES) != 1:
        raise InputError(f"give one of: mass and stiffness matrices, {', '.join(_KINDS)}")
    beside = {key: entries[key] for key in _BESIDE if key in entries}
    # A matrix part has its own advice about distributed loads.
    allowed = _arguments(kinds[0]) if kinds else ("dofs", "distributed")
    for key in (key for key in beside if key not in allowed):
        takers = [kind for kind in _KINDS if key in _arguments(kind)]
        raise InputError(f"{key}: only a {' or '.join(takers)} has them")
    if not kinds:
        return matrix_part(entries, folder)
    [kind] = kinds
    arguments = _arguments(kind)
    with located(kind):
        table = known_keys(entries[kind], arguments)
        for key in (key for key in table if key in _BESIDE):
            raise InputError(f"{key} belongs beside this table, not in it")
        require_keys(table, [key for key, each in arguments.items() if each.default is each.empty])
        numbers = {key: _numbers(key, v) for key, v in table.items() if key not in _VERBATIM}
    return getattr(Structure, kind)(**(table | numbers), **beside)


def _arguments(kind: str) -> Mapping[str, Parameter]:
    return signature(getattr(Structure, kind)).parameters


def _numbers(key: str, value: object) -> Any:
    if isinstance(value, list):
        return [constant(key, item) for item in value]
    return constant(key, value)


def _reduced(structure: Structure, entries: dict[str, Any]) -> Structure:
    for name, table in named_entries("attach", entries.get("attach")).items():
        with located(f"attach.{name}"):
            values = {key: constant(key, v) for key, v in known_keys(table, MATRICES).items()}
            structure = structure.attach(name, **values)
    if not entries.keys() & _REDUCTION:
        return structure
    limits = {key: constant(key, entries[key]) for key in ("modes", "cutoff") if key in entries}
    choices = {key: entries[key] for key in ("interface", "method") if key in entries}
    return structure.reduce(**limits, **choices)
