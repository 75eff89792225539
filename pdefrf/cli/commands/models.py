"""pdefrf models"""

from typing import Annotated

import typer

from pdefrf.base.errors import unknown
from pdefrf.base.tables import Table
from pdefrf.builders.tomlfile import read_toml
from pdefrf.cli import options
from pdefrf.cli.job import running


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print this model's file, to copy.")
    ] = None,
    debug: options.Debug = False,
) -> None:
    """List the catalogue of models."""
    with running("models", debug=debug) as job:
        from pdefrf.builders.modelfile import CATALOGUE, catalogue_names

        files = {entry: CATALOGUE / f"{entry}.toml" for entry in catalogue_names()}
        if name is None:
            rows = [(entry, read_toml(file)["description"]) for entry, file in files.items()]
            note = "`pdefrf models NAME` prints a model's file."
            job.show(Table("Catalogue", ("name", "description"), rows, note))
        elif name in files:
            print(files[name].read_text(encoding="utf-8"), end="")
        else:
            raise unknown("catalogue name", name, files)
