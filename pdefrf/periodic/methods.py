"""The `periodic` method of a sweep: one finite-difference orbit for each amplitude."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from pdefrf.arrays import Array
from pdefrf.column import Column
from pdefrf.errors import SolveError
from pdefrf.model.dynamics import Dynamics
from pdefrf.periodic.columns import march_column
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.measurement import Gauge, Measurement
from pdefrf.periodic.orbits import solve_orbit

_ROUGH_TOLERANCE = 2e-3
_ROUGH_POINTS = 2**12
_ATTEMPTS = 6


def periodic_column(dynamics: Dynamics, omega: float, amplitudes: Array, tol: float) -> Column:
    """The response at one frequency, for increasing amplitudes."""
    gauge = Gauge(dynamics, tol)

    def rough(amplitude: float, guess: Array) -> Array | None:
        with suppress(SolveError):
            options = {"tol": _ROUGH_TOLERANCE, "most_points": _ROUGH_POINTS}
            return solve_orbit(dynamics, omega, amplitude, guess, **options).states
        return None

    def refine(amplitudes: Array, guesses: Sequence[Array]) -> Iterator[Measurement]:
        for amplitude, guess in zip(amplitudes, guesses, strict=True):
            if found := _refine(gauge, omega, amplitude, guess):
                yield found

    return march_column(dynamics, omega, amplitudes, tol, rough, refine)


def _refine(gauge: Gauge, omega: float, amplitude: float, guess: Array) -> Measurement | None:
    """The solver's tolerance is relative to swings, so it is tightened until the gains meet ours."""
    found, tol = None, gauge.tol / 3
    for _ in range(_ATTEMPTS):
        try:
            orbit = solve_orbit(gauge.dynamics, omega, amplitude, guess, tol=tol)
        except SolveError:
            break
        # A signal that is nowhere above e has a first harmonic of at most 4e/π.
        errors = np.concatenate([orbit.state_error, 4 / np.pi * orbit.output_error])
        found = gauge.measure(np.array([amplitude]), orbit.states[None], errors[None])
        excess = found.error.max() / gauge.tol
        if not (excess > 1 and orbit.converged):
            break
        guess, tol = orbit.states, tol / min(3 * excess, 100.0)
    return found
