"""The fast path: the discrete equations of the general path, with the linear part eliminated.

Only the arguments z of the nonlinearities remain as unknowns. With each ring's mean slope K moved
into the linear part, whose transfer function is then G_K, they solve

    F(z) = z − z_K − G_K(ωμ) M⁻¹ ∫ (g(z) − K z) ψ = 0,

where z_K is the linear response with that slope. The Jacobian of F is close to the identity, so a
few Krylov steps give each Newton step.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.numerics.krylov import norms, solve_each
from pdefrf.pde.rings import mean_slope
from pdefrf.pde.rings.batch import Batch, Outcome
from pdefrf.pde.rings.linear_part import ROUNDING, LinearPart
from pdefrf.pde.rings.pencil import Pencil, pencil_of
from pdefrf.pde.snes import PetscOptions, run_steps

_NEWTON_STEPS = 20
_KRYLOV_STEPS = 60
_KRYLOV_MISSES = 2
_BACKTRACKS = 6
_VANISHING = 1e-2
_UNFINISHED = -1


@dataclass(frozen=True)
class FastPath:
    """Solves batches of rings of one system to a relative accuracy."""

    linear: LinearPart
    accuracy: float
    options: PetscOptions

    def solve(self, start: Batch) -> tuple[Batch, Array]:
        """All signals on each ring, and each ring's Outcome."""
        if not self.linear.rates.active.any():
            fields = self.linear.response(start.sector, start.omega, start.amplitude)
            return replace(start, fields=fields), np.full(len(start), Outcome.SOLVED)
        with np.errstate(all="ignore"):
            newton = _Newton(self.linear, start, self.accuracy)
            run_steps(newton, {"snes_max_it": _NEWTON_STEPS, **self.options})
            fields = newton.signals()
        outcome = np.where(newton.outcome == _UNFINISHED, Outcome.DIVERGED, newton.outcome)
        return replace(start, fields=fields), outcome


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
        response = self.pencil.to_nodes(
            mean_slope.response(self.transfer, self.pencil.project(change))
        )
        return vectors - response.reshape(vectors.shape)

    def take(self, rows: Array) -> "_Jacobian":
        slopes = {entry: slope[rows] for entry, slope in self.slopes.items()}
        return _Jacobian(self.pencil, self.transfer[rows], slopes)


