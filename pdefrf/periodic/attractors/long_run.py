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
from pdefrf.numerics.waveform import smooth_window
from pdefrf.periodic.attractors.lyapunov import Tracker, around, kaplan_yorke, orbit_exponents
from pdefrf.periodic.attractors.stroboscope import Stroboscope, unbounded

# Times count in periods of the input, and distances are relative to the size of the motion.

# Limit: the longest period of an orbit that is recognised.
LONGEST_PERIOD = 256
# Limit: the evaluations of the model in a whole run, and the share that the transient may use.
MOST_EVALUATIONS, _TRANSIENT_SHARE = 200_000_000, 0.5
# Fitted: the motions of an ensemble. More show a transient sooner, but each must first part from
# the others (cost).
_ENSEMBLE = 20
# Limit: the entries of all the points that an ensemble records.
_MOST_ENTRIES = 2**21
# Fitted: the shortest run that gets a verdict, and the time between tests for chaos.
FEWEST_PERIODS = 200
# Fitted: the time between tests for an orbit, on one motion and on an ensemble (cost).
_CHECK_EVERY, _CHECK_ENSEMBLE_EVERY = 10, 50
# Fitted: the time between tests for a torus. A shorter one could take a transient for a torus.
_TORUS_PERIODS = 1000
# Fitted: the time that a frame gets to turn into the fastest-growing directions (error).
_ALIGNING_PERIODS = 20
# Fitted: the first return within this distance gives the candidate for the period (verdict).
_CLOSE_RETURN = 1e-4
# Fitted: a motion within this distance of a stable orbit is periodic (verdict).
_ON_ORBIT = 1e-5
# Fitted: a multiplier nearer to 1 than this makes Newton's step too uncertain for that verdict.
_LEAST_DECAY = 1e-5
# Fitted: neighbours that have parted by e to this power suggest chaos and exclude a torus.
_SEPARATED = 12.0
# Fitted: how far the motions of an ensemble start from the single one. Nearer ones part later.
_ENSEMBLE_OFFSET = 1e-6
# Fitted: volumes shrink, as an attractor needs, if the exponents' sum is below minus this.
_LEAST_CONTRACTION = 1e-6
# Fitted: chaos needs a largest exponent of this many times its error, and neighbours that part by
# e to the second power in each quarter of the run (verdict).
_SIGNIFICANCE, _QUARTER_SEPARATION = 2, 3
# Fitted: the largest `_drift` of a torus and of a chaotic attractor (verdict).
_TORUS_DRIFT, _CHAOS_DRIFT = 0.02, 0.3
# Fitted: added to the section's extent in `_drift`, so that a single point has none.
_LEAST_EXTENT = _ON_ORBIT * 1e-6
# Fitted: an exponent below this counts as zero, so a slower decay gets the verdict of a torus.
_NEUTRAL = 2e-5
# Fitted: the largest `_recurrence` and the least extent of a torus (verdict).
_TORUS_RECURRENCE, _TORUS_EXTENT = 0.1, 10 * _ON_ORBIT
# Limit: the delays that `_recurrence` tries, those of the closest returns to the first point.
_MOST_DELAYS = 20
# Fitted: a motion is unbounded if each quarter gains this share of what the last gained (verdict).
_STEADY_GROWTH = 0.99
# Fitted, chooses a message: it is still growing if each quarter gains this share of the whole.
_NOTABLE_GROWTH = 0.05


