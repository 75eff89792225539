"""Finer and finer meshes for a mode that has been grown, each judged by the one before."""

import logging
from collections.abc import Iterator

import numpy as np

from pdefrf.base.arrays import TINY
from pdefrf.pde.modes.growth import Growth
from pdefrf.pde.modes.stage import Estimate, Stage
from pdefrf.pde.modes.thresholds import (
    CELL_SIZES,
    FIRST_LEVEL_TO_GIVE_UP,
    GAIN_OPTIMISM,
    GAIN_RANGE,
    LEAST_SUPG_GAIN,
    MOST_CELL_FIELDS,
    UNSTABLE_DEFECT_RATIO,
)

_log = logging.getLogger(__name__)


def refinements(growth: Growth, start: Stage, amplitude: float) -> Iterator[Estimate]:
    """The mode on ever finer meshes, for as long as they may still reach tol. Collective.

    The amplitude must lie within the rough stage ``start``.
    """
    coarser, previous = _first(growth, start, amplitude), np.inf
    finest = len(CELL_SIZES) - 1
    for level in range(start.level + 1, finest + 1):
        if (
            coarser is None
            or len(coarser.field.mesh.cells) * growth.frame.slaves > MOST_CELL_FIELDS
        ):
            return
        if (estimate := _next(growth, coarser, previous)) is None:
            return
        yield estimate
        gain = np.clip(GAIN_OPTIMISM * previous / max(estimate.error, TINY), *GAIN_RANGE)
        is_out_of_reach = estimate.error > growth.tol * gain ** (finest - level)
        if level >= FIRST_LEVEL_TO_GIVE_UP and is_out_of_reach:
            return
        coarser, previous = estimate.stage, estimate.error


def _first(growth: Growth, start: Stage, amplitude: float) -> Stage | None:
    """The stage on the rough stage's own mesh: by SUPG, or by least squares if SUPG is unstable.

    SUPG integrates outwards from the core, which amplifies any slave that decays much faster.
    """
    upwind = growth.refined(start.reduced, amplitude, start.level, True)
    if upwind is not None and upwind.defect <= UNSTABLE_DEFECT_RATIO * start.defect:
        return upwind
    return growth.refined(start.reduced, amplitude, start.level, False) or upwind


def _next(growth: Growth, coarser: Stage, previous: float) -> Estimate | None:
    """The stage on the next finer mesh, with its error.

    SUPG is usually the more accurate. Least squares is tried if SUPG fails or gains too little.
    """
    found: list[Estimate] = []
    for is_upwind, method in ((True, "SUPG"), (False, "least squares")):
        stage = growth.refined(coarser.reduced, coarser.amplitude, coarser.level + 1, is_upwind)
        if stage is None:
            continue
        found.append(stage.judged_by(coarser))
        error, cells = found[-1].error, len(stage.field.mesh.cells)
        _log.debug(
            "amplitude %.6g, %d cells, %s: error %.1e", stage.amplitude, cells, method, error
        )
        if error <= growth.tol or (
            error <= previous / LEAST_SUPG_GAIN and stage.defect < coarser.defect
        ):
            break
    return min(found, key=lambda estimate: estimate.error, default=None)
