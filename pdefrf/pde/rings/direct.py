"""The general path on one ring, with an LU that follows its sectors.

Where a slope varies by orders of magnitude round a ring, as in friction or at a stop, the mean
slope is no preconditioner. Then Newton's matrix of all states is factorised. Each sector's inside
is eliminated first, which leaves equations in its near edge e[s] and its far edge e[s + 1]:

    S₁₁ e[s] + S₁₂ e[s + 1] + λ[s]     = r₁[s]
    S₂₁ e[s] + S₂₂ e[s + 1] − λ[s + 1] = r₂[s]

The flux λ passes a far edge's share on to the next sector, and makes the matrix a `CyclicLU`'s.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.excitation import on_disk
from pdefrf.model.linear_part import ROUNDING
from pdefrf.numerics import native
from pdefrf.numerics.cyclic import CyclicLU
from pdefrf.numerics.newton import damped_newton
from pdefrf.numerics.samples import following, largest_entries, peak
from pdefrf.numerics.scaling import state_scales
from pdefrf.pde.rings.pencil import assembled
from pdefrf.pde.rings.sector import Sector, Shape, sector_of
from pdefrf.pde.rings.thresholds import (
    CACHED_SECTORS,
    DIRECT_PATIENCE,
    FULL_STEP_PATIENCE,
    MAX_DIRECT_ENTRIES,
    MAX_ROW_CHANGE,
)


def fits_in_memory(sector: Sector, states: int) -> bool:
    """Whether the factors do: a closed sector's matrix, and six blocks of both its edges."""
    nodes_squared = (sector.size + sector.edge) ** 2 + 6 * (2 * sector.edge) ** 2
    return sector.kept * nodes_squared * states**2 <= MAX_DIRECT_ENTRIES


def solve_directly(
    dynamics: Dynamics,
    sector: Sector,
    omega: float,
    amplitude: float,
    start: Array,
    accuracy: float,
) -> Array | None:
    """The states' deviations (states, sectors, nodes), or None if Newton's method fails.

    At a stiff kink SUPG's equations can have no solution, whereas Galerkin's are monotone if the
    model is. Full steps then soon find the points in contact, where damped ones stall.
    """
    w1, w2 = amplitude * sector.generator
    u = on_disk(dynamics.excitation, w1, w2, omega)
    u, x = (np.moveaxis(values, 0, -1).reshape(-1, len(values)) for values in (u, start))
    unknowns = np.hstack([x, dynamics.rates.arguments(x, u)])
    attempts = (DIRECT_PATIENCE, 1.0), (FULL_STEP_PATIENCE, 0.0)
    with np.errstate(all="ignore"):
        for patience, upwinding in attempts if dynamics.rates.is_kinked else attempts[:1]:
            ring = _Ring(dynamics, sector, omega, amplitude, *_matrices(sector.shape, upwinding))
            if root := damped_newton(partial(_linearised, ring), unknowns, accuracy, patience):
                return root.x[:, : dynamics.size].T.reshape(start.shape)
    return None


@lru_cache(maxsize=CACHED_SECTORS)
def _matrices(shape: Shape, upwinding: float) -> tuple[Array, ...]:
    transport, load, at_quadrature = assembled(sector_of(shape), upwinding)
    size = np.abs(transport).max()
    return transport / size, load / size, at_quadrature.T.copy()


