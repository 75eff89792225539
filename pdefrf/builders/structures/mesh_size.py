"""The default mesh: refined until the lowest eigenfrequencies have settled."""

import logging
from collections.abc import Callable
from itertools import count

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.builders.structures.eigenmodes import Pencil
from pdefrf.builders.structures.names import Assembly

logger = logging.getLogger(__name__)

# Limit: the default mesh has this many elastic eigenfrequencies to this relative error.
CHECKED_MODES, TOLERANCE = 10, 1e-4
# Fitted: each mesh has this many times the elements of the last along each direction. Errors fall
# by 1.5⁴ ≈ 5 where the modes are smooth, so the change between two meshes is taken as the error of
# the finer one: that holds as long as errors at least halve.
REFINEMENT = 1.5
# Limit: a mesh whose stiffness has more entries than this is not refined again.
_MOST_ENTRIES = 6_000_000
# Limit: the refinements.
_MOST_LEVELS = 8
# Fitted: at the corner of a patch, or of a clamped and a free edge, the curvature is singular. The
# first mesh shrinks there to this fraction of the structure's width. Cost only.
_FIRST_CORNER = 0.01


def corner_size(width: float, fineness: float) -> float:
    """The size of the smallest element at a singular corner.

    The error there is at worst of the first order in it (1.09 for a rigid patch), so it must shrink
    much faster than the other elements.
    """
    return _FIRST_CORNER * width / fineness**3


def settled(assemble: Callable[[float], Assembly]) -> Assembly:
    """The first of `assemble(1)`, `assemble(1.5)`, ... that agrees with the one before it."""
    coarse = _frequencies(assemble(1.0))
    for level in count(1):
        assembly = assemble(REFINEMENT**level)
        fine = _frequencies(assembly)
        change = np.abs(coarse / fine[: len(coarse)] - 1).max()
        if change <= TOLERANCE:
            break
        if level == _MOST_LEVELS or assembly[0].stiffness.nnz > _MOST_ENTRIES:
            logger.warning(
                "the lowest eigenfrequencies of the structure may be off by up to %.0e: so much "
                "did they change on the last refinement, to %d coordinates",
                change,
                assembly[0].size,
            )
            break
        coarse = fine
    return assembly


def _frequencies(assembly: Assembly) -> Array:
    # `lowest` gives seven more than it is asked for, and at most six are rigid.
    values, _ = Pencil(assembly[0]).lowest(CHECKED_MODES - 1)
    return np.sqrt(values[values > 0][:CHECKED_MODES])
