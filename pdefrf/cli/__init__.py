"""The command line. Modules here import heavy libraries late, so that --help is instant."""

import gc
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

import pdefrf
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import launch
from pdefrf.cli import commands
from pdefrf.cli.job import BAD_INPUT
from pdefrf.cli.ranks import agree_on_command

# Fitted: allocations between garbage collections. Importing SymPy and UFL makes millions of
# objects, which the collector would keep scanning. It changes only time and memory.
_COLLECTION_INTERVAL = 100_000


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pdefrf {pdefrf.__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show logs and tracebacks.")] = False,
) -> None:
    """Frequency response of nonlinear systems, by finite elements.

    Exit codes: 0 done, 2 bad input, 3 no trustworthy answer to some or all of the request.
    """
    if debug:
        os.environ["PDEFRF_DEBUG"] = "1"


def application() -> typer.Typer:
    """The commands, one for each module in pdefrf.cli.commands."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_overview)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command()(getattr(import_module(f"{commands.__name__}.{module.name}"), module.name))
    return app


def main() -> None:
    os.environ["MPLBACKEND"] = "agg"
    gc.set_threshold(_COLLECTION_INTERVAL)
    rank, ranks = launch()
    if ranks > 1:
        for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
    if rank > 0:
        # Rank 0 speaks for all, also in help and usage messages.
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
    try:
        agree_on_command(sys.argv[1:])
        application()(prog_name="pdefrf")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        # Otherwise the interpreter scans every object again as it exits.
        gc.freeze()
