"""The adjoint of a ring's finite-element equations.

A ring solves ω D X = Q f(P X, u; p). For a number J(X, p), let Λ solve the transposed, linearised
equations

    ω Dᵀ Λ − Pᵀ (∂f/∂x)ᵀ Qᵀ Λ = ∂J/∂X.

Then dJ/dp = ∂J/∂p + (Qᵀ Λ) · ∂f/∂p, for every parameter at once. X is the state itself, not its
deviation from rest, and a ring has no boundary condition, so a moving equilibrium needs no term.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.excitation import on_disk
from pdefrf.model.sensitivity import Sensitivity
from pdefrf.model.split import Split
from pdefrf.numerics.resolvent import Resolvent
from pdefrf.numerics.scaling import balancing
from pdefrf.numerics.waveform import phases
from pdefrf.pde.adaptive.sequence import SolvedRing
from pdefrf.pde.rings.observables import between_radial_nodes
from pdefrf.pde.rings.sector import sector_of
from pdefrf.pde.rings.transposed import Transposed, transposed_of

# Limit: the steps in a cycle of GMRES, and the cycles, before sparse LU takes over.
_KRYLOV_STEPS, _KRYLOV_CYCLES = 60, 2

Seed = Callable[[Array, int], Array]
"""A gain's derivative in each sample of one period of y / a, given the cycles of ω in that."""


class RingAdjoint:
    """Derivatives of the gains of a system with one output, on one solved ring.

    The ring's fields must begin with the nonlinearities' arguments, followed by the states.
    """

    def __init__(self, dynamics: Dynamics, omega: float, ring: SolvedRing, accuracy: float) -> None:
        self._dynamics, self._omega, self._ring = dynamics, omega, ring
        transposed = self._transposed = transposed_of(ring.shape)
        f, q = dynamics.rates, dynamics.rates.argument_count
        fields = sector_of(ring.shape).whole(ring.fields[: q + dynamics.size])
        self._deviations = transposed.sector.closed(fields[q:])
        rest = np.r_[f.arguments(dynamics.equilibrium), dynamics.equilibrium]
        arguments, self._states = np.split(
            transposed.at_quadrature(fields) + rest[:, None, None], [q]
        )
        w1, w2 = ring.outer * transposed.at_quadrature(transposed.sector.generator)
        self._u = on_disk(dynamics.excitation, w1, w2, omega)
        self._polar = np.arctan2(w1, w2), np.hypot(w1, w2)
        if not dynamics.excitation.is_harmonic:
            arguments = arguments + np.tensordot(f.matrices.D, self._u, 1)
        slopes = {
            entry: _defined(np.broadcast_to(slope, w1.shape))
            for entry, slope in f.pointwise.slopes(arguments).items()
            if f.active[entry[0]]
        }
        self._equations = AdjointEquations(dynamics, omega, transposed, slopes, accuracy)

    def gradient(
        self, seed: Seed, amplitudes: Array, factors: Array, names: Sequence[str]
    ) -> Array:
        """The derivatives of Σ factor × gain over circles in this ring, from one linear solve.

        A second row holds their scales: what they would be if nothing cancelled over the period.
        """
        dynamics, transposed, ring = self._dynamics, self._transposed, self._ring
        of_output = Sensitivity(dynamics.outputs, names)
        of_rates = Sensitivity(dynamics.rates, names)
        direct, loads = np.zeros((2, len(names))), np.zeros_like(self._deviations)
        places = between_radial_nodes(ring.shape.degree, ring.fractions(amplitudes))
        for amplitude, factor, place in zip(amplitudes, factors, places, strict=True):
            sampler = np.tensordot(place, transposed.circles, axes=1)
            x = (self._deviations @ sampler).reshape(dynamics.size, -1).T + dynamics.equilibrium
            u = dynamics.inputs(len(x), amplitude, self._omega)
            y = dynamics.outputs(x, u)[:, 0] / amplitude
            by_sample = seed(y, dynamics.excitation.cycles) * factor / amplitude
            direct += of_output.weighted(by_sample[None], x.T, u.T)
            at = phases(len(x)), amplitude
            direct += self._through_inputs(dynamics.outputs, by_sample[None], x.T, u.T, at, names)
            by_state = by_sample * _defined(dynamics.outputs.jacobian(x, u)[:, 0].T)
            loads += by_state.reshape(*loads.shape[:2], -1) @ sampler.T
        weights = transposed.weights(self._equations.solve(loads))
        if dynamics.rates.delays:
            direct += self._through_delays(weights, names)
        points = weights, self._states, self._u
        direct += self._through_inputs(dynamics.rates, *points, self._polar, names)
        return direct + of_rates.weighted(*points)

    def _through_delays(self, weights: Array, names: Sequence[str]) -> Array:
        """−Λ · r v' dτ/dp, since a delay's row reads r (w(t + τ) − w) = r (v − w)."""
        dynamics, transposed = self._dynamics, self._transposed
        delays = dynamics.rates.delays
        assert delays is not None
        A, B, *_ = dynamics.rates.matrices
        rows = np.c_[A, B][delays.rows]
        rows[np.arange(len(rows)), delays.rows] = 0.0
        moves = self._states - dynamics.equilibrium[:, None, None]
        signals = np.tensordot(rows, [*moves, *self._u], 1)
        # The transpose of d/dt acts on Λ in its modes.
        modes = transposed.to_modes(transposed.loads(weights[delays.rows]))
        rates = transposed.to_nodes(self._omega * transposed.eigenvalues * modes)
        terms = -transposed.weights(rates) * signals
        times = np.array([dynamics.delay_slopes(name) for name in names]).reshape(-1, len(rows))
        return np.array([times @ terms.sum((1, 2)), np.abs(times) @ np.abs(terms).sum((1, 2))])

    def _through_inputs(
        self,
        f: Split,
        weights: Array,
        x: Array,
        u: Array,
        at: tuple[Array, Any],
        names: Sequence[str],
    ) -> Array:
        """As `Sensitivity.weighted`, for (∂f/∂u) ∂u/∂p at these phases and amplitudes."""
        total, by_input = np.zeros((2, len(names))), None
        for index, name in enumerate(names):
            change = self._dynamics.excitation.derivative(name, *at, self._omega)
            if change is None:
                continue
            if by_input is None:
                slopes = _defined(f.input_jacobian(np.moveaxis(x, 0, -1), np.moveaxis(u, 0, -1)))
                by_input = np.einsum("i...,...ij->...j", weights, slopes)
            total[:, index] = np.sum(by_input * change), np.abs(by_input * change).sum()
        return total


