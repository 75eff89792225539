"""The states that hold delayed signals w(t) = v(t − τ), with v linear in the states and inputs.

In a model's matrices each has the row of a lag, w' = r (v − w), as a stand-in. The true equation
has the same right-hand side, and r (e^(sτ) − 1) in place of s on the left.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.numerics.resolvent import Resolvent
from pdefrf.numerics.scaling import balancing

# Limit: the states of one delay's history. They resolve a phase lag of about 270 rad.
MOST_ORDER = 200
# Fitted (error): a shorter delay is lengthened to this phase, so that its history has finite rates.
LEAST_PHASE = 1e-8
# Fitted (verdict): a history must be exact wherever the gain round the delays is above the first
# number, since a mode can be unstable only at a gain of 1. If it can, it is also above the second.
_DECISIVE_GAIN, _NOTABLE_GAIN = 0.9, 0.2
# Fitted (verdict): that gain is sampled so often in a decade, from this factor below the slowest
# rate to this factor above the fastest, and at these distances from each pole, in its decay rates.
_PER_DECADE, _REACH, _BESIDE_POLES = 8, 30, (-2, 0, 1, 3, 9)


class History(NamedTuple):
    """The ordinary states and the delays' histories, ξ, in place of a model's states x.

    x = lift ξ, and ξ' = transport ξ + feed f(x, u). A constant x gives ξ = steady x.
    """

    lift: Array
    transport: Array
    feed: Array
    steady: Array

    def matrix(self, jacobian: Array) -> Array:
        """dξ'/dξ, from df/dx."""
        return self.transport + self.feed @ jacobian @ self.lift


class OpenLoop(NamedTuple):
    """|G| at increasing frequencies, from any sources and each w to any signals and each v."""

    omega: Array
    gains: Array

    def bandwidth(self, level: float) -> float:
        """The frequency beyond which the spectral radius stays below the level."""
        radii = np.abs(np.linalg.eigvals(self.gains)).max(axis=1)
        last = np.flatnonzero(~(radii < level)).max(initial=-1)
        return float(np.append(self.omega, np.inf)[last + 1])


