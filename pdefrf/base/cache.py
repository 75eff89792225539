"""Arrays that are costly to compute, kept on disk. A cache that fails in any way costs only time.

An entry is a line with a checksum, a line of JSON with each array's type and shape, and the arrays'
bytes. Nothing in it is ever run.
"""

import hashlib
import json
import math
import os
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import replacing
from pdefrf.base.errors import InputError
from pdefrf.base.version import __version__

# Limit: the bytes of one entry, and of all. Beyond the second, the oldest entries are deleted.
_LARGEST_ENTRY, _MOST_BYTES = 2**25, 2**29
# Limit: the hexadecimal digits of an entry's name.
_NAME_DIGITS = 32
_SUFFIX = ".arrays"


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pdefrf"


@cache
def fingerprint(folder: str) -> str:
    """Stands for the sources in a folder of the package, so that changed code gets new entries."""
    sources = sorted((Path(__file__).parent.parent / folder).rglob("*.py"))
    return f"{__version__} {zlib.crc32(b''.join(map(Path.read_bytes, sources)))}"


def stored(key: object, compute: Callable[[], Sequence[Array]]) -> list[Array]:
    """The arrays that were kept under a key, or else new ones. Its repr must identify them."""
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:_NAME_DIGITS]
    with suppress(OSError, RuntimeError, ValueError, TypeError):
        return _decoded(name, (cache_folder() / f"{name}{_SUFFIX}").read_bytes())
    arrays = [np.ascontiguousarray(array) for array in compute()]
    if sum(array.nbytes for array in arrays) <= _LARGEST_ENTRY:
        with suppress(OSError, RuntimeError, InputError):
            with replacing(cache_folder() / f"{name}{_SUFFIX}", durable=False) as temporary:
                temporary.write_bytes(_encoded(name, arrays))
            _make_room(cache_folder())
    return arrays


def _encoded(name: str, arrays: list[Array]) -> bytes:
    layout = json.dumps([(array.dtype.str, array.shape) for array in arrays]).encode()
    content = b"".join([layout, b"\n", *(array.tobytes() for array in arrays)])
    return b"%d\n%b" % (zlib.crc32(content, zlib.crc32(name.encode())), content)


def _decoded(name: str, entry: bytes) -> list[Array]:
    checksum, content = entry.split(b"\n", 1)
    if int(checksum) != zlib.crc32(content, zlib.crc32(name.encode())):
        raise ValueError("the entry is damaged")
    arrays, start = [], content.index(b"\n") + 1
    for dtype, shape in json.loads(content[:start]):
        arrays.append(np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape).copy())
        start += arrays[-1].nbytes
    return arrays


@cache
def _make_room(folder: Path) -> None:
    """Once in each process that adds to the cache."""
    entries = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (total := total + status.st_size) > _MOST_BYTES:
            path.unlink(missing_ok=True)