@dataclass(frozen=True)
class LongRun:
    """The verdict and its evidence.

    Attributes:
        kind: "periodic", "quasi-periodic", "chaotic" or "undecided".
        doubt: Why it is undecided.
        section: The Poincaré section, with shape (points, states).
        exponents, error: As natural logarithms per period of the input, largest first.
        growth: Each period's share of the exponents; no rows if the motion is periodic.
        dimension: The dimension of the section: 0, the zero exponents of a torus, or Kaplan-Yorke.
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
    tracker, is_transient = _aligned(motion, motion.state[None], _ALIGNING_PERIODS), False
    for count in range(1, periods + 1):
        tracker.advance()
        progress(count / periods)
        if count % _CHECK_EVERY == 0 and (found := _reached_orbit(motion, tracker)):
            return found
        is_last = count == periods or (count >= FEWEST_PERIODS and _is_spent(motion))
        if not (is_last or count % FEWEST_PERIODS == 0):
            continue
        if not is_transient and np.sum(tracker.growth, axis=0).max() > _SEPARATED:
            if found := _judge_ensemble(motion, tracker, periods, tol, progress):
                break
            is_transient = True
        if is_last or count % _TORUS_PERIODS == 0:
            found = _judge(motion, tracker)
            if is_last or found.kind == "quasi-periodic":
                break
    assert found is not None
    if is_transient and found.kind == "chaotic":
        doubt = "the chaos is a transient, since motions beside this one have settled; "
        return replace(
            found, kind="undecided", doubt=doubt + "raise the transient", dimension=np.nan
        )
    return _with_growth(motion, found) if found.kind == "undecided" else found


def _settle(motion: Stroboscope, transient: int) -> LongRun | None:
    """Run through the transient, unless it ends on an orbit before that."""
    recent = deque([motion.state], maxlen=LONGEST_PERIOD + 1)
    for count in range(1, transient + 1):
        recent.append(motion.settle())
        if count % _CHECK_EVERY == 0 and (found := _as_periodic(motion, np.array(recent))):
            return found
        if _is_spent(motion, _TRANSIENT_SHARE):
            break
    return None


def _judge_ensemble(
    motion: Stroboscope, single: Tracker, periods: int, tol: float, progress: Progress
) -> LongRun | None:
    """The verdict on an ensemble of motions that start beside one, or None if any settles.

    Their means are independent, which gives the error of a chaotic exponent.
    """
    random, points = np.random.default_rng(0), np.concatenate(single.points)
    starts = random.choice(points, _ENSEMBLE)
    starts += _ENSEMBLE_OFFSET * motion.scales * random.uniform(-1, 1, starts.shape)
    parting = -np.log(_ENSEMBLE_OFFSET) / np.mean(single.growth, axis=0).max()
    tracker = _aligned(motion, starts, _ALIGNING_PERIODS + int(parting))
    length = min(periods, _MOST_ENTRIES // starts.size)
    for count in range(1, length + 1):
        tracker.advance()
        is_last = count == length or (count >= _CHECK_ENSEMBLE_EVERY and _is_spent(motion))
        if is_last or count % _CHECK_ENSEMBLE_EVERY == 0:
            if _reached_orbit(motion, tracker):
                return None
            exponents, error = tracker.exponents()
            # The error falls as 1/√time, so this is the share of the needed time that has passed.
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
    if not np.any(returns <= _CLOSE_RETURN):
        return None
    period = int(np.argmax(returns <= _CLOSE_RETURN)) + 1
    if returns[period - 1] > 2 * _ON_ORBIT:
        return None
    end, derivatives = around(motion, recent[-1], period, 1)
    loss = np.eye(len(end)) - reduce(np.matmul, derivatives[::-1])
    if not np.isfinite(loss).all():
        return None
    left, right = free = motion.offsets(derivatives)
    loss = left @ loss @ right
    if np.abs(np.linalg.eigvals(loss)).min(initial=1.0) <= _LEAST_DECAY:
        return None
    step = right @ np.linalg.solve(loss, left @ (motion.wrapped(end - recent[-1]) / motion.scales))
    if np.abs(step).max() > _ON_ORBIT or np.any(np.abs(1 - np.linalg.eigvals(loss)) >= 1):
        return None
    exponents, error = orbit_exponents(motion, recent[-1], period)
    others = np.isfinite(exponents) & (np.arange(len(exponents)) >= free.count)
    if np.any((exponents + error)[others][:1] >= 0):
        return None
    return LongRun("periodic", "", recent[-period:], exponents, error, np.empty((0, len(end))), 0.0)


def _judge(motion: Stroboscope, tracker: Tracker) -> LongRun:
    section = np.concatenate(tracker.points)
    exponents, error = tracker.exponents()
    order = np.argsort(-exponents, kind="stable")
    exponents, error = exponents[order], error[order]
    growth = np.concatenate(tracker.growth)[:, order]
    shape = _embedded(motion, section)
    kind, doubt, dimension = "undecided", "", np.nan
    if np.isfinite(exponents).all() and exponents.sum() > -_LEAST_CONTRACTION:
        doubt = "volumes do not shrink, so nothing attracts the motion; the model needs damping"
    elif _is_chaotic(shape, growth[:, 0], error[0]):
        kind, dimension = "chaotic", kaplan_yorke(exponents)
    elif (
        _is_neutral(growth[:, 0])
        and _drift(shape) <= _TORUS_DRIFT
        and _recurrence(shape) <= _TORUS_RECURRENCE
    ):
        kind, dimension = "quasi-periodic", float(sum(map(_is_neutral, growth.T)))
    else:
        doubt = (
            "the motion has not settled, or the largest exponent cannot be told from zero; "
            "raise the transient and the periods"
        )
    return LongRun(kind, doubt, section, exponents, error, growth, dimension)


def _is_chaotic(shape: Array, growth: Array, error: float) -> bool:
    """Whether neighbours separate throughout the run, within a region that does not move."""
    quarters = [part.sum() for part in np.array_split(growth, 4)]
    return bool(
        growth.mean() > _SIGNIFICANCE * error
        and min(quarters) > _QUARTER_SEPARATION
        and _drift(shape) <= _CHAOS_DRIFT
    )


def _is_neutral(growth: Array) -> bool:
    """Whether a direction neither grows nor shrinks.

    A mean under a smooth window tells a zero exponent from a slow decay long before the plain one.
    """
    mean = np.average(growth, weights=smooth_window(len(growth)))
    return bool(abs(mean) <= _NEUTRAL and np.ptp(np.cumsum(growth)) < _SEPARATED)


def _embedded(motion: Stroboscope, section: Array) -> Array:
    """The points in scaled states, with each angle on a circle."""
    angles = section[:, motion.angles]
    plain = (section / motion.scales)[:, ~motion.angles]
    turns = np.hstack([np.cos(angles), np.sin(angles)]) / np.tile(motion.scales[motion.angles], 2)
    return np.hstack([plain, turns])


def _drift(shape: Array) -> float:
    """How far the points' bounding box moves between the halves of the run, over its extent."""
    first, second = (np.array([h.min(axis=0), h.max(axis=0)]) for h in np.array_split(shape, 2))
    return float(np.abs(first - second).max() / (np.ptp(shape, axis=0).max() + _LEAST_EXTENT))


