"""The branches on lines in both directions across a rectangle of two parameters."""

from contextlib import suppress
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.base.threads import in_order
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.choice import rough_family
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.tracing import Segment
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.search.all_curves import Curves, peaks_of
from pdefrf.periodic.search.bifurcation_curves import BifurcationFamily
from pdefrf.periodic.search.seeds import (
    ROUGHLY,
    at_position,
    seed_of,
    seeds_near,
    through_amplitude,
)

# Fitted (verdict): the positions of the lines in each direction. A closed curve that lies between
# them, and beside no peak of the response, is missed.
_LINES = (0.99, 0.5, 0.01, 0.75, 0.25)
# Fitted (verdict): the places on each of the later lines at which the amplitude is followed.
_ASCENTS = (0.0, 0.5, 1.0)
# Fitted (cost): a line has met a curve if it has a bifurcation within this share of its range.
_MET = 0.01
# Fitted, chooses what is drawn: the places along a line at which the stable orbits are counted.
_PLACES = 40


class Line(NamedTuple):
    """Along one parameter, at a position of the other."""

    axis: int
    position: float


class Net:
    """Attributes:
    axis: That of the first lines. Resonances lie along the frequency, so it comes first.
    """

    def __init__(
        self, problem: OrbitProblem, parameters: tuple[FreeParameter, FreeParameter]
    ) -> None:
        self._problem, self._parameters = problem, parameters
        self.axis = int(parameters[1].name == "omega")
        self.branches: dict[Line, Curves] = {}

    def scan(self, progress: Progress) -> None:
        self._scan([Line(self.axis, position) for position in _LINES], progress)
        first = list(self.branches.values())[:2]
        peaks = [p for branches in first for s in branches.segments[:1] for p in peaks_of(s)]
        self._scan([Line(1 - self.axis, p) for p in dict.fromkeys([*_LINES, *peaks])], progress)
        for line, other in permutations(self.branches, 2):
            if line.axis != other.axis:
                self._take_from(line, other)

    def through(self, line: Line, family: BifurcationFamily, points: list[Point]) -> list[Segment]:
        """Adds and returns the branches that a line has missed where a curve crosses it."""
        branches, across = self.branches[line], 1 - line.axis
        along, aside = np.array([point.vector[-2:] for point in points]).T[[line.axis, across]]
        known = len(branches.segments)
        for i in np.flatnonzero(np.diff(aside < line.position)).tolist():
            place = along[i] + np.diff(along)[i] * (line.position - aside[i]) / np.diff(aside)[i]
            nodes = (n for s in branches.segments for n in s.nodes if n.kind == family.kind)
            if any(abs(node.point.position - place) < _MET for node in nodes):
                continue
            with suppress(SolveError):
                if point := family.at_value(
                    points[i], points[i + 1], across, line.position, ROUGHLY
                ):
                    plain, place = rough_family(self.box(line)), point.vector[line.axis - 2]
                    for seed in seeds_near(plain, family, point, float(place)):
                        branches.follow(seed)
        return branches.segments[known:]

    def counts(self) -> list[list[float]]:
        """For some places on the lines: the two values, and how many orbits are stable there."""
        return [row for line in self.branches for row in self._counts(line)]

    def box(self, line: Line) -> BoxFamily:
        other = self._parameters[1 - line.axis]
        own = self._problem.varied(other.name, other.value(line.position))
        return BoxFamily(
            own.dynamics, self._parameters[line.axis], own.omega, own.amplitude, own.periods
        )

    def _scan(self, lines: list[Line], progress: Progress) -> None:
        for line, branches in zip(lines, in_order(self._branches, lines), strict=True):
            self.branches[line] = branches
            progress(min(1.0, len(self.branches) / (2 * len(_LINES))))

    def _branches(self, line: Line) -> Curves:
        box = self.box(line)
        branches = Curves(box, ROUGHLY, doublings=0)
        for end in (0.0, 1.0):
            branches.follow_from_rest(end)
        # Coexisting orbits may be joined to those from rest only outside the rectangle.
        places = (0.0,) if box.parameter.name == "amplitude" else _ASCENTS
        for place in places if line.axis != self.axis else ():
            for seed in through_amplitude(box, place).seeds:
                branches.follow(seed)
        return branches

    def _take_from(self, line: Line, other: Line) -> None:
        """Where two lines cross, one may have orbits that the other has missed."""
        branches, arcs = self.branches[line], self.branches[other].arcs_at(line.position)
        for family, a, b in arcs if len(arcs) > len(branches.arcs_at(other.position)) else ():
            with suppress(SolveError):
                if a.position != b.position and (point := at_position(family, a, b, line.position)):
                    branches.follow(seed_of(family, point, other.position))

    def _counts(self, line: Line) -> list[list[float]]:
        segments, rows = self.branches[line].segments, []
        arcs = [
            (a.point.position, b.point.position)
            for segment in segments
            for a, b in pairwise(segment.nodes)
            # Without damping, an orbit is at best neutral.
            if any(not (node.kind or node.outside[0]) for node in (a, b))
        ]
        ends = sorted({0.0, 1.0, *(n.point.position for s in segments for n in s.nodes if n.kind)})
        for low, high in pairwise(np.clip(ends, 0, 1).tolist() if segments else ()):
            for place in np.linspace(low, high, 3 + int(_PLACES * (high - low)))[1:-1].tolist():
                positions = (line.position, place) if line.axis else (place, line.position)
                values = [p.value(own) for p, own in zip(self._parameters, positions, strict=True)]
                rows.append([*values, sum((a - place) * (b - place) < 0 for a, b in arcs)])
        return rows
