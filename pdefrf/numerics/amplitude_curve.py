"""What every method of a sweep returns for one frequency."""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.status import ADVICE, Status
from pdefrf.numerics.waveform import SUMMARY_SIZE

_WORDS = f"<U{max(map(len, ADVICE))}"


@dataclass(frozen=True)
class AmplitudeCurve:
    """The response at one frequency, for amplitudes in increasing order.

    Attributes:
        summary: `waveform.summarise` of y / a, with shape (amplitudes, outputs, SUMMARY_SIZE).
        error: The estimated relative error of each rms gain, with shape (amplitudes, outputs).
        status: For each amplitude, "ok" or a key of ADVICE. The sweep turns "ok" into "tolerance"
            wherever the error exceeds the tolerance.
        limit: The amplitude up to which the branch from rest was followed, if it ended there.
    """

    summary: Array
    error: Array
    status: Array
    limit: float = np.inf

    @classmethod
    def blank(
        cls, amplitudes: int, outputs: int, status: Status = Status.DIVERGED, limit: float = np.inf
    ) -> "AmplitudeCurve":
        """A curve without any result, for a method to fill in."""
        return cls(
            np.full((amplitudes, outputs, SUMMARY_SIZE), np.nan),
            np.full((amplitudes, outputs), np.nan),
            np.full(amplitudes, status, dtype=_WORDS),
            np.inf if status == Status.OK else limit,
        )
