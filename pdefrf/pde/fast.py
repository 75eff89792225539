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
_KRYLOV_STEPS = 40
_KRYLOV_MISSES = 2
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
        if not linear.rates.active.any():
            fields = sector.harmonic(fundamental[..., 0] * start.amplitude[:, None])
            return replace(start, fields=fields), np.full(len(start), Outcome.SOLVED)
        pencil = pencil_of(sector.shape)
        transfer = np.array([self._transfer(pencil, omega) for omega in start.omega.tolist()])
        noise = linear.noise(start.omega, start.amplitude)[:, : linear.arguments]
        rings = _Rings(linear, pencil, transfer, fundamental, start.amplitude, noise)
        with np.errstate(all="ignore"):
            newton = _Newton(rings, start.fields, self.accuracy)
            run_steps(newton, {"snes_max_it": _NEWTON_STEPS, **self.options})
            fields = newton.signals()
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


def _closed_loop(transfer: Array, slopes: Array) -> Array:
    """G (I − K G_z)⁻¹: the transfer (rings, signals, g, modes), with slopes K fed back round it."""
    _, nonlinearities, arguments = slopes.shape
    if nonlinearities == 1:
        loop = np.sum(slopes.mT[..., None] * transfer[:, :arguments], axis=1, keepdims=True)
        return transfer * np.reciprocal(1 - loop)
    by_mode = transfer.transpose(0, 3, 1, 2)
    returns = np.eye(nonlinearities) - np.nan_to_num(slopes[:, None] @ by_mode[:, :, :arguments])
    try:
        inverses = np.linalg.inv(returns)
    except np.linalg.LinAlgError:
        inverses = np.linalg.pinv(returns)
    return (by_mode @ inverses).transpose(0, 2, 3, 1)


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
        count, (nonlinearities, _) = len(start), rings.linear.slopes.shape
        self.z, self.residual = start.copy(), np.zeros(start.shape)
        self.outcome = np.full(count, _UNFINISHED)
        self._samples = rings.pencil.at_quadrature(self.z)
        self._modes = np.empty((count, nonlinearities, len(rings.pencil.eigenvalues)), complex)
        self._mean_slopes = np.zeros((count, *rings.linear.slopes.shape))
        self._transfer = np.empty_like(rings.transfer)
        self._phasors = np.empty(rings.fundamental.shape[:2], complex)
        self._scale = np.empty((*start.shape[:2], 1, 1))
        self._goal, self._norm = np.empty(count), np.empty(count)
        self._misses = np.zeros(count, int)
        self._precondition(np.arange(count))

    @property
    def finished(self) -> bool:
        return not np.any(self.outcome == _UNFINISHED)

    def signals(self) -> Array:
        """The arguments, and the other signals that the same nonlinear forces bring about."""
        pencil, q = self._rings.pencil, self.z.shape[1]
        response, phasors = _apply(self._transfer[:, q:], self._modes), self._phasors[:, q:]
        if self._modes.shape[1] > 1:
            # Equal nonlinearities can cancel exactly, and what is left of them is no signal.
            terms = _apply(np.abs(self._transfer[:, q:]), np.abs(self._modes)).max(axis=2)
            cancelled = np.abs(response).max(axis=2) < 1e3 * ROUNDING * terms
            cancelled &= self._rings.fundamental[:, q:, 0] == 0
            response[cancelled], phasors = 0, np.where(cancelled, 0, phasors)
        others = pencil.sector.harmonic(phasors) + pencil.to_nodes(response)
        return np.concatenate([self.z - self.residual * self._scale, others], axis=1)

    def step(self) -> None:
        active = np.flatnonzero(self.outcome == _UNFINISHED)
        norm, goal = self._norm[active], self._goal[active]
        right = self.residual[active].reshape(len(active), -1)
        root = np.sqrt(right.shape[1])
        forcing = np.clip(np.maximum(norm, 0.5 * goal / norm), 1e-4, 0.2) * norm * root
        step, left = solve_each(self._jacobian(active), right, forcing, _KRYLOV_STEPS)
        self._misses[active] += ~(left <= forcing)
        usable = (left <= 0.5 * norm * root) & (self._misses[active] <= _KRYLOV_MISSES)
        self.outcome[active[~usable]] = Outcome.ILL_SUITED
        length = norms(step) / root
        step = step.reshape(-1, *self.z.shape[1:]) * self._scale[active]
        self._search(active[usable], step[usable])

        going = self.outcome[active] == _UNFINISHED
        # Near a fold a small residual hides a large error; the last step shows by how much.
        done = (
            going & (self._norm[active] * np.maximum(1.0, length / norm) <= goal) & (length < 0.5)
        )
        # Where rounding stops all progress, a step this small still shows a good solution.
        done |= usable & ~going & (length <= 3 * self._accuracy)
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
            residual, modes = self._residual(rings, z, samples)
            residual /= self._scale[rings]
            norm = _rms(residual)
            better = norm <= (1 - 1e-3 / 4**attempt) * self._norm[rings]
            kept = slice(None) if better.all() else better
            taken = rings[kept]
            self.z[taken], self._samples[taken], self._modes[taken] = (
                z[kept],
                samples[kept],
                modes[kept],
            )
            self.residual[taken], self._norm[taken] = residual[kept], norm[kept]
            undefined = (undefined | np.isnan(norm))[~better]
            rings, step = rings[~better], step[~better] * 0.3
        self.outcome[rings] = np.where(undefined, Outcome.UNDEFINED, Outcome.DIVERGED)

    def _residual(self, rings: Array, z: Array, samples: Array) -> tuple[Array, Array]:
        """F, and the modes of the nonlinear forces in it."""
        pencil, q = self._rings.pencil, z.shape[1]
        modes = pencil.project(self._rings.remainder(samples, self._mean_slopes[rings]))
        residual = z - pencil.to_nodes(_apply(self._transfer[rings, :q], modes))
        residual -= pencil.sector.harmonic(self._phasors[rings, :q])
        return residual, modes

    def _jacobian(self, rings: Array) -> _Jacobian:
        scale, mean = self._scale[rings], self._mean_slopes[rings]
        slopes = {}
        for (i, j), slope in self._rings.slopes(self._samples[rings]).items():
            slopes[i, j] = slope = slope - mean[:, i, j, None, None]
            slope *= scale[:, j]
            slope[np.isnan(slope)] = 0.0
        return _Jacobian(
            self._rings.pencil, self._transfer[rings, : scale.shape[1]] / scale, slopes
        )

    def _precondition(self, rings: Array) -> None:
        """Move the present mean slope into the linear part, and measure the residual anew."""
        equations, z, samples = self._rings, self.z[rings], self._samples[rings]
        mean, q = self._mean_slopes[rings], z.shape[1]
        for (i, j), slope in equations.slopes(samples).items():
            mean[:, i, j] = slope.mean(axis=(1, 2))
        mean[~np.isfinite(mean)] = 0.0
        self._mean_slopes[rings], change = mean, mean - equations.linear.slopes
        self._transfer[rings] = _closed_loop(equations.transfer[rings], change)
        linear, from_forces = np.split(equations.fundamental[rings], [1], axis=2)
        forces = change @ linear[:, :q]
        phasors = linear + _closed_loop(from_forces[..., None], change)[..., 0] @ forces
        self._phasors[rings] = phasors[..., 0] * equations.amplitude[rings, None]

        residual, self._modes[rings] = self._residual(rings, z, samples)
        size = np.abs(z).max(axis=(2, 3))
        if not size.all():
            size = np.where(size > 0, size, np.abs(residual).max(axis=(2, 3)))
        scale = np.maximum(size, equations.noise[rings] / self._accuracy)
        self._scale[rings, :, 0, 0] = np.where(scale > 0, scale, 1.0)
        residual /= self._scale[rings]
        self._norm[rings] = norm = _rms(residual)
        # Where the true slope is far below the mean, as in a diode, F understates the error.
        damping = np.abs(equations.transfer[rings, :q]).max(axis=3) @ np.abs(change)
        loop_gain = np.einsum("rii->ri", damping).max(axis=1)
        self._goal[rings] = np.maximum(
            self._accuracy / np.maximum(1.0, loop_gain / 10), 10 * ROUNDING
        )
        self.outcome[rings[norm <= np.maximum(1e-4 * self._goal[rings], ROUNDING)]] = Outcome.SOLVED
        self.outcome[rings[~np.isfinite(norm)]] = Outcome.UNDEFINED
        # SNES would stop the whole batch at one such ring.
        residual[~np.isfinite(norm)] = 0.0
        self.residual[rings] = residual


def _rms(fields: Array) -> Array:
    flat = fields.reshape(len(fields), -1)
    return norms(flat) / np.sqrt(flat.shape[1])
