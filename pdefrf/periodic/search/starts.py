"""Many motions at once, and the orbits that they near."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.threads import stop_if_cancelled
from pdefrf.numerics.samples import peak
from pdefrf.periodic.flow import Flow
from pdefrf.periodic.multiple_shooting import SEGMENTS
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.shots import SAMPLES, Shot, shot_from, units_for

# Limit: the longest period that is looked for, in periods of the input.
LONGEST_PERIOD = 6
# Fitted (cost): the tolerance of the simulations, and of the orbits that follow from them.
_SIMULATION_TOLERANCE, _ORBIT_TOLERANCE = 1e-5, 1e-8
# Limit: the evaluations of the model in one period of one motion.
_MOST_IN_A_PERIOD = 200_000
# Fitted (verdict): a longer period counts only if the motion repeats this many times better.
_BETTER = 3
# Fitted (verdict): an orbit has a shorter period if it repeats to this share of its size.
_REPEATED = 1e-3


class Motions:
    """Simulations under one forcing, in the units of an orbit like the given samples.

    Attributes:
        evaluations: How often they have evaluated the model.
        has_escaped: Whether one of them has grown without bound.
    """

    def __init__(self, problem: OrbitProblem, like: Array) -> None:
        self.problem, self.evaluations, self.has_escaped = problem, 0.0, False
        units, self.sizes = units_for(problem, like)
        self._flow = Flow(problem, *units, stride_for=_SIMULATION_TOLERANCE)

    def at(self, starts: Array, periods: Array) -> Array:
        """The states (starts, times, n) after so many periods; NaN for a motion that fails."""
        stop_if_cancelled()
        flow, angles, paths = self._flow, 2 * np.pi * np.append(0.0, periods), None
        most = _MOST_IN_A_PERIOD * len(starts) * np.ceil(periods[-1])
        flow.evaluations = 0.0
        with suppress(SolveError):
            scaled = (starts - flow.origin) / flow.scales
            paths = flow.paths(scaled, angles, _SIMULATION_TOLERANCE, most)
        self.evaluations += flow.evaluations
        self.has_escaped |= flow.escaped
        if paths is not None:
            return flow.origin + flow.scales * paths[:, 1:]
        if len(starts) == 1:
            return np.full((1, len(periods), starts.shape[1]), np.nan)
        return np.vstack([self.at(half, periods) for half in np.array_split(starts, 2)])

    def samples(self, start: Array, periods: int = 1) -> Array:
        """At equal steps over so many periods, from the start itself."""
        count = SAMPLES * self.problem.dynamics.excitation.fineness
        return np.vstack([start, self.at(start[None], np.arange(1, count * periods) / count)[0]])

    def period_of(self, section: Array) -> tuple[int, float]:
        """That with which the last points of a section repeat best, and their relative gap."""
        gaps = (np.abs(section[-2::-1][:LONGEST_PERIOD] - section[-1]) / self.sizes).max(axis=1)
        best = int((gaps <= _BETTER * gaps.min() + _REPEATED).argmax())
        return best + 1, float(gaps[best])

    def orbit_near(self, start: Array, periods: int) -> Shot | None:
        """With so many periods as its least."""
        problem, guess = replace(self.problem, periods=periods), self.samples(start, periods)
        with suppress(SolveError):
            found = np.isfinite(guess).all() and shot_from(
                problem, guess, _ORBIT_TOLERANCE, SEGMENTS * periods
            )
            if found and least_period(found.states, periods, found.sizes) == periods:
                return found
        return None


def later(x: Array, periods: int) -> Iterator[Array]:
    """The samples of a subharmonic from each further period of the input on."""
    return (np.roll(x, k * len(x) // periods, axis=0) for k in range(1, periods))


def least_period(x: Array, periods: int, sizes: Array) -> int:
    """That of samples which span so many periods of the input."""
    repeats = [np.all(peak(x - other) <= _REPEATED * sizes) for other in later(x, periods)]
    return [*repeats, True].index(True) + 1
