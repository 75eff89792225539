"""The page itself: a result's contents, Plotly and our scripts, in one file.

A user's text reaches the page in three ways, each of which keeps it text: escaped in the HTML, in
JSON without a "<", and on an axis through `contents.literal`.
"""

import base64
import csv
import gzip
import io
import json
from collections.abc import Callable
from html import escape
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike, replacing
from pdefrf.base.errors import MissingDependencyError
from pdefrf.base.tables import Table
from pdefrf.base.version import __version__
from pdefrf.files.csv_tables import Rows
from pdefrf.files.report import curves, design, motions, response, surfaces
from pdefrf.files.report.commands import MODEL_FILE
from pdefrf.files.report.contents import Contents, spread
from pdefrf.files.toml_model import model_text

REPORTS: dict[str, Callable[[Any, bool], Contents]] = {
    "response": response.response_report,
    "surface": surfaces.surface_report,
    "mode": surfaces.mode_report,
    "orbit": curves.orbit_report,
    "branch": curves.branch_report,
    "backbone": curves.backbone_report,
    "chart": curves.chart_report,
    "attractor": motions.attractor_report,
    "basins": motions.basins_report,
    "spectrum": motions.spectrum_report,
    "certificate": design.certificate_report,
    "tuning": design.tuning_report,
}
# Limit: the cells of the table to download, and the characters of the model that are shown.
_MOST_CELLS, _MOST_CHARACTERS = 300_000, 20_000
_FOLDER = Path(__file__).parent


def write_report(
    kind: str,
    result: Any,
    path: PathLike,
    *,
    Hz: bool = False,
    command: str = "",
    failure: str = "",
) -> None:
    """Write the report of any result.

    Args:
        command: The one that was run. By default one is made from the result's settings.
        failure: Why the result is not the whole answer.
    """
    with np.errstate(all="ignore"):
        contents = REPORTS[kind](result, Hz)
    table, thinned = _csv_text(contents.rows)
    model, system = model_text(contents.system), contents.system
    data = {
        **{name: getattr(contents, name) for name in ("figures", "choices", "scripts")},
        "files": {f"{kind}.csv": _zipped(table), MODEL_FILE: _zipped(model)},
    }
    cut = "\n... (the download has all of it)" * (len(model) > _MOST_CHARACTERS)
    texts = {
        "title": contents.title or contents.tables[0].title,
        "description": system.description,
        "failure": failure,
        "notes": "\n".join([*contents.notes, *thinned]),
        "how": "This command wrote the report:" if command else f"With {MODEL_FILE} from below:",
        "command": command or contents.command,
        "model": model[:_MOST_CHARACTERS].lstrip() + cut,
        "table_file": f"{kind}.csv",
        "model_file": MODEL_FILE,
        "version": __version__,
    }
    page = Template(_own("page.html")).substitute(
        {name: escape(text) for name, text in texts.items()},
        tables="".join(map(_section, contents.tables)),
        style=_own("page.css"),
        data=_packed(data),
        plotly=_plotly(),
        scripts="".join(_own(f"{name}.js") for name in ("page", *contents.scripts)),
    )
    with replacing(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))


def _own(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def _plotly() -> str:
    """The script that the package ships. An import would take longer than the whole report."""
    spec = find_spec("plotly")
    script = Path((spec and spec.origin) or "").parent / "package_data/plotly.min.js"
    if spec is None or not script.is_file():
        raise MissingDependencyError(
            "a report needs `pip install plotly`; --no-plots leaves it out"
        )
    return script.read_text(encoding="utf-8")


def _section(table: Table) -> str:
    return f'<section class="table">{table._repr_html_()}</section>'


def _csv_text(table: Rows) -> tuple[str, list[str]]:
    """The text, and a note if it is thinned."""
    header, rows = table[0], list(table[1])
    kept = spread(len(rows), max(2, _MOST_CELLS // max(1, len(header))))
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows([header, *(rows[i] for i in kept)])
    note = f"The table to download is thinned to {len(kept):,} of its {len(rows):,} rows."
    return file.getvalue(), [note] * (len(kept) < len(rows))


def _zipped(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(errors="replace"), 1, mtime=0)).decode()


def _packed(data: Any) -> str:
    """As JSON, in which {"array": k} stands for an array. Equal arrays are written once."""
    places: dict[str, int] = {}

    def reference(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        return {"array": places.setdefault(json.dumps(_encoded(value)), len(places))}

    content = json.dumps(data, default=reference, allow_nan=False)
    return f'{{"content": {content}, "arrays": [{", ".join(places)}]}}'.replace("<", r"\u003c")


def _encoded(array: Array) -> Any:
    """Texts as a list, and numbers as their little-endian bytes."""
    if array.dtype.kind == "U":
        return array.tolist()
    raw = array.astype(array.dtype.newbyteorder("<")).tobytes()
    return {"type": array.dtype.name, "shape": array.shape, "bytes": base64.b64encode(raw).decode()}
