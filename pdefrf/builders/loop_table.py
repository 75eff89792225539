"""The [loop] and [lure] tables of a model file."""

from pathlib import Path
from typing import Any

from pdefrf.base.errors import InputError, located
from pdefrf.builders.loops.feedback import feedback_loop
from pdefrf.builders.loops.lure import lure_system
from pdefrf.builders.measured.data import is_measured
from pdefrf.builders.tomlfile import known_keys, require_keys
from pdefrf.model.system import System

_BLOCKS = ("plant", "controller")


def read_loop(table: object, others: dict[str, Any], folder: Path) -> System:
    """The system for a [loop] table and the file's other tables."""
    for key in others.keys() & {"equations", "inputs"}:
        raise InputError(
            f"{key}: [loop] makes the equations, and its inputs are r, n and disturbance"
        )
    with located("loop"):
        entries = known_keys(table, (*_BLOCKS, "nonlinearity"))
        require_keys(entries, ["plant"])
        for name in _BLOCKS:
            if name == "plant" and is_measured(plant := entries[name]):
                entries[name] = {**plant, "data": folder / str(plant["data"]).replace("\\", "/")}
            elif isinstance(entries.get(name), dict):
                with located(name):
                    entries[name] = known_keys(entries[name], ("num", "den", "A", "B", "C", "D"))
    return feedback_loop(**entries, **others)


def read_lure(table: object, others: dict[str, Any]) -> System:
    """The system for a [lure] table and the file's other tables."""
    if "equations" in others:
        raise InputError("[lure] and [equations] cannot be in one model")
    with located("lure"):
        required = ("A", "B", "C", "nonlinearity")
        entries = known_keys(table, (*required, "F", "D", "Cy", "Dy"))
        require_keys(entries, required)
    return lure_system(**entries, **others)
