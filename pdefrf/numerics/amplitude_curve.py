"""What every method of a sweep returns for one frequency, and the words for its failures."""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.waveform import SUMMARY_SIZE

ADVICE = {
    "fold": "the response folds over, so no single steady state continues the one at small "
    "amplitudes; follow it round the fold with `pdefrf branch`",
    "unstable": "the periodic solution is unstable (or only neutrally stable), so it is not a "
    "steady state; `pdefrf attractor` shows what the system does instead. If it is so at all "
    "amplitudes, check the equilibrium, which is the origin whenever that is at rest",
    "no-equilibrium": "there is no equilibrium with the input at zero",
    "undefined": "the model is undefined or overflows along the solution; check the arguments of "
    "log, sqrt, exp, powers and divisions, or lower the amplitude",
    "tolerance": "the tolerance cannot be met within the size limit or in double precision; "
    "raise tol, or try another method",
    "diverged": "the solver did not converge; lower the amplitude, or try another method. A "
    "model with sign() in a loop needs the method periodic, or tanh in its place",
}
STATUS = f"<U{max(map(len, ADVICE))}"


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
        cls, amplitudes: int, outputs: int, status: str = "diverged", limit: float = np.inf
    ) -> "AmplitudeCurve":
        """A column without any result, for a method to fill in."""
        return cls(
            np.full((amplitudes, outputs, SUMMARY_SIZE), np.nan),
            np.full((amplitudes, outputs), np.nan),
            np.full(amplitudes, status, dtype=STATUS),
            np.inf if status == "ok" else limit,
        )
