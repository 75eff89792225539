"""The `simulate` method for a model with delays."""

from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.request import SweepRequest
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.distortion import distortion_excess, spectral_gaps
from pdefrf.numerics.waveform import figures
from pdefrf.periodic.growth import Growth
from pdefrf.periodic.histories.lengths import GAP_SAFETY, Histories, ever_longer
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.shots import first_tolerance
from pdefrf.periodic.sweeps.event_driven import grown_curve
from pdefrf.periodic.sweeps.measurement import error_base


def delayed_curve(request: SweepRequest, omega: float, past_folds: bool = False) -> AmplitudeCurve:
    """The response at one frequency, with the gap to that of shorter histories in its error."""
    try:
        first, *longer = _histories(request, omega)
    except SolveError as error:
        return request.blank(error.status)
    coarse, _ = _grown(request, omega, first, past_folds)
    for count, histories in enumerate(longer):
        fine, is_resolved = _grown(request, omega, histories, past_folds)
        curve = replace(_with_gap(fine, coarse, is_resolved), lengthenings=count)
        # Longer histories mend nothing that the integrator has left.
        is_short = (_excess(request, curve) > 1) & ~(_excess(request, fine) > 1)
        if not (is_short.any() or np.any(curve.status != fine.status)):
            break
        coarse = fine
    return curve


def without_delays(request: SweepRequest, omega: float, curve: AmplitudeCurve) -> Dynamics:
    """A model for the integrator whose response is such a curve, within its error."""
    if not (request.dynamics.rates.delays and Status.OK in curve.status):
        return request.dynamics
    return _histories(request, omega)[curve.lengthenings].dynamics


def _histories(request: SweepRequest, omega: float) -> list[Histories]:
    return ever_longer([OrbitProblem(request.dynamics, omega, request.amplitudes[-1])], request.tol)


def _grown(
    request: SweepRequest, omega: float, histories: Histories, past_folds: bool
) -> tuple[AmplitudeCurve, bool]:
    """Their curve, and whether they resolve the modes of its largest orbit."""
    growth = Growth(histories.dynamics, omega, first_tolerance(request.tol), past_folds)
    curve = grown_curve(replace(request, dynamics=histories.dynamics), growth)
    if (last := growth.last) is None:
        return curve, True
    problem = OrbitProblem(request.dynamics, omega, last.amplitude)
    return curve, histories.resolve(problem, last.states[:, histories.own])


def _with_gap(fine: AmplitudeCurve, coarse: AmplitudeCurve, is_resolved: bool) -> AmplitudeCurve:
    """A point on whose status the two differ has no result."""
    is_open = (fine.status != coarse.status) | ((fine.status == Status.OK) & (not is_resolved))
    summary = np.where(is_open[:, None, None], np.nan, fine.summary)
    gap = np.abs(figures(summary) - figures(coarse.summary)).max(axis=0)
    with np.errstate(all="ignore"):
        error = fine.error + GAP_SAFETY * ratio(gap, error_base(summary))
    return replace(
        fine,
        summary=summary,
        error=error,
        spectral_error=fine.spectral_error + GAP_SAFETY * spectral_gaps(summary - coarse.summary),
        status=np.where(is_open, Status.TOLERANCE, fine.status),
    )


def _excess(request: SweepRequest, curve: AmplitudeCurve) -> Array:
    """Each error over its tolerance, of the gains and of the distortion."""
    of_distortion = distortion_excess(curve.summary, curve.spectral_error, request.thd_tol)
    return np.array(np.broadcast_arrays(curve.error / request.tol, of_distortion))
