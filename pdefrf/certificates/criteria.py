"""Whether one quadratic form decreases along every Jacobian of an inclusion (Demidovich).

Slopes are centred, s = centre + radius δ with |δ| ≤ 1, so the question is whether the centred loop
is stable with a gain below one. For one channel that is the circle criterion. A slope without an
upper bound needs a passive loop instead, which a scattering transformation turns into a gain too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.certificates.gain import PEAK_TOLERANCE, Ports, best_scales, rounding_error, storage
from pdefrf.certificates.inclusion import Inclusion
from pdefrf.certificates.units import loop_units
from pdefrf.numerics.resolvent import Resolvent

# Limit: the search for scales takes an SVD of this order at every sampled frequency.
MAX_CHANNELS = 40
# Fitted: a decay rate of this fraction of 1 + max |pole| has the margin 1/2. It shapes the margin
# but not its sign.
_SLOW_DECAY = 1e-3
# Fitted: below this margin a pole is reported as right of the axis, not on it. Wording only.
_CLEARLY_UNSTABLE = -1e-6
# Fitted: the least relative distance of a proved gain from one. Larger would prove less.
_LEAST_ALLOWANCE = 1e-10
# Fitted: keeps the rate a of the scattering transformation positive. Any a > 0 is valid.
_LEAST_WAVE_RATE = 1e-3
# Fitted: relative size at which an entry, a pivot or an asymmetry in the coupling of unbounded
# channels counts as rounding. It can cost a proof; `_verifies` checks any that results.
_COUPLING_ROUNDING = 1e-13
# Fitted: the relative residual at which P B_open = C_openᵀ Λ counts as met. Proofs rest on it.
_ALIGNMENT_TOLERANCE = 1e-12
# Fitted: safety factor on n ε ‖terms‖, the rounding error of an eigenvalue. Larger proves less.
_EIGENVALUE_SAFETY = 4
_NOT_PASSIVE = (
    "a slope is unbounded, which needs a passive loop around it, and the loop is not passive"
)


class NoCriterionError(Exception):
    """No criterion applies to this kind of system; the message says why."""


@dataclass(frozen=True)
class Verdict:
    """A margin that is positive exactly when the proof holds, and the obstacle otherwise."""

    margin: float
    obstacle: str = ""


class Criterion:
    """The test of one inclusion, in balanced coordinates.

    The Jacobians are A + B diag(δ) C - B_open diag(κ) C_open, with |δ| ≤ 1 and κ ≥ 0.
    """

    def __init__(self, inclusion: Inclusion) -> None:
        channels, size = inclusion.channels, len(inclusion.A)
        if len(channels) > MAX_CHANNELS:
            raise NoCriterionError(f"there are more than {MAX_CHANNELS} nonlinearities in one loop")
        b = np.array([channel.b for channel in channels]).reshape(-1, size).T
        c = np.array([channel.c for channel in channels]).reshape(-1, size)
        low, high = np.array([(ch.low, ch.high) for ch in channels]).reshape(-1, 2).T
        if np.any(np.isinf(low) & np.isinf(high)):
            raise NoCriterionError("no bound was found on a slope, neither above nor below")
        # An open channel's slope is bounded on one side only, and is centred on that bound.
        is_open = np.isinf(high - low)
        centre = np.where(is_open, np.where(np.isinf(low), high, low), low / 2 + high / 2)
        A = inclusion.A + b * centre @ c
        b = b * np.where(is_open, np.where(np.isinf(low), 1.0, -1.0), high / 2 - low / 2)
        links = np.abs(A) + np.abs(b[:, ~is_open]) @ np.abs(c[~is_open])
        if not np.isfinite(links).all():
            raise NoCriterionError("a slope is too large for double precision")
        self.units = loop_units(links)
        self.A, b, c = A * self.units / self.units[:, None], b / self.units[:, None], c * self.units
        used = b.any(axis=0)
        # Scale each channel so that ‖b‖ = ‖c‖, which leaves b cᵀ as it is.
        even = np.sqrt(np.linalg.norm(c[used], axis=1) / np.linalg.norm(b[:, used], axis=0))
        b, c, is_open = b[:, used] * even, c[used] / even[:, None], is_open[used]
        self._evening = even[~is_open]
        self.B, self.C = b[:, ~is_open], c[~is_open]
        self.B_open, self.C_open = b[:, is_open], c[is_open]
        self._nominal = Resolvent(self.A)

    def holds(self) -> bool:
        """Whether the proof succeeds. This is the cheap half of `verdict`."""
        if not (self._stability() > 0 and self._rounding < 1):
            return False
        if self._is_linear:
            return True
        if not self._is_circle:
            return self.verdict().margin > 0
        return self._ports.stays_below(1 / (self._allowance * (1 + PEAK_TOLERANCE)))

    def verdict(self) -> Verdict:
        """The smaller of the margins for the poles and for the gain."""
        stability = self._stability()
        # (1 - gain) / (1 + gain), which tends to -1 as a pole nears the axis.
        loop = 1.0 if self._is_linear else 2 / (1 + self._peak * self._allowance) - 1
        margin = min(stability, loop)
        if not (stability > 0 and self._rounding < 1):
            slopes = "" if self._is_linear else " for some slopes within the bounds"
            where = "to the right of" if stability < _CLEARLY_UNSTABLE else "on (or too near)"
            return Verdict(min(margin, 0.0), f"a pole lies {where} the imaginary axis{slopes}")
        if not margin > 0:
            return Verdict(margin, self._excess)
        if not (self._is_linear or self._is_circle) and self.matrix is None:
            return Verdict(0.0, "the quadratic form that was found did not pass its check")
        return Verdict(margin)

    @cached_property
    def matrix(self) -> Array | None:
        """P > 0 with JᵀP + PJ < 0 for every Jacobian J, in the model's units, once verified."""
        if self._is_linear:
            P, weights = (
                linalg.solve_continuous_lyapunov(self.A.T, -np.eye(len(self.A))),
                np.ones(0),
            )
        elif self._peak < 1:
            passive, _, rest, _ = self._coordinates
            passive = self._scales[: len(passive), None] * passive
            P = passive.T @ passive + rest.T @ storage(self._ports, (1 + self._peak) / 2) @ rest
            weights = self._scales[len(passive) :] ** 2
        else:
            return None
        P = (P + P.T) / 2
        return P / np.outer(self.units, self.units) if self._verifies(P, weights) else None

    @property
    def _is_linear(self) -> bool:
        return not (len(self.C) or len(self.C_open))

    @property
    def _is_circle(self) -> bool:
        return len(self.C) == 1 and not len(self.C_open)

    @property
    def _excess(self) -> str:
        if len(self.C) + len(self.C_open) > 1:
            return "no quadratic form was found that serves for all the slopes together"
        return "the Nyquist curve reaches the forbidden region" if self._is_circle else _NOT_PASSIVE

    @cached_property
    def _rounding(self) -> float:
        return rounding_error(self._nominal)

    @cached_property
    def _allowance(self) -> float:
        """The factor by which the peak gain is raised to cover rounding.

        A gain of exactly one, as when a slope bound puts a pole on the axis, must not pass.
        """
        resolvent = self._ports.resolvent
        rounding = self._rounding if resolvent is self._nominal else rounding_error(resolvent)
        return 1 + _LEAST_ALLOWANCE + rounding

    @property
    def _fastest(self) -> float:
        return float(np.abs(self._nominal.poles).max())

    def _stability(self) -> float:
        """The margin of the poles: d / (1 + d) for a scaled decay rate d > 0, else -log(1 - d)."""
        decay = -self._nominal.poles.real.max() / (_SLOW_DECAY * (1 + self._fastest))
        return float(decay / (1 + decay) if decay > 0 else 0.0 - np.log1p(-decay))

    @cached_property
    def _peak(self) -> float:
        return self._ports.peak()

    @cached_property
    def _ports(self) -> Ports:
        return self._unscaled.scaled(self._scales)

    @cached_property
    def _scales(self) -> Array:
        groups = self._coordinates[3]
        own = len(self.C_open) + np.arange(len(self.C))
        return best_scales(self._unscaled, np.concatenate([groups, own]))

    @cached_property
    def _coordinates(self) -> tuple[Array, Array, Array, Array]:
        """Coordinates y = Y x and η = H x in which the quadratic form is |y|² + ηᵀPη.

        An unbounded slope forces P B_open = C_openᵀ Λ, with Λ diagonal and positive. That fixes the
        form on y, up to one factor for each group of channels that C_open B_open couples.

        Returns:
            Y, the inverse of [Y; H], H, and the group of each y.
        """
        size = len(self.A)
        if not len(self.C_open):
            return np.zeros((0, size)), np.eye(size), np.eye(size), np.zeros(0, dtype=int)
        direct = self.C_open @ self.B_open
        direct[
            np.abs(direct) <= _COUPLING_ROUNDING * (np.abs(self.C_open) @ np.abs(self.B_open))
        ] = 0.0
        weights, groups = _symmetrising(direct)
        basis, triangle, order = linalg.qr(self.B_open, pivoting=True)
        pivots = np.abs(np.diag(triangle))
        kept = order[: np.count_nonzero(pivots > _COUPLING_ROUNDING * pivots[0])]
        try:
            root = np.linalg.cholesky((weights[:, None] * direct)[np.ix_(kept, kept)])
        except np.linalg.LinAlgError:
            raise NoCriterionError(_NOT_PASSIVE) from None
        passive = np.linalg.solve(root, (weights[:, None] * self.C_open)[kept])
        rest = basis[:, len(kept) :].T
        return passive, np.linalg.inv(np.vstack([passive, rest])), rest, groups[kept]

    @cached_property
    def _unscaled(self) -> Ports:
        """The transfer matrix from the channels' outputs w to their arguments.

        The ports of the unbounded channels are the scattering variables (a y ∓ y')/√(2a).
        """
        passive, inverse, rest, _ = self._coordinates
        k, m = len(passive), len(self.C)
        if not k:
            return Ports(self._nominal, self.B, self.C, np.zeros((m, m)))
        rows, free = np.vstack([passive, rest]), len(rest)
        # The rates of (y, η) and the channels' arguments, in terms of (y, η, w).
        table = np.block(
            [[rows @ self.A @ inverse, rows @ self.B], [self.C @ inverse, np.zeros((m, m))]]
        )
        a = 2 * np.abs(np.linalg.eigvals(table[:k, :k])).max() + np.abs(self._nominal.poles).max()
        a += _LEAST_WAVE_RATE
        wave = np.sqrt(2 * a) * np.eye(k)
        # y in terms of (η, incoming wave, w).
        sources = np.hstack([table[:k, k : k + free], wave, table[:k, k + free :]])
        y = np.linalg.solve(a * np.eye(k) - table[:k, :k], sources)
        others = np.delete(np.eye(free + k + m), slice(free, free + k), axis=0)
        closed = table[k:] @ np.vstack([y, others])
        outputs = np.vstack([wave @ y - np.eye(k, free + k + m, free), closed[free:]])
        resolvent = Resolvent(closed[:free, :free])
        return Ports(resolvent, closed[:free, free:], outputs[:, :free], outputs[:, free:])

    def _verifies(self, P: Array, weights: Array) -> bool:
        """Check the matrix inequality itself, without relying on how P was found.

        With W = diag(weights): P > 0, [[AᵀP + PA + CᵀWC, PB], [BᵀP, -W]] < 0, and
        P B_open = C_openᵀ Λ for a positive diagonal Λ.
        """

        def inequality(P: Array, A: Array, B: Array, C: Array, sign: float) -> Array:
            drift = A.T @ P + P @ A + C.T @ (weights[:, None] * C)
            return np.block([[drift, P @ B], [B.T @ P, sign * np.diag(weights)]])

        terms = inequality(abs(P), abs(self.A), abs(self.B), abs(self.C), 1.0)
        decrease = -inequality(P, self.A, self.B, self.C, -1.0)
        pushed, read = P @ self.B_open, self.C_open.T
        factors = np.sum(pushed * read, axis=0) / np.sum(read**2, axis=0)
        mismatch = np.linalg.norm(pushed - factors * read, axis=0)
        aligned = mismatch <= _ALIGNMENT_TOLERANCE * np.linalg.norm(
            np.abs(P) @ np.abs(self.B_open), axis=0
        )
        is_passive = bool(np.all(aligned & (factors > 0)))
        return is_passive and _is_definite(P, np.abs(P)) and _is_definite(decrease, terms)


