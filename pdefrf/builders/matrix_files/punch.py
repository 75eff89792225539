"""Nastran's DMIG entries, in a punch file or any bulk data, in small, large or free fields.

A header has the fields NAME, 0, form, type. Each column then has NAME, node, direction and a blank,
followed by node, direction, real part and imaginary part for each of its entries.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from pdefrf.base.errors import InputError
from pdefrf.builders.matrix_files.fortran import fields, reals
from pdefrf.builders.matrix_files.source import Source
from pdefrf.builders.matrix_files.stored import (
    MATRIX,
    Contents,
    Stored,
    Variable,
    by_labels,
    distinct,
)

# Cited, from Nastran's bulk data format: the columns of a line that hold its data, and the width
# of a small field. A large field is twice as wide.
_FIRST, _LAST, _SMALL = 8, 72, 8
_SQUARE, _SYMMETRIC = "1", "6"

Card = list[str]


def recognises(source: Source) -> bool:
    # A superelement's punch file may list any number of grid points first.
    return bool(source.head and re.search(r"(?im)^(DMIG|GRID(?=\*|[ ,]+\d))[ \t*,]", source.text))


def contents(source: Source) -> Contents:
    headers: dict[str, list[Card]] = defaultdict(list)
    columns: dict[str, list[Card]] = defaultdict(list)
    for card in _cards(source.text):
        (headers if card[1] == "0" else columns)[card[0].upper()].append(card)
    return {
        name: Variable(MATRIX, partial(_read, headers[name], columns[name]))
        for name in [*headers, *columns]
    }


def _cards(text: str) -> Iterator[Card]:
    """The fields of each DMIG entry, with those of its continuation lines."""
    card: Card | None = None
    for whole_line in text.split("\n"):
        if not (line := whole_line.partition("$")[0].expandtabs(_SMALL)).strip():
            continue
        first, *cells = line.split(",") if "," in line else [line[:_FIRST]]
        width = 2 * _SMALL if "*" in first else _SMALL
        count = (_LAST - _FIRST) // width
        if first.strip()[:1] not in ("", "+", "*"):
            if card:
                yield card
            card = [] if first.strip(" *").upper() == "DMIG" else None
        if card is not None:
            if len(cells) > count + 1 and any(cell.strip() for cell in cells[count + 1 :]):
                raise InputError(f"{line.strip()!r:.60} has more than {count} fields of data")
            cells = cells or fields(line[_FIRST:_LAST], width)
            card += [cell.strip() for cell in cells[:count]] + [""] * (count - len(cells))
    if card:
        yield card


def _read(headers: list[Card], columns: list[Card]) -> Stored:
    if len(headers) != 1:
        raise InputError(f"a matrix needs one DMIG header, with 0 in field 3, not {len(headers)}")
    words = []
    for card in columns:
        for start in range(4, len(card), 4):
            if any(entry := card[start : start + 4]):
                if not (entry[0] and entry[2]):
                    raise InputError(f"an entry in the column of node {card[1]:.20} is incomplete")
                words += [*entry[:2], *card[1:3], *entry[2:]]
    if not words:
        raise InputError("the matrix has no entries")
    # A blank direction is that of a scalar point, 0.
    table = reals(word or "0" for word in words).reshape(-1, 6)
    if table[:, 5].any():
        raise InputError("expected a real matrix, but it is complex")
    if (form := headers[0][2]) in (_SQUARE, _SYMMETRIC):
        return by_labels(table, form == _SYMMETRIC)
    if len(distinct(table[:, 2:4].astype(np.int64))[0]) > 1:
        raise InputError(f"expected a square matrix (form 1 or 6) or one column, not form {form}")
    diagonal = by_labels(table[:, [0, 1, 0, 1, 4]], False)
    return Stored(diagonal.values.diagonal(), diagonal.labels)
