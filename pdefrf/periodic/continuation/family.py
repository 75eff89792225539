"""Forced orbits with one quantity varied, whichever way they are discretised."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.split import Split
from pdefrf.numerics.bordered import Bordered
from pdefrf.numerics.samples import average, peak, swing
from pdefrf.numerics.scaling import state_scales
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.box import Box
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.problem import Grids, Jacobian, Point, Residual
from pdefrf.periodic.continuation.thresholds import CANCELLED, LEAST_SIZE, STILL, VALUE_SLACK
from pdefrf.periodic.interpolation import interpolate
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.stability.floquet import Spectrum


@dataclass(frozen=True)
class Family(ABC):
    """The orbits of one system as the frequency, the amplitude or a parameter varies.

    It is a `ContinuationProblem` whose states are those at equal steps over the orbit.

    Attributes:
        omega, amplitude: The values of those that are not varied.
        periods: The number of periods of the input in one of the orbit.
    """

    dynamics: Dynamics
    parameter: FreeParameter
    omega: float
    amplitude: float
    periods: int

    @property
    def parameters(self) -> tuple[FreeParameter, ...]:
        return (self.parameter,)

    @property
    def waves(self) -> int:
        return self.periods * self.dynamics.excitation.fineness

    @property
    def is_kinked(self) -> bool:
        return self.dynamics.rates.is_kinked

    @cached_property
    def fixed(self) -> OrbitProblem:
        """The problem before any quantity is varied."""
        return OrbitProblem(self.dynamics, self.omega, self.amplitude, self.periods)

    def at(self, position: float) -> OrbitProblem:
        return self.fixed.varied(self.parameter.name, self.parameter.value(position))

    def problem(self, vector: Array) -> OrbitProblem:
        """That of a vector of unknowns."""
        return self.at(float(vector[-1]))

    def equivalents(self, states: Array) -> Iterator[Array]:
        """A subharmonic orbit is the same orbit a period of the input later."""
        return (interpolate(states, phases(len(states)) + shift) for shift in phases(self.periods))

    def doubled(self) -> Self:
        """The orbits of twice the period."""
        return replace(self, periods=2 * self.periods)

    def unknowns(self, x: Array, position: float, metric: Metric) -> Array:
        """The vector for an orbit's samples on a grid."""
        return pack(x, position)

    def retuned(self, point: Point) -> Metric | None:
        return None

    def settled(self, guess: Array, metric: Metric, tol: float) -> Array | None:
        return None

    def pushed(self, point: Point, position: float, reach: float) -> Array | None:
        return None

    @abstractmethod
    def metric_at(self, point: Point) -> Metric: ...

    @property
    @abstractmethod
    def grids(self) -> Grids: ...

    @abstractmethod
    def residual(self, vector: Array, metric: Metric) -> Residual: ...

    @abstractmethod
    def linearise(self, vector: Array, metric: Metric) -> Jacobian: ...

    @abstractmethod
    def metric_around(self, x: Array, position: float) -> Metric:
        """The metric for an orbit."""

    @abstractmethod
    def samples(self, point: Point, count: int) -> Array:
        """The orbit on at least so many points, a power of two."""

    @abstractmethod
    def spectra(self, points: list[Point], tol: float) -> Iterator[Spectrum]:
        """The multipliers of the points in turn, to about this tolerance."""

    @abstractmethod
    def logarithms(self, point: Point, steps: int) -> Array:
        """Those of one point's multipliers, with the `Spectrum.steps` that its neighbours took."""

    @abstractmethod
    def gains(self, points: list[Point], tol: float) -> tuple[Array, Array]:
        """`orbit_gains`, and each point's error with that of its gains' samples."""

    @abstractmethod
    def doubling_mode(self, x: Array, position: float, metric: Metric) -> Array:
        """The nearest to a null vector that changes sign between an orbit's two equal halves."""

    def sized(self, box: Box, x: Array, rounding: Array) -> Metric:
        """A metric with the sizes of an orbit, and no `scheme` yet."""
        waves, least = box.problem.sizes(x, swing(x)), LEAST_SIZE * rounding
        moving = np.where(waves > least, waves, 0.0)
        scales = state_scales(moving, box.problem.coupling(x), box.frequency)
        least = np.maximum(least, np.where(scales > moving, scales, 0.0))
        # An element's state counts by the size of its argument, even while it stays where it is.
        least = np.where(waves > swing(x), np.maximum(least, waves), least)
        waves = np.maximum(waves, least)
        return Metric(
            waves, waves + np.abs(average(x)), least, np.array([p.length for p in self.parameters])
        )

    def at_held_value(
        self, change: Array, bordered: Bordered, position: float, tol: float
    ) -> Array:
        """A change that moves the varied quantity by almost nothing, where the hyperplane would.

        At a fold no orbit is accurate for an exact value.
        """
        parameter = self.parameter
        slack = VALUE_SLACK * tol * parameter.size(position) / abs(parameter.speed(position))
        return bordered.moved(
            change, np.minimum(np.maximum(bordered.weights(change), -slack), slack)
        )


def relative_change(dynamics: Dynamics, x: Array, other: Array, u: Array, sizes: Array) -> float:
    """The largest change in a judged signal, relative to its swing.

    The ``sizes`` of the states tell a signal that is at rest, and only rounding error.
    """
    signals, weights = _judged(dynamics)
    before, after = signals(x, u), signals(other, u)
    terms = weights.dot(np.maximum(peak(x), sizes))
    swings = np.where(swing(after) < STILL * terms, terms, swing(before) + CANCELLED * terms)
    return float((peak(after - before) / (swings + TINY)).max(initial=0.0))


@lru_cache(maxsize=4)
def _judged(dynamics: Dynamics) -> tuple[Split, Array]:
    """The outputs that do not jump, and the arguments, on which the multipliers depend.

    The matrix takes the sizes of the states to those of the terms in each signal.
    """
    signals = dynamics.outputs.with_arguments_of(dynamics.rates, ~dynamics.outputs.jumps)
    return signals, np.abs(signals.matrices.A)
