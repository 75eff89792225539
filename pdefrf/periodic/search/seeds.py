"""Orbits from which further curves may be followed: through the amplitude, and by simulation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.base.errors import SolveError
from pdefrf.numerics.samples import swing
from pdefrf.periodic.continuation.both_ways import between
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.choice import rough_family
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.first_point import first_point
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.path import follow
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.starting import find_orbit
from pdefrf.periodic.continuation.thresholds import ASCENT_POINTS, SCOUTING_INTEGRATOR_TOLERANCE
from pdefrf.periodic.multiple_shooting import SEGMENTS
from pdefrf.periodic.resting import rest_or_origin
from pdefrf.periodic.search.bifurcation_curves import BifurcationFamily
from pdefrf.periodic.search.crossings import beside
from pdefrf.periodic.search.starts import LONGEST_PERIOD, Motions, later

# Fitted (verdict): the amplitude is followed from the first multiple of the least that was asked
# for, to the second multiple of the largest.
LEAST_MULTIPLE, MOST_MULTIPLE = 0.05, 8
# Fitted (verdict): until its first fold it goes on to this multiple, while a moderate grid will do.
# With light damping, a response jumps up at tens of times the amplitude at which it falls back.
FURTHEST_MULTIPLE = 128
# Fitted (cost): the tolerance of the search, and the samples of a seed.
ROUGHLY, _SAMPLES = 1e-3, 256
# Limit: the points of one branch in the amplitude, and of a curve of folds each way. Such a curve
# can crawl along a grazing.
_MOST_POINTS, _MOST_FOLDS = 600, 300
# Fitted (cost): the secants that bring a seed to its amplitude, to this share of the range.
_SECANTS, _AT_POSITION = 6, 1e-6
# Fitted (verdict): the starts are rest, and the known orbit plus these multiples of its size.
KICKS = (1, 1, 2, 2, 4, 4, 8, 8, 16)
# Fitted (verdict): the periods that each is simulated.
SETTLING = 48
# Fitted (cost): it is given up after so many, if it stays within this share of a known orbit.
_EARLY, _ARRIVED = 18, 0.1
# Fitted (cost): a motion is solved for if it repeats to this share of its size. Two that end within
# that share of each other are taken for one.
_REPEATING = 0.3
# Fitted (verdict): two folds are on one curve if they are within this share of both ranges.
_SAME_FOLD = 5e-3


class Seed(NamedTuple):
    """The samples of an orbit of so many periods, and its position in the range."""

    states: Array
    periods: int
    position: float


def seed_of(family: Family, point: Point, position: float | None = None) -> Seed:
    x = family.samples(point, _SAMPLES * family.waves)
    return Seed(x, family.periods, point.position if position is None else position)


class Ascent(NamedTuple):
    """What a branch in the amplitude has met: orbits in the range, and folds with amplitudes."""

    seeds: list[Seed]
    folds: list[tuple[Seed, float]]


def through_amplitude(box: BoxFamily, position: float) -> Ascent:
    """From near rest, round all folds, to far beyond the amplitude that was asked for."""
    found, problem, own = Ascent([], []), box.at(position), box.parameter
    is_varied = own.name == "amplitude"
    low, high = sorted((own.first, own.last)) if is_varied else (box.amplitude,) * 2
    growing = _amplitudes(box, max(low, LEAST_MULTIPLE * high), FURTHEST_MULTIPLE * high)
    family = rough_family(BoxFamily(problem.dynamics, growing, problem.omega, np.nan, 1))
    bottom, top, far = map(growing.position, (low, high, MOST_MULTIPLE * high))

    def is_far_enough(points: list[Point]) -> bool:
        is_leaving = points[-1].position > far and points[-1].slope > 0
        is_costly = len(points[-1].states) > ASCENT_POINTS * family.waves
        return is_leaving and (is_costly or any(point.slope < 0 for point in points))

    with suppress(SolveError):
        start = first_point(family, find_orbit(family.at(0.0)), ROUGHLY)
        points = follow(family, start, ROUGHLY, until=is_far_enough, most_steps=_MOST_POINTS).points
        turns = [i for i, (a, b) in enumerate(pairwise(points)) if a.slope * b.slope < 0]
        for point in (points[i] for i in turns if points[i].position < far):
            found.folds.append((seed_of(family, point, position), growing.value(point.position)))
        # One seed from each arc between two folds, in the middle of its part that was asked for.
        for first, last in pairwise([0, *turns, len(points) - 1]):
            arc = points[first : last + 1]
            ends = np.clip([arc[0].position, arc[-1].position], bottom, top)
            mark = float(ends.mean())
            place = own.position(growing.value(mark)) if is_varied else position
            for a, b in pairwise(arc):
                is_passed = (a.position - mark) * (b.position - mark) < 0
                if is_passed and 0 <= place <= 1 and (seed := at_position(family, a, b, mark)):
                    found.seeds.append(seed_of(family, seed, place))
    return found


def at_position(family: Family, a: Point, b: Point, position: float) -> Point | None:
    """By false position along the curve. Newton's method with the value held fails near a fold."""
    for _ in range(_SECANTS):
        share = (position - a.position) / (b.position - a.position)
        if not (point := between(family, a, b, share, ROUGHLY)):
            return None
        if abs(point.position - position) < _AT_POSITION:
            break
        a, b = (point, b) if (point.position < position) == (a.position < position) else (a, point)
    return point


