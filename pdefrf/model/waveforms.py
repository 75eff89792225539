"""The periodic functions of a forcing that are made of straight lines, and periods of samples."""

import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.base.number_tables import read_table

# Limit: the samples of one period, which a model file must be able to hold as text.
MOST_SAMPLES = 40_000
# Fitted: times are equally spaced if the steps agree to this share; files round them.
_EVEN_STEPS = 0.05
# Fitted: a last sample repeats the first if they agree to this share of the range.
_REPEATED = 1e-6
# Fitted: a period is a round number if few digits give it to this relative accuracy.
_ROUND, _MOST_DIGITS = 1e-5, 6

_TIME = re.compile(r"(t|(?i:time|zeit|phase))\s*([(\[/_].*|in .*)?$")

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Polyline:
    """One period, from corner to corner. Two corners at the same time make a jump.

    Attributes:
        times: As fractions of the period, from 0 to 1. The first value follows the last.
    """

    times: Array
    values: Array

    def __call__(self, phases: Any) -> Array:
        return np.interp(np.asarray(phases) / (2 * np.pi) % 1, self.times, self.values)

    @property
    def corners(self) -> Array:
        """Their phases."""
        return 2 * np.pi * np.unique(self.times[:-1])

    @property
    def jumps(self) -> bool:
        within = np.diff(self.values)[np.diff(self.times) == 0]
        return bool(within.any() or self.values[0] != self.values[-1])


def polyline(times: Any, values: Any) -> Polyline:
    return Polyline(np.array(times, dtype=float), np.array(values, dtype=float))


WAVEFORMS = {
    "square": polyline([0, 1 / 2, 1 / 2, 1], [1, 1, -1, -1]),
    "triangle": polyline([0, 1 / 4, 3 / 4, 1], [0, 1, -1, 0]),
    "sawtooth": polyline([0, 1 / 2, 1 / 2, 1], [0, 1, -1, 0]),
}


def samples_entry(entry: Any, folder: Path = Path()) -> dict[str, list[float]]:
    """One period as plain data, from {"file": path}, {"samples": …, "times": …} or an array."""
    table = dict(entry) if isinstance(entry, Mapping) else {"samples": entry}
    table = {str(key).strip().lower(): value for key, value in table.items()}
    for key in table.keys() - {"file", "samples", "times"}:
        raise unknown("key", key, ("file", "samples", "times"))
    if "file" not in table:
        return _checked(table)
    if len(table) > 1 or not isinstance(table["file"], str | os.PathLike):
        raise InputError('expected only a name in quotes, as in { file = "pulse.csv" }')
    with located(table["file"]):
        return _checked(_one_period(*read_table(folder / table["file"])))


def polyline_of(entry: Mapping[str, list[float]]) -> Polyline:
    """For a `samples_entry`. Without times, its steps are equal and it leaves out the end."""
    values = entry["samples"]
    if "times" not in entry:
        return polyline(np.linspace(0, 1, len(values) + 1), [*values, values[0]])
    times = np.array(entry["times"]) - entry["times"][0]
    return polyline(times / times[-1], values)


def _checked(table: Mapping[str, Any]) -> dict[str, list[float]]:
    try:
        columns = {
            key: np.asarray(value).astype(float, casting="same_kind")
            for key, value in table.items()
        }
    except (TypeError, ValueError):
        columns = {}
    if "samples" not in columns or any(column.ndim != 1 for column in columns.values()):
        raise InputError(
            'expected an expression in quotes, { file = "pulse.csv" }, or a list of samples'
        )
    if not 2 <= (count := len(columns["samples"])) <= MOST_SAMPLES:
        raise InputError(f"one period needs from 2 to {MOST_SAMPLES:,} samples, not {count:,}")
    if not all(np.isfinite(column).all() for column in columns.values()):
        raise InputError("the samples must be finite")
    times = columns.get("times", np.arange(count))
    if len(times) != count or np.any(np.diff(times) < 0) or times[0] == times[-1]:
        raise InputError("the times must increase, and there must be one for each sample")
    return {key: column.tolist() for key, column in columns.items()}


def _one_period(header: list[str], table: Array) -> dict[str, Array]:
    """From a row or a column of values, or from times and values."""
    is_time = [bool(_TIME.match(title)) for title in header]
    if is_time == [True]:
        raise InputError(f"its only column is {header[0]!r}; the values are missing")
    if is_time == [False, True]:
        table = table[:, ::-1]
    if len(table) == 1 or (len(table) == 2 and table.shape[1] > 2):
        table = table.T
    if table.shape[1] > 2:
        raise InputError(f"expected values, or times and values, not {table.shape[1]} columns")
    values, times = table[:, -1], table[:, 0] if table.shape[1] == 2 else None
    steps = np.ones(1) if times is None else np.diff(times)
    if len(values) < 3 or not (steps.mean() > 0 and np.ptp(steps) <= _EVEN_STEPS * steps.mean()):
        return {"samples": values} if times is None else {"samples": values, "times": times}
    if _ends_the_period(values, times):
        logger.info("The last sample repeats the first, so it is taken as the end of the period.")
        values = values[:-1]
    return {"samples": values}


def _ends_the_period(values: Array, times: Array | None) -> bool:
    """Whether the last of some equally spaced samples is the first of the next period."""
    is_first, is_flat = np.abs(values[-1] - values[[0, -2]]) <= _REPEATED * np.ptp(values)
    if times is None:
        return bool(is_first and not is_flat)
    # A pulse is flat at its ends, so the rounder of the two possible periods decides.
    closed = times[-1] - times[0]
    rounder = _digits(closed * len(times) / (len(times) - 1)) - _digits(closed)
    return bool(is_first and (rounder > 0 or (rounder == 0 and not is_flat)))


def _digits(period: float) -> int:
    """The fewest that give it or its multiple of π; or one more than give its frequency."""

    def of(x: float) -> int:
        gaps = [abs(float(f"{x:.{digits}e}") / x - 1) for digits in range(_MOST_DIGITS)]
        return 1 + sum(gap > _ROUND for gap in gaps)

    return min(of(period), of(period / np.pi), 1 + of(1 / period))
