"""The `simulate` method of a sweep: integration in time (Stenbro 2009, §4.2).

Waiting for a transient takes thousands of periods at light damping, and a slow drift looks like a
steady state. So neighbouring trajectories are integrated too, to show where the transient ends, and
the simulation restarts from there: Newton's method on the map over one period.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from pdefrf.arrays import Array, ratio
from pdefrf.column import Column
from pdefrf.errors import InputError, SolveError
from pdefrf.model.dynamics import Dynamics
from pdefrf.periodic.columns import march_column
from pdefrf.periodic.flow import Flow
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.measurement import Gauge, Measurement, inputs
from pdefrf.periodic.sizes import orbit_scales

MOST_STATES = 128
# Of the model, in one period.
MOST_EVALUATIONS = 400_000
_ROUGH_EVALUATIONS = 60_000
_MOST_POINTS = 2**16
_MOST_ENTRIES = 2**24
_TOLERANCES = np.geomspace(1e-6, 1e-15, 7)
_NEWTON_STEPS = 8
_NUDGE = 1e-6
# Neighbouring trajectories cannot show a decay that takes more periods than this.
_SLOWEST = 1e8


def simulated_column(dynamics: Dynamics, omega: float, amplitudes: Array, tol: float) -> Column:
    """The response at one frequency, for increasing amplitudes.

    Raises:
        InputError: If the model has more than MOST_STATES states.
    """
    if dynamics.size > MOST_STATES:
        raise InputError(
            f"the method 'simulate' takes at most {MOST_STATES} states, not {dynamics.size}; "
            "use another method"
        )
    gauge = Gauge(dynamics, tol)

    def rough(amplitude: float, guess: Array) -> Array | None:
        return _settle(dynamics, omega, amplitude, guess, None, 64)

    def refine(amplitudes: Array, guesses: Sequence[Array]) -> Iterator[Measurement]:
        for amplitude, guess in zip(amplitudes, guesses, strict=True):
            if found := _refine(gauge, omega, amplitude, guess):
                yield found

    return march_column(dynamics, omega, amplitudes, tol, rough, refine)


def _refine(gauge: Gauge, omega: float, amplitude: float, guess: Array) -> Measurement | None:
    """Tighten the integrator's tolerance and double the samples, until two results agree."""
    dynamics, amplitudes = gauge.dynamics, np.array([amplitude])
    found, coarser = None, None
    for tol in _TOLERANCES[_TOLERANCES <= max(0.011 * gauge.tol, _TOLERANCES[-3])]:
        try:
            states = _settle(dynamics, omega, amplitude, guess, tol, 2 * len(guess))
        except SolveError:
            return found or _unchecked(gauge, amplitudes, guess)
        if states is None:
            continue
        if coarser is not None:
            errors = 2 * gauge.gaps(amplitudes, states[None], coarser[None])
            found = gauge.measure(amplitudes, states[None], errors)
            if not found.error.max() > gauge.tol:
                break
        guess = coarser = states
    return found


def _unchecked(gauge: Gauge, amplitudes: Array, states: Array) -> Measurement:
    errors = np.full((1, gauge.dynamics.size + len(gauge.dynamics.outputs.A)), np.inf)
    return gauge.measure(amplitudes, states[None], errors)


def _settle(
    dynamics: Dynamics, omega: float, amplitude: float, guess: Array, tol: float | None, points: int
) -> Array | None:
    """The steady state near a guess, on at least so many points. Without ``tol``, a rough one."""
    n, u = dynamics.size, inputs(np.array([amplitude]), len(guess))
    scales = orbit_scales(dynamics, omega, guess[None], u)[0]
    flow = Flow(dynamics.rates, omega, amplitude, dynamics.equilibrium, scales)
    most = MOST_EVALUATIONS if tol else _ROUGH_EVALUATIONS
    enough = np.sqrt(tol) if tol else 1e-2 / _cancellation(dynamics, guess, u[0], scales)
    accuracy = tol or 1e-4 * enough
    room = min(_MOST_POINTS, 1 << (_MOST_ENTRIES // (n * (n + 1))).bit_length() - 1)
    points = min(room, max(points, len(guess)))
    start, previous = (guess[0] - flow.origin) / scales, np.inf
    nudge = _NUDGE * (1 + 1e-3 * np.abs(flow.origin) / scales).clip(max=1e3)
    for _ in range(_NEWTON_STEPS):
        starts = start + np.vstack([np.zeros(n), np.diag(nudge)])
        paths = flow.integrate(
            starts, np.linspace(0, 2 * np.pi, points + 1), accuracy, most, 2 * np.pi / points
        )
        if paths is None:
            return None
        path, spread = paths[:, 0], (paths[:, 1:] - paths[:, :1]) / nudge[:, None]
        try:
            memory = np.linalg.inv(np.eye(n) - spread[-1])
        except np.linalg.LinAlgError:
            return None
        step = (path[-1] - start) @ memory
        size, periods = np.abs(step).max(), np.abs(np.linalg.eigvals(memory)).max()
        if not periods < _SLOWEST or size > 2 * previous:
            return None
        states = flow.origin + scales * (path + step @ spread)[:-1]
        if size <= enough:
            if points < room and not tol and _is_coarse(states):
                points *= 2
                continue
            return states
        start, previous = start + step, size
        # A slow decay magnifies the integrator's error.
        accuracy = max(min(accuracy, 0.01 * enough / periods), _TOLERANCES[-1])
    return None


def _cancellation(dynamics: Dynamics, states: Array, u: Array, scales: Array) -> float:
    """How much smaller than the states in it an argument of a nonlinearity is, up to a limit."""
    rates = dynamics.rates
    swing = np.abs(rates.arguments(states - dynamics.equilibrium, u)).max(axis=0)
    return float(
        np.clip(ratio(np.abs(rates.C) @ scales, swing)[swing > 0].max(initial=1.0), 1, 1e6)
    )


def _is_coarse(states: Array) -> bool:
    """Whether every other sample alone would give a visibly different curve."""
    gap = resample(states[::2], len(states)) - states
    noise = 1e-9 * np.abs(states).max(axis=0)
    return len(states) < 4096 and bool(np.any(gap.std(axis=0) > 1e-2 * states.std(axis=0) + noise))
