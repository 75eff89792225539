"""Results that are saved as their fields: the inverse of `archive.field_contents`."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, get_args, get_origin

from pdefrf.base.arrays import frozen
from pdefrf.base.status import Status
from pdefrf.files.archive import BY_MEASURE, STAGES, Arrays, field_types
from pdefrf.model.system import System, system_from_dict
from pdefrf.results.by_output import by_output
from pdefrf.results.tuning import Tuning
from pdefrf.tuning.measure import _sum_of
from pdefrf.tuning.term import Term

Settings = Mapping[str, Any]


def read_fields(
    kind: type, system: System, settings: Settings, arrays: Arrays, **given: Any
) -> Any:
    """The result of this class. Each field's annotation says what its stored data stand for."""
    parts, known = {}, {"system": system, "_comm": None, **given}
    for field, annotation in field_types(kind).items():
        name = field.lstrip("_")
        # Of `X | None`, X
        hint = get_args(annotation)[0] if type(None) in get_args(annotation) else annotation
        if field in known:
            parts[field] = known[field]
        elif name in arrays:
            is_by_output = get_origin(hint) is Mapping
            parts[field] = by_output(system, arrays[name]) if is_by_output else frozen(arrays[name])
        elif (setting := settings[name]) is None:
            parts[field] = None
        elif field_types(hint):
            parts[field] = read_fields(hint, system, setting, _within(name, arrays))
        elif get_origin(hint) is tuple and isinstance(setting, int):
            parts[field] = tuple(frozen(arrays[f"{name}_{index}"]) for index in range(setting))
        else:
            parts[field] = _from_json(hint, setting)
    return kind(**parts)


def read_tuning(system: System, settings: Settings, arrays: Arrays) -> Tuning:
    tables = [_within(f"term_{index}", arrays) for index in range(len(settings["terms"]))]
    pairs = zip(settings["terms"], tables, strict=True)
    terms = [read_fields(Term, system, own, table) for own, table in pairs]
    measures = [
        _sum_of(tuple((factor, terms[index]) for factor, index in own["terms"]), own["name"])
        for own in settings["measures"]
    ]
    given: dict[str, Any] = {name: _present(measures, settings[name]) for name in BY_MEASURE}
    given.update(
        start=system_from_dict(settings["start"]),
        objective=measures[settings["objective"]],
        _gains=tuple(_present(terms, [own.get(stage) for own in tables]) for stage in STAGES),
    )
    return read_fields(Tuning, system, settings, arrays, **given)


def _present(keys: list[Any], values: list[Any]) -> Mapping[Any, Any]:
    pairs = zip(keys, values, strict=True)
    return MappingProxyType({key: value for key, value in pairs if value is not None})


def _within(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}_"
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}


def _from_json(hint: Any, value: Any) -> Any:
    """JSON has lists for tuples, named or not, and plain text for a status."""
    if isinstance(value, dict):
        entry = get_args(hint)[1]
        return MappingProxyType({key: _from_json(entry, own) for key, own in value.items()})
    if isinstance(value, list):
        if field_types(hint):
            return hint(*value)
        return tuple(_from_json(get_args(hint)[0], own) for own in value)
    return Status(value) if hint is Status else value
