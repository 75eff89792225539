"""The arguments and options that commands share, and the reading of their values."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdefrf.errors import InputError, located

if TYPE_CHECKING:
    from pdefrf.arrays import Array

DEFAULT_OUT = Path("results")

Model = Annotated[str, typer.Argument(metavar="MODEL", help="A model file or a catalogue name.")]
Omega = Annotated[str, typer.Option(metavar="W", help="Frequency, in rad/s (Hz with --hz).")]
Amplitude = Annotated[str, typer.Option(metavar="A", help="Amplitude of the input.")]
Tol = Annotated[float, typer.Option(metavar="T", help="Relative error to reach.")]
Input = Annotated[
    str | None, typer.Option(metavar="NAME", help="The input to drive; by default the first.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter; repeatable."),
]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Make no pictures.")]
Hz = Annotated[
    bool, typer.Option("--hz", help="Read and show frequencies in Hz. Data files hold rad/s.")
]
Debug = Annotated[bool, typer.Option("--debug", help="Show logs and tracebacks.")]


def read_number(option: str, text: str) -> float:
    """A finite number, such as 1.5e3 or 2*pi*50."""
    from pdefrf.model.parser import number

    with located(option):
        return number(text)


def read_assignments(option: str, texts: list[str]) -> dict[str, float]:
    """Entries of the form NAME=VALUE."""
    values = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{option}: expected NAME=VALUE, not {text!r}")
        values[name.strip()] = read_number(f"{option} {name.strip()}", value)
    return values


def read_grid(option: str, text: str) -> "Array":
    """A grid of positive numbers: 1,2.5,4 or LO:HI:N or LO:HI:N:log."""
    import numpy as np

    from pdefrf.arguments import MAX_GRID_POINTS, positive_grid

    if ":" not in text:
        return positive_grid(option, [read_number(option, part) for part in text.split(",")])
    parts = text.split(":")
    is_logarithmic = len(parts) == 4 and parts[3].strip().lower() == "log"
    if len(parts) != 3 and not is_logarithmic:
        raise InputError(f"{option}: a grid is 1,2.5,4 or LO:HI:N or LO:HI:N:log, not {text!r}")
    low, high, count = (read_number(option, part) for part in parts[:3])
    positive_grid(option, [low, high])
    if not (count.is_integer() and 1 <= count <= MAX_GRID_POINTS):
        raise InputError(
            f"{option}: N in LO:HI:N must be a whole number from 1 to the limit of "
            f"{MAX_GRID_POINTS:,}, not {count:g}"
        )
    if low > high or (count == 1) != (low == high):
        raise InputError(
            f"{option}: the grid {text!r} needs LO below HI and N of at least 2; "
            "for one point, give one number"
        )
    return (np.geomspace if is_logarithmic else np.linspace)(low, high, int(count))
