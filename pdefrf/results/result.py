"""What all results share: a table, and pickles, so that they can pass between processes."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from pdefrf.base.tables import ShownAsTable, Table


class Picklable:
    """Lets a frozen dataclass be pickled by its fields, and be read-only again afterwards.

    Caches stay behind, and so does a communicator, which means nothing in another process.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        assert is_dataclass(self)
        parts = {field.name: _thawed(getattr(self, field.name)) for field in fields(self)}
        return _restored, (type(self), parts | ({"_comm": None} if "_comm" in parts else {}))


class Result(ShownAsTable, Picklable):
    def table(self, *, Hz: bool = False) -> Table:
        """The table that `print` shows, with frequencies in Hz on request."""
        return self._table(Hz)

    def _table(self, Hz: bool = False) -> Table:
        raise NotImplementedError


def frequency_in(omega: float, Hz: bool) -> str:
    return f"{omega / (2 * np.pi):.6g} Hz" if Hz else f"{omega:.6g} rad/s"


def _restored(kind: type, parts: Mapping[str, Any]) -> Any:
    return kind(**{name: _read_only(part) for name, part in parts.items()})


def _thawed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return tuple(map(_thawed, value)) if type(value) is tuple else value


def _read_only(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({key: _read_only(entry) for key, entry in value.items()})
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    return tuple(map(_read_only, value)) if type(value) is tuple else value
