"""How many states each delay's history gets.

With M states a history is the Padé approximant [M − 1 / M] of its delay. Its error falls faster
than any power of M for a smooth signal, and like a power of M for one with kinks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from pdefrf.base.arrays import TINY, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.delays import pade_order
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.functions import Smoothness
from pdefrf.numerics.radau import between_nodes
from pdefrf.numerics.samples import swing
from pdefrf.periodic.multiple_shooting import is_small
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.resting import rest_or_origin

# Limit: the states of all histories. With a tangent vector for each, a step costs their cube.
_MOST_STATES = 40
# Fitted (error): the fewest states of a history. Two shorter ones can agree by chance.
_FEWEST_STATES = 3
# Fitted (error): each history is this many times as long as the last, and its error is the second
# number times their gap. An error that falls as 1/M would need 2, but it also oscillates with M.
_GROWTH, GAP_SAFETY = 1.5, 4
# Fitted (error): the harmonic that must be resolved. Two histories that cut it off agree too often.
_HARMONIC = 3
# Fitted (verdict): a history is this close to its delay wherever the gain round it is above the
# second number. A mode needs a gain of 1 to be unstable, with the delay as with its history.
_MODE_ACCURACY, _HARMLESS_GAIN = 1e-3, 0.6
# Fitted (cost): a delay of less than this share of tol, as a phase, may be lengthened to that. The
# rates of a much shorter history are rounding error.
_LEAST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Histories:
    """A model with delays, and the states that the history of each has.

    Attributes:
        least: A shorter delay is lengthened to this time, so that its history has finite rates.
    """

    delayed: Dynamics
    orders: tuple[int, ...]
    least: float

    @cached_property
    def dynamics(self) -> Dynamics:
        """Without delays. The least time shrinks as the orders grow, so a gap shows its error."""
        return self.delayed.with_histories(self.orders, self.least / max(self.orders))

    @cached_property
    def own(self) -> Array:
        """Where the states of the model are among those of `dynamics`."""
        assert self.delayed.rates.delays is not None
        return self.delayed.rates.delays.counts(self.delayed.size, self.orders).cumsum() - 1

    def of(self, problem: OrbitProblem) -> OrbitProblem:
        return replace(problem, dynamics=self.dynamics)

    def lifted(self, x: Array, source: "Histories | None" = None) -> Array:
        """States of other histories, or else of the model with a constant past, in these."""
        given = source.orders if source else (1,) * len(self.orders)
        first, last = self._rows[0], self.delayed.size - self._rows[-1] - 1
        blocks = map(between_nodes, given, self.orders)
        return x @ block_diag(np.eye(first), *blocks, np.eye(last)).T

    def resolve(self, problem: OrbitProblem, x: Array) -> bool:
        """Whether they hold each mode that could be unstable on an orbit of the delayed model."""
        needed = _orders(problem, _bandwidth(problem, x))
        return all((needed <= self.orders) | _is_idle(problem.dynamics))

    @property
    def _rows(self) -> Array:
        assert self.delayed.rates.delays is not None
        return self.delayed.rates.delays.rows


def ever_longer(problems: Sequence[OrbitProblem], tol: float) -> list[Histories]:
    """At least two, for the model of the first problem, that could suit all of the problems.

    Raises:
        SolveError: If the delays are too long for that.
    """
    at_rest = [(own, _bandwidth(own, rest_or_origin(own.dynamics)[None])) for own in problems]
    needs = [_first_orders(*own, tol) for own in at_rest]
    is_idle = np.all([_is_idle(problem.dynamics) for problem in problems], axis=0)
    is_idle &= not is_idle.all()
    orders = np.where(is_idle, 1, np.max(needs, axis=0))
    # As a power of ten, which the frequencies of a sweep can share.
    least = 10 ** math.floor(math.log10(min(_least_time(*own, tol) for own in at_rest)))
    found = []
    while orders.sum() <= _MOST_STATES:
        found.append(Histories(problems[0].dynamics, tuple(orders.tolist()), least))
        orders = np.where(is_idle, 1, np.ceil(_GROWTH * orders).astype(int))
    if len(found) < 2:
        raise SolveError(
            f"the delays are too long or too many for integration in time: at this frequency, or "
            f"at the bandwidth of their loop, their histories need more than {_MOST_STATES} states",
            Status.TOLERANCE,
        )
    return found


def takes_histories(problems: Sequence[OrbitProblem], tol: float) -> bool:
    """Whether forced orbits need them, or gain by them.

    At a sign(), or where an input that jumps enters a nonlinearity, the box scheme has order one.
    """
    dynamics = problems[0].dynamics
    rates, jumps = dynamics.rates, np.equal(dynamics.excitation.smoothness, Smoothness.JUMP)
    has_jump = rates.has_switches or rates.matrices.D[:, jumps].any()
    if rates.needs_histories or not (rates.delays and is_small(dynamics) and has_jump):
        return rates.needs_histories
    try:
        return bool(ever_longer(problems, tol))
    except SolveError:
        return False


def _least_time(problem: OrbitProblem, bandwidth: float, tol: float) -> float:
    """One that neither the forcing nor a mode can tell from zero, or else the shortest delay."""
    rates = problem.dynamics.rates
    assert rates.delays is not None
    times, first = rates.delays.times, rates.delays.rows[0]
    x = rest_or_origin(problem.dynamics)
    poles = np.linalg.eigvals(rates.finite_jacobian(x)[:first, :first])
    fastest = max(problem.omega, bandwidth, np.abs(poles).max(initial=0.0))
    least = _LEAST_SHARE * min(tol, _MODE_ACCURACY) / fastest
    return float(times[times > 0].min(initial=least or np.inf))


def _is_idle(dynamics: Dynamics) -> Array:
    """Marks the delays of a constant, such as a loop's input that is not driven."""
    assert dynamics.rates.delays is not None
    A, B, *_ = dynamics.rates.matrices
    return np.count_nonzero(np.c_[A, B][dynamics.rates.delays.rows], axis=1) == 1


