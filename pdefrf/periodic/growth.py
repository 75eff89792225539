"""The response of a model with events as the amplitude grows slowly from rest, by shooting.

Each orbit must lie close to its prediction, and its multipliers must leave no room for a fold on
the way there, or else the step is cut. Where the steps stall, a simulation shows what the system
does at a slightly larger amplitude.

A jump there is a fold, unless no steady state is lost: when a relay begins to switch, when a system
that has stuck so far begins to slip, when a loop that then hunts by itself locks to the forcing, or
when the orbit was unstable already.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.base.threads import stop_if_cancelled
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.homotopy import PREDICTION_TOLERANCE, next_logarithmic_step
from pdefrf.numerics.samples import average, rms, swing
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.resting import rest_or_origin
from pdefrf.periodic.shots import SAMPLES, Shot, shot_from, simulated
from pdefrf.periodic.stability.fold_distance import LEAST_JUMP, strain

# Fitted (verdict): the start is sought in so many descents by this factor. It is the first orbit
# that is in proportion to the one below it, and on which no element has slipped.
_MOST_DESCENTS, _DESCENT = 7, 8
# Limit: the steps towards one amplitude, rejected ones included.
_MOST_STEPS = 1000
# Fitted (cost): the first step in log(amplitude), and the one below which the steps have stalled.
_FIRST_STEP, _SHORTEST_STEP = 1.0, 1e-4
# Fitted (cost): the first step beyond the amplitude at which the first play begins to slip.
_ONSET_STEP = 0.02
# Fitted (verdict): where a play starts to slip, the multipliers jump and say nothing about a fold.
# The orbit must then lie this many times closer to its prediction.
_ONSET_CARE = 4
# Fitted (verdict): a state that has been at rest counts as at least this share of the size to which
# it was driven. A motion that sets in from nothing would otherwise stall the steps.
_ONSET_SHARE = 0.1
# Fitted (verdict): after a stall the amplitude grows by this factor. A response that then changes
# by this share of its size has jumped.
_BEYOND_STALL, _JUMP = 1.002, 0.1
# Fitted (verdict): the way back from there is halved so many times.
_STEPS_BACK = 6
# Fitted (verdict): where the steps stall at a fold, a multiplier is nearer to +1 than this.
_CLEAR_OF_FOLD = 0.02
# Limit: the periods of a simulation between its attempts to find the orbit that it nears.
_SETTLING = (8, 32, 128, 512)
# Limit: the further ones for which a jump is given to land.
_LANDING = (1024, 4096)
# Fitted (verdict): a motion nears a stable orbit once it is within this share of the orbit's size.
_NEARING = 0.2
# Fitted (verdict): the steps in which a simulation's amplitude grows, each with the fewest periods.
_RAMP_STEPS = 12
# Fitted (verdict): a share of an amplitude that stands for none.
_UNFORCED = 1e-6


class Growth:
    """Follows the response at one frequency through increasing amplitudes.

    Attributes:
        limit: The amplitude at which the response that grows from rest has ended, or infinity.
        last: The orbit at the largest amplitude that has been reached.
        jumps: Past folds, the amplitude of each one, and the orbit on which its jump has landed.
    """

    def __init__(
        self, dynamics: Dynamics, omega: float, tol: float, past_folds: bool = False
    ) -> None:
        """``tol`` is that of the integrator."""
        self._past_folds = past_folds
        self.jumps: list[tuple[float, Shot]] = []
        self._dynamics, self._omega, self._tol = dynamics, omega, tol
        self._rest = np.tile(rest_or_origin(dynamics), (SAMPLES * dynamics.excitation.fineness, 1))
        # The outputs of plays and relays follow from the other states.
        self._is_judged = ~(dynamics.rates.is_play | dynamics.rates.is_relay)
        self._has_relay, self._is_lost = bool(dynamics.rates.is_relay.any()), False
        self._hunts = self._has_set_in = False
        self._before = _Known(0.0, self._rest)
        self.last: Shot | None = None
        self._centre: Array | None = None
        self._floor, self._step = np.zeros(dynamics.size), _FIRST_STEP
        self._linear: tuple[Shot, float] | None = None
        self._cause: Status | None = None
        # Of two segments that mirror each other, only one is integrated.
        self._segments = 2 if dynamics.rates.is_odd else 1
        self._is_symmetric = dynamics.rates.is_odd and dynamics.excitation.is_half_wave_symmetric
        self.limit = np.inf

    def reach(self, amplitude: float) -> Shot | Status:
        """The orbit, stable or not; or why there is none.

        Where the response is exactly in proportion, it may be the orbit of another amplitude.
        """
        try:
            if self._cause is None and self.last is None and not self._is_lost:
                self.last = self._start(amplitude)
                self._is_lost = self.last is None
                self._linear = self._at_onset(self.last) if self.last else None
            if self._linear and amplitude <= self._linear[1]:
                return self._linear[0]
            if self._cause is None and not self._is_lost:
                self._step_up(amplitude)
            if self._cause is not None:
                return self._cause
            last = self.last
            if last and last.amplitude == amplitude and (last.is_stable or not self._may_lock):
                return last
            return self._restarted(amplitude)
        except SolveError as error:
            return error.status

    @property
    def _may_lock(self) -> bool:
        """Whether a stable state may exist beside an orbit that is unstable."""
        return self._has_relay or self._has_set_in

    def _problem(self, amplitude: float) -> OrbitProblem:
        return OrbitProblem(self._dynamics, self._omega, amplitude)

    def _shot(self, amplitude: float, guess: Array) -> Shot | None:
        stop_if_cancelled()
        # An offset that becomes free on the way stays where it was.
        if self.last and self.last.factors.logarithms is not None:
            self._centre = average(self.last.states)
        return shot_from(self._problem(amplitude), guess, self._tol, self._segments, self._centre)

    def _start(self, amplitude: float) -> Shot | None:
        """An orbit so small that it is the one from rest, or else the smallest that is found."""
        highest, found = self._dynamics.nearly_at_rest(amplitude), None
        for small in highest / _DESCENT ** np.arange(_MOST_DESCENTS, dtype=float):
            if (smaller := self._shot(small, self._rest)) is None:
                continue
            if found and found.is_at_rest:
                predicted = self._through(self._before, smaller, found.amplitude)
                if self._miss(predicted, found) <= PREDICTION_TOLERANCE:
                    break
            if self._is_proportional(found := smaller):
                break
        return found

    def _is_proportional(self, found: Shot) -> bool:
        """Whether the model is linear but for its plays, and none of them is touched."""
        dynamics, resting = self._dynamics, found.factors.resting
        if not (resting and dynamics.rates.memory and dynamics.excitation.is_proportional):
            return False
        is_linear = not (dynamics.observed.active.any() or dynamics.observed.offset.any())
        is_untouched = len(resting.rows) == len(dynamics.rates.memory.laws) and not resting.pushes
        return is_linear and is_untouched and not self._rest.any()

    def _at_onset(self, first: Shot) -> tuple[Shot, float] | None:
        """That orbit, and the amplitude up to which it only grows. The steps go on from there."""
        if not (self._is_proportional(first) and first.factors.resting):
            return None
        room = first.factors.resting.room * (1 - _SHORTEST_STEP)
        if np.isfinite(room) and room > 1:
            if (last := self._shot(room * first.amplitude, room * first.states)) is None:
                return None
            self.last, self._step = last, _ONSET_STEP
        return first, max(room, 1.0) * first.amplitude

    def _step_up(self, goal: float) -> None:
        """As far towards the goal as the response goes on."""
        for _ in range(_MOST_STEPS):
            if (last := self.last) is None or last.amplitude >= goal:
                return
            is_still = swing(last.states) < LEAST_JUMP * last.sizes
            self._floor = np.maximum(self._floor, is_still * _ONSET_SHARE * last.sizes)
            amplitude = min(goal, last.amplitude * np.exp(self._step))
            step = np.log(amplitude / last.amplitude)
            predicted = self._through(self._before, last, amplitude)
            found = self._shot(amplitude, predicted)
            miss = np.inf if found is None else self._doubt(last, predicted, found)
            proposed = next_logarithmic_step(step, miss)
            if miss <= PREDICTION_TOLERANCE:
                # A step that was cut short at the goal says little about the next.
                self._step = max(proposed, self._step * (amplitude == goal))
                self._before, self.last = _Known(last.amplitude, last.states), found
            elif step >= _SHORTEST_STEP:
                self._step = proposed
            elif not self._pass_stall(last, goal):
                return
        self._end(Status.TOLERANCE)

    def _doubt(self, last: Shot, predicted: Array, found: Shot) -> float:
        """The distance from the prediction, raised where the multipliers cast doubt on the step."""
        miss = self._miss(predicted, found)
        if self._miss(last.states, found) <= 2 * LEAST_JUMP:
            return miss
        if found.resting != last.resting:
            return _ONSET_CARE * miss
        # A fold cannot hide a jump in an orbit that is where it was expected.
        doubt = float(strain(last.distances, found.distances)) if miss > LEAST_JUMP else 0.0
        return max(miss, PREDICTION_TOLERANCE * min(doubt, 2.0) ** 2)

    def _miss(self, x: Array, found: Shot) -> float:
        """A change of mean counts against the distance from rest too, which may dwarf the swing."""
        gaps, sizes = x - found.states, np.maximum(found.sizes, self._floor)
        if not self._is_symmetric and np.isfinite(gaps).all():
            travel = np.abs(average(found.states) - self._rest[0])
            gaps = gaps - average(gaps) * travel / (sizes + travel)
        return float((np.sqrt(2) * rms(gaps) / sizes)[self._is_judged].max(initial=0.0))

    def _through(self, first: "_Known", second: Shot, amplitude: float) -> Array:
        share = (amplitude - second.amplitude) / (second.amplitude - first.amplitude)
        return second.states + share * ~self._dynamics.rates.is_relay * (
            second.states - first.states
        )

    def _pass_stall(self, last: Shot, goal: float) -> bool:
        """Whether the steps can go on beyond it. If not, the response has ended or is lost."""
        may_switch = last.verdict.has_offset[0] or self._dynamics.rates.has_switches
        is_idle = may_switch and last.is_at_rest
        sets_in = (self._has_relay or is_idle) and last.distances[0] > _CLEAR_OF_FOLD
        self._has_set_in |= bool(sets_in)
        amplitude, cause = min(goal, _BEYOND_STALL * last.amplitude), Status.UNSTABLE
        x, found = last.states, None
        try:
            x, found = self._settled(amplitude, last.states)
            if found and (self._miss(last.states, found) <= _JUMP or self._joins(last, found)):
                return self._go_on_from(found)
            if last.is_stable:
                cause = Status.FOLD if self._miss(x, last) > LEAST_JUMP else Status.DIVERGED
            # A jump that is nothing beside the response at the goal is a detail of its onset.
            beyond = self._grown(goal, last) if last.is_stable and not sets_in else None
            if beyond and self._miss(beyond.states + x - last.states, beyond) <= LEAST_JUMP:
                return self._go_on_from(beyond)
            self._hunts = self._hunts or (
                self._has_set_in and not sets_in and self._keeps_moving(last)
            )
        except SolveError as error:
            cause = error.status
        self._is_lost = sets_in or self._hunts or (self._may_lock and cause != Status.FOLD)
        self._is_lost |= self._dynamics.rates.has_events and not last.is_stable
        if self._is_lost:
            return False
        if self._past_folds and cause in (Status.FOLD, Status.UNSTABLE, Status.UNDEFINED):
            with suppress(SolveError):
                if found := found or self._settled(amplitude, x, _LANDING)[1]:
                    self.jumps.append((last.amplitude, found))
                    return self._go_on_from(found)
            cause = Status.NOT_PERIODIC
        self._end(cause)
        return False

    def _joins(self, last: Shot, found: Shot) -> bool:
        """Whether the orbit beyond a stall shrinks onto the last one as the amplitude goes back.

        After a jump it would stay where it is, however steeply a response may set in without one.
        """
        x, excess = found.states, found.amplitude - last.amplitude
        for share in 0.5 ** np.arange(1, _STEPS_BACK + 1):
            nearer = self._shot(last.amplitude + share * excess, x)
            x = nearer.states if nearer else x
        if not (nearer := self._shot(last.amplitude, x)):
            return False
        left = self._miss(found.states + nearer.states - last.states, found)
        return left <= _JUMP * self._miss(last.states, found)

    def _keeps_moving(self, last: Shot) -> bool:
        """Whether a motion goes on without the forcing."""
        x, sizes = last.states, []
        for periods in _SETTLING[-2:]:
            if (later := simulated(self._problem(_UNFORCED * last.amplitude), x, periods)) is None:
                return False
            sizes.append((swing(x := later) / last.sizes).max())
        return bool(sizes[1] > max(LEAST_JUMP, _JUMP * sizes[0]))

    def _restarted(self, amplitude: float) -> Shot | Status:
        if found := self._grown(amplitude, self.last):
            self._go_on_from(found)
        elif self.last is None and not self._has_relay and self._dynamics.may_rest_on_a_jump:
            return Status.NO_EQUILIBRIUM
        return found or Status.UNSTABLE

    def _go_on_from(self, found: Shot) -> bool:
        self._before, self.last = _Known(0.0, found.states), found
        self._step, self._is_lost = _BEYOND_STALL - 1, False
        return True

    def _end(self, cause: Status) -> None:
        self._cause, self.limit = cause, self.last.amplitude if self.last else 0.0

    def _grown(self, amplitude: float, start: Shot | None) -> Shot | None:
        """The stable orbit that a simulation reaches as the amplitude grows in steps."""
        x, lowest = (start.states, start.amplitude) if start else (self._rest, 0.0)
        for lower in (
            np.linspace(lowest, amplitude, _RAMP_STEPS + 1)[1:-1] if lowest < amplitude else ()
        ):
            if (later := simulated(self._problem(lower), x, _SETTLING[0])) is None:
                return None
            x = later
        return self._settled(amplitude, x)[1]

    def _settled(
        self, amplitude: float, x: Array, stages: tuple[int, ...] = _SETTLING
    ) -> tuple[Array, Shot | None]:
        """The last period of the motion from the start of x, and the stable orbit that it nears."""
        for periods in stages:
            if (later := simulated(self._problem(amplitude), x, periods)) is None:
                return x + np.inf, None
            found = self._shot(amplitude, x := later)
            if found and self._miss(x, found) <= _NEARING and found.is_stable:
                return x, found
        return x, None


class _Known(NamedTuple):
    amplitude: float
    states: Array


def grown_from_rest(problem: OrbitProblem, tol: float) -> Array | None:
    """The samples of that orbit, if the response reaches the problem's amplitude."""
    found = Growth(problem.dynamics, problem.omega, tol).reach(problem.amplitude)
    return found.states * (problem.amplitude / found.amplitude) if isinstance(found, Shot) else None
