"""Writes that either complete or leave the old file as it was."""

import csv
import json
import math
import os
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pdefrf.base.errors import InputError

PathLike = str | os.PathLike[str]

elsewhere = threading.RLock()
"""Held while a library changes the working directory, which is that of all threads."""


@contextmanager
def replacing(path: PathLike, *, durable: bool = True) -> Iterator[Path]:
    """Give a temporary path with the same suffix, and move it onto ``path`` once it is written.

    Unless ``durable`` is off, the file also survives a power cut.
    """
    target = Path(path)
    if not target.is_absolute():
        with elsewhere, suppress(OSError):
            target = target.absolute()
    temporary = target.parent / f".{uuid.uuid4().hex}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        if durable:
            with temporary.open("rb") as file:
                os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"{Path(path)}: cannot write the file: {error.strerror or error}"
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in UTF-8, with every digit of its numbers."""
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def write_json(path: PathLike, content: Any) -> None:
    """Write strict JSON: arrays become lists, and what is not finite becomes null."""
    text = json.dumps(_plain(content), indent=2, ensure_ascii=False)
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "items"):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value
