"""The peak over all frequencies of a linear system's gain, from Hamiltonian eigenvalues."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.numerics.resolvent import Resolvent

# The peak that `Ports.peak` finds is too high by at most this fraction.
PEAK_TOLERANCE = 1e-8
_PEAK_STEPS = 40


def likely_peaks(poles: Array) -> Array:
    """The frequencies at which to look first: zero, the resonances, and a grid across the poles."""
    sizes = np.abs(poles)
    grid = np.geomspace(sizes[sizes > 0].min() / 3, 3 * sizes.max(), 24) if sizes.any() else [1]
    return np.concatenate([[0.0], poles.imag[poles.imag > 0], grid])


def rounding_error(resolvent: Resolvent) -> float:
    """How far rounding in A can change the resolvent on the axis, as a fraction of it.

    At one or more, rounding alone could move a pole across the axis.
    """
    if not resolvent.A.size:
        return 0.0
    probes = np.random.default_rng(0).standard_normal((len(resolvent.A), 2))
    responses = resolvent.states(probes, 1j * likely_peaks(resolvent.poles))
    largest = np.linalg.norm(responses, axis=(1, 2)).max()
    return float(np.nan_to_num(30 * EPSILON * np.linalg.norm(resolvent.A) * largest, nan=np.inf))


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
        gain = max(self._sampled_peak(), 1e-12)
        for _ in range(_PEAK_STEPS):
            level = gain * (1 + PEAK_TOLERANCE)
            if level > 1e12 or (gain := self._peak_between_crossings(level)) < level:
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
        """The gain can pass the level only between imaginary eigenvalues of the Hamiltonian.

        Every eigenvalue is tried, so no threshold has to tell which ones are on the axis.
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
        floor = 1e-12 * outgoing.sum() + 1e-300
        return ((together @ incoming + floor) / (together @ outgoing + floor)) ** (0.25 / power)

    energy = np.sum(np.abs(values) ** 2, axis=0) * (1 - together)
    for _ in range(60):
        scaled = energy * np.outer(scales, 1 / scales) ** 2
        scales = scales * step(scaled.sum(axis=1), scaled.sum(axis=0), 2)
    change = np.ones(len(groups))
    for power in np.repeat([4, 8, 16, 32, 64, 128, 256], 5):
        left, gains, right = np.linalg.svd(scales[:, None] * values / scales)
        weights = (gains / (gains.max() or 1.0)) ** power
        outgoing = np.einsum("wik,wk->i", np.abs(left) ** 2, weights)
        incoming = np.einsum("wki,wk->i", np.abs(right) ** 2, weights)
        # Momentum, since the steps must shrink as the power grows.
        change = change**0.7 * step(outgoing, incoming, power)
        scales = scales * change
    return scales


def storage(ports: Ports, level: float) -> Array:
    """P for which d/dt xᵀPx < |in|² - |out|² strictly, given a peak gain below level < 1.

    The Riccati equation gives equality along some directions; a Lyapunov step moves off them.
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
