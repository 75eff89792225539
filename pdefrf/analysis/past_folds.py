"""A sweep beyond its folds.

Shooting follows a slowly growing amplitude through each jump. The rings then start from the state
that it has landed on, and each of their points is checked against the orbit from shooting.
"""

from dataclasses import replace

import numpy as np

from pdefrf.analysis.methods import METHODS
from pdefrf.base.errors import InputError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.request import SweepRequest
from pdefrf.model.two_tones import TwoTones
from pdefrf.numerics.amplitude_curve import AmplitudeCurve
from pdefrf.numerics.distortion import distortion_excess
from pdefrf.numerics.waveform import figures
from pdefrf.pde.stack import has_dolfinx
from pdefrf.periodic.growth import Growth
from pdefrf.periodic.shots import Shot, first_tolerance
from pdefrf.periodic.sweeps.delayed import delayed_curve
from pdefrf.periodic.sweeps.event_driven import grown_curve
from pdefrf.periodic.sweeps.measurement import error_base


def refuse_to_jump(dynamics: Dynamics, method: str = "fem") -> None:
    """Only a simulation tells where a jump lands."""
    most = METHODS["simulate"].most_states or 0
    causes = {
        "a delay under finite elements alone": bool(dynamics.rates.delays) and method == "fem",
        "two tones": isinstance(dynamics.excitation, TwoTones),
        f"more than {most} states": dynamics.size > most,
        f"the method {method!r}": method not in ("auto", "fem", "simulate"),
    }
    if cause := next((cause for cause, holds in causes.items() if holds), None):
        other = "`attractor`" if cause == "two tones" else "`branch`"
        raise InputError(
            f"past_folds simulates each jump, which it cannot do with {cause}; {other} shows what "
            "lies beyond a fold"
        )


def past_the_folds(
    request: SweepRequest, omega: float, curve: AmplitudeCurve, method: str
) -> AmplitudeCurve:
    """The curve with its points beyond the first fold filled in. That fold stays its limit."""
    dynamics, rows = request.dynamics, np.flatnonzero(curve.status == Status.FOLD)
    if dynamics.rates.delays:
        found = delayed_curve(request, omega, past_folds=True)
        found.method[:], found.jumps[:] = "simulate", np.maximum(1, found.jumps)
        curve.put(np.arange(len(curve.status)), found, rows)
        return curve
    growth = Growth(dynamics, omega, first_tolerance(request.tol), past_folds=True)
    has_rings = method != "simulate" and has_dolfinx() and not dynamics.rates.has_events
    pieces: list[tuple[Shot, list[int]]] = []
    for row in rows.tolist():
        one = replace(request, amplitudes=request.amplitudes[[row]])
        found = grown_curve(one, growth)
        found.method[:], found.jumps[:] = "simulate", max(1, found.jumps[0])
        curve.put(np.array([row]), found)
        if has_rings and found.status[0] == Status.OK:
            if not pieces or curve.jumps[pieces[-1][1][-1]] != found.jumps[0]:
                shot = growth.reach(float(one.amplitudes[0]))
                assert isinstance(shot, Shot)
                pieces.append((shot, []))
            pieces[-1][1].append(row)
    for shot, own in pieces:
        _by_rings(request, omega, curve, shot, own, is_alone=method == "fem")
    return curve


def _by_rings(
    request: SweepRequest,
    omega: float,
    curve: AmplitudeCurve,
    first: Shot,
    rows: list[int],
    is_alone: bool,
) -> None:
    """Unless they are alone, the rings replace only the points at which they meet the tolerance."""
    from pdefrf.analysis.fem.curves import curve_beyond_tear

    some = replace(request, amplitudes=request.amplitudes[rows], is_patient=is_alone)
    rings, shots = curve_beyond_tear(some, omega, first.fine_states), curve.summary[rows]
    gap = np.abs(figures(rings.summary) - figures(shots)).max(axis=0) / error_base(shots)
    rings.error[:] = np.maximum(rings.error, np.nan_to_num(gap) + curve.error[rows])
    rings.method[:], rings.jumps[:] = "fem", curve.jumps[rows]
    excess = distortion_excess(rings.summary, rings.spectral_error, request.thd_tol)
    is_met = (rings.status == Status.OK) & np.all(
        np.fmax(rings.error / request.tol, excess) <= 1, 1
    )
    curve.put(np.array(rows), rings, is_met | is_alone)
