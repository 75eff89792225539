"""A curve of limit cycles, in pieces that each have a phase condition of their own.

As a cycle changes its shape, a fixed condition loses its grip on the phase, and the path would turn
back on itself. The jumps of a relaxation oscillation also move through the period, and a segment
that starts within one needs its time to the width of the jump. A new piece begins before either.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.progress import Progress
from pdefrf.numerics.samples import swing
from pdefrf.periodic.continuation.bifurcations import joined_with_bifurcations
from pdefrf.periodic.continuation.both_ways import FAILURES, backwards, one_way
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.nodes import with_multipliers
from pdefrf.periodic.continuation.problem import Point, turned
from pdefrf.periodic.continuation.tracing import Segment
from pdefrf.periodic.free.cycles import (
    SAMPLES,
    Cycle,
    CycleFamily,
    at_starts,
    differences,
    gauge_of,
    unrest,
)
from pdefrf.periodic.free.endings import SOON, distance_to_zero, has_slowed

# Fitted (cost): a cycle, or the difference between its halves, has vanished at this share of the
# largest that it has been.
_VANISHED = 1e-2
# Fitted (verdict): it is the cycle that has vanished if its swing is below this many times as much.
_WHOLE_CYCLE = 10
# Fitted (cost): the starts are shifted if a state moves by this share of its swing beside one, and
# if that makes them so many times as calm.
_JUMP, _CALMER = 0.5, 2
# Fitted (cost): the phase condition is renewed when a shift in time changes it this share as much
# as it would a fresh one.
_LEAST_GRIP = 0.6
# Fitted (verdict): the cosine between the last step and a new tangent that leaves no doubt.
_ONWARD = 0.5
# Limit: the pieces in each direction.
_MOST_PIECES = 200


class _Piece(NamedTuple):
    family: CycleFamily
    points: list[Point]


def cycle_curve(cycle: Cycle, tol: float, progress: Progress) -> Segment:
    """Both ways from a cycle, with stability and bifurcations.

    Beside the endings of a `Path` it has "hopf" and "slowed".
    """
    follower = _Follower(tol, progress, abs(cycle.family.harmonic(cycle.found.point.states)))
    (onward, *later), ending = follower.one_way(cycle)
    behind, other = follower.one_way(cycle._replace(found=turned(cycle.found)))
    *earlier, own = (_Piece(family, backwards(points)) for family, points in reversed(behind))
    pieces = [*earlier, _Piece(cycle.family, own.points[:-1] + onward.points), *later]
    ending = other if other in FAILURES else ending
    measured = [(family, with_multipliers(family, points, tol)) for family, points in pieces]
    return Segment(cycle.family, joined_with_bifurcations([*measured], tol), ending)


@dataclass
class _Follower:
    """Attributes:
    largest: The size of the largest `CycleFamily.harmonic` so far.
    outcome: Why the last piece has stopped: an ending, or the first cycle of the next piece.
    """

    tol: float
    progress: Progress
    largest: float
    outcome: Cycle | str = ""

    def one_way(self, origin: Cycle) -> tuple[list[_Piece], str]:
        pieces, (family, start) = [], origin
        for _ in range(_MOST_PIECES):
            stops = partial(self._stops, family)
            path = one_way(family, start, self.tol, until=stops, progress=self.progress)
            outcome = self.outcome if path.ending == "stopped" else path.ending
            # The last step may have led through the equilibrium, or through the shorter cycle.
            is_beyond = outcome in ("hopf", "joined")
            pieces.append(_Piece(family, path.points[:-1] if is_beyond else path.points))
            if isinstance(outcome, str):
                return pieces, outcome
            family, start = outcome
        return pieces, "too-long"

    def _stops(self, family: CycleFamily, points: list[Point]) -> bool:
        a, b = points[-2:]
        x = family.samples(b, SAMPLES)
        self.outcome = self._ending(family, a, b, x) or self._renewed(family, a, b, x) or ""
        return bool(self.outcome)

    def _ending(self, family: CycleFamily, a: Point, b: Point, x: Array) -> str:
        before, size = abs(family.harmonic(a.states)), family.size_after(a.states, b.states)
        self.largest = max(self.largest, size)
        if size < _VANISHED * self.largest and distance_to_zero(a, b, before, size) < SOON:
            if swing(x)[family.leader] < _WHOLE_CYCLE * max(abs(size), _VANISHED * self.largest):
                return "hopf"
            return "joined"
        return "slowed" if has_slowed(family, a, b) else ""

    def _renewed(self, family: CycleFamily, a: Point, b: Point, x: Array) -> Cycle | None:
        """The last cycle with calm starts and a fresh condition, if it needs either."""
        restless = unrest(x)
        is_calm = restless[0] <= max(_JUMP, _CALMER * restless.min())
        metric, velocities = b.metric, _velocities(family, b, x)
        weights = ~family.dynamics.rates.is_relay / metric.waves
        grip, fresh = (
            np.vdot(gauge, velocities) / np.linalg.norm(gauge * metric.waves)
            for gauge in (family.gauge, gauge_of(x, velocities, weights))
        )
        if b.position in (0, 1) or (is_calm and grip > _LEAST_GRIP * fresh):
            return None
        earlier, x = (np.roll(v, -restless.argmin(), 0) for v in (family.samples(a, SAMPLES), x))
        velocities = _velocities(family, b, x)
        family = replace(family, gauge=gauge_of(x, velocities, weights))
        along = pack(velocities, 0.0, 0.0)

        def across(change: Array) -> Array:
            """A unit vector without the shift in time, in which any two conditions differ."""
            share = metric.embed(change) @ metric.embed(along) / metric.length(along) ** 2
            return (rest := change - share * along) / metric.length(rest)

        step = across(pack(at_starts(x - earlier), *(b.vector - a.vector)[metric.axis :]))
        found = family.start(x, b.vector[metric.axis :], self.tol, step)
        if not (found and 0 < found.point.position < 1):
            return None
        if not abs(cosine := metric.embed(step) @ metric.embed(across(found.tangent))) > _ONWARD:
            return None
        return Cycle(family, found if cosine > 0 else turned(found))


def _velocities(family: CycleFamily, point: Point, x: Array) -> Array:
    """At the segments' starts, in proportion. With events, the states do not tell the rates."""
    rates = family.problem(point.vector).dynamics.rates
    return at_starts(differences(x)) if rates.has_events else rates(at_starts(x))
