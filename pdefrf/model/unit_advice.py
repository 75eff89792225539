"""What to write in place of a number with a unit, such as 2kHz or 7 mm."""

import math
import re

_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9}
_UNIT = re.compile(rf"([{''.join(_PREFIXES)}]?)(Hz|hz|HZ|m|s|N|Nm|Pa|V|A|W|F|H|Ohm|ohm|Ω|rad|kg)")
_OTHER_UNITS = {"g", "db", "deg", "rpm", "in", "bar", "psi", "sec", "min"}


def unit_advice(value: str, word: str) -> str | None:
    """None if the word after the number is no known unit."""
    problem = f"'{value:.30} {word}' has a unit, and units are not converted"
    if not (match := _UNIT.fullmatch(word.replace("KH", "kH"))):
        return f"{problem}; write the plain number" if word.lower() in _OTHER_UNITS else None
    plain = float(value) * 10 ** _PREFIXES.get(match[1], 0)
    if not math.isfinite(plain):
        return None
    if match[2].lower() == "hz":
        return f"{problem}; write {plain:.12g} for Hz, as with --hz, or 2*pi*{plain:.12g} for rad/s"
    return f"{problem}; write the plain number, which in {match[2]} is {plain:.12g}"
