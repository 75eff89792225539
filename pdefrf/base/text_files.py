"""Text files in whatever encoding they were saved."""

import codecs
import logging
import re
from pathlib import Path

from pdefrf.base.errors import InputError

logger = logging.getLogger(__name__)

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_text(path: Path, most_bytes: int) -> str:
    """With plain line ends. Errors do not name the file: callers add that with `located`."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None
    if len(data) > most_bytes:
        raise InputError(f"the file is larger than the limit of {most_bytes:,} bytes")
    return re.sub(r"\r+\n?", "\n", decode_text(data, path)).strip("\ufeff\x1a")


def decode_text(data: bytes, path: Path) -> str:
    """The text of a file, in the encoding that it marks or else the likeliest one."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"not a text file: it is not valid {encoding}") from None
    # Code pages agree on digits and operators, so a wrong guess can only misspell a name.
    logger.warning("%s is not UTF-8; reading it as Windows-1252", path)
    return data.decode("cp1252", errors="replace")
