"""Replacing several files of a folder as one set, or not at all.

The new files are written to a hidden folder first. Renames, which need no room, then take the old
ones out and the new ones in. An index leaves first and arrives last, so it is absent whenever the
files are mixed. If the process is killed between two renames, the next one undoes them.
"""

import fcntl
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pdefrf.base.errors import InputError
from pdefrf.base.signals import interrupts_deferred

_PREFIX = ".pdefrf-incoming-"


class FileSet:
    """Files on their way into a folder. `close` deletes those that have not arrived."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._undo = folder, ExitStack()
        self._staging: Path | None = None

    def write(self, name: str, writer: Callable[[Path], object]) -> Path:
        """Have a file of the set written, and return where it waits."""
        target = self._folder / name
        with _explained(target):
            if target.is_dir():
                raise InputError(f"{target}: cannot write the file: Is a directory")
            path = self._staged() / "new" / name
            try:
                writer(path)
            except InputError as error:
                raise type(error)(str(error).replace(str(path), str(target))) from None
        return path

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes from changing the folder, so that its index can be relied on."""
        with _explained(self._folder):
            self._staged()
            with _locked(self._folder):
                _clear_abandoned(self._folder)
                yield

    def move_in(self, names: Sequence[str], outdated: Iterable[str]) -> None:
        """Bring in these files, of which the last is the index, and delete the outdated ones."""
        staging = self._staged()
        with interrupts_deferred():
            try:
                (staging / "names").write_text(json.dumps(list(names)))
                for name in dict.fromkeys([*reversed(names), *outdated]):
                    if not (self._folder / name).is_dir():
                        with suppress(FileNotFoundError):
                            (self._folder / name).rename(staging / "old" / name)
                for name in names:
                    (staging / "new" / name).rename(self._folder / name)
            finally:
                _settle(staging)

    def close(self) -> None:
        with interrupts_deferred():
            self._undo.close()

    def _staged(self) -> Path:
        if self._staging is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            with _locked(self._folder), interrupts_deferred():
                _clear_abandoned(self._folder)
                # Some releases of Python make this path absolute, and some do not.
                staging = self._folder / Path(tempfile.mkdtemp("", _PREFIX, self._folder)).name
                self._undo.enter_context(_locked(staging))
                self._undo.callback(_remove, staging)
            for part in ("new", "old"):
                (staging / part).mkdir()
            self._staging = staging
        return self._staging


def _settle(staging: Path) -> None:
    """Unless the index has arrived, put every file back. This too may be cut short."""
    folder, new, old = staging.parent, staging / "new", staging / "old"
    try:
        *names, index = (Path(name).name for name in json.loads((staging / "names").read_text()))
    except (FileNotFoundError, ValueError):  # No file has moved.
        return
    if (new / index).exists():
        for name in names:
            if not (new / name).exists() and (folder / name).exists():
                (folder / name).rename(new / name)
        for path in sorted(old.iterdir(), key=lambda path: path.name == index):
            path.rename(folder / path.name)
    (staging / "names").unlink()


def _remove(staging: Path) -> None:
    """If the old files cannot be put back, they stay in the hidden folder."""
    with suppress(OSError):
        _settle(staging)
        shutil.rmtree(staging)


def _clear_abandoned(folder: Path) -> None:
    """A hidden folder that no process has locked was left by one that was killed."""
    for staging in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError), _locked(staging, fcntl.LOCK_NB) as is_locked:
            if is_locked:
                _remove(staging)


@contextmanager
def _locked(folder: Path, flags: int = 0) -> Iterator[bool]:
    """Whether the lock was got. Some cluster file systems have none."""
    descriptor, is_locked = os.open(folder, os.O_RDONLY), False
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | flags)
            is_locked = True
        yield is_locked
    finally:
        os.close(descriptor)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror or error}") from None
