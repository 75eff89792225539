"""Going on where a backbone is lost in a resonance, which magnifies every error.

The curve is first solved more finely. If that does not help, it leaps the place. It also leaps a
tongue, an internal resonance, that leads out of the states at which the model has a value.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.path import Path
from pdefrf.periodic.continuation.problem import CorrectedPoint, Point, turned
from pdefrf.periodic.free.family import FreeFamily
from pdefrf.periodic.multiple_shooting import integrator_tolerance
from pdefrf.periodic.shots import SAMPLES

# Fitted: a curve that is lost goes on at this share of the integrator's tolerance.
_FINER = 0.02
# Fitted: a leap begins and ends this share of the largest amplitude from the place; each in turn.
_REACHES = (0.01, 0.04)
# Fitted: likewise for a tongue, which is wider.
_TONGUE_REACHES = (0.02, 0.08, 0.16)
# Fitted (verdict): it stays on the curve if log ω and ζ change by less than so many reaches.
_MOST_CHANGE = 5
# Fitted: an orbit is at the model's edge if this multiple of it is undefined at so many samples.
_EDGE, _EDGE_SAMPLES = 1.02, 512
# Fitted: along a tongue some state grows this many times as fast as the amplitude, and gains at
# least the second share of its final size over that.
_TONGUE_SLOPE, _LEAST_TONGUE = 3, 0.05
# Limit: the leaps of one curve.
_MOST_LEAPS = 16

Family = TypeVar("Family", bound=FreeFamily)
Follow = Callable[[FreeFamily, CorrectedPoint], Path]

logger = logging.getLogger(__name__)


def in_pieces(
    family: Family, start: CorrectedPoint, follow: Follow, tol: float
) -> tuple[Family, list[list[Point]], str]:
    """The family that has got furthest, the pieces between the leaps, and the last one's ending."""
    path, is_fine = follow(family, start), False
    pieces: list[list[Point]] = []
    finer = max(_FINER * family.tol, integrator_tolerance(0.0))
    while path.ending == "diverged" and len(path.points) > 1 and len(pieces) < _MOST_LEAPS:
        if is_at_the_edge(family, path.points[-1]):
            foot = _foot(family, path.points)
            if not (foot and (leap := _leap(family, foot, follow, tol, path.points[-1]))):
                break
            pieces.append(leap[0])
            path = leap[1]
            continue
        family, (a, b) = replace(family, tol=finer, is_central=True), path.points[-2:]
        is_narrow = is_fine or _is_at_its_largest(family, path.points)
        if is_narrow and (leap := _leap(family, path.points, follow, tol)):
            pieces.append(leap[0])
            path = leap[1]
        elif is_fine or not (
            again := correct(family, b.metric, b.vector, b.vector - a.vector, tol)
        ):
            break
        else:
            rest = follow(family, again)
            path = Path(path.points[:-1] + rest.points, rest.ending)
        is_fine = True
    return family, [*pieces, path.points], path.ending


def is_at_the_edge(family: FreeFamily, point: Point) -> bool:
    """Whether the model is undefined on a slightly larger orbit."""
    x = family.samples(point, _EDGE_SAMPLES)
    mean = x.mean(axis=0)
    return bool(np.isnan(family.dynamics.rates(mean + _EDGE * (x - mean))).any())


def _foot(family: FreeFamily, points: list[Point]) -> list[Point]:
    """The points up to where the last tongue branches off; none if there is no tongue."""
    swings = np.array([np.ptp(family.samples(point, _EDGE_SAMPLES), axis=0) for point in points])
    sizes = np.abs(_amplitudes(family, points))
    # This is largest where a state begins to grow that much faster than the amplitude.
    lead = _TONGUE_SLOPE * sizes[:, None] / sizes.max() - np.nan_to_num(swings / swings[-1], nan=1)
    foot = int(lead.max(axis=1).argmax())
    return points[: foot + 1] if lead[foot].max() > lead[-1].max() + _LEAST_TONGUE else []


def _amplitudes(family: FreeFamily, points: list[Point]) -> Array:
    return np.array([family.values(point.vector)[0] for point in points])


def _is_at_its_largest(family: FreeFamily, points: list[Point]) -> bool:
    """A curve that has gone far into a tongue has turned back, and is worth following."""
    sizes = np.abs(_amplitudes(family, points))
    return bool(sizes[-1] > (1 - _REACHES[0]) * sizes.max())


def _leap(
    family: FreeFamily, points: list[Point], follow: Follow, tol: float, tip: Point | None = None
) -> tuple[list[Point], Path] | None:
    """The points up to just before the last one's amplitude, and the path from just beyond it.

    Args:
        tip: The end of a tongue. A path that is lost again must first have passed its amplitude.
    """
    beyond = abs(family.values(tip.vector)[0]) if tip else 0.0
    amplitudes = _amplitudes(family, points)
    for share in _TONGUE_REACHES if tip else _REACHES:
        end, reach = amplitudes[-1], share * np.abs(amplitudes).max()
        # The foot of a tongue already lies before the resonance.
        back = reach * (_REACHES[0] / share if tip else 1)
        if not len(far := np.flatnonzero(np.abs(amplitudes - end) >= back)):
            return None
        step = np.copysign(reach, end - amplitudes[far[-1]])
        ends = end - np.copysign(back, step), end + step
        if not (sides := _sides(family, points[far[-1]], *ends, tol, tip)):
            continue
        before, after = sides
        if np.abs(after.vector[-2:] - before.vector[-2:]).max() > _MOST_CHANGE * share:
            continue
        path = follow(family, after)
        further = _amplitudes(family, path.points)
        has_gained = np.ptp(further) > reach and np.abs(further).max() > beyond + reach
        if path.ending != "diverged" or has_gained:
            logger.warning(
                "The backbone leaps from amplitude %.4g to %.4g, over a resonance that %s.",
                *_amplitudes(family, [before.point, after.point]),
                "leads out of the model's range" if tip else "is too narrow to follow",
            )
            return [*points[: far[-1] + 1], before.point], path
    return None


def _sides(
    family: FreeFamily, near: Point, first: float, second: float, tol: float, tip: Point | None
) -> tuple[CorrectedPoint, CorrectedPoint] | None:
    """The orbits at two amplitudes: one beside a point, and one along that one's tangent."""
    here, goal = np.clip([family.parameter.position(a) for a in (first, second)], 0.0, 1.0)
    positions = np.append(here, near.vector[-2:])
    if not (before := family.start(family.samples(near, SAMPLES), positions, tol)):
        return None
    step = before.tangent / before.tangent[-3] * (goal - here)
    (guess := before.vector + step)[-3] = goal
    # Across a tongue the resonant states change sign, which is far more than their own size allows.
    metric = before.point.metric.at_least(tip.metric.waves) if tip else before.point.metric
    if not (after := correct(family, metric, guess, step, tol, hold=True)):
        return None
    return before, after if after.point.slope * (goal - here) > 0 else turned(after)
