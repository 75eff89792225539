"""Steps off a singular orbit, along the direction in which it is singular."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.periodic.continuation.corrector import correct
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.metric import Metric, pack
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.thresholds import (
    DOUBLING_ATTEMPTS,
    DOUBLING_CUT,
    FIRST_DOUBLING,
    INVERSE_ITERATIONS,
)


def null_vector(family: Family, vector: Array, metric: Metric) -> Array:
    """The change of states that the equations feel least, by inverse iteration."""
    jacobian, x = family.linearise(vector, metric), metric.states(vector)
    mode = pack(np.random.default_rng(0).standard_normal(x.shape) * metric.waves, 0.0)
    for _ in range(INVERSE_ITERATIONS):
        right = metric.states(mode)
        # The box scheme takes its equations together with their sum.
        is_pair = isinstance(jacobian.residual.equations, tuple)
        mode = jacobian.cancel((right, right.sum(axis=0)) if is_pair else right)
        mode /= metric.length(mode)
    return mode


def beside(
    family: Family,
    vector: Array,
    metric: Metric,
    tol: float,
    known: Array | None = None,
    side: int = 1,
) -> Point | None:
    """A regular orbit next to a fold; or next to a branch point, off the known direction."""
    mode = side * null_vector(family, vector, metric)
    if known is not None:
        along = metric.embed(known)
        mode -= known * (metric.embed(mode) @ along / (along @ along))
        mode /= metric.length(mode)
    for size in 2 * FIRST_DOUBLING / DOUBLING_CUT ** np.arange(DOUBLING_ATTEMPTS // 2):
        found = correct(family, metric, vector + size * mode, mode, tol)
        is_near = found and metric.length(found.vector - vector) < 3 * FIRST_DOUBLING
        if found and is_near and 0 < found.point.position < 1:
            return found.point
    return None
