"""Numbers as Fortran writes them: 1.5D+03 or 1.5+3, in fields that need no space between them."""

import re
from collections.abc import Iterable

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError

_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")
# As in (16I5), (1P,4E20.12) or (1P3D23.16).
_EDIT_DESCRIPTOR = re.compile(r"(?i)(?:[IFDG]|E[SN]?) *([1-9]\d{0,2})")


def field_width(descriptor: str) -> int:
    if not (match := _EDIT_DESCRIPTOR.search(descriptor)):
        raise InputError(f"{descriptor.strip()!r:.40} is not a Fortran format such as (4E20.12)")
    return int(match[1])


def fields(line: str, width: int) -> list[str]:
    line = line.rstrip()
    return [line[start : start + width] for start in range(0, len(line), width)]


def real(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        pass
    try:
        return float(_BARE_EXPONENT.sub("e", field.lower().replace("d", "e")))
    except ValueError:
        raise InputError(f"{field.strip()!r:.40} is not a number") from None


def reals(words: Iterable[str]) -> Array:
    return np.fromiter(map(real, words), dtype=float)