def _recurrence(shape: Array) -> float:
    """min over d of max over k of |x[k + d] − x[k]|, over the extent: small only on a torus."""
    extent, half = np.ptp(shape, axis=0).max(), len(shape) // 2
    if extent < _TORUS_EXTENT:
        return np.inf
    delays = 1 + np.argsort(np.abs(shape[1:half] - shape[0]).max(axis=1))[:_MOST_DELAYS]
    return float(min(np.abs(shape[delay:] - shape[:-delay]).max() for delay in delays) / extent)


def _with_growth(motion: Stroboscope, found: LongRun) -> LongRun:
    """An undecided run, with growth as its doubt if each quarter gets further from the start.

    Raises:
        SolveError: If that growth does not slow down, and so is unbounded.
    """
    shape = _embedded(motion, found.section)
    reach = [part.max() for part in np.array_split(np.abs(shape - shape[0]).max(axis=1), 4)]
    gains = np.diff(reach, prepend=0.0)
    if reach[-1] > 1 and np.all(gains[1:] >= _STEADY_GROWTH * gains[:-1]):
        raise unbounded()
    if reach[-1] > 1 and gains.min() > _NOTABLE_GROWTH * reach[-1]:
        doubt = (
            "the motion is still growing, and may be unbounded; raise the periods to see how far"
        )
        return replace(found, doubt=doubt)
    return found
