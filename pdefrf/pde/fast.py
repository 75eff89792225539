"""The fast path: the discrete equations of the general path, with the linear part eliminated.

Only the arguments z of the nonlinearities remain as unknowns. With each ring's mean slope K moved
into the linear part, whose transfer function is then G_K, they solve

    F(z) = z − z_K − G_K(ωμ) M⁻¹ ∫ (g(z) − K z) ψ = 0,

where z_K is the linear response with that slope. The Jacobian of F is close to the identity, so a
few Krylov steps give each Newton step.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdefrf.arrays import Array
from pdefrf.pde.batch import Batch, Outcome
from pdefrf.pde.krylov import norms, solve_each
from pdefrf.pde.linear_part import ROUNDING, LinearPart
from pdefrf.pde.pencil import Pencil, pencil_of
from pdefrf.pde.snes import PetscOptions, run_steps

_NEWTON_STEPS = 20
_KRYLOV_STEPS = 50
_BACKTRACKS = 6
_CACHED_ENTRIES = 8_000_000
_UNFINISHED = -1


class FastPath:
    """Solves batches of rings of one system to a relative accuracy."""

    def __init__(self, linear: LinearPart, accuracy: float, options: PetscOptions) -> None:
        self.linear, self.accuracy, self.options = linear, accuracy, options
        self._transfers: dict[Any, Array] = {}
        self._cached_entries = 0

    def solve(self, start: Batch) -> tuple[Batch, Array]:
        """All signals on each ring, and each ring's Outcome."""
        linear, sector = self.linear, start.sector
        fundamental = linear.fundamental(start.omega)
        fields = sector.harmonic(fundamental[..., 0] * start.amplitude[:, None])
        if not linear.rates.active.any():
            return replace(start, fields=fields), np.full(len(start), Outcome.SOLVED)
        pencil = pencil_of(sector.shape)
        transfer = np.array([self._transfer(pencil, omega) for omega in start.omega.tolist()])
        q, noise = linear.arguments, linear.noise(start.omega, start.amplitude)
        with np.errstate(all="ignore"):
            rings = _Rings(
                linear, pencil, transfer[:, :q], fundamental[:, :q], start.amplitude, noise[:, :q]
            )
            newton = _Newton(rings, start.fields, self.accuracy)
            run_steps(newton, {"snes_max_it": _NEWTON_STEPS, **self.options})
            fields[:, :q] = newton.z
            fields[:, q:] += rings.response(transfer[:, q:], newton.z)
        outcome = np.where(newton.outcome == _UNFINISHED, Outcome.DIVERGED, newton.outcome)
        return replace(start, fields=fields), outcome

    def _transfer(self, pencil: Pencil, omega: float) -> Array:
        if (key := (pencil.sector.shape, omega)) not in self._transfers:
            if self._cached_entries > _CACHED_ENTRIES:
                self._transfers, self._cached_entries = {}, 0
            self._transfers[key] = self.linear.transfer(omega, pencil.eigenvalues)
            self._cached_entries += self._transfers[key].size
        return self._transfers[key]


def _apply(transfer: Array, modes: Array) -> Array:
    """(rings, signals, g, modes) times (rings, g, modes)."""
    if modes.shape[1] == 1:
        return transfer[:, :, 0] * modes
    return np.einsum("rsgm,rgm->rsm", transfer, modes)


def _feed_back(loop: Array, right: Array) -> Array:
    """(I − loop)⁻¹ right, for matrices on axes 1 and 2."""
    if loop.shape[1] == 1:
        return right / (1 - loop)
    matrices = np.eye(loop.shape[1]) - np.nan_to_num(np.moveaxis(loop, (1, 2), (-2, -1)))
    right = np.moveaxis(right, (1, 2), (-2, -1))
    try:
        solution = np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        solution = np.linalg.pinv(matrices) @ right
    return np.ascontiguousarray(np.moveaxis(solution, (-2, -1), (1, 2)))