@dataclass(frozen=True, eq=False)
class Delays:
    """For each delay, its state and its time τ. A delay within another comes first."""

    rows: Array
    times: Array

    def among(self, states: Array) -> "Delays | None":
        """Those of the marked states, numbered among these."""
        kept = states[self.rows]
        return (
            Delays(states.cumsum()[self.rows[kept]] - 1, self.times[kept]) if kept.any() else None
        )

    def counts(self, size: int, orders: tuple[int, ...]) -> Array:
        """How many states stand for each of so many, with histories of these orders."""
        counts = np.ones(size, int)
        counts[self.rows] = orders
        return counts

    def lag_rates(self, A: Array) -> Array:
        return -A[self.rows, self.rows]

    def corrections(self, A: Array, s: Array, own: Array, driven: Array) -> Array:
        """The forces q on the lags that make them delays, with shape (s, delays, columns).

        With e = e^(−sτ), w = e v and s w = r (v − w) + q give (1 − e − e s / r) w + e q / r = 0.

        Args:
            own: The lags' response w to q, with shape (s, delays, delays).
            driven: Their response without q, with shape (s, delays, columns).
        """
        shifts = np.exp(-np.outer(s, self.times))
        of_forces = shifts / self.lag_rates(A)
        of_states = (1 - shifts - s[:, None] * of_forces)[..., None]
        matrices = of_states * own + of_forces[..., None] * np.eye(len(self.rows))
        if len(self.rows) > 1:
            with suppress(np.linalg.LinAlgError):
                return np.linalg.solve(matrices, -of_states * driven)
            return np.linalg.pinv(matrices) @ (-of_states * driven)
        # Exactly on a pole the result is huge, but finite.
        return (
            -of_states / np.where(matrices == 0, EPSILON * of_forces[..., None], matrices) * driven
        )

    def resolvent(
        self, A: Array, s: Array, lagged: Callable[[Array], Array]
    ) -> Callable[[Array], Array]:
        """From `Resolvent.at` for the matrix with the lags, or its transpose, that with delays."""
        ports = np.array([lagged(column[:, None]) for column in np.eye(len(A))[self.rows]])

        def solve(right: Array) -> Array:
            states = lagged(right)
            forces = self.corrections(A, s, ports[:, self.rows].T, states[self.rows].T[..., None])
            return states + np.einsum("dnm,md->nm", ports, forces[..., 0])

        return solve

    def opened(self, A: Array, B: Array | None = None, C: Array | None = None) -> OpenLoop:
        """The loops through the delays, and through any ports x' = B q, z = C x beside them."""
        identity, is_ordinary = np.eye(len(A)), self._ordinary(len(A))
        signals = A[self.rows] / self.lag_rates(A)[:, None] + identity[self.rows]
        sources, direct = A[:, self.rows], identity[:, self.rows]
        if B is not None and C is not None:
            signals, sources, direct = np.r_[C, signals], np.c_[B, sources], np.c_[0 * B, direct]
        inner = A[np.ix_(is_ordinary, is_ordinary)]
        resolvent = Resolvent(inner, balancing(inner))
        poles, into, out = resolvent.poles, sources[is_ordinary], signals[:, is_ordinary]
        # The rates at which the loops cross over, if they are first-order.
        rates = np.abs(np.r_[poles, np.linalg.eigvals(inner + into @ out), np.diag(out @ into)])
        rates = rates[rates > EPSILON * rates.max(initial=0.0)]
        low, high = (rates.min() / _REACH, rates.max() * _REACH) if len(rates) else (1.0, 1.0)
        grid = np.geomspace(low, high, 1 + int(_PER_DECADE * np.log10(high / low)))
        beside = poles.imag[:, None] + np.abs(poles.real[:, None]) * _BESIDE_POLES
        omega = np.unique(np.append(grid, beside[(poles.imag[:, None] > 0) & (beside > low)]))
        with np.errstate(all="ignore"):
            gains = np.abs(signals @ direct + np.zeros((len(omega), 1, 1)))
            if len(inner):
                gains = np.abs(signals @ direct + out @ resolvent.states(into, 1j * omega))
        return OpenLoop(omega, np.nan_to_num(gains, nan=1 / EPSILON, posinf=1 / EPSILON))

    def bandwidth(self, loops: Sequence[OpenLoop]) -> float:
        """The frequency up to which a history should be exact; infinite if none is long enough."""
        needed, wanted = (
            max(loop.bandwidth(level) for loop in loops)
            for level in (_DECISIVE_GAIN, _NOTABLE_GAIN)
        )
        most = MOST_ORDER / (self.times.max() or EPSILON)
        return max(needed, min(wanted, most)) if needed <= most else np.inf

    def history(self, A: Array, frequency: float, accuracy: float) -> History:
        """Each delay as the transport τ ∂φ/∂t = −∂φ/∂θ from φ(0) = v to φ(1) = w.

        φ is a Legendre series with an upwind inflow. With M terms its transfer function is the
        Padé approximant [M − 1 / M], which is stable and has a gain of at most 1. It is within the
        accuracy of e^(−sτ) up to the frequency.
        """
        frequency = min(frequency, MOST_ORDER / (self.times.max() or EPSILON))
        times = np.maximum(self.times, LEAST_PHASE / frequency)
        orders = [pade_order(phase, accuracy) for phase in (frequency * times).tolist()]
        first = len(A) - len(self.rows)
        steady = np.zeros((size := first + sum(orders), len(A)))
        steady[np.arange(first), self._ordinary(len(A))] = 1.0
        lift, feed, transport = steady.T.copy(), steady.copy(), np.zeros((size, size))
        for row, rate, time, order in zip(self.rows, self.lag_rates(A), times, orders, strict=True):
            own, degrees = slice(first, first := first + order), np.arange(order)
            outflow = np.sqrt(2 * degrees + 1)
            inflow, lower = outflow * (-1.0) ** degrees, degrees[:, None] - degrees
            derivative = 2 * ((lower > 0) & (lower % 2 == 1))
            # The stand-in's row gives v = w + f / r.
            block = np.outer(outflow, outflow) * (derivative - 1) + np.outer(inflow, outflow)
            transport[own, own], feed[own, row] = block / time, inflow / (time * rate)
            lift[row, own], steady[own.start, row] = outflow, 1.0
        return History(lift, transport, feed, steady)

    def _ordinary(self, size: int) -> Array:
        return np.bincount(self.rows, minlength=size) == 0


def pade_order(phase: float, accuracy: float) -> int:
    """The least M for which the error M! (M − 1)! / ((2M)! (2M − 1)!) phase^(2M) is allowed."""
    for order in count(1):
        factor = sum(math.lgamma(order + k) - math.lgamma(2 * order + k) for k in (0, 1))
        if factor + 2 * order * math.log(phase) <= math.log(accuracy) or order == MOST_ORDER:
            break
    return order