@dataclass(frozen=True)
class _Ring:
    """ω D x = ∫ f ψ. Fields have a row for each node, or else the shape (sectors, points, columns).

    The unknowns are the states and then the arguments z. Newton's next iterate depends only on z,
    since the equations are otherwise linear in the states, so z alone judges its steps.
    """

    dynamics: Dynamics
    sector: Sector
    omega: float
    amplitude: float
    transport: Array
    load: Array
    at_quadrature: Array

    def closed(self, fields: Array) -> Array:
        sector = self.sector
        own = fields.reshape(sector.kept, sector.size, -1)
        return np.concatenate([own, self.next_edges(own[:, : sector.edge])], axis=1)

    def next_edges(self, edges: Array) -> Array:
        far = following(edges)
        far[-1] *= -1 if self.sector.shape.odd else 1
        return far

    def at_points(self, closed: Array) -> Array:
        """With shape (sectors, quadrature points, columns)."""
        return native.product(closed.mT, self.at_quadrature.T).mT

    @cached_property
    def inputs(self) -> Array:
        """At the quadrature points themselves, so that a jump between sectors stays sharp."""
        w = self.at_points(self.closed(np.moveaxis(self.sector.generator, 0, -1)))
        w1, w2 = self.amplitude * np.moveaxis(w, -1, 0)
        return np.moveaxis(on_disk(self.dynamics.excitation, w1, w2, self.omega), 0, -1).copy()

    def loads(self, unknowns: Array) -> Array:
        """Each closed sector's share of ∫ f ψ − ω D x."""
        rates, rest = self.dynamics.rates, self.dynamics.equilibrium
        x = self.closed(unknowns[:, : len(rest)])
        f = rates(self.at_points(x) + rest, self.inputs).mT - rates(rest)[:, None]
        return (
            native.product(f, self.load) - native.product(x.mT, self.omega * self.transport.T)
        ).mT

    def jacobians(self, unknowns: Array) -> Array:
        rates, rest = self.dynamics.rates, self.dynamics.equilibrium
        x = self.at_points(self.closed(unknowns[:, : len(rest)])) + rest
        return rates.finite_jacobian(x, self.inputs).reshape(-1, len(rest), len(rest))


def _linearised(ring: _Ring, unknowns: Array) -> "_Linearised | None":
    return _Linearised(ring, unknowns) if np.isfinite(unknowns).all() else None


class _Linearised:
    def __init__(self, ring: _Ring, unknowns: Array) -> None:
        sector, n = ring.sector, ring.dynamics.size
        self._ring, self._jacobians = ring, ring.jacobians(unknowns)
        largest = largest_entries(self._jacobians)
        self._scales = scales = state_scales(peak(unknowns[:, :n]), largest, ring.omega)
        # The time in which the flow passes from one node to the next.
        self._step = sector.angle / (sector.shape.degree * ring.omega)
        self._rows = 1 / (ring.omega * (scales + self._step * largest @ scales))
        self._factors, self._pivots, here, ahead = native.sector_factors(
            *(ring.omega * ring.transport, ring.load, ring.at_quadrature),
            self._jacobians.reshape(sector.kept, -1, n, n),
            *(self._rows, scales, sector.edge, sector.shape.odd),
        )
        self._edges = CyclicLU(here, ahead)

    def newton_step(self, x: Array) -> Array:
        ring, edge, inside = self._ring, self._ring.sector.edge, self._pivots.shape[1]
        loads = native.sector_loads(self._factors, self._pivots, ring.loads(x) * self._rows, edge)
        near = self._edges.solve(loads[:, inside:])[:, : edge * len(self._scales)]
        known = np.hstack([loads[:, :inside], near, ring.next_edges(near)])
        insides = native.sector_insides(self._factors, known, inside)
        step = np.hstack([near, insides]).reshape(len(x), -1) * self._scales
        return np.hstack([step, ring.dynamics.rates.arguments(step)])

    def weights(self, x: Array, step: Array, accuracy: float) -> Array:
        dynamics, n = self._ring.dynamics, len(self._scales)
        terms = dynamics.rates.argument_sizes(self._scales + np.abs(dynamics.equilibrium))
        sizes = np.maximum(peak(x), peak(step))[n:] + ROUNDING * terms / accuracy + TINY
        return np.append(np.zeros(n), 1 / sizes)

    def holds_at(self, x: Array) -> bool:
        """If x has left a stiff stop, the old matrix gives short steps that hide the error of x."""
        now = self._ring.jacobians(x)
        change = native.box_row_change(self._jacobians, now, self._scales, self._step)
        return bool(change <= MAX_ROW_CHANGE)
