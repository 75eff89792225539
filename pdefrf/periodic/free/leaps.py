"""Going on where a backbone is lost in a resonance, which magnifies every error.

The curve is first solved more finely. If that does not help, it leaps the place.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.periodic.continuation.both_ways import turned
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.path import Path
from pdefrf.periodic.continuation.problem import CorrectedPoint, Point
from pdefrf.periodic.free.family import FreeFamily
from pdefrf.periodic.multiple_shooting import integrator_tolerance
from pdefrf.periodic.shots import SAMPLES

# Fitted: a curve that is lost goes on at this share of the integrator's tolerance.
_FINER = 0.02
# Fitted: a leap begins and ends this share of the largest amplitude from the place; each in turn.
_REACHES = (0.01, 0.04)
# Fitted (verdict): it stays on the curve if log ω and ζ change by less than so many reaches.
_MOST_CHANGE = 5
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


def _amplitudes(family: FreeFamily, points: list[Point]) -> Array:
    return np.array([family.values(point.vector)[0] for point in points])


def _is_at_its_largest(family: FreeFamily, points: list[Point]) -> bool:
    """A curve that has gone far into a tongue has turned back, and is worth following."""
    sizes = np.abs(_amplitudes(family, points))
    return bool(sizes[-1] > (1 - _REACHES[0]) * sizes.max())


def _leap(
    family: FreeFamily, points: list[Point], follow: Follow, tol: float
) -> tuple[list[Point], Path] | None:
    """The points up to just before the last one's amplitude, and the path from just beyond it."""
    amplitudes = _amplitudes(family, points)
    for share in _REACHES:
        end, reach = amplitudes[-1], share * np.abs(amplitudes).max()
        if not len(far := np.flatnonzero(np.abs(amplitudes - end) >= reach)):
            return None
        step = np.copysign(reach, end - amplitudes[far[-1]])
        if not (sides := _sides(family, points[far[-1]], end - step, end + step, tol)):
            continue
        before, after = sides
        if np.abs(after.vector[-2:] - before.vector[-2:]).max() > _MOST_CHANGE * share:
            continue
        path = follow(family, after)
        if path.ending != "diverged" or np.ptp(_amplitudes(family, path.points)) > reach:
            logger.warning(
                "The backbone leaps from amplitude %.4g to %.4g, over a resonance that is too "
                "narrow to follow.",
                *_amplitudes(family, [before.point, after.point]),
            )
            return [*points[: far[-1] + 1], before.point], path
    return None


def _sides(
    family: FreeFamily, near: Point, first: float, second: float, tol: float
) -> tuple[CorrectedPoint, CorrectedPoint] | None:
    """The orbits at two amplitudes: one beside a point, and one along that one's tangent."""
    here, goal = np.clip([family.parameter.position(a) for a in (first, second)], 0.0, 1.0)
    positions = np.append(here, near.vector[-2:])
    if not (before := family.start(family.samples(near, SAMPLES), positions, tol)):
        return None
    step = before.tangent / before.tangent[-3] * (goal - here)
    (guess := before.vector + step)[-3] = goal
    if not (after := correct(family, before.point.metric, guess, step, tol, hold=True)):
        return None
    return before, after if after.point.slope * (goal - here) > 0 else turned(after)
