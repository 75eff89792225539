"""Tuning problems as TOML files."""

import datetime
import math
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdefrf.base.arguments import one_of, positive_grid
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located
from pdefrf.base.text_files import encoding_blamed
from pdefrf.builders.grids import read_grid
from pdefrf.builders.modelfile import catalogue_names, load_model
from pdefrf.builders.tomlfile import known_keys, read_toml, require_keys
from pdefrf.model.driving import forcing_of
from pdefrf.model.parser import identifier, number
from pdefrf.model.system import System
from pdefrf.model.text import named_entries
from pdefrf.tuning.measure import Measure
from pdefrf.tuning.problem import Problem

_REQUIRED = ("model", "minimise", "bounds", "measures")
_SETTINGS = ("margin", "tol", "optimiser", "max_trials")
_MEASURE_KEYS = ("output", "omega", "hz", "amplitude", "kind", "weight", "gain", "input")


def read_problem(path: Path, changes: Mapping[str, float] | None = None) -> Problem:
    """The problem in a file, with the changes of --set made to its starting parameters."""
    with located(path), encoding_blamed(path):
        tables = known_keys(read_toml(path), (*_REQUIRED, "parameters", "limits", *_SETTINGS))
        require_keys(tables, _REQUIRED)
        with located("model"):
            system = _model(tables["model"], path.parent)
        system = system.with_parameters(**named_entries("parameters", tables.get("parameters")))
        with located("--set"):
            system = system.with_parameters(**(changes or {}))
        measures = _measures(tables["measures"], system)
        with located("minimise"):
            objective = _combination(tables["minimise"], measures)
        limits = named_entries("limits", tables.get("limits"))
        with located("limits"):
            limited = {measures[one_of("measure", n, measures)]: v for n, v in limits.items()}
        settings = {key: _setting(key, tables.get(key)) for key in _SETTINGS}
        return Problem.checked(system, objective, tables["bounds"], limited, **settings)


def _setting(key: str, value: object) -> object:
    """As in a model file, a number may be in quotes, or be an expression."""
    if key == "optimiser" or value is None or isinstance(value, bool):
        return value.strip() if isinstance(value, str) else value
    if isinstance(value, str) and value.strip().lower() == "false":
        return False
    with located(key):
        result = number(value)
    return int(result) if key == "max_trials" and result.is_integer() else result


def _model(name: object, folder: Path) -> System:
    """A file is looked for beside the problem file, wherever the command is run."""
    if not isinstance(name, str):
        raise InputError(f"expected a model file or a catalogue name in quotes, not {name!r:.60}")
    name = name.strip().replace("\\", "/")
    is_file = bool(Path(name).suffix) or len(Path(name).parts) > 1 or (folder / name).is_file()
    return load_model(folder / name if is_file and name not in catalogue_names() else name)


def _measures(tables: object, system: System) -> dict[str, Measure]:
    """Each table is a measure, or with the key ``sum``, a weighted sum of earlier ones."""
    measures: dict[str, Measure] = {}
    for name, table in named_entries("measures", tables).items():
        with located(f"measures.{name}"):
            entries = known_keys(table, (*_MEASURE_KEYS, "sum"))
            if "sum" not in entries:
                measures[name] = _measure(name, entries, system)
            elif len(entries) > 1:
                raise InputError("a sum of measures takes no other key")
            else:
                with located("sum"):
                    measures[name] = _combination(entries["sum"], measures)._named(name)
    return measures


def _measure(name: str, entries: dict[str, Any], system: System) -> Measure:
    require_keys(entries, ("output", "amplitude"))
    if ("omega" in entries) == ("hz" in entries):
        raise InputError("give the frequencies once: as omega (in rad/s) or as hz")
    if "hz" in entries:
        entries["omega"] = 2 * math.pi * _grid("hz", entries.pop("hz"))
    else:
        entries["omega"] = _grid("omega", entries["omega"])
    entries["amplitude"] = _grid("amplitude", entries["amplitude"])
    for key in entries.keys() & {"kind", "gain"}:
        entries[key] = (
            entries[key].strip().lower() if isinstance(entries[key], str) else entries[key]
        )
    if isinstance(entries.get("weight"), list):
        with located("weight"):
            entries["weight"] = _numbers(entries["weight"])
    measure = Measure(name=name, **entries)
    [(_, term)] = measure._terms
    one_of("output", term.output, system.outputs)
    forcing_of(system, term.input)
    return measure


def _grid(key: str, value: Any) -> Array:
    # Without quotes, TOML takes 10:50:20 for a time of day.
    if isinstance(value, str | datetime.time):
        return read_grid(key, str(value))
    with located(key):
        points = _numbers(value)
    return positive_grid(key, points)


def _numbers(entry: object) -> Any:
    return [_numbers(item) for item in entry] if isinstance(entry, list) else number(entry)


def _combination(entry: object, measures: Mapping[str, Measure]) -> Measure:
    """One measure by its name, or a table of name = factor."""
    if isinstance(entry, str):
        return measures[one_of("measure", unicodedata.normalize("NFKC", entry.strip()), measures)]
    if not (isinstance(entry, Mapping) and entry):
        raise InputError(
            f"expected a measure's name or a table of name = factor, not {entry!r:.60}"
        )
    parts = []
    for name, factor in entry.items():
        measure = measures[one_of("measure", identifier(name), measures)]
        with located(name):
            parts.append(number(factor) * measure)
    return sum(parts[1:], parts[0])
