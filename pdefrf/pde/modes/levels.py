"""Finer and finer meshes for a mode that has been grown, each judged by the one before."""

import logging
from collections.abc import Iterator

import numpy as np

from pdefrf.pde.modes.growth import SIZES, Growth
from pdefrf.pde.modes.stage import Estimate, Stage

# No finer mesh follows one with more cells times slave states than this.
_MOST_CELL_FIELDS = 24_000
# The least and the most that a mesh is expected to divide the error by.
_GAINS = (6, 16)

_log = logging.getLogger(__name__)


def refinements(growth: Growth, start: Stage, amplitude: float) -> Iterator[Estimate]:
    """The mode up to an amplitude within a rough stage, while tol is within reach. Collective."""
    coarser, previous = _first(growth, start, amplitude), np.inf
    # The finest mesh is not worth its time on what is only a part of the answer.
    finest = len(SIZES) - 1 - (amplitude < growth.frame.amplitude)
    for level in range(start.level + 1, finest + 1):
        if (
            coarser is None
            or len(coarser.field.mesh.cells) * growth.frame.slaves > _MOST_CELL_FIELDS
        ):
            return
        if (estimate := _next(growth, coarser, previous)) is None:
            return
        yield estimate
        gain = np.clip(2 * previous / max(estimate.error, 1e-300), *_GAINS)
        if level >= 2 and estimate.error > growth.tol * gain ** (finest - level):
            return
        coarser, previous = estimate.stage, estimate.error


def _first(growth: Growth, start: Stage, amplitude: float) -> Stage | None:
    """By SUPG, unless marching outwards has blown up a mode that decays much faster."""
    upwind = growth.refined(start.reduced, amplitude, start.level, True)
    if upwind is not None and upwind.defect <= 3 * start.defect:
        return upwind
    return growth.refined(start.reduced, amplitude, start.level, False) or upwind


def _next(growth: Growth, coarser: Stage, previous: float) -> Estimate | None:
    """By SUPG, the more accurate; by least squares if that fails or gains too little."""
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
        if error <= growth.tol or (error <= previous / 2 and stage.defect < coarser.defect):
            break
    return min(found, key=lambda estimate: estimate.error, default=None)
