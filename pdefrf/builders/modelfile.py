"""Model files and the catalogue."""

import os
from pathlib import Path
from typing import Any

from pdefrf.base.errors import InputError, located, unknown
from pdefrf.base.text_files import encoding_blamed
from pdefrf.builders.loop_table import read_loop, read_lure
from pdefrf.builders.tomlfile import known_keys, read_toml
from pdefrf.model.lookup import with_points
from pdefrf.model.system import System, with_tables
from pdefrf.model.waveforms import samples_entry

CATALOGUE = Path(__file__).parent.parent / "catalogue"

_KEYS = ("description", "inputs", "parameters", "definitions", "equations", "outputs", "units")
_DRIVING = ("forcing", "operating_point")
_BUILDERS = ("structure", "loop", "lure")
_WITH_EXPRESSIONS = {"definitions", "equations", "outputs", *_BUILDERS}


def catalogue_names() -> list[str]:
    """The names of the models that come with pdefrf."""
    return sorted(path.stem for path in CATALOGUE.glob("*.toml"))


def load_model(model: str | os.PathLike[str]) -> System:
    """Read a TOML model file, or the catalogue's model of that name.

    Raises:
        InputError: With the file, the key and the cause, if anything is wrong.
    """
    path = _find(model)
    with located(model), encoding_blamed(path):
        tables = known_keys(read_toml(path), (*_KEYS, *_DRIVING, *_BUILDERS, "measured", "cutoff"))
        for key in tables.keys() & _WITH_EXPRESSIONS:
            tables[key] = _with_points(key, tables[key], path.parent)
        forcing, point = (tables.pop(key, None) for key in _DRIVING)
        builders = [key for key in _BUILDERS if key in tables]
        if len(builders) > 1:
            raise InputError(f"[{builders[0]}] and [{builders[1]}] cannot be in one model")
        if builders and "measured" in tables:
            raise InputError("[measured] belongs to [equations]; in [loop], give the plant's data")
        if builders and "cutoff" in tables:
            raise InputError("cutoff belongs beside [equations], or inside [structure]")
        if builders:
            system = _build(builders[0], tables.pop(builders[0]), tables, path.parent)
        elif tables.keys() & {"equations", "outputs"}:
            system = System.from_equations(tables.pop("equations", {}), **tables)
        else:
            raise InputError("the [equations] table is missing")
        return with_tables(system, _with_samples(forcing, path.parent), point)


def _with_points(key: str, entry: object, folder: Path) -> Any:
    """The file of a look-up table is looked for beside the model file."""
    with located(key):
        if isinstance(entry, str):
            return with_points(entry, folder)
    if isinstance(entry, dict):
        return {name: _with_points(f"{key}.{name}", part, folder) for name, part in entry.items()}
    return [_with_points(key, part, folder) for part in entry] if isinstance(entry, list) else entry


def _with_samples(forcing: object, folder: Path) -> object:
    """A file of samples is looked for beside the model file."""
    if not isinstance(forcing, dict):
        return forcing
    for name, entry in forcing.items():
        if isinstance(entry, dict):
            with located(f"forcing.{name}"):
                forcing[name] = samples_entry(entry, folder)
    return forcing


def _build(kind: str, table: object, others: dict[str, Any], folder: Path) -> System:
    """The system that a table of matrices or transfer functions stands for."""
    if kind == "structure":
        from pdefrf.builders.structure_table import read_structure

        return read_structure(table, others, folder)
    return read_loop(table, others, folder) if kind == "loop" else read_lure(table, others)


def _find(model: str | os.PathLike[str]) -> Path:
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"expected a model file or a catalogue name, not {model!r:.60}")
    path = Path(model)
    is_listed = str(model) in catalogue_names()
    # A results folder named after a catalogue model must not hide that model.
    if is_listed and not path.is_file():
        return CATALOGUE / f"{model}.toml"
    if path.suffix or len(path.parts) != 1 or os.path.lexists(path):
        return path
    raise unknown("model file or catalogue name", model, catalogue_names())
