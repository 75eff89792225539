"""One ring solved twice: as it is, and cut in two with twice the sectors.

The difference is the error of the coarse solution. The fine one is kept, which errs on the safe
side, and if it is not good enough, each half is the coarse solution of the next trial.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyvander

from pdefrf.base.arrays import Array
from pdefrf.numerics.waveform import COSINE
from pdefrf.pde.rings.batch import Batch, Outcome
from pdefrf.pde.rings.observables import Observables, between_radial_nodes, radial_nodes
from pdefrf.pde.rings.sector import Shape
from pdefrf.pde.rings.solver import RingSolver

# The entries of a summary that errors are judged by.
LEADING = COSINE + 1

# A purely radial error shows in the angular part too, with about this share of its size.
_LEAK = 0.3


@dataclass(frozen=True, eq=False)
class TwoLevelSolution:
    """The rings of a batch for which both solves succeeded.

    Attributes:
        halves: Each ring's inner and outer half, one after the other.
    """

    observables: Observables
    coarse: Batch
    halves: Batch

    @cached_property
    def coarse_profile(self) -> Array:
        return self.observables.profile(self.coarse)

    @cached_property
    def profile(self) -> Array:
        """Of the halves, with shape (rings, 2, channels, stations, summary)."""
        profile = self.observables.profile(self.halves)
        return profile.reshape(-1, 2, *profile.shape[1:])

    @cached_property
    def differences(self) -> Array:
        """`compare` of the two profiles, with shape (2, rings, 2 halves, channels, LEADING)."""
        coarse, halves = self.coarse_profile[..., :LEADING], self.profile[..., :LEADING]
        return compare(self.coarse.sector.shape, coarse, halves)


def solve_two_levels(
    solver: RingSolver, coarse: Batch, general: bool
) -> tuple[TwoLevelSolution, Array]:
    """For solved rings: the trial of those whose halves can be solved, and every Outcome."""
    arguments = replace(coarse, fields=coarse.fields[:, solver.observables.arguments])
    halves, outcomes = solver.solve(arguments.halved(), general)
    outcomes = outcomes.reshape(-1, 2).max(axis=1)
    if outcomes.any():
        is_solved = outcomes == Outcome.SOLVED
        coarse, halves = coarse.take(is_solved), halves.take(np.repeat(is_solved, 2))
    return TwoLevelSolution(solver.observables, coarse, halves), outcomes


def compare(shape: Shape, coarse: Array, halves: Array) -> Array:
    """The largest difference across each half: the part due to angle, then that due to radius.

    The largest, because two solutions can cross by chance at any one amplitude. Both are given
    over the amplitude on their stations: (rings, channels, stations, entries), and the same with
    an axis for the halves after the rings.
    """
    both = np.concatenate([halves[:, 0], halves[:, 1], coarse], axis=2)
    parts = np.tensordot(_weights(shape.span, shape.degree), both, axes=(-1, 2))
    fitted, interpolated = np.abs(parts, out=parts).max(axis=3).swapaxes(2, 3)
    angular, radial = np.where(fitted[0] <= interpolated[0], fitted, interpolated)
    leak = np.minimum(angular, _LEAK * radial)
    return np.stack([angular - leak, radial + leak])


@lru_cache(maxsize=256)
def _weights(span: float, degree: int) -> Array:
    """From the stations of the halves and the whole ring to (2 views, 2 parts, 2 halves, radii).

    With any number of sectors, the whole ring could at best hold a polynomial in the radius. What
    the halves have beyond that is radial, and the rest is angular. Where the elements are the
    limit, that polynomial is the least-squares fit of the field. Where the stations are, as for a
    peak that moves, it is the interpolant.
    """
    inner, own = 2.0**-span, np.array(radial_nodes(degree))
    edges = np.array([inner, inner**0.5, 1.0])

    def in_both_halves(fractions: Array) -> tuple[Array, Array, Array]:
        """The radii, their fractions across the whole ring, and the halves' values there."""
        radii = np.ravel(edges[:2, None] + np.diff(edges)[:, None] * fractions)
        values = np.kron(np.eye(2, 3), between_radial_nodes(degree, fractions))
        return radii[:, None], (radii - inner) / (1 - inner), values

    points, weights = leggauss(len(own) + 1)
    radii, across, halves = in_both_halves((points + 1) / 2)
    root = np.sqrt(np.outer(np.diff(edges), weights).reshape(-1, 1) * radii)
    fit = np.linalg.lstsq(root * polyvander(across, degree), root * radii * halves)[0]
    own_radii = inner + (1 - inner) * own
    fitted = polyvander(own, degree) @ fit / own_radii[:, None]
    side = (own_radii > edges[1]).astype(int)
    nearby = between_radial_nodes(degree, (own_radii - edges[side]) / np.diff(edges)[side])
    interpolated = (np.eye(3)[side, :, None] * nearby[:, None]).reshape(fitted.shape)

    _, across, halves = in_both_halves(np.linspace(0, 1, 2 * degree + 3))
    spread, coarse = between_radial_nodes(degree, across), np.kron([0, 0, 1], np.eye(len(own)))
    parts = [[spread @ (best - coarse), halves - spread @ best] for best in (fitted, interpolated)]
    return np.reshape(parts, (2, 2, 2, -1, 3 * len(own)))
