"""Octave's text, which its `save` writes by default, whatever the suffix.

A variable is the lines "# name:" and "# type:", further lines "# key: value", and its numbers. The
members of a struct or a cell array follow it as variables.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from scipy import sparse

from pdefrf.base.errors import InputError
from pdefrf.builders.matrix_files.fortran import reals
from pdefrf.builders.matrix_files.source import Source
from pdefrf.builders.matrix_files.stored import (
    MATRIX,
    STRUCT,
    TEXT,
    Contents,
    Stored,
    Variable,
    assembled,
    named,
    require_shape,
)

_START = re.compile(r"(?m)^[#%] name: *(\S+) *\n[#%] type: *(?:global )?(.*)\n")
_KEY = re.compile(r"(?m)^[#%] *(\w*):?(.*)$")
_NUMERIC = re.compile(r"((float|complex|diagonal|sparse|u?int\d+) )*(matrix|scalar)")
_KINDS = {"scalar struct": STRUCT, "struct": "struct array", "cell": "cell array"}


def recognises(source: Source) -> bool:
    return bool(_START.search(source.head))


def contents(source: Source) -> Contents:
    _, *parts = _START.split(source.text)
    return named(_variables(zip(parts[::3], parts[1::3], parts[2::3], strict=True)))


def _variables(
    blocks: Iterator[tuple[str, str, str]], count: int | None = None
) -> Iterator[tuple[str, Variable]]:
    """So many variables, each followed by its fields."""
    for name, written_kind, body in islice(blocks, count):
        kind = written_kind.strip()
        keys = {key: value.strip() for key, value in _KEY.findall(body)}
        data = _KEY.sub("", body)
        if _NUMERIC.fullmatch(kind):
            yield name, Variable(MATRIX, partial(_read, kind, keys, data))
        elif kind.endswith("string"):
            yield name, Variable(TEXT, partial(Stored, data.strip()))
        else:
            yield name, Variable(_KINDS.get(kind, f"variable of type {kind:.40}"))
        if kind in (*_KINDS, "class"):
            size = math.prod(_shape(keys, data.split())) if kind == "cell" else int(keys["length"])
            members = list(_variables(blocks, size))
            if _KINDS.get(kind) == STRUCT:
                yield from ((f"{name}.{field}", member) for field, member in members)


def _shape(keys: dict[str, str], words: list[str]) -> list[int]:
    if "ndims" in keys:
        return [int(word) for word in words[: int(keys["ndims"])]]
    return [int(keys.get("rows", 1)), int(keys.get("columns", 1))]


def _read(kind: str, keys: dict[str, str], data: str) -> Stored:
    is_sparse, is_diagonal, is_complex = (w in kind for w in ("sparse", "diagonal", "complex"))
    # A complex number is (real,imaginary).
    words = (re.sub("[(,)]", " ", data) if is_complex else data).split()
    shape = _shape(keys, words)
    require_shape(shape, is_dense=not (is_sparse or is_diagonal))
    numbers = reals(words[int(keys.get("ndims", 0)) :])
    count = int(keys["nnz"]) if is_sparse else min(shape) if is_diagonal else math.prod(shape)
    width = 1 + is_complex + 2 * is_sparse
    if len(numbers) != count * width:
        raise InputError(f"expected {count * width:,} numbers, but found {len(numbers):,}")
    table = numbers.reshape(count, width)
    values = table[:, -2] + 1j * table[:, -1] if is_complex else table[:, -1]
    if is_sparse:
        return Stored(assembled(table[:, 0], table[:, 1], values, (shape[0], shape[1])))
    if is_diagonal:
        return Stored(sparse.diags_array(values, shape=tuple(shape), format="csr"))
    return Stored(np.reshape(values, shape, order="F" if "ndims" in keys else "C"))
