"""The method `auto`: finite elements first, and others for the points that they cannot finish."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from pdefrf.analysis.methods import METHODS
from pdefrf.base.arrays import Array
from pdefrf.base.errors import MissingDependencyError
from pdefrf.base.status import Status
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.distortion import distortion_excess
from pdefrf.pde.stack import has_dolfinx
from pdefrf.periodic.multiple_shooting import is_small, suits_shooting
from pdefrf.periodic.sweeps.linear_range import LinearRange

logger = logging.getLogger(__name__)


class _Progress(IntEnum):
    """How far a point has come. A later method's answer replaces one that is not as far."""

    NOTHING = 0
    ROUGH = 1
    """It misses the tolerance."""
    DOUBTED = 2
    """It is refused for a cause that may lie in the first method's own error."""
    GAINS = 3
    """Only its distortion misses the tolerance."""
    FINISHED = 4


def auto_curves(
    request: SweepRequest, frequencies: Sequence[float]
) -> Iterator[tuple[float, AmplitudeCurve]]:
    """Each frequency with its curve. One that needs a second method is finished at once."""
    waiting = list(frequencies)
    # Another method takes over cheaply only from a small model.
    hasty = replace(request, is_patient=not is_small(request.dynamics))
    firsts = ("fem", "fourier") if has_dolfinx() else ("fourier",)
    may_stick = request.dynamics.rates.may_stick and suits_shooting(request.dynamics)
    for first in ("simulate",) if may_stick and not request.petsc_options else firsts:
        try:
            for omega, curve in METHODS[first].curves(hasty, tuple(waiting)):
                waiting.remove(omega)
                yield omega, _finished(request, omega, curve, first)
            return
        except MissingDependencyError as error:
            if request.petsc_options:
                raise
            logger.warning("Going on without finite elements: %s", error)


def _finished(
    request: SweepRequest, omega: float, curve: AmplitudeCurve, first: str
) -> AmplitudeCurve:
    curve.method[:] = first
    progress = _progress(request, curve)
    progress[_is_doubted(request, omega, curve)] = _Progress.DOUBTED
    for name in _fallbacks(request, first, only_distortion=progress.min() >= _Progress.GAINS):
        if not len(rows := np.flatnonzero(progress < _Progress.FINISHED)):
            break
        some = replace(request, amplitudes=request.amplitudes[rows], petsc_options={})
        if name == "fourier":
            some = replace(some, is_patient=not suits_shooting(request.dynamics))
        [(_, other)] = METHODS[name].curves(some, [omega])
        other.method[:] = name
        further = _progress(some, other)
        # A refusal does not overrule gains that have met their tolerance, unless it is a fold.
        is_refused = (other.status != Status.OK) & (other.status != Status.FOLD)
        further[is_refused & (progress[rows] == _Progress.GAINS)] = _Progress.NOTHING
        # At a jump, a Fourier series's verdict is as much in doubt as a mesh's.
        if name == "fourier" and request.dynamics.rates.has_switches:
            further[other.status == Status.UNSTABLE] = _Progress.NOTHING
        # A smooth output that is zero here, but was not before, is only hidden by rounding.
        if not request.dynamics.rates.is_kinked:
            has_vanished = ~other.summary.any(axis=2) & (np.abs(curve.summary[rows]) > 0).any(
                axis=2
            )
            further[has_vanished.any(axis=1)] = _Progress.NOTHING
        is_closer = (further == _Progress.ROUGH) & (other.error.max(1) < curve.error[rows].max(1))
        taken = (further > progress[rows]) | (is_closer & (further == progress[rows]))
        curve.put(rows, other, taken)
        progress[rows[taken]] = further[taken]
        if Status.FOLD in other.status:
            beyond = request.amplitudes > other.limit
            curve.status[beyond], curve.method[beyond] = Status.FOLD, name
            progress[beyond] = _Progress.FINISHED
        if curve.method[-1] == name:
            curve = replace(curve, limit=other.limit)
    return curve


def _fallbacks(request: SweepRequest, first: str, only_distortion: bool) -> list[str]:
    """Fourier series suit what the elements nearly did; integration suits stiff contacts."""
    if suits_shooting(request.dynamics):
        names = ["fourier", "simulate"] if only_distortion else ["simulate", "periodic", "fourier"]
    elif only_distortion:
        names = ["fourier"]
    else:
        # A delay is exact in a Fourier series, but needs a history for integration.
        names = ["fourier", *["simulate"] * is_small(request.dynamics), "periodic"]
    return [name for name in names if name != first]


def _progress(request: SweepRequest, curve: AmplitudeCurve) -> Array:
    is_rough = (curve.status == Status.OK) & np.any(curve.error > request.tol, axis=1)
    is_rough |= (curve.status == Status.TOLERANCE) & np.isfinite(curve.error).any(axis=1)
    excess = distortion_excess(curve.summary, curve.spectral_error, request.thd_tol)
    return np.select(
        [
            is_rough,
            (curve.status == Status.TOLERANCE) | (curve.status == Status.DIVERGED),
            (curve.status == Status.OK) & np.any(excess > 1, axis=1),
        ],
        [_Progress.ROUGH, _Progress.NOTHING, _Progress.GAINS],
        _Progress.FINISHED,
    )


def _is_doubted(request: SweepRequest, omega: float, curve: AmplitudeCurve) -> Array:
    """A mesh's error can leave the model's domain, and a mesh sees no slope at a jump.

    The jump out of a loop's play ends the rings, but loses no steady state. The edge of a stated
    range is not in doubt.
    """
    dynamics = request.dynamics
    doubted = [] if dynamics.ranges else [Status.UNDEFINED]
    if dynamics.rates.has_switches:
        doubted.append(Status.UNSTABLE)
    if Status.FOLD in curve.status and LinearRange(dynamics, omega).has_play:
        doubted.append(Status.FOLD)
    return np.isin(curve.status, doubted)
