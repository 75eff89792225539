"""The gains of orbits that may last several periods of the input."""

from collections.abc import Sequence

import numpy as np

from pdefrf.base.arrays import TINY, Array, ratio
from pdefrf.numerics.pieces import BESIDE
from pdefrf.numerics.samples import rms
from pdefrf.numerics.waveform import MEAN, Gains, phases, summarise, summarise_between
from pdefrf.periodic.interpolation import interpolate, resample, resample_between
from pdefrf.periodic.problem import OrbitProblem

# Fitted: a period has this many samples times tol^(−1/order), which sets the error of the gains.
_SAMPLE_FACTOR = 16
# Limit: the samples that the tolerance may ask for, and the entries that are held at once.
_MOST_SAMPLES, _MOST_ENTRIES = 2**17, 2**20
# Fitted (cost): the parts into which a rough step is divided. Limit: how often that is done, which
# places a jump to a millionth of a step, and how many steps are divided each time.
_PARTS, _MOST_DIVISIONS, _MOST_DIVIDED = 16, 5, 256


def orbit_gains(problems: Sequence[OrbitProblem], states: Array, tol: float) -> Array:
    """GAINS and AC_AND_MEAN, by orbit and output, for states of shape (orbits, N, n).

    The problems share their outputs and periods. The magnitude and the phase are those at the
    input's frequency.
    """
    outputs, corners = problems[0].dynamics.outputs, len(problems[0].breaks)
    # A nonlinear output can be far rougher than the states.
    order = 2 if outputs.active.any() or corners else 4
    least = problems[0].waves * (_SAMPLE_FACTOR * tol ** (-1 / order))
    points = max(2 * states.shape[1], 1 << int(min(least, _MOST_SAMPLES)).bit_length())
    if corners or outputs.is_kinked:
        summaries = [
            summary_with_breaks(p, resample_between(x, points, p.corners), (gain_line(p),), tol=tol)
            for p, x in zip(problems, states, strict=True)
        ]
        return gains_of(problems, np.array(summaries))
    size = max(1, _MOST_ENTRIES // (points * max(outputs.size, states.shape[2])))
    parts = (slice(first, first + size) for first in range(0, len(states), size))
    gains = [sampled_gains(problems[part], resample(states[part], points)) for part in parts]
    return np.concatenate(gains, axis=1)


def sampled_gains(
    problems: Sequence[OrbitProblem], states: Array, some: slice = slice(None)
) -> Array:
    """`orbit_gains` from the samples as they are, or from some of them."""
    dynamics, points = problems[0].dynamics, states.shape[1]
    line = gain_line(problems[0])
    if len(problems[0].breaks):
        pairs = zip(problems, states, strict=True)
        summary, delay = (
            np.array([summary_with_breaks(*pair, (line,), some) for pair in pairs]),
            0.0,
        )
    else:
        u = np.array([problem.inputs(points)[some] for problem in problems])
        y = np.ascontiguousarray(dynamics.outputs(states[:, some], u).swapaxes(1, 2))
        summary, delay = summarise(y, (line,)), line * phases(points)[some][0]
    return gains_of(problems, summary, delay)


def gain_line(problem: OrbitProblem) -> int:
    """The harmonic of the orbit that has the input's frequency."""
    return problem.periods * problem.dynamics.excitation.cycles


def gains_of(problems: Sequence[OrbitProblem], summary: Array, delay: float = 0.0) -> Array:
    """`orbit_gains` from summaries of that line, whose samples begin so much later in its phase."""
    amplitudes = np.array([problem.amplitude for problem in problems])[:, None]
    # Without a forcing, the sizes themselves stand for the gains.
    found = Gains.from_summary(summary / np.where(amplitudes, amplitudes, 1.0)[..., None])
    first = found.harmonics[..., 1] * np.exp(-1j * delay)
    gains = found.rms_gain, found.peak_gain, np.abs(first), np.angle(first)
    return np.array([*gains, summary[..., MEAN], found.ac_gain])


def gain_gaps(gains: Array, others: Array) -> Array:
    """Each orbit's largest gap in an rms, a peak or a first harmonic, relative to the rms."""
    first, second = (own[2] * np.exp(1j * own[3]) for own in (gains, others))
    gaps = np.maximum(np.abs(gains - others)[:2].max(axis=0), np.abs(first - second))
    return ratio(gaps, gains[0] + TINY).max(axis=1)


def summary_with_breaks(
    problem: OrbitProblem,
    x: Array,
    lines: tuple[int, ...],
    some: slice = slice(None),
    tol: float | None = None,
) -> Array:
    """That of the outputs, from some of an orbit's samples and from both sides of each break.

    With ``tol``, also from as many between them as a jump or a kink of an output needs.
    """
    # `exact_inputs` looks 2 BESIDE ahead.
    sides = (problem.breaks + np.array([[-3], [0]]) * BESIDE / problem.periods).ravel() % (
        2 * np.pi
    )
    further = sides if tol is None else np.append(sides, _at_rough_places(problem, x, tol))
    angles = np.append(phases(len(x))[some], further)
    order = np.argsort(angles)
    states = np.vstack([x[some], interpolate(x, further, problem.corners)])[order]
    y = problem.dynamics.outputs(states, problem.exact_inputs(angles[order]))
    return summarise_between(y.T, angles[order], lines)


def _at_rough_places(problem: OrbitProblem, x: Array, tol: float) -> Array:
    """Ever closer phases, wherever a second difference of an output is above tol times its rms."""
    outputs, step = problem.dynamics.outputs, 2 * np.pi / len(x)
    y = outputs(x, problem.exact_inputs(phases(len(x))))
    allowed = tol * rms(y) + TINY
    # Each row holds the ends of equal steps, and one more sample on either side.
    angles, rows = step * np.arange(-1, len(x) + 2)[None], np.vstack([y[-1:], y, y[:2]])[None]
    found = [np.zeros(0)]
    # On a smooth output, equal steps are far more accurate than any others.
    for _ in range(_MOST_DIVISIONS if outputs.is_kinked else 0):
        bends = (np.abs(np.diff(rows, 2, axis=1)) / allowed).max(axis=2)
        bends = np.maximum(bends[:, 1:], bends[:, :-1]).ravel()
        if not len(rough := np.flatnonzero(bends > 1)):
            break
        rough, step = rough[np.argsort(-bends[rough])[:_MOST_DIVIDED]], step / _PARTS
        starts = angles[:, 1:-2].ravel()[rough, None]
        angles = (starts + step * np.arange(-1, _PARTS + 2)) % (2 * np.pi)
        rows = outputs(interpolate(x, angles, problem.corners), problem.exact_inputs(angles))
        found.append(angles[:, 2:-2].ravel())
    return np.concatenate(found)
