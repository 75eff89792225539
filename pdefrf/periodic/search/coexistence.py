"""The search for a second stable state beside the response that grows from rest.

The forcing is switched on suddenly, at a few amplitudes. Beyond a fold, where the response is known
to jump, that is done too. Each other state that turns up is followed to the neighbouring amplitudes
for as long as it stays stable. A point is marked only for an orbit that has been solved for there,
or for a start there that does not come back to the response.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.two_tones import TwoTones
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.samples import peak, swing
from pdefrf.numerics.waveform import COSINE, MEAN, SINE, SPREAD, phases, summarise
from pdefrf.periodic.attractors.stroboscope import angle_states
from pdefrf.periodic.growth import Growth
from pdefrf.periodic.multiple_shooting import suits_shooting
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.resting import rest_or_origin
from pdefrf.periodic.search.starts import LONGEST_PERIOD, Motions
from pdefrf.periodic.shots import SAMPLES, Shot, shot_from

# Limit: a sweep has about so many sudden starts, but at least one for each frequency; and all of
# them have so many evaluations of the model, but at least the third number for each frequency.
_STARTS, _EVALUATIONS, _LEAST_EVALUATIONS = 48, 4_000_000, 50_000
# Fitted (cost): the periods after which a motion is looked at, in turn.
_STAGES = (LONGEST_PERIOD + 1, 16, 32, 64, 128, 256)
# Fitted (verdict): outputs that are within this share of the response's own are the same state. A
# motion that has come within the second share of it is taken to end there.
_SAME, _NEARLY = 0.03, 0.1
# Fitted (cost): a motion is solved for once it repeats to this share of its size.
_REPEATING = 0.05
# Fitted (cost): the start beyond a fold is at this multiple of its amplitude.
_BEYOND = 1.05
# Fitted (cost): the longest and the shortest step in log(amplitude), along a second state.
_LONGEST_STEP, _SHORTEST_STEP = 0.2, 0.01
# Fitted (verdict): a transient is over once the response's multipliers have shrunk it by e to this
# power. A motion that is still away then gets so many times as long again.
_DIED_OUT, _CONFIRMING = 10, 3
# Fitted (verdict): it escapes if a state grows by this factor in that time.
_GROWING = 2
# Fitted (cost): the integrator's tolerance for those multipliers.
_GROWN_TOLERANCE = 1e-7


def can_search(dynamics: Dynamics) -> bool:
    return suits_shooting(dynamics) and not isinstance(dynamics.excitation, TwoTones)


class SecondStates:
    """The search at one frequency, among so many. It marks the curve's `coexists` and `escapes`."""

    def __init__(
        self, dynamics: Dynamics, omega: float, amplitudes: Array, curve: AmplitudeCurve, among: int
    ) -> None:
        self._dynamics, self._omega = dynamics, omega
        self._amplitudes, self._curve = amplitudes, curve
        self._rows = np.flatnonzero((curve.status == Status.OK) & (curve.error.max(axis=1) < _SAME))
        self._starts = max(1, _STARTS // among)
        self._left = max(_EVALUATIONS / among, _LEAST_EVALUATIONS)

    @np.errstate(all="ignore")
    def run(self) -> None:
        rows, curve = self._rows, self._curve
        if not len(rows):
            return
        has_fold = (Status.FOLD in curve.status or curve.jumps.any()) and 0 < curve.limit < np.inf
        if has_fold and (found := self._settled(_BEYOND * curve.limit, None)):
            self._follow(found, rows[curve.jumps[rows] == 0][::-1])
        spread = np.linspace(len(rows) - 1, 0, min(len(rows), self._starts)).round().astype(int)
        for row in rows[spread].tolist():
            if self._left <= 0:
                return
            if not curve.coexists[row] and (found := self._settled(self._amplitudes[row], row)):
                curve.coexists[row] = True
                self._follow(found, rows[rows < row][::-1])
                self._follow(found, rows[rows > row])

    def _settled(self, amplitude: float, row: int | None) -> Shot | None:
        """The stable orbit that a sudden start nears, unless it is the response in this row.

        The row is marked if the motion escapes, or stays away without nearing any orbit.
        """
        problem = OrbitProblem(self._dynamics, self._omega, float(amplitude))
        state = rest_or_origin(self._dynamics)
        motions = Motions(problem, np.tile(state, (SAMPLES, 1)))
        for stage, periods in enumerate(_STAGES, start=1):
            section, x = self._run(motions, state, periods)
            if not np.isfinite(x).all():
                if row is not None:
                    self._curve.escapes[row] = motions.has_escaped
                return None
            motions.sizes = np.maximum(swing(x), _SAME * np.minimum(motions.sizes, swing(x).max()))
            state, (count, gap) = section[-1], motions.period_of(section)
            if row is not None and gap < _NEARLY and count == 1 and self._gap(x, row) < _NEARLY:
                return None
            is_last = self._left <= 0 or stage == len(_STAGES)
            found = motions.orbit_near(state, count) if gap < _REPEATING or is_last else None
            if found and found.is_stable and (row is None or self._differs(found, row)):
                return found
            if is_last or (found and found.is_stable and gap < _REPEATING):
                break
        if is_last and row is not None:
            self._judge_stray(motions, section, row, found, sum(_STAGES[:stage]))
        return None

    def _run(self, motions: Motions, state: Array, periods: int) -> tuple[Array, Array]:
        """The last points of the section after so many periods, and the next period's samples."""
        before = motions.evaluations
        section = motions.at(state[None], periods - np.arange(LONGEST_PERIOD + 1.0)[::-1])[0]
        x = motions.samples(section[-1])
        self._left -= motions.evaluations - before
        return section, x

    def _judge_stray(
        self, motions: Motions, section: Array, row: int, found: Shot | None, periods: int
    ) -> None:
        """Marks a motion that is still away when a transient beside the response would be over."""
        if not (found and found.is_stable):
            grown = Growth(self._dynamics, self._omega, _GROWN_TOLERANCE).reach(
                self._amplitudes[row]
            )
            found = grown if isinstance(grown, Shot) else None
        if not (found and found.verdict.growth[0] * periods < -_DIED_OUT):
            return
        later, x = self._run(motions, section[-1], _CONFIRMING * periods)
        if not np.isfinite(x).all():
            self._curve.escapes[row] = motions.has_escaped
        elif self._gap(x, row) > _NEARLY:
            before, after = (peak(points) + found.sizes for points in (section, later))
            is_turning = angle_states(motions.problem, section[-1])
            is_growing = np.any((after > _GROWING * before) & ~is_turning)
            (self._curve.escapes if is_growing else self._curve.coexists)[row] = True

    def _follow(self, found: Shot, rows: Array) -> None:
        """Through these rows in turn, as far as it is stable and a state of its own."""
        step = _LONGEST_STEP
        for row in rows.tolist():
            while found.amplitude != (goal := float(self._amplitudes[row])):
                amplitude = float(np.clip(goal, *found.amplitude * np.exp([-step, step])))
                if moved := self._moved(found, amplitude):
                    found, step = moved, min(2 * step, _LONGEST_STEP)
                elif (step := min(step, abs(np.log(goal / found.amplitude))) / 2) < _SHORTEST_STEP:
                    return
            if self._curve.coexists[row] or not self._differs(found, row):
                return
            self._curve.coexists[row] = True

    def _moved(self, found: Shot, amplitude: float) -> Shot | None:
        problem = replace(found.segments.problem, amplitude=amplitude)
        with suppress(SolveError):
            moved = shot_from(problem, found.states, found.segments.tol, len(found.starts))
            if moved and np.all(swing(moved.states - found.states) < found.sizes / 2):
                return moved if moved.is_stable else None
        return None

    def _differs(self, found: Shot, row: int) -> bool:
        problem = found.segments.problem
        if problem.periods > 1:
            sections = found.states[:: len(found.states) // problem.periods]
            return bool(np.any(np.ptp(sections, axis=0) > _SAME * found.sizes))
        summary = found.segments.record(found.starts).summary(self._dynamics.excitation.lines)
        return self._distance(summary, row, has_offset=found.verdict.has_offset[0]) > _SAME

    def _gap(self, x: Array, row: int) -> float:
        problem = OrbitProblem(self._dynamics, self._omega, self._amplitudes[row])
        y = self._dynamics.outputs(x, problem.exact_inputs(phases(len(x))))
        summary = summarise(np.ascontiguousarray(y.T), self._dynamics.excitation.lines[:1])
        return self._distance(summary, row, has_offset=False)

    def _distance(self, summary: Array, row: int, has_offset: bool) -> float:
        """The largest gap between an output and the response's own, relative to its spread."""
        own, other = self._curve.summary[row], summary / self._amplitudes[row]
        entries = [SPREAD, SINE, COSINE] + [MEAN] * (
            not (has_offset or self._curve.has_offset[row])
        )
        # An output that is nearly constant is judged by its mean, which has an error of its own.
        sizes = np.sqrt(2) * own[:, SPREAD] + _SAME * np.abs(own[:, MEAN])
        gaps = np.abs(own[:, entries] - other[:, entries]).max(axis=1)
        return float(np.max(np.where(sizes > 0, gaps / (sizes + TINY), 0.0)))
