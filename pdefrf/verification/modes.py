"""A normal mode against motions of the full system, which share only the model with it."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import bsr_array

from pdefrf.base.arrays import Array, frozen, ratio
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.parallel import Comm, dealt_out
from pdefrf.pde.modes.reduced import TURN_ANGLES, Turns
from pdefrf.pde.modes.stage import sizes_of
from pdefrf.pde.modes.thresholds import (
    DOUBLE_ROOT_SPLIT,
    LEAST_ODE_TOL,
    ODE_TOL_PER_TOL,
    ZERO_STATE_SCALE,
)
from pdefrf.periodic.free_orbits import solve_free_orbit
from pdefrf.results.cross_check import ModeCheck
from pdefrf.results.normal_mode import reduced_model
from pdefrf.results.surface import AMPLITUDE_SLACK, Surface

PERIODIC, TRAJECTORIES = "periodic orbit", "trajectories"

# Fitted, affects the verdict: the amplitudes that are checked, as fractions of the mode's own.
_FRACTIONS = np.r_[1 / 64, np.arange(1, 9) / 8]
# Fitted, affects the verdict: the times, in periods, at which a motion is sampled.
_TIMES = np.linspace(0, 1, 257)
# Fitted, affects the verdict: the trajectories at each amplitude, evenly spaced in angle.
_STARTS = 4
# Fitted, cost: past this ratio of the fastest eigenvalue to the mode's, Radau replaces DOP853.
_STIFF = 1000
# Fitted, affects the error: a trajectory's global error is taken as this multiple of the
# integrator's tolerance. The reduced model's turns are integrated that much more tightly.
_GLOBAL_ERROR_FACTOR = 10
# Fitted, affects the error: a reference orbit is asked for tol over the first number, and is not
# used if its error is above tol over the second.
_ORBIT_MARGIN, _LEAST_ORBIT_MARGIN = 20, 2
# Limit: a reference orbit is thinned to between this many points and twice as many.
_ORBIT_POINTS = 1024
# Fitted, affects the verdict: a trajectory is judged up to this level of the chart. The rim is 1.
_JUDGED_LEVEL = 1.002


class _Row(NamedTuple):
    """Relative errors, for each state and then the backbone, and the motion (times, states)."""

    errors: Array
    motion: Array
    reference: str


def check_mode(surface: Surface, amplitudes: Array | None, comm: Comm | None = None) -> ModeCheck:
    """Compare with periodic orbits where there are any, and else with trajectories. Collective."""
    amplitudes = surface.amplitude * _FRACTIONS if amplitudes is None else np.unique(amplitudes)
    if amplitudes[-1] > surface.amplitude * (1 + AMPLITUDE_SLACK):
        raise InputError(f"amplitudes must not exceed the mode's own, {surface.amplitude:g}")
    rows = dealt_out(comm, amplitudes, lambda share: _Comparison(surface, share).rows())
    errors = np.nan_to_num([row.errors for row in rows], nan=np.inf, posinf=np.inf)
    names, worst = [*surface.system.states, "backbone"], errors.argmax(axis=1)
    return ModeCheck(
        amplitude=frozen(amplitudes),
        error=frozen(errors.max(axis=1)),
        worst=tuple(names[index] for index in worst),
        state_error=frozen(errors[:, :-1].max(axis=1)),
        orbits=frozen([row.motion.T for row in rows]),
        tol=surface.tol,
        reference=tuple(row.reference for row in rows),
    )


class _Comparison:
    def __init__(self, surface: Surface, amplitudes: Array) -> None:
        assert surface._layout is not None
        self.surface, self.amplitudes, self.floor = surface, amplitudes, surface._layout.floor
        self.reduced = reduced_model(surface)
        self.dynamics, self.masters = self.reduced.dynamics, self.reduced.masters
        self.accuracy = max(ODE_TOL_PER_TOL * surface.tol, LEAST_ODE_TOL)

    def rows(self) -> list[_Row]:
        if not len(self.amplitudes):
            return []
        turns = self.reduced.turns(self.amplitudes, self.accuracy / _GLOBAL_ERROR_FACTOR)
        if turns is None:
            return [self._failed()] * len(self.amplitudes)
        rows = {}
        # Beside a rigid-body mode, every shift of an orbit is one too, so none is a reference.
        poles = np.abs(self.dynamics.linearised.poles)
        is_isolated = poles.min() > DOUBLE_ROOT_SPLIT * poles.max()
        for i in np.flatnonzero(
            is_isolated & (np.abs(turns.decrement) <= self.surface.tol)
        ).tolist():
            # With slight damping there is no orbit. Trajectories then take its place.
            with suppress(SolveError):
                rows[i] = self._against_orbit(turns, i)
        if others := [i for i in range(len(self.amplitudes)) if i not in rows]:
            rows.update(zip(others, self._against_trajectories(turns, others), strict=True))
        return [rows[i] for i in sorted(rows)]

    def _against_orbit(self, turns: Turns, i: int) -> _Row:
        time = turns.time[i]
        angles = np.interp(_TIMES[:-1] * time[-1], time, TURN_ANGLES)
        guess = self.reduced.lift(np.interp(angles, TURN_ANGLES, turns.radius[i]), angles)
        # The surface is only the first guess: Newton's method leaves it wherever it is wrong.
        orbit = solve_free_orbit(
            self.dynamics,
            guess,
            turns.omega[i],
            held=self.masters.rows,
            values=self.masters.rows @ self.dynamics.equilibrium + [self.amplitudes[i], 0.0],
            tol=self.surface.tol / _ORBIT_MARGIN,
        )
        x = orbit.states[:: max(1, len(orbit.states) // _ORBIT_POINTS)]
        sizes = np.r_[self._sizes(x[None], [i])[0], orbit.omega]
        gap = np.r_[np.abs(self._off_surface(x)).max(axis=0), abs(turns.omega[i] - orbit.omega)]
        uncertainty = ratio(np.r_[orbit.state_error, orbit.omega_error], sizes)
        if not uncertainty.max() <= self.surface.tol / _LEAST_ORBIT_MARGIN:
            raise SolveError("the reference is too rough to judge by")
        return _Row(ratio(gap, sizes) + uncertainty, orbit.at(2 * np.pi * _TIMES), PERIODIC)

    def _against_trajectories(self, turns: Turns, picked: list[int]) -> list[_Row]:
        """How far the full system drifts off the surface in one period, from several starts on it.

        The first start is that of the backbone's turn, so its end point checks the backbone.
        """
        chart, every = self.reduced.chart, slice(0, -1, (len(TURN_ANGLES) - 1) // _STARTS)
        angles = TURN_ANGLES[every]
        radii = np.minimum(turns.closed[picked, every], chart.rim(angles))
        radii[:, 0] = turns.radius[picked, 0]
        sizes = self._sizes(self.reduced.lift(turns.radius[picked], TURN_ANGLES), picked)
        starts = self.surface._field(chart.points(radii, angles))
        x = self._integrate(starts, turns.time[picked, -1], sizes)
        if x is None:
            return [self._failed()] * len(picked)
        # A motion that grows leaves the surface by its rim, and is judged up to there.
        levels = chart.level(*chart.polar(self.masters(x)))
        inside = np.logical_and.accumulate(levels < _JUDGED_LEVEL)
        drift = np.zeros_like(x)
        drift[inside] = np.abs(self._off_surface(x[inside]))
        ends = chart.as_complex(self.masters(x[-1, :, 0]) - chart.centre)
        # A relative error e in the frequency moves the end of a turn by 2π e times the amplitude.
        missed = np.abs(ends - turns.radius[picked, -1]) / (2 * np.pi * self.amplitudes[picked])
        gaps = np.c_[ratio(drift.max(axis=(0, 2)), sizes), missed]
        gaps += _GLOBAL_ERROR_FACTOR * self.accuracy
        return [_Row(gap, x[:, k, 0], TRAJECTORIES) for k, gap in enumerate(gaps)]

    def _integrate(self, starts: Array, periods: Array, sizes: Array) -> Array | None:
        """All trajectories at once, with shape (times, amplitudes, starts, states)."""
        f, rest = self.dynamics.rates, self.dynamics.equilibrium
        unit = np.broadcast_to(np.where(sizes > 0, sizes, ZERO_STATE_SCALE)[:, None], starts.shape)
        pace = periods[:, None, None] / unit

        def rates(_: float, x: Array) -> Array:
            return (f(rest + unit * x.reshape(starts.shape)) * pace).ravel()

        def jacobian(_: float, x: Array) -> Any:
            blocks = f.jacobian(rest + unit * x.reshape(starts.shape))
            blocks = blocks * pace[..., None] * unit[..., None, :]
            places = np.arange(starts.size // len(rest) + 1)
            return bsr_array(
                (blocks.reshape(-1, len(rest), len(rest)), places[:-1], places)
            ).tocsc()

        fastest = np.abs(self.dynamics.linearised.poles).max()
        is_stiff = fastest * periods.max() > 2 * np.pi * _STIFF
        method = {"method": "Radau", "jac": jacobian} if is_stiff else {"method": "DOP853"}
        first = ((starts - rest) / unit).ravel()
        solution = solve_ivp(
            rates, (0, 1), first, t_eval=_TIMES, rtol=LEAST_ODE_TOL, atol=self.accuracy, **method
        )
        return rest + unit * solution.y.T.reshape(-1, *starts.shape) if solution.success else None

    def _off_surface(self, x: Array) -> Array:
        return x - self.surface._field(self.masters(x))

    def _sizes(self, x: Array, picked: list[int]) -> Array:
        fractions = self.amplitudes[picked] / self.surface.amplitude
        return sizes_of(x - self.dynamics.equilibrium, fractions, self.floor)

    def _failed(self) -> _Row:
        unknown = np.full(self.dynamics.size + 1, np.nan)
        return _Row(unknown, np.tile(unknown[1:], (len(_TIMES), 1)), TRAJECTORIES)
