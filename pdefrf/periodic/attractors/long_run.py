"""What a forced motion does in the long run: periodic, quasi-periodic or chaotic.

No verdict rests on the sign of an exponent alone. A slow transient has an exponent near zero as
well, and a motion that escapes has a positive one.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.progress import Progress
from pdefrf.periodic.attractors.lyapunov import Tracker, around, kaplan_yorke, orbit_exponents
from pdefrf.periodic.attractors.stroboscope import Stroboscope, unbounded

LONGEST_PERIOD = 256
FEWEST_PERIODS = 200
# Of the model, in all.
MOST_EVALUATIONS = 30_000_000
# Relative to the size of the motion: a return that is worth a look, and a motion on its orbit.
_NEAR, _ON = 1e-4, 1e-5
# In periods.
_LOOK_EVERY, _LOOK_IN_COMPANY, _ALIGNING, _TORUS_PERIODS = 10, 50, 20, 1000
# Neighbours that have parted by e to this power suggest chaos.
_SEPARATED = 12.0
_BRANCHING = 1e-6
# An exponent that neighbouring trajectories cannot tell from zero.
_NEUTRAL = 2e-5
_MOST_ENTRIES = 2**21


@dataclass(frozen=True)
class LongRun:
    """The verdict and its evidence.

    Attributes:
        kind: "periodic", "quasi-periodic", "chaotic" or "undecided".
        doubt: Why it is undecided.
        section: With shape (points, states).
        exponents, error: As natural logarithms per period of the input, largest first.
        growth: Each period's share of the exponents; no rows if the motion is periodic.
        dimension: That of the section.
    """

    kind: str
    doubt: str
    section: Array
    exponents: Array
    error: Array
    growth: Array
    dimension: float


def long_run(
    motion: Stroboscope, transient: int, periods: int, tol: float, progress: Progress
) -> LongRun:
    """Let the transient pass, then measure until the verdict is clear or the periods are used up.

    Args:
        tol: The error of the largest exponent, relative to it, at which a chaotic run may stop.
    """
    if found := _settle(motion, transient):
        return found
    tracker, is_passing = _aligned(motion, motion.state[None], _ALIGNING), False
    for count in range(1, periods + 1):
        tracker.advance()
        progress(count / periods)
        if count % _LOOK_EVERY == 0 and (found := _reached_orbit(motion, tracker)):
            return found
        is_last = count == periods or (count >= FEWEST_PERIODS and _is_spent(motion))
        if not (is_last or count % FEWEST_PERIODS == 0):
            continue
        if not is_passing and np.sum(tracker.growth, axis=0).max() > _SEPARATED:
            if found := _in_company(motion, tracker, periods, tol, progress):
                break
            is_passing = True
        if is_last or count % _TORUS_PERIODS == 0:
            found = _judge(motion, tracker)
            if is_last or found.kind == "quasi-periodic":
                break
    assert found is not None
    if is_passing and found.kind == "chaotic":
        doubt = "the chaos is a transient, since motions beside this one have settled; "
        return replace(
            found, kind="undecided", doubt=doubt + "raise the transient", dimension=np.nan
        )
    if found.kind == "undecided" and _keeps_growing(motion, found.section):
        raise unbounded()
    return found


def _settle(motion: Stroboscope, transient: int) -> LongRun | None:
    """Run through the transient, unless it ends on an orbit before that."""
    recent = deque([motion.state], maxlen=LONGEST_PERIOD + 1)
    for count in range(1, transient + 1):
        recent.append(motion.settle())
        if count % _LOOK_EVERY == 0 and (found := _as_periodic(motion, np.array(recent))):
            return found
        if _is_spent(motion, 0.5):
            break
    return None


def _in_company(
    motion: Stroboscope, single: Tracker, periods: int, tol: float, progress: Progress
) -> LongRun | None:
    """The verdict on many motions that branch off from one, or None if any of them settles.

    A chaotic exponent needs tens of thousands of periods, which run much faster side by side.
    """
    random, points = np.random.default_rng(0), np.concatenate(single.points)
    starts = random.choice(points, motion.company)
    starts += _BRANCHING * motion.scales * random.uniform(-1, 1, starts.shape)
    parting = -np.log(_BRANCHING) / np.mean(single.growth, axis=0).max()
    tracker = _aligned(motion, starts, _ALIGNING + int(parting))
    length = min(periods, _MOST_ENTRIES // starts.size)
    for count in range(1, length + 1):
        tracker.advance()
        is_last = count == length or (count >= _LOOK_IN_COMPANY and _is_spent(motion))
        if is_last or count % _LOOK_IN_COMPANY == 0:
            if _reached_orbit(motion, tracker):
                return None
            exponents, error = tracker.exponents()
            done = (tol * exponents.max() / error[exponents.argmax()]) ** 2
            progress(min(1.0, max(count / length, done)))
            if is_last or (done >= 1 and count >= FEWEST_PERIODS / 2):
                break
    return _judge(motion, tracker)


def _aligned(motion: Stroboscope, states: Array, periods: int) -> Tracker:
    """A tracker whose frames have had time to turn into the directions that grow fastest."""
    tracker = Tracker(motion, states)
    for _ in range(periods):
        if not _is_spent(motion):
            tracker.advance(record=False)
    return tracker


def _is_spent(motion: Stroboscope, share: float = 1.0) -> bool:
    return motion.evaluations > share * MOST_EVALUATIONS


def _reached_orbit(motion: Stroboscope, tracker: Tracker) -> LongRun | None:
    histories = np.array(tracker.points[-LONGEST_PERIOD - 1 :]).swapaxes(0, 1)
    return next(filter(None, (_as_periodic(motion, recent) for recent in histories)), None)


def _as_periodic(motion: Stroboscope, recent: Array) -> LongRun | None:
    """The verdict, if the motion has reached a stable orbit.

    A close return is not enough, since a slow transient makes those too. A step of Newton's method
    tells how far away the orbit is.
    """
    returns = np.abs(motion.wrapped(recent[-2::-1] - recent[-1]) / motion.scales).max(axis=1)
    if not np.any(returns <= _NEAR):
        return None
    period = int(np.argmax(returns <= _NEAR)) + 1
    if returns[period - 1] > 2 * _ON:
        return None
    end, derivatives = around(motion, recent[-1], period, 1)
    loss = np.eye(len(end)) - reduce(np.matmul, derivatives[::-1])
    if not (np.isfinite(loss).all() and np.abs(np.linalg.eigvals(loss)).min() > 1e-5):
        return None
    step = np.linalg.solve(loss, motion.wrapped(end - recent[-1]) / motion.scales)
    if np.abs(step).max() > _ON or np.abs(1 - np.linalg.eigvals(loss)).max() >= 1:
        return None
    exponents, error = orbit_exponents(motion, recent[-1], period)
    if np.isfinite(exponents[0]) and exponents[0] + error[0] >= 0:
        return None
    return LongRun("periodic", "", recent[-period:], exponents, error, np.empty((0, len(end))), 0.0)


def _judge(motion: Stroboscope, tracker: Tracker) -> LongRun:
    section = np.concatenate(tracker.points)
    exponents, error = tracker.exponents()
    order = np.argsort(-exponents, kind="stable")
    exponents, error, growth = (
        exponents[order],
        error[order],
        np.concatenate(tracker.growth)[:, order],
    )
    shape = _embedded(motion, section)
    kind, doubt, dimension = "undecided", "", np.nan
    if np.isfinite(exponents).all() and exponents.sum() > -1e-6:
        doubt = "volumes do not shrink, so nothing attracts the motion; the model needs damping"
    elif _is_chaotic(shape, growth[:, 0], error[0]):
        kind, dimension = "chaotic", kaplan_yorke(exponents)
    elif _is_neutral(growth[:, 0]) and _drift(shape) <= 0.02 and _recurrence(shape) <= 0.1:
        kind, dimension = "quasi-periodic", float(sum(map(_is_neutral, growth.T)))
    else:
        doubt = (
            "the motion has not settled, or the largest exponent cannot be told from zero; "
            "raise the transient and the periods"
        )
    return LongRun(kind, doubt, section, exponents, error, growth, dimension)


def _is_chaotic(shape: Array, growth: Array, error: float) -> bool:
    """Neighbours separate all along, by many factors of e, within a region that stays put."""
    quarters = [part.sum() for part in np.array_split(growth, 4)]
    return bool(growth.mean() > 2 * error and min(quarters) > 3 and _drift(shape) <= 0.3)


def _is_neutral(growth: Array) -> bool:
    """Whether a direction neither grows nor shrinks.

    On a torus, a mean under a smooth window converges faster than any power of the run's length, so
    it tells a zero exponent from a slow decay long before the plain mean does.
    """
    t = (np.arange(len(growth)) + 0.5) / len(growth)
    mean = np.average(growth, weights=np.exp(-1 / (t * (1 - t))))
    return bool(abs(mean) <= _NEUTRAL and np.ptp(np.cumsum(growth)) < _SEPARATED)


def _embedded(motion: Stroboscope, section: Array) -> Array:
    """The points in scaled states, with each angle on a circle."""
    angles = section[:, motion.angles]
    plain = (section / motion.scales)[:, ~motion.angles]
    turns = np.hstack([np.cos(angles), np.sin(angles)]) / np.tile(motion.scales[motion.angles], 2)
    return np.hstack([plain, turns])


def _drift(shape: Array) -> float:
    """How far the box around the points moves from one half of the run to the other."""
    first, second = (np.array([h.min(axis=0), h.max(axis=0)]) for h in np.array_split(shape, 2))
    return float(np.abs(first - second).max() / (np.ptp(shape, axis=0).max() + _ON * 1e-6))


def _recurrence(shape: Array) -> float:
    """How closely the whole sequence repeats, at the best delay. A torus does; chaos never."""
    extent, half = np.ptp(shape, axis=0).max(), len(shape) // 2
    if extent < 10 * _ON:
        return np.inf
    delays = 1 + np.argsort(np.abs(shape[1:half] - shape[0]).max(axis=1))[:20]
    return float(min(np.abs(shape[delay:] - shape[:-delay]).max() for delay in delays) / extent)


def _keeps_growing(motion: Stroboscope, section: Array) -> bool:
    """Whether each quarter of the run gets further from its start, without slowing down."""
    shape = _embedded(motion, section)
    reach = [part.max() for part in np.array_split(np.abs(shape - shape[0]).max(axis=1), 4)]
    gains = np.diff(reach, prepend=0.0)
    return bool(reach[-1] > 1 and np.all(gains[1:] >= 0.99 * gains[:-1]))
