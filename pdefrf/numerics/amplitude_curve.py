"""What every method of a sweep returns for one frequency."""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.status import Status
from pdefrf.numerics.waveform import HARMONICS, SINE

_WORDS = f"<U{max(map(len, Status))}"


@dataclass(frozen=True)
class AmplitudeCurve:
    """The response at one frequency, for amplitudes in increasing order along the first axis.

    Attributes:
        summary: `waveform.summarise` of y / a, with shape (amplitudes, outputs, entries).
        error: The estimated relative error of each rms gain, with shape (amplitudes, outputs).
        spectral_error: As in `distortion.py`, with shape (amplitudes, outputs, entries).
        status: "ok" or one of REFUSALS. The sweep turns "ok" into "tolerance" wherever the error
            exceeds the tolerance.
        has_offset: Marks the orbits that have a free offset.
        method: Which method gave each point; empty for the one that was asked for.
        coexists: Marks the points at which another stable steady state was found.
        escapes: Marks those at which a sudden start from rest keeps growing.
        jumps: How often the response has jumped on its way to each point.
        limit: The amplitude up to which the branch from rest was followed, if it ended there.
        lengthenings: For delays in the integrator, how often their histories were made longer
            before the next length agreed with them.
    """

    summary: Array
    error: Array
    spectral_error: Array
    status: Array
    has_offset: Array
    method: Array
    coexists: Array
    escapes: Array
    jumps: Array
    limit: float = np.inf
    lengthenings: int = 0

    @classmethod
    def blank(
        cls,
        amplitudes: int,
        outputs: int,
        status: Status = Status.DIVERGED,
        limit: float = np.inf,
        lines: int = HARMONICS,
    ) -> "AmplitudeCurve":
        """A curve without any result, for a method to fill in."""
        return cls(
            np.full((amplitudes, outputs, SINE + 2 * lines), np.nan),
            np.full((amplitudes, outputs), np.nan),
            np.full((amplitudes, outputs, lines + 2), np.nan),
            np.full(amplitudes, status, dtype=_WORDS),
            np.zeros(amplitudes, dtype=bool),
            np.full(amplitudes, "", dtype=_WORDS),
            np.zeros(amplitudes, dtype=bool),
            np.zeros(amplitudes, dtype=bool),
            np.zeros(amplitudes, dtype=int),
            np.inf if status == Status.OK else limit,
        )

    @property
    def arrays(self) -> dict[str, Array]:
        """All that has an entry for each amplitude."""
        return {name: values for name, values in vars(self).items() if np.ndim(values)}

    def put(self, rows: Array, other: "AmplitudeCurve", taken: Array | slice = slice(None)) -> None:
        """Copy in the points that are taken from another curve, whose amplitudes are these rows."""
        for own, new in zip(self.arrays.values(), other.arrays.values(), strict=True):
            own[rows[taken]] = new[taken]
