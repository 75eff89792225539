"""What users write under a name, turned into the row b of y = b·q."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.builders.structures.matrices import Matrices, Sparse, real_array
from pdefrf.model.parser import as_text, number, parse
from pdefrf.model.tape import Tape
from pdefrf.model.text import named_entries

# Fitted: positions that differ by this fraction of the extent are the same, but for rounding.
SAME_POSITION = 1e-12

Assembly = tuple[Matrices, dict[str, Sparse]]
Distribution = Callable[..., Any] | str | float
T = TypeVar("T")


def named_rows(**tables: tuple[object, Callable[[Any], Sparse]]) -> dict[str, Sparse]:
    """The rows for several tables of names, each with its way of making a row."""
    rows = {}
    for title, (entries, make_row) in tables.items():
        for name, value in named_entries(title, entries).items():
            with located(f"{title}.{name}"):
                if name in rows:
                    raise InputError("the name is given twice")
                rows[name] = make_row(value)
                rows[name].eliminate_zeros()
                if not rows[name].nnz:
                    raise InputError("it is always zero: a support holds it, or it has no weight")
    return rows


def position(value: object, extent: float, what: str = "length") -> float:
    """A number from 0 to the extent."""
    x = number(value)
    if not -SAME_POSITION <= x / extent <= 1 + SAME_POSITION:
        raise InputError(f"the position {x:g} is not between 0 and the {what}, {extent:g}")
    return min(max(x, 0.0), extent)


def items(value: Any, counts: Sequence[int], expected: str) -> list[Any]:
    """The entries of a short list, such as the two coordinates of a point."""
    listed = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(listed, list | tuple) or len(listed) not in counts:
        raise InputError(f"expected {expected}, not {value!r:.60}")
    return list(listed)


def word(kind: str, value: object, meanings: Mapping[str, T]) -> T:
    """The meaning of one of a few words, in any letter case."""
    if (key := str(value).strip().lower()) not in meanings:
        raise unknown(kind, value, meanings)
    return meanings[key]


def sampled(distribution: Distribution, **coordinates: Array) -> Array:
    """A distributed load at some points: a function of their coordinates, text or a number."""
    points = list(coordinates.values())
    if callable(distribution):
        load = distribution(*points)
    else:
        symbols = {name: sympy.Symbol(name) for name in coordinates}
        [load] = Tape(list(symbols.values()), [parse(as_text(distribution), symbols)])(points)
    load = real_array(load)
    if load.shape not in ((), points[0].shape):
        raise InputError("the function must return one value for each position it is given")
    return np.broadcast_to(load, points[0].shape)
