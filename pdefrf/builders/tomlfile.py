"""TOML files as people really save and type them."""

import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from pdefrf.base.errors import InputError, unknown
from pdefrf.base.text_files import read_text

# Limit: the size of a model or problem file.
MAX_BYTES = 2_000_000
# Limit: the parts of a dotted key, on which the TOML reader takes quadratic time and memory.
_MAX_KEY_PARTS = 20

_ASSIGNMENT = re.compile(r"""\s*([\w\u0300-\u036f-]+|"[^"]*"|'[^']*')\s*=\s*(.*)""")


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a file. Errors do not name the file: callers add that with `located`."""
    text = read_text(path, MAX_BYTES)
    part = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
    if re.search(rf"(?m)(?:^|[{{,\[])[ \t]*+(?:{part}[ \t]*+\.[ \t]*+){{{_MAX_KEY_PARTS}}}", text):
        raise InputError(f"a key is nested deeper than the limit of {_MAX_KEY_PARTS}")
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_repaired(text))
    except RecursionError:
        raise InputError("arrays or tables are nested deeper than the limit") from None
    except ValueError as error:
        raise InputError(_explained(str(error), text)) from None


def known_keys(table: object, known: Collection[str]) -> dict[str, Any]:
    """A table with its keys spelled as in ``known``, whatever their letter case was."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of key = value, not {table!r:.60}")
    spelling = {key.lower(): key for key in known}
    entries: dict[str, Any] = {}
    for written, value in table.items():
        key = written if written in known else spelling.get(written.strip().lower())
        if key is None:
            raise unknown("key", written, known)
        if key in entries:
            raise InputError(f"{key!r} is given twice, in different letter case")
        entries[key] = value
    return entries


def require_keys(entries: Collection[str], required: Collection[str]) -> None:
    """Name all the missing keys at once."""
    if missing := [key for key in required if key not in entries]:
        raise InputError(f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing")


def _repaired(text: str) -> str:
    """Quote the keys and values that TOML does not take bare, keeping the line numbers."""
    lines, in_block = [], False
    for line in text.split("\n"):
        delimiters = line.count('"""') + line.count("'''")
        if not in_block:
            line = re.sub(r"[\u00a0\u2009\u202f\u200b]", " ", line)
            if line.startswith("```"):
                line = ""
            elif match := _ASSIGNMENT.fullmatch(line):
                key, value = match.groups()
                quoted_key = key if key[0] in "\"'" else f'"{key}"'
                line = f"{quoted_key} = {_repaired_value(value)}"
            elif '"' not in line:
                line = line.replace("−", "-")
        in_block ^= delimiters % 2 == 1
        lines.append(line)
    return "\n".join(lines)


def _repaired_value(value: str) -> str:
    if '"' not in value:
        value = re.sub("[“”„]", '"', value)
    if '"' not in value and "'" not in value:
        value = re.sub("[‘’]", "'", value).replace("−", "-")
    if not value or value[0] in "\"'[{":
        return value
    try:
        tomllib.loads(f"value = {value}")
    except tomllib.TOMLDecodeError:
        return f"'{value.partition('#')[0].strip()}'"
    return value


def _explained(message: str, text: str) -> str:
    """The TOML reader's complaint, with the line that it is about and the usual cure."""
    lines = text.split("\n")
    match = re.search(r" \(at line (\d+), column \d+\)", message)
    if not match:
        return f"not valid TOML: {message:.200}"
    line = lines[int(match[1]) - 1].strip()
    cause = message.replace(match[0], "")
    if "overwrite" in cause or "twice" in cause:
        cause = "it is given twice"
    elif line.count('"') == 1:
        cause = 'the quotes are not closed; put an expression of several lines in """ quotes'
    return f"line {match[1]}, {line!r:.80}: not valid TOML: {cause}"
