"""What the time-domain methods of a sweep share: the continuation from rest, and the verdict."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.status import Status
from pdefrf.base.threads import stop_if_cancelled
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.stability.floquet import Stability
from pdefrf.periodic.sweeps.amplitude_continuation import (
    AmplitudeContinuation,
    RoughOrbit,
    RoughSolver,
    is_nearly_undefined,
)
from pdefrf.periodic.sweeps.chatter import passes_over_chatter
from pdefrf.periodic.sweeps.judges import judged
from pdefrf.periodic.sweeps.measurement import Measurement
from pdefrf.periodic.sweeps.thresholds import (
    BATCH_AMPLITUDES,
    BATCH_STATES,
    FEWEST_KINKED_POINTS,
    FEWEST_SMOOTH_POINTS,
    MOST_ERROR_FOR_INSTABILITY,
)

Refiner = Callable[[Sequence[RoughOrbit]], Iterable[Measurement]]
"""From rough orbits, the best measurement of each one that can be solved, in any order."""


def continued_curve(
    request: SweepRequest, omega: float, solver: RoughSolver, refiner: Refiner
) -> AmplitudeCurve:
    """Follow the response with a method's rough solver, and measure it with its refiner."""
    dynamics, amplitudes, tol = request.dynamics, request.amplitudes, request.tol
    if request.is_convergent and (unique := _unique_curve(request, omega, refiner)):
        return unique
    continuation = AmplitudeContinuation(dynamics, omega, solver)
    curve, pending = request.blank(), enumerate(continuation.guesses(amplitudes))
    batch = _batch_size(dynamics)
    with np.errstate(all="ignore"):
        while guesses := dict(islice(pending, batch)):
            for found in refiner(list(guesses.values())):
                rows = np.searchsorted(amplitudes, found.amplitudes)
                agrees = [
                    continuation.agrees(guesses[r], x)
                    and not passes_over_chatter(dynamics, omega, amplitudes[r], x)
                    for r, x in zip(rows, found.states, strict=True)
                ]
                floquet = judged(dynamics, omega, found.amplitudes, found.states)
                status = np.where(agrees, _verdict(found, floquet, tol), Status.DIVERGED)
                _fill(curve, rows, status, found)
                curve.has_offset[rows] = floquet.has_offset
            for row, guess in guesses.items():
                if curve.status[row] == Status.DIVERGED and is_nearly_undefined(
                    dynamics, omega, guess
                ):
                    curve.status[row] = Status.UNDEFINED
    curve.status[amplitudes > continuation.limit] = continuation.cause
    return replace(curve, limit=float(continuation.limit))


def _unique_curve(request: SweepRequest, omega: float, refiner: Refiner) -> AmplitudeCurve | None:
    """The curve of a convergent system, straight from the linear response; or None if that fails.

    Any periodic solution of such a system is the stable one that grows from rest.
    """
    dynamics, amplitudes = request.dynamics, request.amplitudes
    curve = request.blank()
    points = FEWEST_KINKED_POINTS if dynamics.rates.is_kinked else FEWEST_SMOOTH_POINTS
    with np.errstate(all="ignore"):
        angles = phases(2 * points * dynamics.excitation.fineness)
        moves = dynamics.linear_orbit(omega, amplitudes[-1], angles) - dynamics.equilibrium

        def guess(a: float) -> RoughOrbit:
            if dynamics.excitation.is_proportional:
                return RoughOrbit(a, dynamics.equilibrium + a / amplitudes[-1] * moves)
            return RoughOrbit(a, dynamics.linear_orbit(omega, a, angles))

        for first in range(0, len(amplitudes), batch := _batch_size(dynamics)):
            stop_if_cancelled()
            some = amplitudes[first : first + batch]
            for found in refiner(list(map(guess, some))):
                if not (np.isfinite(found.summary).all() and found.error.max() <= request.tol):
                    return None
                rows = np.searchsorted(amplitudes, found.amplitudes)
                _fill(curve, rows, np.full(len(rows), Status.OK), found)
            if np.any(curve.status[first : first + batch] != Status.OK):
                return None
    return curve


def _batch_size(dynamics: Dynamics) -> int:
    return max(1, min(BATCH_AMPLITUDES, BATCH_STATES // dynamics.size))


def frequency_by_frequency(
    curve_at: Callable[[SweepRequest, float], AmplitudeCurve],
) -> Callable[[SweepRequest, Sequence[float]], Iterator[tuple[float, AmplitudeCurve]]]:
    """A method of a sweep that keeps nothing from one frequency to the next."""
    return lambda request, frequencies: ((w, curve_at(request, w)) for w in frequencies)


def one_by_one(refine: Callable[[RoughOrbit], Measurement | None]) -> Refiner:
    """The refiner of a method that gains nothing from batches."""
    return lambda guesses: filter(None, map(refine, guesses))


def _fill(curve: AmplitudeCurve, rows: Array, status: Array, found: Measurement) -> None:
    """Enter the statuses, and the numbers of the orbits that are ok or only miss the tolerance."""
    kept = (status == Status.OK) | (
        (status == Status.TOLERANCE) & np.isfinite(found.error).any(axis=1)
    )
    curve.status[rows] = status
    curve.summary[rows[kept]] = found.summary[kept]
    curve.error[rows[kept]] = found.error[kept]
    curve.spectral_error[rows[kept]] = found.spectral_error[kept]


def _verdict(found: Measurement, floquet: Stability, tol: float) -> Array:
    return np.select(
        [
            ~np.isfinite(found.summary).all(axis=(1, 2)) | np.isnan(floquet.growth),
            ~floquet.stable & (found.error.min(axis=1) <= MOST_ERROR_FOR_INSTABILITY),
            floquet.stable & (found.error.max(axis=1) <= tol),
        ],
        [Status.UNDEFINED, Status.UNSTABLE, Status.OK],
        Status.TOLERANCE,
    )
