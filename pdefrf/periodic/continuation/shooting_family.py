"""A family of orbits by multiple shooting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.bordered import Bordered
from pdefrf.numerics.eigenvalues import chained
from pdefrf.numerics.samples import average, swing
from pdefrf.periodic.box import Box
from pdefrf.periodic.continuation.family import Family, relative_change
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.continuation.problem import Grids, Jacobian, Point, Residual
from pdefrf.periodic.continuation.thresholds import (
    CORNER_BEND,
    DIFFERENCE_NOISE,
    FIRST_GAIN_SAMPLES,
    GAIN_SAMPLE_GROWTH,
    JUDGED_SAMPLES,
    LAST_GAIN_RECORD,
    MOST_GAIN_SAMPLES,
    NUDGE,
    NUDGE_SHARES,
    ONSET_STEPS,
    RELAY_SIZE,
    SAMPLING_SHARE,
    STILL_MASS,
    STUCK_SIZE,
    TURNS,
)
from pdefrf.periodic.multiple_shooting import (
    SEGMENTS,
    TIGHTENING,
    Budget,
    Segments,
    Units,
    spectra,
)
from pdefrf.periodic.orbit_gains import gain_gaps, gain_line, gains_of, sampled_gains
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.shots import output_noise, shot_from, unhindered_sizes
from pdefrf.periodic.stability.floquet import Spectrum


@dataclass(frozen=True)
class ShootingFamily(Family):
    """Its states are the segments' starts, and a metric's `scheme` is the integrator's `Units`.

    Attributes:
        tol: The integrator's tolerance.
        is_rough: Whether only the course of the branch matters. Its orbits are then taken to be as
            good as the integrator, which saves the tighter integrations.
    """

    tol: float
    budget: Budget = field(default_factory=Budget)
    is_rough: bool = False

    @property
    def grids(self) -> Grids:
        """There is one grid, so its order decides nothing."""
        return Grids(SEGMENTS * self.periods, SEGMENTS * self.periods, 1)

    def doubled(self) -> Self:
        """With a budget of their own, so that this family can still be measured if it is spent."""
        return replace(super().doubled(), budget=Budget())

    def segments(self, vector: Array, metric: Metric) -> Segments:
        """At the parameters of a vector."""
        return Segments(self.problem(vector), metric.scheme, self.tol, self.budget)

    def residual(self, vector: Array, metric: Metric) -> Residual:
        equations = self.segments(vector, metric).residual(metric.states(vector))
        return Residual(equations, np.zeros(0))

    def linearise(self, vector: Array, metric: Metric) -> Jacobian:
        return _Jacobian(self, vector, metric)

    def settled(self, guess: Array, metric: Metric, tol: float) -> Array | None:
        """With each element's starts where the motions before them end.

        If these disagree about its mode, Newton's method can go back and forth between two modes.
        """
        if not self.dynamics.rates.memory:
            return None
        x = self.segments(guess, metric).settled(metric.states(guess))
        return pack(x, *guess[metric.axis :])

    def pushed(self, point: Point, position: float, reach: float) -> Array | None:
        """A mass that friction only just holds is a double root, which no corrector can follow."""
        if not (self.dynamics.rates.may_stick and len(self.parameters) == 1):
            return None
        x, metric = point.states, point.metric
        is_still = swing(x) <= (least := STILL_MASS * metric.scheme.scales)
        if not (is_still.any() and self.segments(point.vector, metric).linearised(x)[1].free):
            return None
        samples = self.samples(point, JUDGED_SAMPLES * self.waves)
        if not (shot := shot_from(self.at(position), samples, self.tol, len(x), average(samples))):
            return None
        shift = is_still * average(shot.states - samples)
        is_near = metric.length(pack(shot.starts - shift - x, 0.0)) <= reach
        return pack(shot.starts, position) if is_near and (np.abs(shift) > least).any() else None

    def unknowns(self, x: Array, position: float, metric: Metric) -> Array:
        return pack(self.segments(pack(x, position), metric).starts(x), position)

    def metric_at(self, point: Point) -> Metric:
        x = self.samples(point, JUDGED_SAMPLES * self.waves)
        is_defined = np.isfinite(x).all()
        return self.metric_of(self.problem(point.vector), x) if is_defined else point.metric

    def metric_around(self, x: Array, position: float) -> Metric:
        return self.metric_of(self.at(position), x)

    def metric_of(self, problem: OrbitProblem, x: Array) -> Metric:
        box = Box.around(problem, x)
        metric = self.sized(box, x, box.rounding(x, box.jacobians(x)))
        least = metric.least
        if self.dynamics.rates.has_switches:
            least = np.maximum(least, STUCK_SIZE * unhindered_sizes(box.problem, x))
        units = Units.around(box.problem, x, np.maximum(metric.waves, least))
        least = np.where(self.dynamics.rates.is_relay, RELAY_SIZE, least)
        return replace(metric, least=least, scheme=units).at_least(least)

    def samples(self, point: Point, count: int) -> Array:
        return self.segments(point.vector, point.metric).sampled(point.states, count)[0]

    def spectra(self, points: list[Point], tol: float) -> Iterator[Spectrum]:
        equations = [self.segments(point.vector, point.metric) for point in points]
        yield spectra(equations, [point.states for point in points])

    def logarithms(self, point: Point, steps: int) -> Array:
        return self.tightened(point, steps).logarithms(point.states)[0]

    def tightened(self, point: Point, steps: int) -> Segments:
        """Where a grid doubles its steps to confirm a bifurcation, this integrates more tightly."""
        times = 0 if self.is_rough else steps.bit_length()
        return self.segments(point.vector, point.metric).tighter(TIGHTENING**times)

    def gains(self, points: list[Point], tol: float) -> tuple[Array, Array]:
        # Two sets of samples often place an output's jump alike, and both wrongly.
        if self.dynamics.rates.has_events or self.dynamics.outputs.jumps.any():
            # A polynomial has no narrow feature, so its first record may take longer steps.
            return self._recorded_gains(points, tol, -int(self.dynamics.observed.is_polynomial))
        gains, errors = zip(*(self._sampled_gains(point, tol) for point in points), strict=True)
        return np.concatenate(gains, axis=1), np.array(errors)

    def doubling_mode(self, x: Array, position: float, metric: Metric) -> Array:
        """The eigenvector of one half's multiplier −1, carried along that half."""
        maps = self.segments(pack(x, position), metric).maps(x)[: len(x) // 2]
        product, logarithm = chained(maps)
        values, vectors = np.linalg.eig(np.nan_to_num(product))
        mode = [vectors[:, np.abs(values * np.exp(logarithm) + 1).argmin()].real]
        for matrix in maps[:-1]:
            mode.append(matrix @ mode[-1])
        half = np.array(mode) * metric.scheme.scales
        return np.vstack([half, -half])

    def _sampled_gains(self, point: Point, tol: float) -> tuple[Array, float]:
        """On more and more samples, until each half of them gives the same."""
        segments, count = self.segments(point.vector, point.metric), FIRST_GAIN_SAMPLES
        while True:
            x, _ = segments.sampled(point.states, count * self.periods)
            gains, *halves = (
                sampled_gains([segments.problem], x[None], part)
                for part in (slice(None), slice(0, None, 2), slice(1, None, 2))
            )
            gap = max(gain_gaps(gains, half).item() for half in halves)
            if not gap > SAMPLING_SHARE * tol:
                return gains, float(np.maximum(point.error, gap))
            if count >= MOST_GAIN_SAMPLES:
                # A spike needs the integrator's own steps.
                gains, errors = self._recorded_gains([point], tol, 0)
                return gains, float(errors[0])
            count *= GAIN_SAMPLE_GROWTH

    def _recorded_gains(self, points: list[Point], tol: float, level: int) -> tuple[Array, Array]:
        """From records of this level and the next, or finer ones until two agree."""
        problems, summaries = [], []
        for point in points:
            segments, x = self.segments(point.vector, point.metric), point.states
            noise, lines = output_noise(segments, x), (gain_line(segments.problem),)
            records = segments.record(x, level), segments.tighter().record(x, level + 1)
            problems.append(segments.problem)
            summaries.append([record.without_noise(noise).summary(lines) for record in records])
        coarse, gains = (gains_of(problems, own) for own in np.swapaxes(summaries, 0, 1))
        gaps = gain_gaps(gains, coarse)
        errors = np.maximum([point.error for point in points], gaps)
        if level + 1 < LAST_GAIN_RECORD and (rough := gaps > SAMPLING_SHARE * tol).any():
            again = list(compress(points, rough))
            gains[:, rough], errors[rough] = self._recorded_gains(again, tol, level + 1)
        return gains, errors


class _Jacobian:
    """The `Jacobian` of the segments' equations."""

    def __init__(self, family: ShootingFamily, vector: Array, metric: Metric) -> None:
        self._family, self._metric = family, metric
        x = metric.states(vector)
        equations, self._factors = family.segments(vector, metric).linearised(x)
        self.residual, self.conditions = (
            Residual(equations, np.zeros(0)),
            np.zeros((0, len(vector))),
        )
        slopes = self._by_position(x, float(vector[-1]), equations)
        self.responses = pack(self._factors.solve(-slopes), 1.0)[None]

    def _by_position(self, x: Array, position: float, equations: Array) -> Array:
        """By a central difference, whose two sides take like steps, so that their errors cancel."""
        family, metric, parameter = self._family, self._metric, self._family.parameter
        longest = NUDGE * parameter.size(position) / abs(parameter.speed(position))

        def residual(shift: float, move: Array | float = 0.0) -> Array:
            return family.segments(pack(x, position + shift), metric).residual(x + shift * move)

        for nudge in (share * longest for share in NUDGE_SHARES):
            ahead, behind = residual(nudge), residual(-nudge)
            # At an end of its range, a parameter may leave the model undefined on one side.
            if not np.isfinite(change := ahead - behind).all():
                return np.nan_to_num([ahead - equations, equations - behind]).sum(axis=0) / nudge
            has_events = family.dynamics.rates.has_events
            if not (has_events and self._has_corner(ahead + behind - 2 * equations, change)):
                return change / (2 * nudge)
            # With its tangents, the first integration took other steps.
            equations = residual(0.0) if nudge == longest else equations
            is_worth_turning = nudge == longest and family.dynamics.rates.is_play.any()
            turned = self._turned(residual, equations, change, nudge) if is_worth_turning else None
            if turned is not None:
                return turned
        # Each side has a slope of its own, unless a jump in the integrator's error has swamped it.
        sides = ahead - equations, equations - behind
        return min(sides, key=lambda side: np.abs(side / metric.scheme.scales).max()) / nudge

    def _turned(
        self, residual: Callable[[float, Array], Array], middle: Array, change: Array, nudge: float
    ) -> Array | None:
        """The slopes from differences in the branch's own direction, if those meet no corner.

        A play that touches its side where a segment starts is on a corner all along the branch.
        """
        slopes = change / (2 * nudge)
        for _ in range(TURNS):
            move = self._factors.solve(-slopes)
            ahead, behind = residual(nudge, move), residual(-nudge, move)
            slopes, bend = slopes + (ahead - behind) / (2 * nudge), ahead + behind - 2 * middle
            if np.isfinite(bend).all() and not self._has_corner(bend, change):
                return slopes
        return None

    def _has_corner(self, second: Array, first: Array) -> bool:
        """Whether these differences straddle one, as where an element begins to slip."""
        bend, slope = (np.abs(np.array((second, first))) / self._metric.scheme.scales).max((1, 2))
        return bool(bend > CORNER_BEND * slope + DIFFERENCE_NOISE * self._family.tol)

    @property
    def sign(self) -> float:
        has_events = self._family.dynamics.rates.has_events
        return self._factors.symmetric_sign if has_events else self._factors.sign

    def cancel(self, equations: Array) -> Array:
        return pack(-self._factors.solve(equations), 0.0)

    def holds_at(self, vector: Array) -> bool:
        """The derivative of a flow is continuous, even where the model has a kink."""
        return True

    def improved(self, vector: Array, bordered: Bordered, tol: float) -> tuple[Array, float]:
        """By one Newton step on a tighter integration. What that step changes is the error."""
        family, metric = self._family, self._metric
        if family.is_rough:
            return vector, family.tol
        better, error = self._stepped(vector, bordered, tol)
        # What barely slips moves far less than the sizes that Newton's method went by.
        for _ in range(ONSET_STEPS * family.dynamics.rates.has_events):
            if error <= tol:
                break
            segments, x = family.segments(vector, metric), metric.states(vector)
            residual, self._factors = segments.linearised(x)
            vector = vector + self.cancel(residual)
            better, error = self._stepped(vector, None, tol)
        return better, error

    def _stepped(self, vector: Array, bordered: Bordered | None, tol: float) -> tuple[Array, float]:
        """Without borders, the varied quantity stays as it is."""
        family, metric, position = self._family, self._metric, float(vector[-1])
        segments, x = family.segments(vector, metric).tighter(), metric.states(vector)
        points = JUDGED_SAMPLES * family.waves
        before, defect = segments.sampled(x, points)
        change = self.cancel(defect)
        held = family.at_held_value(change, bordered, position, tol) if bordered else change
        moved = x + metric.states(held)
        after, problem = segments.sampled(moved, points)[0], segments.problem
        sizes = np.where(problem.dynamics.rates.is_relay, 1.0, metric.waves)
        error = relative_change(problem.dynamics, before, after, problem.inputs(points), sizes)
        return vector + (bordered.solve(change) if bordered else change), 2 * error
