"""Finished frequencies of a sweep on disk, so that an interrupted one can go on."""

import hashlib
import json
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pdefrf.base.atomic import replacing
from pdefrf.base.version import __version__
from pdefrf.numerics.amplitude_curve import AmplitudeCurve


class Checkpoint:
    """One file for each frequency, named after everything that its numbers depend on."""

    def __init__(self, folder: Path, settings: Any) -> None:
        described = json.dumps([__version__, settings], default=repr)
        self._folder, self._key = folder, hashlib.sha256(described.encode()).hexdigest()[:32]

    def load(self, frequencies: Iterable[float]) -> dict[float, AmplitudeCurve]:
        """The amplitude curves that are stored. A damaged file counts as missing."""
        curves = {}
        for omega in frequencies:
            with (
                suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
                self._path(omega).open("rb") as file,
                np.load(file) as stored,
            ):
                parts = {part.name: stored[part.name][()] for part in fields(AmplitudeCurve)}
                curves[omega] = AmplitudeCurve(**parts)
        return curves

    def save(self, omega: float, curve: AmplitudeCurve) -> None:
        with replacing(self._path(omega), durable=False) as temporary:
            np.savez(temporary, **vars(curve))

    def _path(self, omega: float) -> Path:
        return self._folder / f"{self._key}-{omega!r}.npz"