class _Newton:
    """Damped Newton-Krylov steps, for SNES to drive. Each ring has its own damping and its own end.

    Residuals are scaled by the size of their argument on their ring.
    """

    def __init__(self, linear: LinearPart, start: Batch, accuracy: float) -> None:
        self._linear, self._accuracy, self._amplitude = linear, accuracy, start.amplitude
        pencil = self._pencil = pencil_of(start.sector.shape)
        self._open_loop = linear.transfers(start.omega, pencil.eigenvalues, key=start.sector.shape)
        self._at_harmonics = linear.at_harmonics(start.omega)
        self._noise = linear.noise(start.omega, start.amplitude)[:, : linear.arguments]

        count = len(start)
        self.z, self.residual = start.fields.copy(), np.zeros(start.fields.shape)
        self.outcome = np.full(count, _UNFINISHED)
        self._samples = pencil.at_quadrature(self.z)
        self._modes = np.empty((count, *self._open_loop.shape[2:]), complex)
        self._mean = np.empty((count, *linear.slopes.shape))
        self._transfer = np.empty_like(self._open_loop)
        self._phasors = np.empty(self._at_harmonics[:, :, 0].shape, complex)
        self._scale = np.empty((count, linear.arguments, 1, 1))
        self._goal, self._norm = np.empty(count), np.empty(count)
        self._amplification = np.ones(count)
        # Of the start, in those arguments that only nonlinearities drive.
        self._peak = np.zeros((count, linear.arguments))
        if (is_undriven := ~linear.reaches[: linear.arguments, 0]).any():
            self._peak[:, is_undriven] = np.abs(self.z[:, is_undriven]).max(axis=(2, 3))
        self._misses = np.zeros(count, int)
        self._precondition(np.arange(count))

    @property
    def finished(self) -> bool:
        return not np.any(self.outcome == _UNFINISHED)

    def signals(self) -> Array:
        """The arguments, and the other signals that the same nonlinear forces bring about."""
        pencil, q = self._pencil, self._linear.arguments
        others = pencil.to_nodes(mean_slope.response(self._transfer[:, q:], self._modes))
        others += pencil.sector.harmonics(self._phasors[:, q:], self._linear.orders)
        others[mean_slope.cancelled(self._transfer, self._modes, self._at_harmonics)[:, q:]] = 0.0
        return np.concatenate([self.z - self.residual * self._scale, others], axis=1)

    def step(self) -> None:
        active = np.flatnonzero(self.outcome == _UNFINISHED)
        norm, goal = self._norm[active], self._goal[active] / self._amplification[active]
        right = self.residual[active].reshape(len(active), -1)
        root = np.sqrt(right.shape[1])
        forcing = np.clip(np.maximum(norm, 0.5 * goal / norm), 1e-4, 0.2) * norm * root
        step, left, amplification = solve_each(
            self._jacobian(active), right, forcing, _KRYLOV_STEPS
        )
        self._misses[active] += ~(left <= forcing)
        usable = (left <= 0.5 * norm * root) & (self._misses[active] <= _KRYLOV_MISSES)
        self.outcome[active[~usable]] = Outcome.ILL_SUITED
        length = norms(step) / root
        step = step.reshape(-1, *self.z.shape[1:]) * self._scale[active]
        self._search(active[usable], step[usable])

        going = self.outcome[active] == _UNFINISHED
        # Near a fold or a resonance, a small residual hides a large error. GMRES only sees
        # part of that, and the more it sees, the more is left.
        amplification = np.maximum(amplification * np.minimum(amplification, 5), length / norm)
        self._amplification[active] = amplification
        done = going & (self._norm[active] * amplification <= self._goal[active]) & (length < 0.5)
        # Where rounding stops all progress, a step this small still shows a good solution.
        done |= usable & ~going & (length <= 3 * self._accuracy)
        vanished = self._zero_what_vanishes(active) & (going | done)
        self.outcome[active[done]], self.outcome[active[vanished]] = Outcome.SOLVED, _UNFINISHED
        if len(moved := active[going & ~done & (length > 0.1) | vanished]):
            self._precondition(moved)

    def _zero_what_vanishes(self, rings: Array) -> Array:
        """Newton only nears an argument that is zero, as behind a dead zone. Marks the rings."""
        if not self._peak[rings].any():
            return np.zeros(len(rings), dtype=bool)
        size = np.abs(self.z[rings]).max(axis=(2, 3))
        vanishes = size < _VANISHING * self._peak[rings]
        which, arguments = np.nonzero(vanishes)
        for values in (self.z, self._samples, self._peak):
            values[rings[which], arguments] = 0.0
        return vanishes.any(axis=1)

    def _search(self, rings: Array, step: Array) -> None:
        """Take as much of each step as lowers the residual."""
        undefined = np.zeros(len(rings), dtype=bool)
        for attempt in range(_BACKTRACKS):
            if not len(rings):
                return
            z = self.z[rings] - step
            samples = self._pencil.at_quadrature(z)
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
        pencil, q = self._pencil, z.shape[1]
        modes = pencil.project(mean_slope.remainder(self._linear, samples, self._mean[rings]))
        residual = z - pencil.to_nodes(mean_slope.response(self._transfer[rings, :q], modes))
        residual -= pencil.sector.harmonics(self._phasors[rings, :q], self._linear.orders)
        return residual, modes

    def _jacobian(self, rings: Array) -> _Jacobian:
        scale, mean = self._scale[rings], self._mean[rings]
        slopes = {}
        for (i, j), slope in mean_slope.slope_terms(self._linear, self._samples[rings]).items():
            slopes[i, j] = slope = slope - mean[:, i, j, None, None]
            slope *= scale[:, j]
        return _Jacobian(self._pencil, self._transfer[rings, : scale.shape[1]] / scale, slopes)

    def _precondition(self, rings: Array) -> None:
        """Move the present mean slope into the linear part, and measure the residual anew."""
        linear, z, samples = self._linear, self.z[rings], self._samples[rings]
        self._mean[rings] = mean = mean_slope.mean_slopes(linear, samples)
        self._transfer[rings] = mean_slope.closed_loop(linear, self._open_loop[rings], mean)
        phasors = mean_slope.linear_phasors(linear, self._at_harmonics[rings], mean)
        self._phasors[rings] = phasors * self._amplitude[rings, None, None]

        residual, self._modes[rings] = self._residual(rings, z, samples)
        size = np.abs(z).max(axis=(2, 3))
        if not size.all():
            size = np.where(size > 0, size, np.abs(residual).max(axis=(2, 3)))
        scale = np.maximum(size, self._noise[rings] / self._accuracy)
        self._scale[rings, :, 0, 0] = np.where(scale > 0, scale, 1.0)
        residual /= self._scale[rings]
        self._norm[rings] = norm = _rms(residual)
        # Where the true slope is far below the mean, as in a diode, F understates the error.
        gain = np.abs(self._open_loop[rings, : linear.arguments]).max(axis=3)
        loop_gain = np.vecdot(gain, np.abs(mean - linear.slopes).mT).max(axis=1)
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
