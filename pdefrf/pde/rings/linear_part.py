"""The linear part of a system, eliminated: its transfer functions."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.resolvent import PartialFractions, solve_shifted
from pdefrf.numerics.scaling import balancing, spectral_abscissa
from pdefrf.numerics.waveform import phases

# A sum this much smaller than its terms is rounding error.
ROUNDING = 64 * EPSILON
_REMEMBERED_ENTRIES = 2_000_000


class _AtFrequency(NamedTuple):
    """``noise`` has two rows: what is always there, and what each unit of amplitude adds."""

    responses: Array
    noise: Array
    suits_residues: bool


class LinearPart:
    """x' = A x + B u + E (g(z) − g(z₀) − K (z − z₀)), in deviations from the equilibrium.

    K is the slope at rest, or where that leaves A unstable, a mean slope that does not. The
    signals are the arguments z, followed by the given rows times (x, u).

    Attributes:
        rows: The coefficients of (x, u) in every signal.
        slopes: The matrix K.
    """

    def __init__(self, dynamics: Dynamics, rows: Array, accuracy: float) -> None:
        f = self.rates = dynamics.rates
        self.arguments = len(f.C)
        self.rows = np.vstack([np.c_[f.C, f.D], rows])
        self.rest = f.arguments(dynamics.equilibrium, 0.0)
        self.rest_g = f.g(self.rest)
        self.slopes = _stabilising_slopes(dynamics)
        feedback = f.E @ self.slopes
        matrix = f.A + feedback @ f.C
        balance = balancing(matrix)
        self._A = matrix * balance / balance[:, None]
        self._drives = np.c_[f.B + feedback @ f.D, f.E] / balance[:, None]
        self._reads = self.rows[:, :-1] * balance
        self._accuracy = accuracy
        self.poles, self._vectors = np.linalg.eig(self._A)
        self._at_frequency: dict[float, _AtFrequency] = {}
        self._remembered: dict[Hashable, dict[float, Array]] = {}
        self._remembered_entries = 0

    def fundamental(self, omega: Array) -> Array:
        """The responses (frequencies, signals, sources) at jω: to u, then to the nonlinearities."""
        return _for_each(omega, lambda distinct: [self._at(w).responses for w in distinct])

    def noise(self, omega: Array, amplitude: Array) -> Array:
        """The rounding error (rings, signals) to expect, from cancellation and from offsets."""
        parts = _for_each(omega, lambda distinct: [self._at(w).noise for w in distinct])
        return parts[:, 0] + parts[:, 1] * amplitude[:, None]

    def transfers(self, omega: Array, multiples: Array, key: Hashable) -> Array:
        """`transfer` at each frequency, remembered under a key that stands for the multiples."""
        if self._remembered_entries > _REMEMBERED_ENTRIES:
            self._remembered, self._remembered_entries = {}, 0
        known = self._remembered.setdefault(key, {})

        def at(distinct: list[float]) -> list[Array]:
            for frequency in distinct:
                if frequency not in known:
                    known[frequency] = self.transfer(frequency, multiples)
                    self._remembered_entries += known[frequency].size
            return [known[frequency] for frequency in distinct]

        return _for_each(omega, at)

    def forget(self, omega: float) -> None:
        """Free what is remembered for a frequency that is finished."""
        for known in self._remembered.values():
            if omega in known:
                self._remembered_entries -= known.pop(omega).size

    def transfer(self, omega: float, multiples: Array) -> Array:
        """From the nonlinearities to the signals at s = ω × multiples: (signals, g, multiples)."""
        s = omega * multiples
        if self._residues and self._at(omega).suits_residues:
            return self._residues(s)
        return np.moveaxis(self._reads @ self._states(s) * self.reaches, 0, -1)[:, 1:]

    @cached_property
    def reaches(self) -> Array:
        """Which entries of `fundamental` are not zero at every frequency, as by a symmetry."""
        rates = np.abs(self.poles[self.poles != 0]) if self.poles.any() else np.ones(1)
        probes = np.geomspace(rates.min() / 1.7, rates.max() * 1.3, 3) * np.exp(0.6j)
        responses, sizes = self._signals(self._states(probes))
        reaches = np.any(np.abs(responses) > ROUNDING * sizes, axis=0)
        return reaches & np.append(True, self._ever_acting(reaches[: self.arguments]))

    def _ever_acting(self, reaches: Array) -> Array:
        """Which nonlinearities can leave their linearisation, once the input has spread."""
        swings = np.random.default_rng(0).normal(size=(64, len(reaches)))
        swings *= np.logspace(-15, 15, len(swings))[:, None]
        swings = np.vstack([swings, -swings])
        acting = np.zeros(len(self.rest_g), dtype=bool)
        while True:
            z = swings * reaches[:, np.append(True, acting)].any(axis=1)
            with np.errstate(all="ignore"):
                change = self.rates.g(self.rest + z) - self.rest_g - z @ self.slopes.T
            # One with all its arguments moving may act in a window that the probes miss.
            still = np.zeros_like(acting)
            for i, j in self.rates.symbolic.slopes[0]:
                still[i] |= not z[0, j]
            if np.array_equal(found := ~still | np.any(change != 0, axis=0) | acting, acting):
                return acting
            acting = found

    def _at(self, omega: float) -> _AtFrequency:
        if omega not in self._at_frequency:
            s = np.array([1j * omega])
            responses, sizes = self._signals(self._states(s))
            exact, sizes = responses[0] * self.reaches, sizes[0] * self.reaches
            # Partial fractions are fast, but lose repeated poles and gains far down a steep slope.
            use_residues = self._residues is not None and bool(
                np.all(
                    np.abs(self._residues(s)[..., 0] - exact[:, 1:])
                    <= self._accuracy * np.abs(exact[:, 1:]) + ROUNDING * sizes[:, 1:]
                )
            )
            noise = self._noise(np.abs(exact), sizes[:, 0])
            self._at_frequency[omega] = _AtFrequency(exact, noise, use_residues)
        return self._at_frequency[omega]

    def _noise(self, gains: Array, terms: Array) -> Array:
        offsets = gains[:, 1:] @ np.abs(self.rest_g)
        offsets[: self.arguments] += np.abs(self.rest)
        # A state that g(z) − K z alone drives has the few roundings of that difference.
        linear_forces = np.abs(self.slopes) @ gains[: self.arguments, 0]
        return ROUNDING * np.array([offsets, terms + gains[:, 1:] @ linear_forces / 16])

    def _states(self, s: Array) -> Array:
        try:
            return solve_shifted(self._A, s, self._drives)
        except np.linalg.LinAlgError:
            # Exactly on a pole: a huge response, which the stability check then refuses.
            nudge = EPSILON * (np.abs(s).max() + np.abs(self._A).max())
            return solve_shifted(self._A, s + nudge, self._drives)

    def _signals(self, states: Array) -> tuple[Array, Array]:
        responses, sizes = self._reads @ states, np.abs(self._reads) @ np.abs(states)
        responses[..., 0] += self.rows[:, -1]
        sizes[..., 0] += np.abs(self.rows[:, -1])
        return responses, sizes

    @cached_property
    def _residues(self) -> PartialFractions | None:
        if not np.linalg.cond(self._vectors) * EPSILON < self._accuracy:
            return None
        return PartialFractions(
            self.poles, self._vectors, self._drives[:, 1:], self._reads, self.reaches[:, 1:]
        )

    def slope_change(self, omega: float, amplitudes: Array) -> Array:
        """The loop gain of the change in slope along the linear response, at each amplitude.

        Well below one, the response is a small perturbation of the linear one.
        """
        phasors = self._at(omega).responses[: self.arguments, 0]
        swing = (phasors * np.exp(1j * phases(8))[:, None]).imag
        gain = np.abs(self.transfer(omega, 1j * np.arange(10.0))[: self.arguments]).max(axis=2)
        with np.errstate(all="ignore"):
            slopes = self.rates.slopes(self.rest + amplitudes[:, None, None] * swing)
            loops = np.nan_to_num(gain @ np.abs(slopes - self.slopes).max(axis=1), nan=1e100)
        return np.abs(np.linalg.eigvals(np.minimum(loops, 1e100))).max(axis=1, initial=0.0)


def _for_each(omega: Array, table: Callable[[list[float]], list[Array]]) -> Array:
    """Rows for all frequencies, from one for each run of equal ones."""
    is_new = np.append(True, omega[1:] != omega[:-1])
    return np.array(table(omega[is_new].tolist()))[is_new.cumsum() - 1]


def _stabilising_slopes(dynamics: Dynamics) -> Array:
    f = dynamics.rates
    if not f.E.size or spectral_abscissa(dynamics.linearisation[0]) < 0:
        return dynamics.rest_slopes
    rest = f.arguments(dynamics.equilibrium, 0.0)
    rate = np.abs(np.linalg.eigvals(dynamics.linearisation[0])).max() or 1.0
    best, least_distance = dynamics.rest_slopes, np.inf
    for swing in np.logspace(-12, 8, 21):
        with np.errstate(all="ignore"):
            slopes = f.slopes(rest + swing * np.sin(phases(8))[:, None]).mean(axis=0)
            matrix = f.A + f.E @ slopes @ f.C
        if not np.isfinite(matrix).all() or (abscissa := spectral_abscissa(matrix)) >= 0:
            continue
        # Moderate damping keeps the transfer functions well away from both extremes.
        if (distance := abs(np.log(-10 * abscissa / rate))) < least_distance:
            best, least_distance = slopes, distance
    return best
