"""The method of a sweep under two tones: the torus that grows from rest, at each amplitude."""

from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import TINY, Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.base.threads import stop_if_cancelled
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.distortion import distortion_excess
from pdefrf.numerics.samples import next_power_of_two
from pdefrf.numerics.scaling import spectral_abscissa
from pdefrf.numerics.waveform import SPREAD, phases
from pdefrf.periodic.sweeps.curves import frequency_by_frequency
from pdefrf.periodic.torus.balance import Grid, Torus, TorusSolver, fields_of, on_grid
from pdefrf.periodic.torus.gains import TorusGains, measured
from pdefrf.periodic.torus.simulation import Simulation
from pdefrf.periodic.torus.thresholds import (
    FIRST_POINTS,
    FOLD_SLOPE,
    KINK_POINTS_FACTOR,
    LONGEST_STEP,
    LOOSEST_NEWTON,
    MOST_ENTRIES,
    MOST_KINK_POINTS,
    MOST_KRYLOV_STEPS,
    MOST_RETREATS,
    MOST_STEPPING_GROWTH,
    MOST_STEPS,
    NEWTON_SHARE,
    PREDICTION_TOLERANCE,
    RETREAT,
    SHORTEST_STEP,
    THD_MOST_POINTS,
    UNEVEN_TAILS,
)


def torus_curve(request: SweepRequest, omega: float) -> AmplitudeCurve:
    assert request.dynamics_at is not None
    with np.errstate(all="ignore"):
        return _curve(replace(request, dynamics=request.dynamics_at(omega)))


torus_curves = frequency_by_frequency(torus_curve)


def _curve(request: SweepRequest) -> AmplitudeCurve:
    curve, growth = request.blank(), Growth(request)
    curve.method[:] = "fourier"
    for row, amplitude in enumerate(request.amplitudes.tolist()):
        if (rough := growth.up_to(amplitude)) is None:
            curve.status[row:] = growth.cause()
            return replace(curve, limit=growth.reached)
        torus, gains = growth.refined(rough)
        if gains is None:
            curve.status[row] = Status.TOLERANCE
            continue
        curve.summary[row], curve.error[row], curve.spectral_error[row], _ = gains
        curve.status[row] = Status.OK
        try:
            simulation = Simulation(torus, request.tol)
            if not request.is_convergent:
                is_stable, curve.has_offset[row] = simulation.is_stable()
                curve.status[row] = Status.OK if is_stable else Status.UNSTABLE
            drift = simulation.drift(amplitude * gains.summary[:, SPREAD] * (gains.error > 0))
            curve.error[row] = np.maximum(gains.error, drift)
        except SolveError as error:
            curve.status[row] = error.status
    return curve