@dataclass(frozen=True)
class _Rings:
    """The equations of a batch, before a mean slope is chosen."""

    linear: LinearPart
    pencil: Pencil
    transfer: Array
    fundamental: Array
    amplitude: Array
    noise: Array

    def absolute(self, samples: Array) -> list[Array]:
        return [samples[:, j] + z if z else samples[:, j] for j, z in enumerate(self.linear.rest)]

    def slopes(self, samples: Array) -> dict[tuple[int, int], Array]:
        terms = self.linear.rates.slope_terms(self.absolute(samples))
        return {entry: np.broadcast_to(s, samples[:, 0].shape) for entry, s in terms.items()}

    def remainder(self, samples: Array, slopes: Array) -> Array:
        """g(z) − g(z₀) − K (z − z₀) at the quadrature points, with one K for each ring."""
        linear = self.linear
        remainder = np.empty((len(samples), len(linear.rest_g), *samples.shape[2:]))
        for i, g in enumerate(linear.rates.g_terms(self.absolute(samples))):
            np.subtract(g, linear.rest_g[i], out=remainder[:, i])
        for i, j in linear.rates.symbolic.slopes[0]:
            remainder[:, i] -= slopes[:, i, j, None, None] * samples[:, j]
        return remainder

    def response(self, transfer: Array, z: Array) -> Array:
        """What the nonlinearities add to the linear response of other signals."""
        pencil = self.pencil
        modes = pencil.project(self.remainder(pencil.at_quadrature(z), self.linear.slopes[None]))
        response = _apply(transfer, modes)
        if modes.shape[1] > 1:
            # Equal nonlinearities can cancel exactly, and what is left of them is no signal.
            terms = _apply(np.abs(transfer), np.abs(modes)).max(axis=2)
            response[np.abs(response).max(axis=2) < 100 * ROUNDING * terms] = 0
        return pencil.to_nodes(response)


@dataclass(frozen=True)
class _Jacobian:
    """The derivative of F for some rings, on scaled and flattened fields."""

    pencil: Pencil
    transfer: Array
    slopes: dict[tuple[int, int], Array]

    def __call__(self, vectors: Array) -> Array:
        sector = self.pencil.sector
        samples = self.pencil.at_quadrature(
            vectors.reshape(len(vectors), -1, sector.kept, sector.size)
        )
        if self.transfer.shape[1:3] == (1, 1):
            change = np.multiply(samples, self.slopes[0, 0][:, None], out=samples)
        else:
            change = np.zeros((len(vectors), self.transfer.shape[2], *samples.shape[2:]))
            for (i, j), slope in self.slopes.items():
                change[:, i] += slope * samples[:, j]
        response = self.pencil.to_nodes(_apply(self.transfer, self.pencil.project(change)))
        return vectors - response.reshape(vectors.shape)

    def take(self, rows: Array) -> "_Jacobian":
        slopes = {entry: slope[rows] for entry, slope in self.slopes.items()}
        return _Jacobian(self.pencil, self.transfer[rows], slopes)


