"""One ring solved twice: as it is, and cut in two with twice the sectors.

The difference estimates the error of the coarse solution. The fine one is kept, so the estimate is
on the safe side. If it is not good enough, each half can serve as the next coarse solution.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyvander

from pdefrf.base.arrays import Array
from pdefrf.model.balance import Outcome
from pdefrf.numerics.waveform import COSINE
from pdefrf.pde.adaptive.thresholds import CACHED_WEIGHTS, RADIAL_LEAK
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.observables import Observables, between_radial_nodes, radial_nodes
from pdefrf.pde.rings.sector import Shape
from pdefrf.pde.rings.solver import RingSolver

# Derived: errors are judged by the entries of a summary up to the first harmonic's cosine.
LEADING = COSINE + 1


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
        """The profile of the halves, with shape (rings, 2, observables, radial nodes, summary)."""
        profile = self.observables.profile(self.halves)
        return profile.reshape(-1, 2, *profile.shape[1:])

    @cached_property
    def differences(self) -> Array:
        """`compare` of the profiles: (2 parts, rings, 2 halves, observables, LEADING)."""
        coarse, halves = self.coarse_profile[..., :LEADING], self.profile[..., :LEADING]
        return compare(self.coarse.sector.shape, coarse, halves)

    @cached_property
    def output_differences(self) -> Array:
        """The same for the outputs alone, with all entries of their summaries."""
        outputs = self.observables.outputs
        coarse, halves = self.coarse_profile[:, outputs], self.profile[:, :, outputs]
        higher = compare(self.coarse.sector.shape, coarse[..., LEADING:], halves[..., LEADING:])
        return np.concatenate([self.differences[..., outputs, :], higher], axis=-1)


def solve_two_levels(
    solver: RingSolver, coarse: Batch, general: bool
) -> tuple[TwoLevelSolution, Array]:
    """Solve the halves of solved rings. Returns the rings that succeed, and each ring's Outcome."""
    arguments = replace(coarse, fields=coarse.fields[:, solver.observables.arguments])
    halves, outcomes = solver.solve(arguments.halved(), general)
    outcomes = outcomes.reshape(-1, 2).max(axis=1)
    if outcomes.any():
        is_solved = outcomes == Outcome.SOLVED
        coarse, halves = coarse.take(is_solved), halves.take(np.repeat(is_solved, 2))
    return TwoLevelSolution(solver.observables, coarse, halves), outcomes


def compare(shape: Shape, coarse: Array, halves: Array) -> Array:
    """The largest difference across each half: the part due to angle, then that due to radius.

    The largest is taken because two solutions can cross by chance at any one amplitude. Of the two
    splits that `_weights` offers, the one with the smaller angular part counts.

    Args:
        coarse: Values over the amplitude, with shape (rings, observables, radial nodes, entries).
        halves: The same, with an axis for the two halves after the rings.
    """
    both = np.concatenate([halves[:, 0], halves[:, 1], coarse], axis=2)
    parts = np.tensordot(_weights(shape.span, shape.degree), both, axes=(-1, 2))
    fitted, interpolated = np.abs(parts, out=parts).max(axis=3).swapaxes(2, 3)
    angular, radial = np.where(fitted[0] <= interpolated[0], fitted, interpolated)
    leak = np.minimum(angular, RADIAL_LEAK * radial)
    return np.stack([angular - leak, radial + leak])


@lru_cache(maxsize=CACHED_WEIGHTS)
def _weights(span: float, degree: int) -> Array:
    """Matrices that split fine − coarse into an angular part q − coarse and a radial one, fine − q.

    Here q is the polynomial in the radius that the whole ring would hold if it had unlimited
    sectors, so that only a cut can remove fine − q. There are two candidates for q:

    - the least-squares fit of the fine field, which is right where the elements limit the accuracy;
    - the interpolant of the fine values at the whole ring's radial nodes, which is right where
      interpolation between those nodes limits it, as for a peak whose phase moves with the radius.

    The shape is (2 candidates, 2 parts, 2 halves, sample radii, nodes). The last axis takes values
    at the radial nodes of the inner half, the outer half and the whole ring, in that order.
    """
    inner, own = 2.0**-span, np.array(radial_nodes(degree))
    edges = np.array([inner, inner**0.5, 1.0])

    def in_both_halves(fractions: Array) -> tuple[Array, Array, Array]:
        """The radii, their fractions across the whole ring, and the map to fine values there."""
        radii = np.ravel(edges[:2, None] + np.diff(edges)[:, None] * fractions)
        values = np.kron(np.eye(2, 3), between_radial_nodes(degree, fractions))
        return radii[:, None], (radii - inner) / (1 - inner), values

    # The fit is of the field, radius × value, in the L² norm with the area element r dr.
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
    to_samples, coarse = between_radial_nodes(degree, across), np.kron([0, 0, 1], np.eye(len(own)))
    parts = [
        [to_samples @ (best - coarse), halves - to_samples @ best]
        for best in (fitted, interpolated)
    ]
    return np.reshape(parts, (2, 2, 2, -1, 3 * len(own)))