def _first_orders(problem: OrbitProblem, bandwidth: float, tol: float) -> Array:
    """The first harmonic is within tol, and the next histories resolve more, and the modes."""
    dynamics = problem.dynamics
    fastest = problem.omega * dynamics.excitation.fineness if problem.amplitude else 0.0
    modes = _orders(problem, max(bandwidth, _HARMONIC * fastest))
    least = np.maximum(np.ceil(modes / _GROWTH), _FEWEST_STATES).astype(int)
    return np.maximum(least, _orders(problem, fastest, tol))


def _orders(problem: OrbitProblem, frequency: float, accuracy: float = _MODE_ACCURACY) -> Array:
    delays = problem.dynamics.rates.delays
    assert delays is not None
    phases = np.where(delays.times > 0, frequency, 0.0) * delays.times + TINY
    return np.array([pade_order(phase, accuracy) for phase in phases.tolist()])


def _bandwidth(problem: OrbitProblem, x: Array) -> float:
    """That of the loops through the delays, at the extreme slopes of these states."""
    rates = problem.dynamics.rates
    assert rates.delays is not None
    split, count = rates.memory.with_arguments if rates.memory else rates, rates.memory_count
    u, own = problem.inputs(len(x)) if len(x) > 1 else None, rates.size - count
    slopes = np.nan_to_num(split.slopes(split.arguments(x, u)), posinf=0.0, neginf=0.0)
    # A relay counts with its describing function.
    reach = swing(split(x, u))[own:]
    gains = np.where(rates.is_relay[own:], 4 / np.pi / np.where(reach > 0, reach, np.inf), 1.0)
    loops = []
    for jacobian in split.jacobian_with(np.unique([slopes.min(0), slopes.max(0)], axis=0)):
        for K in _following(count) * gains:
            ports = np.linalg.solve(
                np.eye(count) - K[:, None] * jacobian[own:, own:], K[:, None] * jacobian[own:, :own]
            )
            loops.append(rates.delays.opened(jacobian[:own, :own] + jacobian[:own, own:] @ ports))
    return max(loop.bandwidth(_HARMLESS_GAIN) for loop in loops)


def _following(count: int) -> Array:
    """Which elements follow their arguments: none, all, and all but any one."""
    if not count:
        return np.zeros((1, 0))
    return np.unique(np.vstack([np.zeros(count), np.ones(count), 1 - np.eye(count)]), axis=0)