class Growth:
    """Follows the torus from rest to ever larger amplitudes, on a coarse grid."""

    def __init__(self, request: SweepRequest) -> None:
        self._request, dynamics = request, request.dynamics
        accuracy = min(NEWTON_SHARE * request.tol, LOOSEST_NEWTON)
        self._solver = TorusSolver(dynamics, accuracy, request.is_convergent)
        self._first = self._least = self._times(FIRST_POINTS)
        if dynamics.rates.is_kinked or dynamics.outputs.is_kinked:
            wanted = min(KINK_POINTS_FACTOR / np.sqrt(request.tol), MOST_KINK_POINTS)
            points = next_power_of_two(int(wanted))
            while points > 2 * FIRST_POINTS and not self._fits(self._times(points)):
                points //= 2
            self._least = self._times(max(points // 2, FIRST_POINTS))
        # A convergent system takes no steps in between, so it needs no cheaper grid for them.
        self._grid = self._least if request.is_convergent else self._first
        self._known: list[Torus] = []

    @property
    def reached(self) -> float:
        return self._known[-1].amplitude if self._known else 0.0

    def up_to(self, goal: float) -> Torus | None:
        """The torus at an amplitude beyond the last, or None if the response ends before."""
        self._solver.budget = MOST_KRYLOV_STEPS
        if self._request.is_convergent and (found := self._attempt(goal, np.inf)):
            return found
        if not (self._known or self._start(goal)):
            return None
        step = LONGEST_STEP
        for _ in range(MOST_STEPS):
            stop_if_cancelled()
            if self.reached >= goal:
                return self._known[-1]
            step = min(step, np.log(goal / self.reached))
            amplitude = self.reached * np.exp(step)
            if self._attempt(goal if np.isclose(amplitude, goal, atol=0) else amplitude):
                step = min(2 * step, LONGEST_STEP)
            elif (step := step / 2) < SHORTEST_STEP:
                # Lines that the grid cannot hold may be the cause.
                if self._grid[0] >= MOST_STEPPING_GROWTH * self._first[0]:
                    break
                self._grid, step = (2 * self._grid[0], 2 * self._grid[1]), LONGEST_STEP
        return None

    def cause(self) -> Status:
        """Why the response has ended."""
        dynamics = self._request.dynamics
        if len(self._known) < 2:
            return (
                Status.UNSTABLE if spectral_abscissa(dynamics.rest_poles) >= 0 else Status.DIVERGED
            )
        before, last = self._known
        beyond = (1 + PREDICTION_TOLERANCE) * self._whole(last.arguments, last.amplitude)
        if np.isnan(dynamics.rates.g(np.moveaxis(beyond, 0, -1) + self._solver.linear.rest)).any():
            return Status.UNDEFINED
        change = self._distance(before.arguments, last, before.amplitude)
        is_steep = change > FOLD_SLOPE * np.log(last.amplitude / before.amplitude)
        return Status.FOLD if is_steep and self._solver.budget >= 0 else Status.DIVERGED

    def refined(self, coarse: Torus) -> tuple[Torus, TorusGains | None]:
        """On finer grids, until the gains meet their tolerances or the size limit."""
        request, gains = self._request, None
        if coarse.grid[0] < self._least[0]:
            coarse = self._solver.solve(coarse.amplitude, coarse.arguments, self._least) or coarse
        fine, grid = coarse, (2 * coarse.grid[0], 2 * coarse.grid[1])
        while self._fits(grid):
            stop_if_cancelled()
            if (found := self._solver.solve(fine.amplitude, fine.arguments, grid)) is None:
                break
            fine, gains = found, measured(found, coarse, request.tol)
            excess = distortion_excess(gains.summary, gains.spectral_error, request.thd_tol)
            is_blurred = np.any(excess > 1) and grid[0] * grid[1] < THD_MOST_POINTS
            if not (np.any(gains.error > request.tol) or is_blurred):
                break
            grows = UNEVEN_TAILS * gains.tails >= gains.tails.max()
            own, grid = grid, (grid[0] * (1 + int(grows[0])), grid[1] * (1 + int(grows[1])))
            half = grid[0] // 2, grid[1] // 2
            rougher = (
                fine if half == own else self._solver.solve(fine.amplitude, fine.arguments, half)
            )
            if rougher is None or own == grid:
                break
            coarse = rougher
        return fine, gains

    def _start(self, goal: float) -> bool:
        """Where the response is nearly linear; with a kink at rest, at the smallest amplitude."""
        amplitude = self._request.dynamics.nearly_at_rest(goal)
        for _ in range(MOST_RETREATS):
            if self._attempt(amplitude):
                return True
            amplitude /= RETREAT
        return self._attempt(amplitude, np.inf) is not None

    def _attempt(self, amplitude: float, allowed: float = PREDICTION_TOLERANCE) -> Torus | None:
        guess = self._predicted(amplitude)
        found = self._solver.solve(amplitude, guess, self._grid)
        if found is None or (
            allowed < np.inf and self._distance(guess, found, amplitude) > allowed
        ):
            return None
        self._known = [*self._known[-1:], found]
        return found

    def _predicted(self, amplitude: float) -> Array:
        """The last solution plus the linear response's change, or a line through the last two."""
        linear = self._solver.linear_response
        known = [on_grid(torus.arguments, self._grid) for torus in self._known]
        if len(known) < 2:
            change = linear(amplitude, self._grid)
            return known[0] + change - linear(self.reached, self._grid) if known else change
        before = self._known[0].amplitude
        return known[1] + (known[1] - known[0]) * (amplitude - self.reached) / (
            self.reached - before
        )

    def _distance(self, other: Array, torus: Torus, amplitude: float) -> float:
        """The largest rms gap in an argument, over its rms."""
        own = self._whole(torus.arguments, torus.amplitude)
        gaps, sizes = (
            np.linalg.norm(z, axis=(1, 2)) for z in (own - self._whole(other, amplitude), own)
        )
        is_driven = self._solver.linear.reaches[: len(own), 0]
        return float(ratio(gaps, sizes + TINY)[is_driven].max(initial=0.0))

    def _whole(self, spectrum: Array, amplitude: float) -> Array:
        """The arguments with their feedthrough, less their values at rest."""
        solver, (first, second) = self._solver, map(phases, self._grid)
        fed = solver.tones.on_torus(first[:, None], second, amplitude) @ solver.linear.feedthrough.T
        return fields_of(spectrum, self._grid) + np.moveaxis(fed, -1, 0)[: len(spectrum)]

    def _times(self, points: int) -> Grid:
        first, second = self._solver.tones.reach
        return points * first, points * second

    def _fits(self, grid: Grid) -> bool:
        linear = self._solver.linear
        sources = len(linear.rest_g) + linear.feedthrough.shape[1]
        return grid[0] * grid[1] * linear.signals * sources <= 2 * MOST_ENTRIES
