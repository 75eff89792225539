"""The peak over all frequencies of a linear system's gain, from Hamiltonian eigenvalues."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pdefrf.base.arrays import EPSILON, TINY, Array
from pdefrf.numerics.resolvent import Resolvent

# Fitted: `Ports.peak` is too high by at most this fraction. Larger would prove less.
PEAK_TOLERANCE = 1e-8
# Limit: iterations for the peak, after which it counts as infinite and nothing is proved.
_PEAK_STEPS = 40
# Fitted: the peak is sought between these levels. It is compared with one, so neither is critical.
_LOWEST_LEVEL, _HIGHEST_LEVEL = 1e-12, 1e12
# Fitted: the sampled frequencies reach this factor beyond the poles, in this many points. They
# start the search for the peak, and are all that `rounding_error` and `best_scales` see.
_GRID_REACH, _GRID_POINTS = 3, 24
# Fitted: random vectors that estimate ‖(jω - A)⁻¹‖, and the safety factor on ε ‖A‖ times that
# estimate. A larger factor would prove less.
_ROUNDING_PROBES, _ROUNDING_SAFETY = 2, 30

# The rest tune `best_scales`. They can cost a proof, but never make a false one.
# Fitted: steps that balance the Frobenius norm, which is the case p = 2.
_BALANCING_STEPS = 60
# Fitted: the exponent p of each later step. As p grows, (Σ σ^p)^(1/p) tends to the largest σ.
_POWERS = np.repeat([4, 8, 16, 32, 64, 128, 256], 5)
# Fitted: a step multiplies a scale by (incoming / outgoing)^(_STEP_LENGTH / p).
_STEP_LENGTH = 0.25
# Fitted: the share of the last step that is repeated, since steps shrink like 1/p.
_MOMENTUM = 0.7
# Fitted: this fraction of the total is added to both sums, so that an idle port's step is finite.
_ENERGY_FLOOR = 1e-12


def likely_peaks(poles: Array) -> Array:
    """The frequencies at which to look first: zero, the resonances, and a grid across the poles."""
    sizes = np.abs(poles)
    grid = (
        np.geomspace(sizes[sizes > 0].min() / _GRID_REACH, _GRID_REACH * sizes.max(), _GRID_POINTS)
        if sizes.any()
        else [1]
    )
    return np.concatenate([[0.0], poles.imag[poles.imag > 0], grid])


def rounding_error(resolvent: Resolvent) -> float:
    """How far rounding in A can change the resolvent on the axis, as a fraction of it.

    At one or more, rounding alone could move a pole across the axis.
    """
    if not resolvent.A.size:
        return 0.0
    probes = np.random.default_rng(0).standard_normal((len(resolvent.A), _ROUNDING_PROBES))
    responses = resolvent.states(probes, 1j * likely_peaks(resolvent.poles))
    largest = np.linalg.norm(responses, axis=(1, 2)).max()
    error = _ROUNDING_SAFETY * EPSILON * np.linalg.norm(resolvent.A) * largest
    return float(np.nan_to_num(error, nan=np.inf))


@dataclass(frozen=True, eq=False)
class Ports:
    """G(s) = C (s - A)⁻¹ B + D, with as many inputs as outputs."""

    resolvent: Resolvent
    B: Array
    C: Array
    D: Array

    def response(self, omega: Array) -> Array:
        return self.C @ self.resolvent.states(self.B, 1j * omega) + self.D

    def scaled(self, scales: Array) -> "Ports":
        """diag(scales) G diag(scales)⁻¹."""
        column = scales[:, None]
        return Ports(self.resolvent, self.B / scales, column * self.C, column * self.D / scales)

    def stays_below(self, level: float) -> bool:
        """Whether the gain is below the level at every frequency."""
        return self._sampled_peak() < level and self._peak_between_crossings(level) < level

    def peak(self) -> float:
        """The largest gain, by the iteration of Bruinsma and Steinbuch, rounded up."""
        gain = max(self._sampled_peak(), _LOWEST_LEVEL)
        for _ in range(_PEAK_STEPS):
            level = gain * (1 + PEAK_TOLERANCE)
            if level > _HIGHEST_LEVEL or (gain := self._peak_between_crossings(level)) < level:
                return level
        return np.inf

    def hamiltonian(self, level: float) -> tuple[Array, float]:
        """The matrix that has the eigenvalue jω exactly when a singular value of G(jω) is `level`.

        Its off-diagonal blocks are brought to one size; the second result is the factor for that.
        """
        B, C, D = self.B, self.C / level, self.D / level
        weighted = np.linalg.solve(np.eye(len(D)) - D.T @ D, np.hstack([B.T, D.T @ C]))
        of_B, of_C = np.hsplit(weighted, 2)
        drift, gain, cost = self.resolvent.A + B @ of_C, B @ of_B, C.T @ (C + D @ of_C)
        sizes = np.linalg.norm(cost), np.linalg.norm(gain)
        factor = float(np.sqrt(sizes[0] / sizes[1])) if all(sizes) else 1.0
        return np.block([[drift, gain * factor], [-cost / factor, -drift.T]]), factor

    def _sampled_peak(self) -> float:
        return max(
            self._largest(likely_peaks(self.resolvent.poles)), float(np.linalg.norm(self.D, 2))
        )

    def _peak_between_crossings(self, level: float) -> float:
        """The largest gain at the frequencies where it may cross the level, and midway between.

        Crossings are imaginary eigenvalues of the Hamiltonian. Every eigenvalue is tried, so no
        threshold has to tell which ones are on the axis.
        """
        if not self.B.size:
            return 0.0
        crossings = np.unique(np.append(np.abs(linalg.eigvals(self.hamiltonian(level)[0]).imag), 0))
        return self._largest(np.append(crossings, (crossings[1:] + crossings[:-1]) / 2))

    def _largest(self, omega: Array) -> float:
        values = self.response(omega)
        if not np.isfinite(values).all():
            return np.inf
        if len(self.D) == 1:
            return float(np.abs(values).max())
        return float(np.linalg.svd(values, compute_uv=False).max())


def best_scales(ports: Ports, groups: Array) -> Array:
    """Scales, one for each group of ports, that make the peak gain nearly as small as it can be.

    They minimise Σ σ^p over sampled frequencies, for rising p. The number of steps is fixed, so
    the result is continuous in the system. Any scales are valid; better ones only prove more.
    """
    scales = np.ones(len(groups))
    if len(set(groups)) == 1:
        return scales
    values = np.concatenate([ports.response(likely_peaks(ports.resolvent.poles)), ports.D[None]])
    if not np.isfinite(values).all():
        return scales
    together = (groups[:, None] == groups).astype(float)

    def step(outgoing: Array, incoming: Array, power: int) -> Array:
        floor = _ENERGY_FLOOR * outgoing.sum() + TINY
        imbalance = (together @ incoming + floor) / (together @ outgoing + floor)
        return imbalance ** (_STEP_LENGTH / power)

    energy = np.sum(np.abs(values) ** 2, axis=0) * (1 - together)
    for _ in range(_BALANCING_STEPS):
        scaled = energy * np.outer(scales, 1 / scales) ** 2
        scales = scales * step(scaled.sum(axis=1), scaled.sum(axis=0), 2)
    change = np.ones(len(groups))
    for power in _POWERS:
        left, gains, right = np.linalg.svd(scales[:, None] * values / scales)
        weights = (gains / (gains.max() or 1.0)) ** power
        outgoing = np.einsum("wik,wk->i", np.abs(left) ** 2, weights)
        incoming = np.einsum("wki,wk->i", np.abs(right) ** 2, weights)
        change = change**_MOMENTUM * step(outgoing, incoming, power)
        scales = scales * change
    return scales


def storage(ports: Ports, level: float) -> Array:
    """P for which d/dt xᵀPx < |in|² - |out|² strictly, given a peak gain below level < 1.

    The Riccati solution X gives equality along some directions. With A_c its closed loop, G the
    quadratic coefficient and A_cᵀY + YA_c = -I, X + tY has the residual -tI + t²YGY, which is
    negative definite for t = 1 / (2‖YGY‖).
    """
    size = len(ports.B)
    if not size:
        return np.zeros((0, 0))
    hamiltonian, factor = ports.hamiltonian(level)
    _, vectors, _ = linalg.schur(hamiltonian, sort="lhp")
    riccati = np.linalg.solve(vectors[:size, :size].T, vectors[size:, :size].T)
    riccati = (riccati + riccati.T) / 2
    gain = hamiltonian[:size, size:]
    closed = hamiltonian[:size, :size] + gain @ riccati
    step = linalg.solve_continuous_lyapunov(closed.T, -np.eye(size))
    length = 0.5 / (np.linalg.norm(step @ gain @ step) or 1.0)
    return level**2 * factor * (riccati + length * (step + step.T) / 2)
