"""The command that computes a result again, from the settings that the result carries."""

import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.system import System

MODEL_FILE = "model.toml"
# Derived: a grid is even if it differs from an even one by rounding alone.
_ROUNDING = 1e-13


def command(name: str, **options: Any) -> str:
    """An option that is True is a flag, a list is repeated, and None or False is left out."""
    words = ["pdefrf", name, MODEL_FILE]
    for key, given in options.items():
        flag = "--" + key.replace("_", "-")
        for value in given if isinstance(given, list) else [given]:
            if value is True:
                words.append(flag)
            elif value is not None and value is not False:
                words += [flag, value if isinstance(value, str) else number(value)]
    return shlex.join(words)


def number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def grid(values: Array) -> str:
    ends = f"{number(values[0])}:{number(values[-1])}:{len(values)}"
    for text, spacing in ((ends, np.linspace), (f"{ends}:log", np.geomspace)):
        even = spacing(values[0], values[-1], len(values))
        if len(values) > 3 and np.allclose(values, even, rtol=_ROUNDING, atol=0):
            return text
    return ",".join(map(number, values))


def ranges(ends: Mapping[str, Any]) -> list[str]:
    return [f"{name}={number(first)}:{number(last)}" for name, (first, last) in ends.items()]


def guess(system: System, state: Array) -> str | None:
    pairs = zip(system.states, state, strict=False)
    return ",".join(f"{name}={number(value)}" for name, value in pairs) or None


def chosen_input(result: Any) -> str | None:
    """The value of --input, where there is a choice. A result that does not know gives NAME."""
    system = result.system
    return None if system.forcing or len(system.inputs) == 1 else getattr(result, "input", "NAME")
