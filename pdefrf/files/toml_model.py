"""A system as a model file."""

import json
import re

from pdefrf.base.atomic import PathLike, replacing
from pdefrf.model.system import System


def write_model(system: System, path: PathLike) -> None:
    with replacing(path) as temporary:
        temporary.write_text(model_text(system), encoding="utf-8")


def model_text(system: System) -> str:
    """TOML that `load_model` reads back to the same system, with every digit."""
    lines = []
    for key, entry in system.to_dict().items():
        if not isinstance(entry, dict):
            lines.append(_assignment(key, entry))
        elif entry:
            lines += ["", f"[{key}]", *(_assignment(*item) for item in entry.items())]
    return "\n".join(lines) + "\n"


def _assignment(key: str, value: object) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_]+', key) else _literal(key)} = {_literal(value)}"


def _literal(value: object) -> str:
    """A finite number, text or list in TOML is as in JSON, except that DEL is escaped."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignment(*item) for item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
