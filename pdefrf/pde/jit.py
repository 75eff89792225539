"""Compiling forms safely when several processes share one cache, and when one was killed."""

import fcntl
import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from pdefrf.base.errors import MissingDependencyError
from pdefrf.pde.stack import require_dolfinx

require_dolfinx()

from dolfinx import fem, jit  # noqa: E402
from mpi4py import MPI  # noqa: E402

# Limit: the hexadecimal digits of a form's hash in the name of its folder.
_HASH_DIGITS = 24
# Limit: the seconds that FFCx waits for another process that is compiling the same form.
_COMPILE_TIMEOUT = 600


def cache_folder() -> Path:
    """Where compiled forms are kept: a folder of our own in DOLFINx's cache."""
    return Path(jit.get_options()["cache_dir"]) / "pdefrf"


def compiled(form: Any) -> Any:
    """A form on an abstract mesh, compiled for `bind`. Not collective.

    FFCx guards its cache with marker files, which outlive a killed compiler and make others give
    up after ten seconds. A lock held by the operating system does neither.
    """
    folder = cache_folder() / hashlib.sha256(form.signature().encode()).hexdigest()[:_HASH_DIGITS]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("w") as lock:
            with suppress(OSError):  # Some cluster file systems have no locks; FFCx then waits.
                fcntl.flock(lock, fcntl.LOCK_EX)
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
            options = {
                "cache_dir": folder,
                "timeout": _COMPILE_TIMEOUT,
                "cffi_extra_compile_args": ["-O2", "-g0"],
            }
            return fem.compile_form(MPI.COMM_SELF, form, jit_options=options)
    except Exception as error:  # The compiler's errors come in many types.
        raise MissingDependencyError(
            f"a form could not be compiled in {folder.parent} ({error}). That needs a C compiler, "
            "Python's headers and a writable cache; `pdefrf doctor` checks them"
        ) from error


def bind(form: Any, spaces: list[Any], mesh: Any, data: dict[Any, Any] | None = None) -> Any:
    """A compiled form on a real mesh, with Functions and Constants for its UFL placeholders."""
    return fem.create_form(form, spaces, mesh, {}, data or {}, data or {})
