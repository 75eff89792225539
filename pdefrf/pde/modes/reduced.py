"""The motion on a mode's surface: a system of one degree of freedom, and its backbone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import NdBSpline, make_interp_spline

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.signals import Signals, right_inverse
from pdefrf.pde.modes.chart import Chart
from pdefrf.pde.modes.thresholds import (
    DIFFERENCE_STEP,
    EXIT_LEVEL,
    FIRST_ANGLE_STEP,
    INNERMOST_LEVEL,
    LEAST_GROWTH,
    LEAST_ODE_TOL,
    LINEAR_RADIUS,
    LONGEST_ANGLE_STEP,
    MOST_EVALUATIONS,
    SPLINE_DEGREE,
    SPLINE_INTERVALS,
    STALLED_RATE,
    TURN_STEPS,
)

# Derived: the angles at which a turn is recorded, with both ends.
TURN_ANGLES = np.linspace(0, 2 * np.pi, TURN_STEPS + 1)
# Derived: the spline's grid, in the chart's level and at every second angle of a turn.
_LEVELS = np.r_[INNERMOST_LEVEL, np.linspace(0, 1, SPLINE_INTERVALS + 1)[1:]]
_ANGLES = TURN_ANGLES[::2]


@dataclass(frozen=True, eq=False)
class Turns:
    """For each of several amplitudes, the turn about the equilibrium that lies within it.

    That is the turn that starts at the amplitude if the motion decays, or else ends there.

    Attributes:
        radius, time: At TURN_ANGLES, with shape (amplitudes, angles).
    """

    radius: Array
    time: Array

    @property
    def omega(self) -> Array:
        return 2 * np.pi / self.time[:, -1]

    @property
    def decrement(self) -> Array:
        return np.log(self.radius[:, 0] / self.radius[:, -1])

    @property
    def damping_ratio(self) -> Array:
        return self.decrement / np.hypot(2 * np.pi, self.decrement)

    @property
    def closed(self) -> Array:
        """The radius with its decay or growth undone: closed curves through the amplitudes."""
        decay = self.decrement[:, None]
        return self.radius * np.exp(decay * TURN_ANGLES / (2 * np.pi) - np.minimum(decay, 0))


class ReducedModel:
    """The masters' own equations, with the other states read from a surface.

    The surface is tabulated once as a spline on the chart. An integrator then needs no search for
    cells, and can look a little past the rim.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        masters: Signals,
        chart: Chart,
        surface: Callable[[Array], Array],
    ) -> None:
        self.dynamics, self.masters, self.chart = dynamics, masters, chart
        r = chart.radius(_LEVELS[:, None], _ANGLES)
        table = (surface(chart.points(r, _ANGLES)) - dynamics.equilibrium) / r[..., None]
        self.is_finite = bool(np.isfinite(table).all())
        outwards = make_interp_spline(_LEVELS, np.nan_to_num(table), k=SPLINE_DEGREE)
        around = make_interp_spline(_ANGLES, outwards.c.swapaxes(0, 1), k=SPLINE_DEGREE)
        self._spline = NdBSpline((around.t, outwards.t), around.c, SPLINE_DEGREE)
        self._to_states = right_inverse(masters.rows, np.abs(np.nan_to_num(table[0])).max(axis=0)).T
        self._smallest = LINEAR_RADIUS * r[-1, 0]

    def states(self, points: Array) -> Array:
        """All states at values (..., 2) of the masters."""
        return self.lift(*self.chart.polar(points))

    def lift(self, r: Array, angle: Array) -> Array:
        """All states at polar coordinates; past the rim, continued in a straight line."""
        level = self.chart.level(r, angle)
        at = np.stack(np.broadcast_arrays(angle, np.minimum(level, 1.0)), axis=-1)
        per_radius = self._spline(at)
        if np.any(level > 1):
            per_radius += np.maximum(level - 1, 0)[..., None] * self._spline(at, nu=(0, 1))
        states = self.dynamics.equilibrium + per_radius * r[..., None]
        return states + (self.chart.points(r, angle) - self.masters(states)) @ self._to_states

    def growth_and_spin(self, r: Array, angle: Array) -> Array:
        """r'/r + i α': the growth rate and the angular rate, as one complex number."""
        r = np.maximum(r, self._smallest)
        rates = self.dynamics.rates(self.lift(r, angle)) @ self.masters.rows.T
        return self.chart.as_complex(rates) * np.exp(-1j * angle) / r

    def defect(self, r: Array, angle: Array) -> Array:
        """b·∇x − f(x): by how much the surface fails to be invariant."""
        points = self.chart.points(r, angle)
        rates = self.dynamics.rates(self.states(points))
        time = DIFFERENCE_STEP / np.abs(self.growth_and_spin(r, angle))[..., None]
        step = time * (rates @ self.masters.rows.T)
        return (self.states(points + step) - self.states(points - step)) / (2 * time) - rates

    def spins(self) -> Array:
        """α' all over the domain. It is not positive near any other equilibrium."""
        return self.growth_and_spin(self.chart.radius(_LEVELS[:, None], _ANGLES), _ANGLES).imag

    def turns(self, amplitudes: Array, accuracy: float) -> Turns | None:
        """One turn at each amplitude, or None if the motion does not go round."""
        forwards = self._follow(amplitudes, TURN_ANGLES, accuracy)
        growing = np.full(len(amplitudes), True)
        if forwards is not None:
            growing = forwards[0, :, -1] > forwards[0, :, 0] + LEAST_GROWTH
        if growing.any():
            backwards = self._follow(amplitudes[growing], TURN_ANGLES[::-1], accuracy)
            if backwards is None or np.any(backwards[0, :, -1] > backwards[0, :, 0] + LEAST_GROWTH):
                return None
            forwards = backwards.copy() if forwards is None else forwards
            forwards[:, growing] = backwards[..., ::-1]
        assert forwards is not None
        log_radius, time = forwards
        return Turns(np.exp(log_radius), time - time[:, :1])

    def simulate(self, start: Array, times: Array, accuracy: float) -> Array:
        """The states (times, states), from the masters at times[0], until they pass the rim."""
        r, angle = self.chart.polar(start[None])
        if r[0] == 0 or len(times) == 1:
            return np.tile(self.lift(r, angle), (len(times), 1))

        def rates(_: float, polar: Array) -> Array:
            [change] = self.growth_and_spin(np.exp(polar[:1]), polar[1:] % (2 * np.pi))
            return np.array([change.real, change.imag])

        def inside(_: float, polar: Array) -> float:
            return float(EXIT_LEVEL - self.chart.level(np.exp(polar[0]), polar[1]))

        inside.terminal = True  # type: ignore[attr-defined]
        span, first = times[[0, -1]], np.r_[np.log(r), angle]
        log_r, angle = solve_ivp(
            rates, span, first, "DOP853", times, events=inside, rtol=LEAST_ODE_TOL, atol=accuracy
        ).y
        return self.lift(np.exp(log_r), angle % (2 * np.pi))

    def _follow(self, amplitudes: Array, angles: Array, accuracy: float) -> Array | None:
        """log r and the time, with shape (2, amplitudes, angles), integrated over the angle."""
        count, evaluations = len(amplitudes), 0
        # Time is integrated in units of 1 / pace, a typical rate, so that one atol suits it too.
        pace = np.abs(self.growth_and_spin(amplitudes, np.array(np.pi / 4)))

        def slopes(angle: float, values: Array) -> Array:
            nonlocal evaluations
            evaluations += 1
            change = self.growth_and_spin(np.exp(values[:count]), np.array(angle))
            # NaN makes the integrator shorten its step, and in the end give up.
            is_turning = (change.imag > STALLED_RATE * pace) & (evaluations < MOST_EVALUATIONS)
            return (
                np.array([change.real, pace]) / np.where(is_turning, change.imag, np.nan)
            ).ravel()

        start = np.r_[np.log(amplitudes), np.zeros(count)]
        with np.errstate(all="ignore"):
            solution = solve_ivp(
                slopes, angles[[0, -1]], start, "DOP853", angles,
                rtol=LEAST_ODE_TOL, atol=accuracy,
                first_step=FIRST_ANGLE_STEP, max_step=LONGEST_ANGLE_STEP,
            )  # fmt: skip
        if not solution.success:
            return None
        log_radius, time = solution.y.reshape(2, count, -1)
        return np.array([log_radius, time / pace[:, None]])
