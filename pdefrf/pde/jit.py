"""Compiling forms safely when processes share one cache, when one was killed, or after damage."""

import errno
import fcntl
import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pdefrf.base.atomic import elsewhere, replacing
from pdefrf.base.errors import MissingDependencyError
from pdefrf.base.threads import exclusive
from pdefrf.pde.stack import require_dolfinx

require_dolfinx()

from dolfinx import fem, jit  # noqa: E402
from mpi4py import MPI  # noqa: E402

# Limit: the hexadecimal digits of a form's hash in the name of its folder.
_HASH_DIGITS = 24
# Limit: the seconds that FFCx waits for another process that is compiling the same form.
_COMPILE_TIMEOUT = 600
_CHECKSUM = ".sha256"
_NOT_WRITABLE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.ENOTDIR)


def cache_folder() -> Path:
    """Where compiled forms are kept: a folder of our own in DOLFINx's cache."""
    return Path(jit.get_options()["cache_dir"]) / "pdefrf"


def damaged_libraries() -> list[Path]:
    """The compiled forms that have changed or vanished since they were compiled."""
    libraries = (checksum.with_suffix("") for checksum in cache_folder().glob(f"*/*{_CHECKSUM}"))
    return [library for library in libraries if not _is_intact(library)]


@exclusive()
def compiled(form: Any) -> Any:
    """A form on an abstract mesh, compiled for `bind`. Not collective.

    FFCx guards its cache with marker files, which outlive a killed compiler and make others give
    up after ten seconds. A lock held by the operating system does neither. And FFCx loads whatever
    it finds, although a library that is cut short crashes the process. So each has a checksum.
    """
    folder = cache_folder() / hashlib.sha256(form.signature().encode()).hexdigest()[:_HASH_DIGITS]
    options = {
        "cache_dir": folder,
        "timeout": _COMPILE_TIMEOUT,
        "cffi_extra_compile_args": ["-O2", "-g0"],
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("w") as lock, _logging_kept():
            is_locked = False
            with suppress(OSError):  # Some cluster file systems have no locks; FFCx then waits.
                fcntl.flock(lock, fcntl.LOCK_EX)
                is_locked = True
            _clear_unsound(folder, is_locked)
            with elsewhere:  # CFFI runs the compiler from inside the cache.
                result = fem.compile_form(MPI.COMM_SELF, form, jit_options=options)
            if not _checksum_file(library := Path(result.module.__file__)).exists():
                with replacing(_checksum_file(library), durable=False) as temporary:
                    temporary.write_bytes(_checksum(library))
            return result
    except Exception as error:  # The compiler's errors come in many types.
        cure = "That needs a C compiler, Python's headers and a writable cache with some room"
        if isinstance(error, OSError) and error.errno in _NOT_WRITABLE:
            cure = "Make room there, or set XDG_CACHE_HOME to a writable folder"
        raise MissingDependencyError(
            f"a form could not be compiled in {folder.parent} ({error}). {cure}; "
            "`pdefrf doctor` checks that"
        ) from error


def _clear_unsound(folder: Path, is_locked: bool) -> None:
    """Delete the files of each module that is damaged or, if nobody is compiling, unfinished."""
    for module in {path.name.partition(".")[0] for path in folder.glob("libffcx_*")}:
        libraries = [path.with_suffix("") for path in folder.glob(f"{module}.*{_CHECKSUM}")]
        is_whole = all((folder / f"{module}{end}").exists() for end in (".c", ".c.cached"))
        is_sound = is_whole and all(map(_is_intact, libraries)) if libraries else not is_locked
        if not is_sound:
            for path in folder.glob(f"{module}.*"):
                path.unlink(missing_ok=True)


def _checksum_file(library: Path) -> Path:
    return library.with_name(library.name + _CHECKSUM)


def _checksum(library: Path) -> bytes:
    return hashlib.sha256(library.read_bytes()).hexdigest().encode()


def _is_intact(library: Path) -> bool:
    try:
        return _checksum(library) == _checksum_file(library).read_bytes()
    except OSError:
        return False


@contextmanager
def _logging_kept() -> Iterator[None]:
    """FFCx takes the root logger's handlers away, and keeps them if the compiler is interrupted."""
    root = logging.getLogger()
    handlers = root.handlers
    try:
        yield
    finally:
        root.handlers = handlers


def bind(form: Any, spaces: list[Any], mesh: Any, data: dict[Any, Any] | None = None) -> Any:
    """A compiled form on a real mesh, with Functions and Constants for its UFL placeholders."""
    return fem.create_form(form, spaces, mesh, {}, data or {}, data or {})
