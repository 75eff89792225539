"""Look-up tables: `table(x, "file.csv")`, or `table(x, x1, y1, x2, y2, ...)` with its points."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdefrf.base.errors import InputError, located
from pdefrf.base.number_tables import read_table

# Limit: the points of a table. Each adds a kink to the model, and three operations.
MOST_POINTS = 1000

FILE_NAME = r""""[^"\n]*"|'[^'\n]*'"""


def points_in(path: Path, argument: str = "") -> list[float]:
    """x1, y1, x2, y2, ... from a file of two columns, for a table of that argument."""
    with located(path.name):
        header, values = read_table(path)
        if values.shape[1] != 2:
            raise InputError(f"expected two columns, x and y, not {values.shape[1]}")
        first, second = (re.split(r"\W", name.lower())[0] for name in header or ["", ""])
        is_swapped = second in {"x", argument.lower()} - {""} or first == "y"
        if is_swapped and first not in {"x", argument.lower()} - {""}:
            raise InputError(
                f"the first column must be the table's argument, but the header is {header!r:.80}; "
                "swap the columns, or rename them"
            )
        return checked_points(values.ravel().tolist())


def checked_points(points: Sequence[float]) -> list[float]:
    """The same points with x rising; they may be given with x falling."""
    if len(points) % 2 or not 2 <= len(points) // 2 <= MOST_POINTS:
        raise InputError(
            f"a table needs from 2 to {MOST_POINTS:,} points (x, y), not {len(points) / 2:g}"
        )
    pairs = np.reshape(points, (-1, 2))
    pairs = pairs[::-1] if pairs[-1, 0] < pairs[0, 0] else pairs
    if len(wrong := np.flatnonzero(np.diff(pairs[:, 0]) <= 0)):
        before, after = pairs[wrong[0] : wrong[0] + 2, 0]
        cause = "is repeated" if before == after else f"is out of order beside {before:g}"
        raise InputError(f"x = {after:g} {cause}; a table needs one y for each x, sorted by x")
    return pairs.ravel().tolist()


def with_points(text: str, folder: Path = Path()) -> str:
    """The expression with the points of each file in place of its name, so that it stands alone."""

    def points(match: re.Match[str]) -> str:
        if (name := match["name"]) is None:
            return match[0]
        argument = text[: match.start()].rpartition("(")[2].strip()
        return ", " + ", ".join(map(repr, points_in(folder / name[1:-1], argument)))

    if "table" not in text:
        return text
    return re.sub(rf"#[^\n]*|,\s*(?P<name>{FILE_NAME})(?=\s*\))", points, text)