class _Newton:
    """Damped Newton-Krylov steps, for SNES to drive. Each ring has its own damping and its own end.

    Residuals are scaled by the size of their argument on their ring.
    """

    def __init__(self, rings: _Rings, start: Array, accuracy: float) -> None:
        self._rings, self._accuracy = rings, accuracy
        count = len(start)
        self.z, self.residual = start.copy(), np.zeros(start.shape)
        self.outcome = np.full(count, _UNFINISHED)
        self._samples = rings.pencil.at_quadrature(self.z)
        self._mean_slopes = np.zeros((count, *rings.linear.slopes.shape))
        self._transfer = np.empty_like(rings.transfer)
        self._linear_response = np.empty_like(self.z)
        self._scale = np.empty((*start.shape[:2], 1, 1))
        self._goal, self._norm = np.empty(count), np.empty(count)
        self._is_first_step = True
        self._precondition(np.arange(count))

    @property
    def finished(self) -> bool:
        return not np.any(self.outcome == _UNFINISHED)

    def step(self) -> None:
        active = np.flatnonzero(self.outcome == _UNFINISHED)
        norm, scale = self._norm[active], self._scale[active]
        forcing = np.clip(np.maximum(norm, 0.3 * self._goal[active] / norm), 1e-4, 0.1)
        right = self.residual[active].reshape(len(active), -1)
        root = np.sqrt(right.shape[1])
        step, left = solve_each(self._jacobian(active), right, forcing * norm * root, _KRYLOV_STEPS)
        length = norms(step) / root
        stalled = ~(left <= 0.5 * norm * root)
        if self._is_first_step:
            self.outcome[active[stalled]] = Outcome.ILL_SUITED
            self._is_first_step = False
        else:
            self.outcome[active[stalled]] = Outcome.DIVERGED
        step = step.reshape(-1, *self.z.shape[1:]) * scale
        self._search(active[~stalled], step[~stalled])

        # Where rounding stops all progress, a step this small still shows a good solution.
        self.outcome[
            active[~stalled & (length <= 10 * self._goal[active]) & (self.outcome[active] > 0)]
        ] = Outcome.SOLVED
        # Near a fold a small residual hides a large error; the last step shows by how much.
        error = self._norm[active] * np.maximum(1.0, length / norm)
        going = self.outcome[active] == _UNFINISHED
        done = going & (error <= self._goal[active]) & (length < 0.5)
        self.outcome[active[done]] = Outcome.SOLVED
        if len(moved := active[going & ~done & (length > 0.1)]):
            self._precondition(moved)

    def _search(self, rings: Array, step: Array) -> None:
        """Take as much of each step as lowers the residual."""
        undefined = np.zeros(len(rings), dtype=bool)
        for attempt in range(_BACKTRACKS):
            if not len(rings):
                return
            z = self.z[rings] - step
            samples = self._rings.pencil.at_quadrature(z)
            residual = self._residual(rings, z, samples) / self._scale[rings]
            norm = _rms(residual)
            better = norm <= np.maximum((1 - 1e-3 / 4**attempt) * self._norm[rings], 1e-15)
            taken = rings[better]
            self.z[taken], self._samples[taken] = z[better], samples[better]
            self.residual[taken], self._norm[taken] = residual[better], norm[better]
            undefined = (undefined | np.isnan(norm))[~better]
            rings, step = rings[~better], step[~better] * 0.3
        self.outcome[rings] = np.where(undefined, Outcome.UNDEFINED, Outcome.DIVERGED)

    def _residual(self, rings: Array, z: Array, samples: Array) -> Array:
        pencil = self._rings.pencil
        modes = pencil.project(self._rings.remainder(samples, self._mean_slopes[rings]))
        response = pencil.to_nodes(_apply(self._transfer[rings], modes))
        return z - self._linear_response[rings] - response

    def _jacobian(self, rings: Array) -> _Jacobian:
        scale, mean = self._scale[rings], self._mean_slopes[rings]
        slopes = {
            (i, j): (slope - mean[:, i, j, None, None]) * scale[:, j]
            for (i, j), slope in self._rings.slopes(self._samples[rings]).items()
        }
        for slope in slopes.values():
            slope[np.isnan(slope)] = 0.0
        return _Jacobian(self._rings.pencil, self._transfer[rings] / scale, slopes)

    def _precondition(self, rings: Array) -> None:
        """Move the present mean slope into the linear part, and measure the residual anew."""
        equations, z, samples = self._rings, self.z[rings], self._samples[rings]
        for (i, j), slope in equations.slopes(samples).items():
            self._mean_slopes[rings, i, j] = np.nan_to_num(
                slope.mean(axis=(1, 2)), posinf=0, neginf=0
            )
        change = self._mean_slopes[rings] - equations.linear.slopes
        transfer, fundamental = equations.transfer[rings], equations.fundamental[rings]
        loop = change.mT[:, None] @ transfer if change[0].size > 1 else change[..., None] * transfer
        self._transfer[rings] = _feed_back(loop, transfer)
        phasors = _feed_back(fundamental[..., 1:] @ change, fundamental[..., :1])[..., 0]
        self._linear_response[rings] = equations.pencil.sector.harmonic(
            phasors * equations.amplitude[rings, None]
        )

        residual = self._residual(rings, z, samples)
        size = np.abs(z).max(axis=(2, 3))
        size = np.where(size > 0, size, np.abs(residual).max(axis=(2, 3)))
        # The other signals follow from g(z), which multiplies an error in z by the loop gain.
        loop_gain = np.abs(np.einsum("riim->rim", loop)).max(axis=(1, 2))
        goal = np.maximum(self._accuracy / np.maximum(1.0, loop_gain), ROUNDING)
        scale = np.maximum(size, equations.noise[rings] / self._accuracy)
        self._scale[rings, :, 0, 0] = np.where(scale > 0, scale, 1.0)
        self.residual[rings] = residual = residual / self._scale[rings]
        self._goal[rings], self._norm[rings] = goal, (norm := _rms(residual))
        self.outcome[rings[norm <= np.maximum(1e-4 * goal, ROUNDING)]] = Outcome.SOLVED
        self.outcome[rings[~np.isfinite(norm)]] = Outcome.UNDEFINED
        # SNES would stop the whole batch at one such ring.
        self.residual[rings[~np.isfinite(norm)]] = 0.0


def _rms(fields: Array) -> Array:
    flat = fields.reshape(len(fields), -1)
    return norms(flat) / np.sqrt(flat.shape[1])
