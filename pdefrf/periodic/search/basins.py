"""Which starts lead to which steady state, by simple cell mapping (Hsu 1987; Fey 1992, §7.1).

The plane is cut into cells, and each is mapped to the cell that its centre reaches some periods
later. Following that map, every cell ends in a cycle of cells. Rounding to cells makes cycles that
the system does not have, so each cycle is named only after a true simulation from one of its cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pdefrf.base.arrays import Array
from pdefrf.base.progress import Progress
from pdefrf.base.threads import in_order
from pdefrf.periodic.attractors.stroboscope import angle_states
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.search.starts import Motions

# Derived: the labels of cells that reach no steady state, below those of any that do.
ESCAPES, UNDECIDED = -1, -2
# Fitted (error): the periods in one step of the map. With more, rounding to a cell matters less.
_STEP = 12
# Limit: the steps for which motions outside the region are followed. One that is this many times
# the region's size away has escaped.
_MOST_STEPS, _FAR = 40, 1e6
# Fitted (verdict): the periods that the motion from a cycle is given to settle, and to be watched.
_SETTLING, _WATCHED = 512, 256
# Limit: the longest period that is recognised.
_LONGEST = 32
# Fitted (verdict): a motion repeats if it returns to this share of a cell. Two are the same if they
# come within the second share of the region.
_RETURN, _SAME = 0.05, 0.01
# Fitted (cost): the cells that are integrated in one call.
_BATCH = 256


class CellMap(NamedTuple):
    """Attributes:
    centres: Those of the cells along each of the two states.
    labels: For each cell, the index of its steady state, or ESCAPES or UNDECIDED.
    sections: For each steady state, its Poincaré section (points, 2).
    periods: For each, the number of periods of the input in one of its own, or 0.
    """

    centres: Array
    labels: Array
    sections: list[Array]
    periods: list[int]


def cell_map(problem: OrbitProblem, corners: Array, cells: int, progress: Progress) -> CellMap:
    """For the region between two corners, with so many cells along each side."""
    low, width = corners[0], (corners[1] - corners[0]) / cells
    angles = angle_states(problem, corners.mean(axis=0))

    def moved(starts: Array, periods: Array) -> Array:
        parts = np.array_split(starts, -(-len(starts) // _BATCH))
        x = np.vstack(
            list(in_order(lambda part: Motions(problem, corners).at(part, periods), parts))
        )
        return np.where(angles, low + (x - low) % (2 * np.pi), x)

    known: dict[tuple[int, ...], int] = {}
    known |= {(i, j): i * cells + j for i in range(cells) for j in range(cells)}
    images: list[int] = []
    for step in range(_MOST_STEPS):
        if not len(new := np.array(list(known)[len(images) :])):
            break
        ends = np.floor((moved(low + (new + 1 / 2) * width, np.array([_STEP]))[:, 0] - low) / width)
        for end in ends.tolist():
            is_near = all(abs(index) < _FAR * cells for index in end)
            images.append(
                known.setdefault(tuple(map(int, end)), len(known)) if is_near else ESCAPES
            )
        progress(1 - 1 / (step + 2))
    # The two sinks come last, where their negative labels index them.
    follows = np.array([*images, *[UNDECIDED] * (len(known) - len(images)), UNDECIDED, ESCAPES])
    follows %= len(follows)
    least = np.arange(len(follows))
    for _ in range(len(follows).bit_length()):
        least, follows = np.minimum(least, least[follows]), follows[follows]
    cycles, of_cell = np.unique(least[follows][: cells**2], return_inverse=True)
    names, is_cell = cycles - len(follows), cycles < len(known)
    found = CellMap(low[:, None] + np.outer(width, np.arange(cells) + 1 / 2), of_cell, [], [])
    if is_cell.any():
        starts = low + (np.array(list(known))[cycles[is_cell]] + 1 / 2) * width
        sections = moved(starts, _SETTLING + np.arange(_WATCHED, dtype=float))
        turn = np.where(angles, 2 * np.pi, 0.0)
        names[is_cell] = [_named(found, section, width, turn) for section in sections]
    return found._replace(labels=names[of_cell].reshape(cells, cells))


def _named(found: CellMap, section: Array, width: Array, turn: Array) -> int:
    """The index of a motion among the steady states, to which it is added if it is new."""
    if not np.isfinite(section).all():
        return ESCAPES
    size = width * found.centres.shape[1]
    # A motion that still moves outwards, or inwards, is no steady state yet.
    early, late = (np.ptp(half / size, axis=0).max() for half in np.split(section, 2))
    gaps = np.abs(section[-2::-1][:_LONGEST] - section[-1])
    repeats = np.all(np.minimum(gaps, np.abs(turn - gaps)) < _RETURN * width, axis=1)
    period = int(repeats.argmax()) + 1 if repeats.any() else 0
    if not (period or early / 2 < late < 2 * early):
        return UNDECIDED
    points = section[-period:]
    for index, (other, own) in enumerate(zip(found.sections, found.periods, strict=True)):
        if own == period and KDTree(other / size).query(points / size)[0].min() < _SAME:
            return index
    found.sections.append(points)
    found.periods.append(period)
    return len(found.periods) - 1