def _amplitudes(box: BoxFamily, low: float, high: float) -> FreeParameter:
    least = box.dynamics.nearly_at_rest(LEAST_MULTIPLE * low)
    return FreeParameter("amplitude", least, high, least_length=1.0)


def along_folds(box: BoxFamily, folds: list[tuple[Seed, float]]) -> list[Seed]:
    """Where the curves of these folds pass the amplitude. Every isola has a fold on one of them."""
    growing, seeds = _amplitudes(box, box.amplitude, MOST_MULTIPLE * box.amplitude), []
    own, plain = (box.dynamics, box.parameter, box.omega, box.amplitude, 1), rough_family(box)
    family = BifurcationFamily(*own, SCOUTING_INTEGRATOR_TOLERANCE, further=(growing,), kind="fold")
    curves: list[Array] = []
    mark = growing.position(box.amplitude)
    for seed, amplitude in folds:
        with suppress(SolveError):
            positions = np.array([seed.position, growing.position(amplitude)])
            start = family.start(seed.states, positions, ROUGHLY)
            if not start or any(gap_to(c, start.vector[-2:]) < _SAME_FOLD for c in curves):
                continue
            points = family.curve(start, ROUGHLY, _MOST_FOLDS).points
            curves.append(np.array([point.vector[-2:] for point in points]))
            for a, b in pairwise(points):
                is_passed = (a.vector[-1] - mark) * (b.vector[-1] - mark) < 0
                if is_passed and (fold := family.at_value(a, b, 1, mark, ROUGHLY)):
                    seeds += seeds_near(plain, family, fold, fold.position)
    return seeds


def seeds_near(
    plain: Family, family: BifurcationFamily, point: Point, position: float
) -> list[Seed]:
    """One for a branch through a bifurcation at this position, or none.

    With a multiplier of +1, the orbit itself cannot be solved for at a fixed position.
    """
    own = seed_of(family, point, position)
    if family.kind not in ("fold", "branch-point"):
        return [own]
    metric = plain.metric_around(own.states, position)
    found = beside(plain, pack(point.states, position), metric, ROUGHLY)
    return [seed_of(plain, found)] if found else []


def gap_to(line: Array, point: Array) -> float:
    """The distance from a point to the straight pieces between some others."""
    chords, offsets = np.diff(line, axis=0, append=line[-1:]), point - line
    shares = (np.sum(chords * offsets, axis=1) / (np.sum(chords**2, axis=1) + TINY)).clip(0, 1)
    return float(np.linalg.norm(offsets - shares[:, None] * chords, axis=1).min())


def by_simulation(
    box: BoxFamily, known: Callable[[float], list[Seed]], position: float
) -> list[Seed]:
    """The orbits that motions from spread starts near, other than the known ones there."""
    problem, orbits, seeds = replace(box.at(position), periods=1), known(position), []
    rest = rest_or_origin(problem.dynamics)
    like = orbits[0].states if orbits else np.tile(rest, (SEGMENTS, 1))
    motions = Motions(problem, np.ascontiguousarray(like))
    random = np.random.default_rng(round(position * 2**20))
    kicks = (
        random.uniform(-1, 1, (len(KICKS), len(rest))) * np.array(KICKS)[:, None] * motions.sizes
    )
    is_free = ~problem.dynamics.rates.is_relay
    starts = np.vstack([rest, np.where(is_free, like[0] + kicks, rest)])
    ends = [(x[0], s.periods) for s in orbits for x in (s.states, *later(s.states, s.periods))]
    last = np.arange(-LONGEST_PERIOD, 1.0)
    early = motions.at(starts, _EARLY + last)
    on_known = np.reshape([x for x, _ in ends], (-1, len(rest)))
    gaps = (np.abs(early[:, :, None] - on_known) / motions.sizes).max(axis=3)
    has_arrived = gaps.min(axis=2, initial=np.inf).max(axis=1) < _ARRIVED
    starts = early[~has_arrived & np.isfinite(early).all(axis=(1, 2)), -1]
    for section in motions.at(starts, SETTLING - _EARLY + last) if len(starts) else ():
        if not np.isfinite(section).all():
            continue
        count, gap = motions.period_of(section)
        sizes = np.maximum(motions.sizes, swing(section))
        near = (np.all(np.abs(x - section[-1]) < _REPEATING * sizes) for x, n in ends if n == count)
        if gap > _REPEATING * (sizes / motions.sizes).max() or any(near):
            continue
        ends += [(state, count) for state in section[-count:]]
        found = motions.orbit_near(section[-1], count)
        if found:
            x = found.segments.sampled(found.starts, _SAMPLES * found.segments.problem.waves)[0]
            seeds.append(Seed(x, count, position))
    return seeds
