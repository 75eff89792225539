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
from pdefrf.pde.rings.linear_part import LinearPart
from pdefrf.pde.rings.pencil import Pencil, pencil_of
from pdefrf.pde.rings.thresholds import (
    BACKTRACK_FACTOR,
    BACKTRACKS,
    DECREASE_DIVISOR,
    ETA_MAX,
    ETA_MIN,
    HIGH_LOOP_GAIN,
    KRYLOV_STEPS,
    MAX_INVERSE_SAFETY,
    MAX_KRYLOV_MISSES,
    MAX_KRYLOV_RESIDUAL,
    MAX_LAST_STEP,
    MIN_GOAL,
    NEW_SLOPE_STEP,
    NEWTON_STEPS,
    ROUNDING,
    SOLVED_WITHOUT_STEP,
    STAGNATION_STEP,
    SUFFICIENT_DECREASE,
    VANISHING,
)
from pdefrf.pde.snes import PetscOptions, run_steps

# Derived: a value that no Outcome has, for rings that are still being iterated on.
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
            run_steps(newton, {"snes_max_it": NEWTON_STEPS, **self.options})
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
    """Damped Newton-Krylov steps, for SNES to drive. Each ring is damped and stopped on its own.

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
        # max |z| of the first guess, for arguments that the input reaches only through
        # nonlinearities. It is 0 for the others, which `_zero_what_vanishes` then leaves alone.
        self._first_peak = np.zeros((count, linear.arguments))
        if (is_undriven := ~linear.reaches[: linear.arguments, 0]).any():
            self._first_peak[:, is_undriven] = np.abs(self.z[:, is_undriven]).max(axis=(2, 3))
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
        """One Newton step on each unfinished ring. A ring is solved once ‖J⁻¹‖ ‖F‖ ≤ its goal."""
        active = np.flatnonzero(self.outcome == _UNFINISHED)
        norm, goal = self._norm[active], self._goal[active] / self._amplification[active]
        right = self.residual[active].reshape(len(active), -1)
        root = np.sqrt(right.shape[1])  # GMRES uses the 2-norm, which is this times the rms.
        target = _forcing_term(norm, goal) * norm * root
        step, left, lower_bound = solve_each(self._jacobian(active), right, target, KRYLOV_STEPS)
        self._misses[active] += ~(left <= target)
        usable = left <= MAX_KRYLOV_RESIDUAL * norm * root
        usable &= self._misses[active] <= MAX_KRYLOV_MISSES
        self.outcome[active[~usable]] = Outcome.ILL_SUITED
        length = norms(step) / root
        step = step.reshape(-1, *self.z.shape[1:]) * self._scale[active]
        self._search(active[usable], step[usable])

        going = self.outcome[active] == _UNFINISHED
        self._amplification[active] = amplification = _inverse_norm(lower_bound, length, norm)
        is_accurate = self._norm[active] * amplification <= self._goal[active]
        done = going & is_accurate & (length < MAX_LAST_STEP)
        # Where rounding defeats the line search, a very short step still shows a good solution.
        done |= usable & ~going & (length <= STAGNATION_STEP * self._accuracy)
        vanished = self._zero_what_vanishes(active) & (going | done)
        self.outcome[active[done]], self.outcome[active[vanished]] = Outcome.SOLVED, _UNFINISHED
        if len(moved := active[going & ~done & (length > NEW_SLOPE_STEP) | vanished]):
            self._precondition(moved)

    def _zero_what_vanishes(self, rings: Array) -> Array:
        """Set to zero the arguments that are tending to it, and mark the rings that have any.

        An argument can be exactly zero, as behind a dead zone. Newton's iterates only approach
        that value, so their relative error would never become small.
        """
        if not self._first_peak[rings].any():
            return np.zeros(len(rings), dtype=bool)
        size = np.abs(self.z[rings]).max(axis=(2, 3))
        vanishes = size < VANISHING * self._first_peak[rings]
        which, arguments = np.nonzero(vanishes)
        for values in (self.z, self._samples, self._first_peak):
            values[rings[which], arguments] = 0.0
        return vanishes.any(axis=1)

    def _search(self, rings: Array, step: Array) -> None:
        """A backtracking line search on each ring. Rings on which it fails get their Outcome."""
        undefined = np.zeros(len(rings), dtype=bool)
        for attempt in range(BACKTRACKS):
            if not len(rings):
                return
            z = self.z[rings] - step
            samples = self._pencil.at_quadrature(z)
            residual, modes = self._residual(rings, z, samples)
            residual /= self._scale[rings]
            norm = _rms(residual)
            decrease = SUFFICIENT_DECREASE / DECREASE_DIVISOR**attempt
            better = norm <= (1 - decrease) * self._norm[rings]
            kept = slice(None) if better.all() else better
            taken = rings[kept]
            self.z[taken], self._samples[taken], self._modes[taken] = (
                z[kept],
                samples[kept],
                modes[kept],
            )
            self.residual[taken], self._norm[taken] = residual[kept], norm[kept]
            undefined = (undefined | np.isnan(norm))[~better]
            rings, step = rings[~better], step[~better] * BACKTRACK_FACTOR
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
            self._accuracy / np.maximum(1.0, loop_gain / HIGH_LOOP_GAIN), MIN_GOAL
        )
        negligible = np.maximum(SOLVED_WITHOUT_STEP * self._goal[rings], ROUNDING)
        self.outcome[rings[norm <= negligible]] = Outcome.SOLVED
        self.outcome[rings[~np.isfinite(norm)]] = Outcome.UNDEFINED
        # SNES would stop the whole batch if one ring's residual were not finite.
        residual[~np.isfinite(norm)] = 0.0
        self.residual[rings] = residual


def _forcing_term(residual: Array, goal: Array) -> Array:
    """η of inexact Newton: GMRES stops once ‖F − J s‖ ≤ η ‖F‖.

    η = ‖F‖ keeps convergence quadratic, and η ≥ goal / (2‖F‖) avoids oversolving the last step.
    """
    return np.clip(np.maximum(residual, 0.5 * goal / residual), ETA_MIN, ETA_MAX)


def _inverse_norm(lower_bound: Array, step: Array, residual: Array) -> Array:
    """An estimate of ‖J⁻¹‖, by which the error can exceed the residual near a fold or a resonance.

    GMRES gives a lower bound α from its Krylov space. The larger α is, the further it tends to fall
    short, so it is raised to α min(α, MAX_INVERSE_SAFETY). ‖s‖ / ‖F‖ is another lower bound.
    """
    return np.maximum(lower_bound * np.minimum(lower_bound, MAX_INVERSE_SAFETY), step / residual)


def _rms(fields: Array) -> Array:
    flat = fields.reshape(len(fields), -1)
    return norms(flat) / np.sqrt(flat.shape[1])
