"""The table of formats, and the reading of a file by its content, whatever its suffix."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pdefrf.base.errors import InputError, located, unknown
from pdefrf.base.threads import warnings_ignored
from pdefrf.builders.matrix_files import (
    harwell_boeing,
    matlab,
    matlab_hdf5,
    matrix_market,
    numpy_files,
    octave,
    op4,
    plain_text,
    punch,
    substructure,
)
from pdefrf.builders.matrix_files.node_maps import labels_beside
from pdefrf.builders.matrix_files.source import Source, require_size
from pdefrf.builders.matrix_files.stored import MATRIX, STRUCT, TEXT, Contents, Stored


class Format(Protocol):
    def recognises(self, source: Source) -> bool: ...

    def contents(self, source: Source) -> Contents: ...


# The first that recognises a file reads it, so those with the surest marks come first.
FORMATS: dict[str, Format] = {
    "NumPy": numpy_files,
    "MATLAB 7.3": matlab_hdf5,
    "MATLAB": matlab,
    "Matrix Market": matrix_market,
    "Octave": octave,
    "Harwell-Boeing": harwell_boeing,
    "Nastran OP4": op4,
    "Nastran DMIG": punch,
    "*USER ELEMENT": substructure,
    "rows or entries as plain text": plain_text,
}


def file_and_variable(reference: str, folder: Path) -> tuple[Path, str | None]:
    """The two parts of "model.mat:K" or "model.mat:Problem.A". The second is optional."""
    reference = reference.strip().replace("\\", "/")
    name, colon, variable = (part.strip() for part in reference.rpartition(":"))
    if colon and re.fullmatch(r"[\w.]+", variable) and not is_file(folder / reference):
        return folder / name, variable
    return folder / reference, None


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # Any text may get here, and so one too long for a name.
        return False


def read_matrix(reference: str, folder: Path) -> Stored:
    """The real matrix or vector in "K.mtx" or "model.mat:K", with any labels of its rows."""
    path, variable = file_and_variable(reference, folder)
    with located(f"{reference.strip():.200}"), _reading():
        stored = _chosen(_contents(path), variable, path.name)
        if np.iscomplexobj(values := stored.values):
            if abs(values.imag).max() != 0:
                raise InputError("expected a real matrix, but it is complex")
            values = values.real
        if (labels := stored.labels) is None and values.ndim:
            labels = labels_beside(path, values.shape[0])
        return stored._replace(values=values, labels=labels)


def matlab_vectors(path: Path) -> dict[str, Any]:
    """The vectors and the names of units in a MATLAB file, those in its structs included."""
    vectors, units, size = {}, {}, 0
    with _reading():
        for name, (kind, load) in _contents(path).items():
            if load is None or kind not in (MATRIX, TEXT) or name.count(".") > 1:
                continue
            field = name.rpartition(".")[2]
            # An empty or oversized variable beside the data does no harm.
            with suppress(InputError):
                values = load().values
                if kind == TEXT and "unit" in field.lower():
                    units[field] = values
                elif kind == MATRIX and not sparse.issparse(values):
                    size += values.nbytes
                    if values.squeeze().ndim == 1:
                        vectors[field] = values.squeeze()
            require_size("the expanded file", size)
    if not vectors:
        raise InputError("it holds no vectors; from an frd object, save [H, omega] = frdata(sys)")
    return vectors | units


@contextmanager
def _reading() -> Iterator[None]:
    try:
        # NumPy warns of a table without lines, and SciPy that the class of its result will change.
        with warnings_ignored():
            yield
    except InputError:
        raise
    except Exception as error:
        # The libraries report damaged files with a dozen kinds of exception.
        raise InputError(f"cannot read the file: {error!s:.200}") from None


def _contents(path: Path) -> Contents:
    source = Source.of(path)
    for candidate in FORMATS.values():
        if candidate.recognises(source):
            return candidate.contents(source)
    raise InputError(f"cannot read the file: it is in none of the formats {', '.join(FORMATS)}")


def _chosen(contents: Contents, variable: str | None, file: str) -> Stored:
    """The named matrix, or the only one."""
    matrices = [name for name, found in contents.items() if found.kind == MATRIX]
    if variable is None:
        outermost = [name for name in contents if name.rpartition(".")[0] not in contents]
        choices = matrices if set(matrices) <= {"", *outermost} and matrices else outermost
        if not choices:
            raise InputError("it holds no matrix")
        if len(choices) > 1:
            listed = ", ".join(matrices or choices)
            example = (matrices or choices)[0]
            raise InputError(f"name one of its variables ({listed:.200}), as in {file}:{example}")
        [name] = choices
    elif "" in contents:
        raise InputError(f"the file holds one matrix, without a name; remove :{variable:.60}")
    # Nastran's names are in capitals, however its user typed them.
    elif (name := variable if variable in contents else variable.upper()) not in contents:
        raise unknown("variable", variable, contents)
    kind, load = contents[name]
    if kind == STRUCT and (fields := [m for m in matrices if m.startswith(f"{name}.")]):
        raise InputError(
            f"{name} is a struct; name one of its matrices ({', '.join(fields):.200}), as in "
            f"{file}:{fields[0]}"
        )
    if kind != MATRIX or load is None:
        raise InputError(f"{name} is a {kind}, not a matrix of numbers")
    return load()
