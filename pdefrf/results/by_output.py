"""Arrays by the name of an output."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.system import System

ByOutput = Mapping[str, Array]


def by_output(system: System, arrays: Any) -> ByOutput:
    """An array's rows by output name. It may be large, so it is made read-only, not copied."""
    table = np.asarray(arrays)
    table.setflags(write=False)
    return MappingProxyType(dict(zip(system.outputs, table, strict=True)))
