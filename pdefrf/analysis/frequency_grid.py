"""Frequencies added to a sweep, where straight lines on a Bode plot miss its curves."""

from collections.abc import Callable

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.progress import Progress
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.waveform import COSINE, MEAN, SINE, SPREAD

Curves = dict[float, AmplitudeCurve]

# Fitted, display only: a chord may miss the curve by this much, which is 0.09 dB or 0.6 degrees.
_STRAIGHT = 0.01
# Limit: an undamped peak or a notch is never straight, so an interval is halved only so often.
MOST_HALVINGS = 6
# Limit: the frequencies that may be added.
MOST_ADDED = 500


def refined(
    compute: Callable[[list[float], Progress], Curves],
    frequencies: list[float],
    room: int,
    progress: Progress,
) -> Curves:
    """The curves at these frequencies, and at up to ``room`` more between them, in order."""
    curves: Curves = {}
    room = min(room, MOST_ADDED)
    for halvings in range(MOST_HALVINGS + 1):
        # How many rounds will follow is unknown, so each counts as half of what is left.
        def share(fraction: float, left: float = 2.0**-halvings) -> None:
            progress(1 - left + left * fraction / 2)

        curves = dict(sorted({**curves, **compute(frequencies, share)}.items()))
        omega = np.array(list(curves))
        misses = _chord_misses(np.log(omega), list(curves.values()))
        worst = np.argsort(-misses, kind="stable")[: min(room, np.sum(misses > _STRAIGHT))]
        middles = np.sqrt(omega[worst]) * np.sqrt(omega[worst + 1])
        if not (frequencies := sorted(set(middles.tolist()) - curves.keys())):
            break
        room -= len(frequencies)
    progress(1.0)
    return curves


def _chord_misses(x: Array, curves: list[AmplitudeCurve]) -> Array:
    """For each interval h²|f''|/8, the largest over the logarithms f of all gains.

    f'' is the second divided difference at either end, less what the points' errors could make.
    """
    summary = np.array([curve.summary for curve in curves])
    spread, error = summary[..., SPREAD], np.array([curve.error for curve in curves])
    rms = np.hypot(summary[..., MEAN], spread)
    gains = np.stack([rms, spread, summary[..., SINE] + 1j * summary[..., COSINE]], axis=-1)
    gains = gains.reshape(len(x), -1)
    h = np.diff(x)[:, None]
    with np.errstate(all="ignore"):
        noise = (error * rms).repeat(3).reshape(gains.shape) / np.abs(gains)
        # The logarithm of a ratio needs no unwrapping of the phase.
        slopes, doubts = np.log(gains[1:] / gains[:-1]) / h, (noise[1:] + noise[:-1]) / h
        bends = 2 * (np.abs(np.diff(slopes, axis=0)) - doubts[1:] - doubts[:-1]) / (h[1:] + h[:-1])
    # A point without a result, or a gain that is lost in its error, asks for nothing.
    bends = np.pad(np.where(np.isfinite(bends), bends, 0).max(axis=1, initial=0), 1)
    return h[:, 0] ** 2 / 8 * np.maximum(bends[1:], bends[:-1])
