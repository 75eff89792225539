"""The arguments and options that commands share, and the reading of their values."""

import re
from pathlib import Path
from typing import Annotated

import typer

from pdefrf.base.errors import InputError, located

DEFAULT_OUT = Path("results")

Model = Annotated[str, typer.Argument(metavar="MODEL", help="A model file or a catalogue name.")]
Omega = Annotated[str, typer.Option(metavar="W", help="Frequency, in rad/s (Hz with --hz).")]
Amplitude = Annotated[str, typer.Option(metavar="A", help="Amplitude of the input.")]
Tol = Annotated[float, typer.Option(metavar="T", help="Relative error to reach.")]
Input = Annotated[
    str | None, typer.Option(metavar="NAME", help="The input to drive; by default the first.")
]
Guess = Annotated[
    str | None,
    typer.Option(
        metavar="x=0.1,v=0", help="States or outputs at t = 0, to pick one of several orbits."
    ),
]
Subharmonic = Annotated[
    int, typer.Option(metavar="N", help="The orbit's period, in periods of the input.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter; repeatable."),
]
Force = Annotated[
    list[str] | None,
    typer.Option(
        "--force",
        metavar="NAME=EXPRESSION",
        help="Drive an input so, in t, omega and amplitude, or by a CSV file; repeatable.",
    ),
]
Spectrum = Annotated[bool, typer.Option("--spectrum", help="Also write and draw the spectrum.")]
PastFolds = Annotated[
    bool, typer.Option("--past-folds", help="Beyond a fold, go on with the state that it jumps to.")
]
FreeOmega = Annotated[
    str | None,
    typer.Option(metavar="W", help="Frequency, in rad/s (Hz with --hz); at amplitude 0, a guess."),
]
Mode = Annotated[
    int, typer.Option(metavar="K", help="The linear mode, counted from 1 by frequency.")
]
Master = Annotated[
    str | None,
    typer.Option(
        metavar="X,V",
        help="Two states or outputs, as in tip,tip_dot; by default the states that lead the mode.",
    ),
]
MasterAmplitude = Annotated[
    str,
    typer.Option(metavar="A", help="The first master, from rest, where the second is zero."),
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


def read_range(option: str, text: str, radians: float = 1.0) -> tuple[str, list[float]]:
    """NAME=FROM:TO. The ends of omega are multiplied by ``radians``."""
    name, equals, ends = (part.strip() for part in text.partition("="))
    if not equals or ends.count(":") != 1:
        raise InputError(f"{option}: expected NAME=FROM:TO, such as omega=0.5:2, not {text!r}")
    unit = radians if name == "omega" else 1.0
    return name, [unit * read_number(f"{option} {name}", end) for end in ends.split(":")]


def read_ranges(option: str, texts: list[str], radians: float = 1.0) -> dict[str, list[float]]:
    """Two of those, with different names."""
    ranges = dict(read_range(option, text, radians) for text in texts)
    if len(ranges) != 2 or len(texts) != 2:
        raise InputError(f"{option}: give it twice, for two different names")
    return ranges


def read_guess(text: str | None) -> dict[str, float] | None:
    # A comma before a digit stays in its value, where it is refused as a decimal comma.
    return None if text is None else read_assignments("--guess", re.split(r",(?!\d)", text))


def read_forcing(texts: list[str]) -> dict[str, object]:
    """Entries NAME=EXPRESSION, NAME=pulse.csv or NAME={file="pulse.csv"}."""
    entries: dict[str, object] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--force: expected NAME=EXPRESSION, not {text!r}")
        if name in entries:
            raise InputError(f"--force: {name} is given twice")
        file = re.fullmatch(
            r"""\{\s*file\s*=\s*["']?(.*?)["']?\s*\}|(.*\.(?:csv|tsv|txt|dat))""", value, re.I
        )
        entries[name] = {"file": file[1] or file[2] or ""} if file else value
    return entries


def read_assignments(option: str, texts: list[str]) -> dict[str, float]:
    """Entries of the form NAME=VALUE."""
    values = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{option}: expected NAME=VALUE, not {text!r}")
        values[name.strip()] = read_number(f"{option} {name.strip()}", value)
    return values
