"""Tables that show alike in a terminal, in print() and in Jupyter."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

# Limit: the characters in a line of a printed table.
_WIDTH = 120


@dataclass(frozen=True)
class Table:
    """Rows of text under a title and a header, with an optional note below."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def __rich__(self) -> Any:
        from rich import box, console, table, text

        grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column, heading in enumerate(self.header):
            numeric = any(row[column].lstrip("+-")[:1].isdigit() for row in self.rows)
            grid.add_column(
                text.Text(heading), justify="right" if numeric else "left", overflow="fold"
            )
        for row in self.rows:
            grid.add_row(*map(text.Text, row))
        note = [text.Text(self.note)] if self.note else []
        return console.Group(text.Text(self.title, style="bold"), grid, *note)

    def __str__(self) -> str:
        from rich.console import Console

        file = io.StringIO()
        Console(file=file, width=_WIDTH, color_system=None, force_jupyter=False).print(self)
        return "\n".join(line.rstrip() for line in file.getvalue().splitlines())

    def _repr_html_(self) -> str:
        def line(cells: Iterable[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = line(self.header, "th") + "".join(line(row, "td") for row in self.rows)
        caption = f"<caption>{escape(self.title)}</caption>"
        return f"<table>{caption}{body}</table><p>{escape(self.note)}</p>"


class ShownAsTable:
    """Gives a result that has a `_table` method its printed, Rich and Jupyter forms."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self._table())

    def __rich__(self) -> Any:
        return self._table().__rich__()

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()
