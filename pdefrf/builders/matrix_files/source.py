"""A file's bytes, expanded if they are gzipped, and within the limit on size either way."""

import gzip
import io
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pdefrf.base.errors import InputError
from pdefrf.base.text_files import decode_text, plain_lines, unicode_form

# Limit: the size of a file, and of one variable in it, each after decompression.
MAX_BYTES = 500_000_000
# Limit: the bytes from which a text format is recognised.
_HEAD = 65_536

_GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class Source:
    path: Path
    data: bytes

    @classmethod
    def of(cls, path: Path) -> "Source":
        if not path.is_file():
            raise InputError(f"there is no such file in {path.parent.resolve()}")
        require_size("the file", path.stat().st_size)
        data = path.read_bytes()
        if data.startswith(_GZIP):
            # The length that a gzip file states is modulo 2³², so it is counted instead.
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
            require_size("the expanded file", len(data))
        if not data or data.isspace():
            raise InputError("the file is empty")
        return cls(path, data)

    @cached_property
    def head(self) -> str:
        """The first lines, or nothing if the file is not text."""
        start = self.data[:_HEAD]
        text = plain_lines(start.decode(unicode_form(start), errors="replace"))
        return "" if re.search(r"[\x00-\x08\x0e-\x19]", text) else text

    @cached_property
    def text(self) -> str:
        return plain_lines(decode_text(self.data, self.path)).replace("−", "-")


def require_size(what: str, size: float) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_BYTES:,} bytes")
