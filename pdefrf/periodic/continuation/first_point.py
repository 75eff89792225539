"""The start of a branch, from a rough orbit."""

from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.numerics.samples import peak
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.grids import refined
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.continuation.problem import CorrectedPoint
from pdefrf.periodic.continuation.thresholds import NEGLIGIBLE_START, SAME_START, START_SIZE
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.richardson import first_grid


def first_point(family: Family, orbit: Array, tol: float, position: float = 0.0) -> CorrectedPoint:
    """The orbit at a position, on a grid that meets the tolerance."""
    points = min(first_grid(orbit, 1.0, False, family.periods), family.grids.finest)
    while points <= family.grids.finest:
        x = resample(orbit, points)
        metric, onward = family.metric_around(orbit, position), pack(np.zeros_like(x), 1.0)
        found = correct(family, metric, pack(x, position), onward, tol, hold=True)
        if found and _distance(family, metric, found.vector, x) < SAME_START:
            if not family.parameter.log_range:
                metric = _with_room_to_grow(metric, found.tangent)
                found = correct(family, metric, found.vector, onward, tol, hold=True) or found
            return refined(family, found, tol, hold=True)
        points *= 2
    raise SolveError("the branch cannot start here, at a singular orbit; move its start a little")


def _distance(family: Family, metric: Metric, vector: Array, x: Array) -> float:
    """Without plays and relays, whose samples lie after a jump where their unknowns lie before."""
    rates = family.dynamics.rates
    return metric.length(pack((metric.states(vector) - x) * ~(rates.is_play | rates.is_relay), 0.0))


def _with_room_to_grow(metric: Metric, tangent: Array) -> Metric:
    """A state that starts from nothing, as at zero amplitude, is measured by where it is going."""
    growth = peak(metric.states(tangent)) / abs(tangent[-1])
    least = np.where(metric.waves < NEGLIGIBLE_START * growth, START_SIZE * growth, 0.0)
    return replace(metric, waves=metric.waves + least, means=metric.means + least)