class AdjointEquations:
    """The equations for Λ on one ring, given dg/dz at its quadrature points.

    As on the fast path, the linear part takes the mean slopes and is eliminated, which leaves a
    few Krylov steps on EᵀΛ. Where the slopes vary too much for that, sparse LU takes over.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        omega: float,
        transposed: Transposed,
        slopes: dict[tuple[int, int], Array],
        accuracy: float,
    ) -> None:
        f, self._plant = dynamics.rates, dynamics.plant.state_space
        self._omega, self._transposed, self._accuracy = omega, transposed, accuracy
        mean = np.zeros((f.force_count, f.argument_count))
        for entry, slope in slopes.items():
            mean[entry] = slope.mean()
        self._excess = {entry: slope - mean[entry] for entry, slope in slopes.items()}
        self._matrix = f.jacobian_with(mean).T
        if not np.isfinite(self._matrix).all():
            raise SolveError("a slope is infinite, so there is no gradient", Status.UNDEFINED)
        self._units = balancing(self._matrix)
        self._balanced = self._matrix * self._units / self._units[:, None]
        # (ωμ − Aᵀ)⁻¹ in every mode, with the mean slopes in A.
        with np.errstate(all="ignore"):
            resolvent = Resolvent(self._matrix, self._units)
            self._resolve = resolvent.refined_at(s := omega * transposed.eigenvalues)
            if delays := f.delays:
                self._resolve = delays.resolvent(self._matrix, s, self._resolve)
        self._has_delays = bool(delays)

    def solve(self, loads: Array) -> Array:
        """Λ at the nodes, for the loads ∂J/∂X of each state."""
        with np.errstate(all="ignore"):
            solution = self.by_krylov(loads)
        if solution is None and self._has_delays:
            raise SolveError("the adjoint does not converge; tune with the optimiser COBYQA")
        return self.by_lu(loads) if solution is None else solution

    def by_krylov(self, loads: Array) -> Array | None:
        """The solution, or None if the iteration does not reach it."""
        transposed, E = self._transposed, self._plant.E
        modes = self._resolve(transposed.to_modes(loads))
        if self._excess and np.isfinite(modes).all():
            if (adjoint_forces := self._iterate(transposed.to_nodes(E.T @ modes))) is None:
                return None
            modes += np.einsum(
                "jnm,jm->nm", self._through_arguments, self._on_arguments(adjoint_forces)
            )
        return transposed.to_nodes(modes) if np.isfinite(modes).all() else None

    def by_lu(self, loads: Array) -> Array:
        (_, _, E, C, _), units = self._plant, self._units
        add_up, transport, to_loads, to_weights = self._transposed.assembled()
        matrix = sparse.kron(sparse.eye_array(len(units)), self._omega * transport, format="csc")
        matrix -= sparse.kron(self._balanced, to_loads @ to_weights, format="csc")
        for (i, j), excess in self._excess.items():
            weighted = to_loads @ sparse.diags_array(excess.ravel()) @ to_weights
            matrix -= sparse.kron(np.outer(C[j] / units, E[:, i] * units), weighted, "csc")
        right = (add_up @ loads.reshape(len(units), -1).T / units).T
        try:
            solution = splu(matrix).solve(right.ravel())
        except RuntimeError:
            raise SolveError(
                "the response is not isolated, so it has no gradient", Status.FOLD
            ) from None
        return solution.reshape(*loads.shape[:2], -1) * units[:, None, None]

    def _iterate(self, start: Array) -> Array | None:
        """EᵀΛ by GMRES on (I − loop) EᵀΛ = start, where start is EᵀΛ for the mean slopes alone."""
        transfer = self._plant.E.T @ self._through_arguments

        def loop(adjoint_forces: Array) -> Array:
            modes = np.einsum("jim,jm->im", transfer, self._on_arguments(adjoint_forces))
            return self._transposed.to_nodes(modes)

        # Each nonlinearity has units of its own, so each is scaled to a size of one.
        scale = (np.abs(start) + np.abs(loop(start))).max(axis=(1, 2), keepdims=True)
        scale[scale == 0] = 1.0

        def apply(vector: Array) -> Any:
            return vector - (loop(vector.reshape(start.shape) * scale) / scale).ravel()

        solution, failed = gmres(
            LinearOperator((start.size, start.size), apply, dtype=float),
            (start / scale).ravel(),
            rtol=self._accuracy,
            restart=_KRYLOV_STEPS,
            maxiter=_KRYLOV_CYCLES,
        )
        return None if failed else solution.reshape(start.shape) * scale

    def _on_arguments(self, adjoint_forces: Array) -> Array:
        """The modes of M⁻ᵀ Pᵀ (dg/dz − mean)ᵀ Qᵀ EᵀΛ."""
        weights = self._transposed.weights(adjoint_forces)
        change = np.zeros((len(self._plant.C), *weights.shape[1:]))
        for (i, j), excess in self._excess.items():
            change[j] += excess * weights[i]
        return self._transposed.to_modes(self._transposed.loads(change))

    @cached_property
    def _through_arguments(self) -> Array:
        """Λ for a unit load on each argument: (arguments, states, modes)."""
        return np.array([self._resolve(row[:, None]) for row in self._plant.C])


def _defined(slopes: Array) -> Array:
    """The slopes with 0 for NaN, which arises as 0 × ∞ on a flat stretch, as of √max(x, 0)."""
    return np.where(np.isnan(slopes), 0.0, slopes)
