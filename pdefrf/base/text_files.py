"""Text files in whatever encoding they were saved."""

import codecs
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdefrf.base.errors import InputError

logger = logging.getLogger(__name__)

# Limit: the bytes of a faulty file that are searched for a sign of its encoding.
_INSPECTED = 10_000_000

_GARBLED = (
    "The file's encoding is not UTF-8, and it was read as Windows-1252, which garbles Shift-JIS, "
    "GBK and other code pages; save it as UTF-8"
)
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
    return plain_lines(decode_text(data, path))


def plain_lines(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text).strip("\ufeff\x1a")


def unicode_form(data: bytes) -> str:
    """The encoding that the bytes mark, or else the likeliest form of Unicode."""
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return marked
    if b"\0" in data:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, path: Path) -> str:
    """The text of a file, in Unicode or else in the likeliest code page."""
    try:
        return data.decode(encoding := unicode_form(data))
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"not a text file: it is not valid {encoding}") from None
    # Code pages agree on digits and operators, so a wrong guess can only misspell a name.
    logger.warning(
        "%s is not UTF-8; reading it as Windows-1252. For any other encoding, save it as UTF-8",
        path,
    )
    return data.decode("cp1252", errors="replace")


@contextmanager
def encoding_blamed(path: Path) -> Iterator[None]:
    """Add the likely cause to an InputError, if the file's code page had to be guessed."""
    try:
        yield
    except InputError as error:
        if _GARBLED in str(error) or not _is_in_a_code_page(path):
            raise
        raise type(error)(f"{error}. {_GARBLED}") from None


def _is_in_a_code_page(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            data = file.read(_INSPECTED)
        codecs.getincrementaldecoder(unicode_form(data))().decode(data)
    except UnicodeDecodeError:
        return unicode_form(data) == "utf-8"
    except (OSError, ValueError):
        pass
    return False
