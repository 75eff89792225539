"""Branches of limit cycles, and the Hopf points at which they grow from an equilibrium."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.equilibrium import find_equilibrium
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.tracing import Segment
from pdefrf.periodic.free.cycle_curves import cycle_curve
from pdefrf.periodic.free.cycles import (
    SAMPLES,
    Cycle,
    CycleFamily,
    Rough,
    cycle_near,
    find_cycle,
    modes_at,
)

# Fitted (verdict): the poles at rest are compared at so many steps over the range. A pair that
# crosses the axis and returns within one step is missed.
_SCAN = 64
# Derived: the halvings that take one such step down to rounding.
_HALVINGS = 44
# Fitted (error): the least error of a Hopf point, as a share of the range.
_ROUNDING = 1e-10
# Fitted (error): the rounding error of any pole, as a share of the largest.
_POLE_NOISE = 16 * EPSILON
# Fitted (verdict): a pole is on the axis, and has not leapt over it, below this damping ratio.
_ON_THE_AXIS = 1e-6
# Fitted: the first cycle has the largest of these sizes, in balanced units, that moves the
# parameter by less than the second number, as a share of its range.
_FIRST_SIZES, _NEAR_HOPF = 10.0 ** -np.arange(-2, 12), 1e-3
# Fitted (verdict): a Hopf point belongs to such an end if it is within this share of the range.
_OWN_END = 2e-2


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
    points = _hopf_points(dynamics, parameter, np.linspace(0, 1, _SCAN + 1))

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
    segment = cycle_curve(cycle, tol, progress)
    ends = {
        end: hopf
        for end in (0, -1)
        for hopf in _at_end(dynamics, cycle.family, segment.nodes[end].point)
    }
    # While a loop is linear, its cycles at the Hopf point are a continuum, and all are neutral.
    nodes = [
        replace(node, kind="", value_error=0.0)
        if any(abs(hopf.position - node.point.position) < tol for hopf in ends.values())
        else node
        for node in segment.nodes
    ]
    return replace(segment, nodes=nodes), ends


def _at_end(dynamics: Dynamics, family: CycleFamily, point: Point) -> list[Hopf]:
    """The Hopf point beside a last cycle, if any. Its equilibrium need not be the model's rest."""
    if not 0 < point.position < 1:
        return []
    window = np.clip(point.position + _OWN_END * np.array([-1, 1]), 0, 1)
    found = _hopf_points(dynamics, family.parameter, window, point.states.mean(axis=0))
    omega = family.values(point.vector)[-1]
    return [hopf for hopf in found if abs(omega / hopf.omega - 1) < _OWN_END]


def _hopf_points(
    dynamics: Dynamics, parameter: FreeParameter, positions: Array, near: Array | None = None
) -> list[Hopf]:
    """In order, between these positions. The equilibrium is that near a state, or else rest."""

    def at_rest(position: float, near: Array | None) -> _Rest | None:
        there = dynamics.with_parameter(parameter.name, parameter.value(position))
        try:
            state = there.equilibrium if near is None else find_equilibrium(there.rates, near)
        except SolveError:
            return None
        return _Rest(position, state, *modes_at(there, state))

    # A relay, or a sign() that holds a load, leaves no poles at rest.
    ends = (dynamics.with_parameter(parameter.name, parameter.value(p)) for p in (0.0, 1.0))
    if dynamics.rates.is_relay.any() or all(end.may_rest_on_a_jump for end in ends):
        return []
    found, rests = [], []
    for position in positions.tolist():
        rests.append(rest := at_rest(position, near))
        near = rest.state if rest else None
    for first, last in pairwise(rests):
        if not (first and last) or abs(first.growing - last.growing) < 2:
            continue
        low, high = first, last
        for _ in range(_HALVINGS):
            middle = at_rest((low.position + high.position) / 2, low.state) or high
            low, high = (middle, high) if middle.growing == low.growing else (low, middle)
        poles, noise = low.poles, _POLE_NOISE * np.abs(low.poles).max()
        index = np.where(poles.imag > noise, np.abs(poles.real), np.inf).argmin()
        pole = poles[index]
        if pole.imag > noise and abs(pole.real) < noise + _ON_THE_AXIS * pole.imag:
            before, after = (r.poles[np.abs(r.poles - pole).argmin()].real for r in (first, last))
            spread = noise * (last.position - first.position) / (abs(after - before) + noise)
            error = high.position - low.position + _ROUNDING + spread
            found.append(Hopf(low.position, error, pole.imag, low.state, low.shapes[:, index]))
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
