"""Forced orbits in the box scheme, with one quantity varied: a `ContinuationProblem`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, TINY, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.split import Split
from pdefrf.numerics import native
from pdefrf.numerics.bordered import Bordered
from pdefrf.numerics.samples import average, following, largest_entries, peak, swing
from pdefrf.numerics.scaling import state_scales
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.box import Box, Linearisation, has_slow_mode
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.problem import Grids, Point, Residual
from pdefrf.periodic.continuation.thresholds import (
    CANCELLED,
    CONTACT_SAMPLES,
    ERROR_NOISE,
    FEWEST_POINTS,
    LEAST_SIZE,
    MOST_POINTS,
    RAMP_DRIFT,
    SETTLING,
    SUM_ROUNDING,
    VALUE_SLACK,
)
from pdefrf.periodic.cyclic import longest
from pdefrf.periodic.interpolation import interpolate
from pdefrf.periodic.jumps import switch_sizes
from pdefrf.periodic.newton import solve_on_grid
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.richardson import order


class Scheme(NamedTuple):
    """What stays fixed from one step to the next, so that the equations do not change in between.

    Attributes:
        switches: The sizes of the arguments of sign(), which set the ramps' widths.
        rounding: Each state's rounding error.
        pinned: Whether a `Linearisation` needs the pin.
    """

    switches: Array
    rounding: Array
    pinned: bool


@dataclass(frozen=True)
class Family:
    """The orbits of one system as the frequency, the amplitude or a parameter varies.

    Attributes:
        omega, amplitude: The values of those that are not varied.
        periods: The number of periods of the input in one of the orbit.
    """

    dynamics: Dynamics
    parameter: FreeParameter
    omega: float
    amplitude: float
    periods: int = 1

    @property
    def parameters(self) -> tuple[FreeParameter]:
        return (self.parameter,)

    @property
    def varies_input(self) -> bool:
        return self.parameter.name in ("omega", "amplitude")

    @cached_property
    def grids(self) -> Grids:
        finest = min(MOST_POINTS, longest(self.dynamics.size))
        return Grids(FEWEST_POINTS * self.periods, finest, order(self.dynamics.rates))

    @property
    def is_kinked(self) -> bool:
        return self.dynamics.rates.is_kinked

    def at(self, position: float) -> OrbitProblem:
        name, value, dynamics = self.parameter.name, self.parameter.value(position), self.dynamics
        if name == "omega":
            return OrbitProblem(dynamics, value, self.amplitude, self.periods)
        if name == "amplitude":
            return OrbitProblem(dynamics, self.omega, value, self.periods)
        changed = dynamics.with_parameter(name, value)
        return OrbitProblem(changed, self.omega, self.amplitude, self.periods)

    def box(self, position: float, points: int, metric: Metric) -> Box:
        return Box.ramped(self.at(position), points, metric.scheme.switches)

    def residual(self, vector: Array, metric: Metric) -> Residual:
        x = metric.states(vector)
        box = self.box(vector[-1], len(x), metric)
        return _residual(box, x, box.values(x), metric)

    def linearise(self, vector: Array, metric: Metric) -> "_Jacobian":
        return _Jacobian(self, vector, metric)

    def metric_at(self, point: Point) -> Metric:
        return self.metric_around(point.states, point.position, point.metric.scheme.switches)

    def metric_around(self, x: Array, position: float, switches: Array | None = None) -> Metric:
        """The metric for an orbit. By default the ramps are made to suit it too."""
        problem = self.at(position)
        if switches is None:
            switches = switch_sizes(problem.dynamics.rates, x, problem.inputs(len(x)))
        box = Box.ramped(problem, len(x), switches)
        jacobians = box.jacobians(x)
        rounding, waves = box.rounding(x, jacobians), swing(x)
        least = LEAST_SIZE * rounding
        if np.any(waves <= least):
            driven = state_scales(waves, largest_entries(jacobians), box.frequency)
            least = np.maximum(least, driven * (waves <= least))
        waves = np.maximum(waves, least)
        scheme = Scheme(switches, rounding, has_slow_mode(jacobians, box.frequency))
        ranges = np.array([self.parameter.length])
        return Metric(waves, waves + np.abs(average(x)), least, ranges, scheme)

    def retuned(self, point: Point) -> Metric | None:
        if not len(switches := point.metric.scheme.switches):
            return None
        problem, x = self.at(point.position), point.states
        now = switch_sizes(problem.dynamics.rates, x, problem.inputs(len(x)))
        if not np.abs(np.log(now / switches)).max() > RAMP_DRIFT:
            return None
        return replace(point.metric, scheme=point.metric.scheme._replace(switches=now))

    def settled(self, guess: Array, metric: Metric, tol: float) -> Array | None:
        x = metric.states(guess)
        found = solve_on_grid(self.box(guess[-1], len(x), metric), x, SETTLING * tol)
        return pack(found.states, guess[-1]) if found else None

    def equivalents(self, states: Array) -> Iterator[Array]:
        """A subharmonic orbit is the same orbit a period of the input later."""
        return (interpolate(states, phases(len(states)) + shift) for shift in phases(self.periods))


def _residual(box: Box, x: Array, rates: Array, metric: Metric) -> Residual:
    """The equations go with their sum, which a pinned `Linearisation` needs."""
    total = box.total(x) if metric.scheme.pinned else 0.0
    return Residual((native.box_residual(x, rates, box.step), total), np.zeros(0))


class _Jacobian:
    """The `Jacobian` of the box scheme."""

    def __init__(self, family: Family, vector: Array, metric: Metric) -> None:
        self._family, self._metric = family, metric
        x, position, parameter = metric.states(vector), float(vector[-1]), family.parameter
        box = family.box(position, len(x), metric)
        rates = box.values(x)
        self._linear = Linearisation(box, box.jacobians(x), metric.means, metric.scheme.pinned)
        self.residual, self.conditions = (
            _residual(box, x, rates, metric),
            np.zeros((0, len(vector))),
        )
        column = box.derivative(parameter.name, x, rates) * parameter.speed(position)
        total: Array | float = 0.0
        if metric.scheme.pinned:
            total = column.sum(axis=0)
            total = total * (np.abs(total) > SUM_ROUNDING * EPSILON * np.abs(column).sum(axis=0))
        self.responses = pack(-self._linear.solve(column, total), 1.0)[None]

    @property
    def sign(self) -> float:
        return self._linear.sign

    def cancel(self, equations: tuple[Array, Array | float]) -> Array:
        return pack(-self._linear.solve(*equations), 0.0)

    def holds_at(self, vector: Array) -> bool:
        return self._linear.holds_at(self._metric.states(vector))

    def improved(self, vector: Array, bordered: Bordered, tol: float) -> tuple[Array, float]:
        """To fourth order, by a deferred correction.

        Fey (1992, §7.2.4) found that correction unreliable beside a fold. Made on the hyperplane it
        is not, because the bordered matrix stays regular there.
        """
        truncation = self._linear.box.truncation(self._metric.states(vector))
        corrected = vector + bordered.solve(self.cancel((truncation, 0.0)))
        return corrected, self._error(corrected, bordered, tol)

    def _error(self, vector: Array, bordered: Bordered, tol: float) -> float:
        """The error that follows from the defect which the orbit leaves on a finer grid."""
        family, metric, parameter = self._family, self._metric, self._family.parameter
        x, position = metric.states(vector), float(vector[-1])
        problem = family.at(position)
        parts = max(4, CONTACT_SAMPLES // len(x)) if problem.dynamics.rates.is_kinked else 2
        finer = Box.ramped(problem, parts * len(x), metric.scheme.switches)
        change = pack(self._linear.defect_correction(x, finer), 0.0)
        slack = VALUE_SLACK * tol * parameter.size(position) / abs(parameter.speed(position))
        shift = np.minimum(np.maximum(bordered.weights(change), -slack), slack)
        error = metric.states(bordered.moved(change, shift))
        # A stiff model magnifies the part of the defect that alternates from point to point. The
        # sum of neighbours drops that part, and doubles the rest as a margin.
        error = error + following(error)
        noise = ERROR_NOISE * metric.scheme.rounding
        error -= np.minimum(np.maximum(error, -noise), noise)
        return _relative_change(problem.dynamics, x, error, finer.u[::parts])


def _relative_change(dynamics: Dynamics, x: Array, change: Array, u: Array) -> float:
    """The largest change in a judged signal, relative to its swing."""
    signals, floors = _judged(dynamics)
    both = signals(np.concatenate((x, x + change)), np.concatenate((u, u)))
    y, moved = both[: len(x)], both[len(x) :]
    least = floors.dot(peak(x)) + TINY
    return float((peak(moved - y) / (swing(y) + least)).max(initial=0.0))


@lru_cache(maxsize=4)
def _judged(dynamics: Dynamics) -> tuple[Split, Array]:
    """The outputs that do not jump, and the arguments, on which the multipliers depend.

    The matrix takes the sizes of the states to the least swing that a signal is taken to have.
    """
    signals = dynamics.outputs.with_arguments_of(dynamics.rates, ~dynamics.outputs.jumps)
    return signals, CANCELLED * np.abs(signals.matrices.A)