def _is_definite(matrix: Array, terms: Array) -> bool:
    """Whether a matrix is positive definite by more than the rounding of its terms."""
    if not (np.isfinite(matrix).all() and np.all(np.diag(matrix) > 0)):
        return False
    unit = np.outer(*[np.diag(matrix) ** -0.5] * 2)
    noise = _EIGENVALUE_SAFETY * len(matrix) * EPSILON * np.linalg.norm(terms * unit)
    return bool(np.linalg.eigvalsh(matrix * unit)[0] > noise)


def _symmetrising(direct: Array) -> tuple[Array, Array]:
    """Weights w > 0 that make diag(w) @ direct symmetric, and its connected components."""
    if np.any(np.diag(direct) <= 0) or np.any(np.sign(direct) != np.sign(direct.T)):
        raise NoCriterionError(_NOT_PASSIVE)
    weights = np.ones(len(direct))
    _, groups = connected_components(direct != 0)
    for first in np.unique(groups, return_index=True)[1]:
        order, parents = breadth_first_order(direct != 0, first)
        for i in order[1:]:
            weights[i] = weights[parents[i]] * direct[parents[i], i] / direct[i, parents[i]]
    weighted = weights[:, None] * direct
    if not np.allclose(weighted, weighted.T, rtol=_COUPLING_ROUNDING, atol=0):
        raise NoCriterionError(_NOT_PASSIVE)
    return weights, groups
