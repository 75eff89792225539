"""Branches of limit cycles, and the Hopf points at which they grow from an equilibrium."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.equilibrium import find_equilibrium
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.continuation.bifurcations import with_bifurcations
from pdefrf.periodic.continuation.both_ways import both_ways
from pdefrf.periodic.continuation.nodes import with_multipliers
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.tracing import Segment
from pdefrf.periodic.free.cycles import SAMPLES, Cycle, Rough, cycle_near, find_cycle, modes_at

# Fitted (verdict): the poles at rest are compared at so many steps over the range. A pair that
# crosses the axis and returns within one step is missed.
_SCAN = 64
# Derived: the halvings that take one such step down to rounding.
_HALVINGS = 44
# Fitted (error): what the poles' rounding adds to a Hopf point's error, as a share of the range.
_ROUNDING = 1e-10
# Fitted (verdict): a pole oscillates if its imaginary part is this share of the largest pole.
_OSCILLATING = 1e-6
# Fitted: the first cycle has the largest of these sizes, in balanced units, that moves the
# parameter by less than the second number, as a share of its range.
_FIRST_SIZES, _NEAR_HOPF = 10.0 ** -np.arange(-2, 12), 1e-3
# Fitted (cost): a branch ends at the equilibrium when its cycle has shrunk to this share of its
# largest size.
_VANISHED = 1e-2
# Fitted (verdict): a Hopf point belongs to such an end if it is within this share of the range.
_OWN_END = 2e-2
# Fitted (cost): a branch ends where its period has grown by this factor, as beside a saddle.
_SLOWEST = 30


class _Rest(NamedTuple):
    position: float
    state: Array
    poles: Array
    shapes: Array

    @property
    def growing(self) -> int:
        return int(np.sum(self.poles.real > 0))


class Hopf(NamedTuple):
    """Where a pair of poles at rest crosses the imaginary axis."""

    position: float
    error: float
    omega: float
    rest: Array
    shape: Array


def cycle_branch(
    dynamics: Dynamics,
    parameter: FreeParameter,
    omega: float | None,
    state: Array | None,
    tol: float,
    progress: Progress,
) -> tuple[Segment, dict[int, Hopf]]:
    """The branch, and the Hopf points at its first node (0) or its last (−1).

    It is the one through a cycle at the start of the range, or else from the first Hopf point, or
    else through a cycle at the end.
    """
    points = hopf_points(dynamics, parameter)

    def at_end(position: float, state: Array | None) -> Cycle | None:
        there = dynamics.with_parameter(parameter.name, parameter.value(position))
        rough = find_cycle(there, omega, state)
        return rough and cycle_near(dynamics, rough, tol, parameter, position)

    cycle = at_end(0.0, state) if state is not None or not points else None
    for hopf in points if state is None else ():
        cycle = cycle or _beside(dynamics, parameter, hopf, tol)
    if (cycle := cycle or at_end(0.0, None) or at_end(1.0, None)) is None:
        raise SolveError(
            "no limit cycle was found at either end of the range, and no Hopf point within it; "
            "there may be none, or give a guess of a state on the first cycle"
        )
    family, largest = cycle.family, [cycle.family.size(cycle.found.point.states)]

    def vanishes(_: Point, point: Point) -> bool:
        largest.append(size := family.size(point.states))
        return size < _VANISHED * max(largest)

    def stalls(points: list[Point]) -> bool:
        return _SLOWEST * family.values(points[-1].vector)[-1] < family.omega

    path = both_ways(family, cycle.found, tol, joins=vanishes, until=stalls, progress=progress)
    nodes = with_bifurcations(family, with_multipliers(family, path.points, tol), tol)
    # While a loop is linear, its cycles at the Hopf point are a continuum, and all are neutral.
    nodes = [
        replace(node, kind="", value_error=0.0)
        if any(abs(hopf.position - node.point.position) < tol for hopf in points)
        else node
        for node in nodes
    ]
    ends = {
        end: hopf
        for end in (0, -1)
        for hopf in points
        if 0 < nodes[end].point.position < 1
        and abs(hopf.position - nodes[end].point.position) < _OWN_END
        and abs(family.values(nodes[end].point.vector)[-1] / hopf.omega - 1) < _OWN_END
    }
    ending = {"joined": "hopf", "stopped": "slowed"}.get(path.ending, path.ending)
    return Segment(family, nodes, ending), ends


def hopf_points(dynamics: Dynamics, parameter: FreeParameter) -> list[Hopf]:
    """In order along the range."""

    def at_rest(position: float, near: Array | None) -> _Rest | None:
        there = dynamics.with_parameter(parameter.name, parameter.value(position))
        try:
            state = there.equilibrium if near is None else find_equilibrium(there.rates, near)
        except SolveError:
            return None
        return _Rest(position, state, *modes_at(there, state))

    found, rests = [], [at_rest(0.0, None)]
    for step in range(1, _SCAN + 1) if not dynamics.rates.is_relay.any() else ():
        rests.append(at_rest(step / _SCAN, rests[-1].state if rests[-1] else None))
    for low, high in pairwise(rests):
        if not (low and high) or abs(low.growing - high.growing) < 2:
            continue
        for _ in range(_HALVINGS):
            middle = at_rest((low.position + high.position) / 2, low.state) or high
            low, high = (middle, high) if middle.growing == low.growing else (low, middle)
        poles, small = low.poles, _OSCILLATING * np.abs(low.poles).max()
        index = np.where(poles.imag > small, np.abs(poles.real), np.inf).argmin()
        if poles[index].imag > small > abs(poles[index].real):
            error = high.position - low.position + _ROUNDING
            found.append(
                Hopf(low.position, error, poles[index].imag, low.state, low.shapes[:, index])
            )
    return found


def _beside(dynamics: Dynamics, parameter: FreeParameter, hopf: Hopf, tol: float) -> Cycle | None:
    wave = np.outer(np.exp(1j * phases(SAMPLES)), hopf.shape).imag
    for size in _FIRST_SIZES:
        rough = Rough(hopf.rest + size * wave, hopf.omega)
        with suppress(SolveError):
            cycle = cycle_near(dynamics, rough, tol, parameter, hopf.position, is_held=False)
            vector = cycle.found.vector[-2:] if cycle else np.full(2, np.inf)
            if np.abs(vector - [hopf.position, 0]).max() < _NEAR_HOPF and 0 <= vector[0] <= 1:
                return cycle
    return None
