"""Frequencies in messages: in rad/s, or in Hz while a command runs with --hz."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

# One value for the whole process, so that a command's worker threads follow it too.
_in_hz = False


@contextmanager
def shown_in_hz(hz: bool) -> Iterator[None]:
    """Choose the unit of the messages that are written inside. Only the command line calls this."""
    global _in_hz
    before, _in_hz = _in_hz, hz
    try:
        yield
    finally:
        _in_hz = before


def frequency_text(omega: float, digits: int = 6) -> str:
    """A frequency with its unit: "6.28319 rad/s" or "1 Hz"."""
    return f"{omega / math.tau:.{digits}g} Hz" if _in_hz else f"{omega:.{digits}g} rad/s"


def setting_text(name: str, value: float, digits: int = 6) -> str:
    """The value of a varied quantity: "k = 3", "omega = 6.28319 rad/s" or "1 Hz"."""
    if name != "omega":
        return f"{name} = {value:.{digits}g}"
    return "omega = " * (not _in_hz) + frequency_text(value, digits)
