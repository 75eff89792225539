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
        guess = family.unknowns(x, position, metric)
        found = correct(family, metric, guess, onward, tol, hold=True)
        if found and metric.length(found.vector - guess) < SAME_START:
            if not family.parameter.log_range:
                metric = _with_room_to_grow(metric, found.tangent)
                found = correct(family, metric, found.vector, onward, tol, hold=True) or found
            return refined(family, found, tol, hold=True)
        points *= 2
    raise SolveError("the branch cannot start here, at a singular orbit; move its start a little")


def _with_room_to_grow(metric: Metric, tangent: Array) -> Metric:
    """A state that starts from nothing, as at zero amplitude, is measured by where it is going."""
    growth = peak(metric.states(tangent)) / abs(tangent[-1])
    least = np.where(metric.waves < NEGLIGIBLE_START * growth, START_SIZE * growth, 0.0)
    return replace(metric, waves=metric.waves + least, means=metric.means + least)
