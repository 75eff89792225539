"""Tables of numbers in text files, as spreadsheets and instruments save them."""

import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.base.text_files import encoding_blamed, read_text

# Limit: the size of a file.
MOST_BYTES = 10_000_000
# Limit: the characters of a header that are read.
_LONGEST_HEADER = 2000
# Fitted: the most characters of a unit, by which a line of units is told from a header.
_UNIT = 9

_NUMBER = re.compile(
    r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eEdD][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I
)
# A spreadsheet's errors begin as comments do.
_NO_VALUE = re.compile(r"#(N/A|NV|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|n/?a|null|none", re.I)
_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ ,.']\d{3})+([.,]\d+)?")
# Words, or a label such as u1. A cell such as "x = 0.5" may be the very data.
_REMARK = re.compile(r"[^\W\d][^=:\d]*\d*")
_COMMENT = re.compile(r"\s*(#|%|//|```)")


class NumberTable(NamedTuple):
    """The cells of the line above the numbers, if it has one for each column; and the numbers."""

    header: list[str]
    values: Array


def read_table(path: Path, commented_header: bool = False) -> NumberTable:
    """Text above the numbers is skipped, as are comments, empty lines and columns of words.

    With ``commented_header``, the header may be a comment, as `numpy.savetxt` writes it, and may
    have its units on a second line.

    Raises:
        InputError: With the line, but without the file's name.
    """
    with encoding_blamed(path):
        return table_in(read_text(path, MOST_BYTES), commented_header)


def table_in(text: str, commented_header: bool = False) -> NumberTable:
    """`read_table`, for text with plain line ends."""
    text = _without_remarks(unicodedata.normalize("NFKC", text).replace("−", "-"))
    lines = {
        number: line.strip(" \u200b\ufeff")
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t;,"') and (_NO_VALUE.match(line) or not _COMMENT.match(line))
    }
    numeric = [number for number, line in lines.items() if _is_numeric(line)]
    if not numeric:
        last = "".join(f"; the last is {line!r:.60}" for line in list(lines.values())[-1:])
        raise InputError(f"it holds no row of numbers alone{last}")
    above = [line for number, line in lines.items() if number < numeric[0]][-1:]
    if commented_header:
        before = (line.strip().lstrip("#%/ ") for line in text.split("\n")[: numeric[0] - 1])
        above = [line for line in before if line.strip("-=,; \t`")][-2:]
    body = {number: line for number, line in lines.items() if number >= numeric[0]}
    separator = _separator(list(body.values()), above[-1:])
    rows = {number: _cells(line, separator) for number, line in body.items()}
    width = max(map(len, list(rows.values())[:2]))
    for number, cells in rows.items():
        if len(cells) != width or not all(map(_NUMBER.fullmatch, cells)):
            how = ", without separators of thousands" * any(map(_THOUSANDS.fullmatch, cells))
            raise InputError(
                f"line {number}, {lines[number]!r:.60}: expected {width} number(s){how}"
            )
    cells = [cell for row in rows.values() for cell in row]
    if any("," in cell for cell in cells) and any("." in cell for cell in cells):
        raise InputError("it has both decimal points and decimal commas")
    plain = str.maketrans(",dD", ".ee")
    values = np.array([float(cell.translate(plain)) for cell in cells]).reshape(-1, width)
    if not (is_finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(f"line {list(rows)[is_finite.argmin()]}: a value is not finite")
    *titles, header = [_names(line[:_LONGEST_HEADER], separator) for line in above] or [[]]
    if len(header) == width and any(_is_value(cell) for cell in header):
        raise InputError(f"{above[-1]!r:.60} is neither a header nor a row of numbers")
    if titles and len(titles[0]) == len(header) == width and len(max(header, key=len)) <= _UNIT:
        header = [f"{name} ({unit})" for name, unit in zip(titles[0], header, strict=True)]
    return NumberTable(header[:width] if len(header) >= width else [], values)


def _without_remarks(text: str) -> str:
    """Without the columns that hold only words beside the numbers, such as the rows' names."""
    lines = text.rstrip().split("\n")
    separator = next((sign for sign in ";\t," if sign in lines[-1]), None)
    if separator is None or _is_numeric(lines[-1]) or _COMMENT.match(lines[-1]):
        return text
    try:
        rows = [next(csv.reader([line], delimiter=separator)) for line in lines]
    except csv.Error:
        return text
    width = len(rows[-1])
    body = [[cell.strip() for cell in row] for row in rows if len(row) == width]
    body = [row for row in body if any(map(_NUMBER.fullmatch, row))]
    kept = [
        index
        for index, column in enumerate(zip(*body, strict=True))
        if not all(_REMARK.fullmatch(cell) and not _is_value(cell) for cell in column if cell)
    ]
    if len(body) < 2 or len(kept) == width:
        return text
    return "\n".join(
        separator.join(f'"{row[index]}"' for index in kept) if len(row) == width else line
        for row, line in zip(rows, lines, strict=True)
    )


def _names(line: str, separator: str) -> list[str]:
    """Where spaces separate, a unit in brackets belongs to the word before it."""
    if separator != " ":
        return _cells(line, separator)
    return re.findall(r"[^\s;]+?(?:\s*[(\[][^)\]]*[)\]])*(?=[\s;]|$)", line.replace('"', ""))


def _is_value(cell: str) -> bool:
    """Whether it is a number, one with an accountant's minus, or a sign that one is missing."""
    return bool(_NUMBER.fullmatch(cell.strip("()").removesuffix("-")) or _NO_VALUE.fullmatch(cell))


def _is_numeric(line: str) -> bool:
    cells = list(filter(None, re.split(r'[\s;,|"]+', line)))
    return bool(cells) and all(map(_NUMBER.fullmatch, cells))


def _separator(lines: list[str], above: list[str]) -> str:
    """A comma separates only if it cannot be a decimal one."""
    text = re.sub(r'"[^"\n]*"', "0", "\n".join(lines))
    for separator in ";\t|":
        if separator in text:
            return separator
    if "," not in text or (re.search(r"\d +[+-]?\d", text) and "." not in text):
        return " "
    commas = [line.strip(",").count(",") for line in text.split("\n")]
    if "." in text or max(commas) != 1 or re.search(r",[ +-]|[eE][+-]?\d+,", text):
        return ","
    # Lines such as 3,25 are left: two whole numbers, or one with a decimal comma.
    if min(commas) == 0:
        return " "
    if above and len(_cells(above[0], ",")) == 2:
        return ","
    firsts = [line.partition(",")[0].strip() for line in text.split("\n")]
    if all(re.fullmatch(r"[+-]?\d+", first) for first in firsts):
        steps = np.diff(np.array(firsts, dtype=float))
        return "," if np.all(steps >= 0) and 2 * np.sum(steps > 0) > len(steps) else " "
    return " "


def _cells(line: str, separator: str) -> list[str]:
    """Without the empty cells that a spreadsheet leaves at the ends of a row."""
    try:
        [row] = csv.reader([line], delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}") from None
    cells = [cell.strip() for cell in row]
    filled = [index for index, cell in enumerate(cells) if cell] or [0]
    return cells[filled[0] : filled[-1] + 1]
