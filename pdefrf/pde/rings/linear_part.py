"""The linear part of a system, eliminated: its transfer functions."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.plant import LinearPlant
from pdefrf.numerics.scaling import spectral_abscissa
from pdefrf.numerics.waveform import phases, synthesise
from pdefrf.pde.rings.sector import Sector

# A sum this much smaller than its terms is rounding error.
ROUNDING = 64 * EPSILON
_REMEMBERED_ENTRIES = 2_000_000


class _AtFrequency(NamedTuple):
    """``noise`` has two rows: what is always there, and what each unit of amplitude adds."""

    responses: Array
    noise: Array
    suits_expansion: bool


class LinearPart:
    """x' = A x + B u + E (g(z) − g(z₀) − K (z − z₀)), in deviations from the equilibrium.

    K is the slope at rest, or where that leaves A unstable, a mean slope that does not. The
    signals are those of the plant ``observed``: the arguments z, and any that follow them.

    Attributes:
        plant: That plant, closed with K.
        orders: The harmonics of the excitation.
        slopes: The matrix K.
    """

    def __init__(self, dynamics: Dynamics, observed: LinearPlant, accuracy: float) -> None:
        f = self.rates = dynamics.rates
        self._excitation, self.orders = dynamics.excitation, dynamics.excitation.orders
        self.arguments = f.argument_count
        self.rest = f.arguments(dynamics.equilibrium)
        self.rest_g = f.g(self.rest)
        self.slopes = _stabilising_slopes(dynamics)
        self.plant = observed.closed(self.slopes)
        self._inputs = len(dynamics.excitation.inputs)
        self._accuracy = accuracy
        self._at_frequency: dict[float, _AtFrequency] = {}
        self._remembered: dict[Hashable, dict[float, Array]] = {}
        self._remembered_entries = 0

    @property
    def signals(self) -> int:
        """Their number."""
        return len(self.reaches)

    def at_harmonics(self, omega: Array) -> Array:
        """G at the excitation's harmonics, with shape (frequencies, signals, sources, orders).

        The first source is the excitation at unit amplitude, and the others are the forces.
        """
        return _for_each(omega, lambda distinct: [self._at(w).responses for w in distinct])

    def response(self, sector: Sector, omega: Array, amplitude: Array) -> Array:
        """The signals on rings of these outer radii, were the slope K everywhere."""
        phasors = self.at_harmonics(omega)[:, :, 0] * amplitude[:, None, None]
        return sector.harmonics(phasors, self.orders)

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
        """From the forces to the signals at s = ω × multiples: (signals, forces, multiples)."""
        s = omega * multiples
        if self._expansion and self._at(omega).suits_expansion:
            return self._expansion(s)
        from_forces = self.plant.transfer(s).values[..., self._inputs :]
        return np.moveaxis(from_forces * self.reaches[:, 1:], 0, -1)

    @cached_property
    def reaches(self) -> Array:
        """Marks (signals, sources) where G is not zero at every frequency, as by a symmetry."""
        poles = self.plant.poles
        rates = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
        probes = np.geomspace(rates.min() / 1.7, rates.max() * 1.3, 3) * np.exp(0.6j)
        values, sizes = self.plant.transfer(probes)
        by_source = np.any(np.abs(values) > ROUNDING * sizes, axis=0)
        reaches = np.c_[by_source[:, : self._inputs].any(axis=1), by_source[:, self._inputs :]]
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
            for i, j in self.rates.pointwise.pattern:
                still[i] |= not z[0, j]
            if np.array_equal(found := ~still | np.any(change != 0, axis=0) | acting, acting):
                return acting
            acting = found

    def _at(self, omega: float) -> _AtFrequency:
        if omega not in self._at_frequency:
            s, phasors = 1j * omega * np.array(self.orders), self._excitation.phasors(omega)
            values, sizes = self.plant.transfer(s)
            exact, sizes = self._by_source(values, phasors), self._by_source(sizes, np.abs(phasors))
            # Partial fractions are fast, but lose repeated poles and gains far down a steep slope.
            allowed = self._accuracy * np.abs(exact[:, 1:]) + ROUNDING * sizes[:, 1:]
            suits_expansion = self._expansion is not None and bool(
                np.all(np.abs(self._expansion(s) - exact[:, 1:]) <= allowed)
            )
            noise = self._noise(np.abs(exact).sum(axis=2), sizes[:, 0].sum(axis=1))
            self._at_frequency[omega] = _AtFrequency(exact, noise, suits_expansion)
        return self._at_frequency[omega]

    def _by_source(self, table: Array, phasors: Array) -> Array:
        """A `Transfer`'s table in the layout of `at_harmonics`, with the inputs taken together."""
        excited = table[..., : self._inputs] @ phasors[..., None]
        by_source = np.concatenate([excited, table[..., self._inputs :]], axis=2) * self.reaches
        return by_source.transpose(1, 2, 0)

    def _noise(self, gains: Array, terms: Array) -> Array:
        offsets = gains[:, 1:] @ np.abs(self.rest_g)
        offsets[: self.arguments] += np.abs(self.rest)
        # A state that g(z) − K z alone drives has the few roundings of that difference.
        linear_forces = np.abs(self.slopes) @ gains[: self.arguments, 0]
        return ROUNDING * np.array([offsets, terms + gains[:, 1:] @ linear_forces / 16])

    @cached_property
    def _expansion(self) -> Callable[[Array], Array] | None:
        return self.plant.expansion(self.reaches[:, 1:], self._accuracy)

    def slope_change(self, omega: float, amplitudes: Array) -> Array:
        """The loop gain of the change in slope along the linear response, at each amplitude.

        Well below one, the response is a small perturbation of the linear one.
        """
        phasors = self._at(omega).responses[: self.arguments, 0]
        swing = synthesise(phasors, self.orders, phases(8 * self.orders[-1]))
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
    if not f.force_count or spectral_abscissa(dynamics.linearised.poles) < 0:
        return dynamics.rest_slopes
    rest = f.arguments(dynamics.equilibrium)
    rate = np.abs(dynamics.linearised.poles).max() or 1.0
    best, least_distance = dynamics.rest_slopes, np.inf
    for swing in np.logspace(-12, 8, 21):
        with np.errstate(all="ignore"):
            slopes = f.slopes(rest + swing * np.sin(phases(8))[:, None]).mean(axis=0)
            matrix = f.jacobian_with(slopes)
        if not np.isfinite(matrix).all():
            continue
        if (abscissa := spectral_abscissa(np.linalg.eigvals(matrix))) >= 0:
            continue
        # Moderate damping keeps the transfer functions well away from both extremes.
        if (distance := abs(np.log(-10 * abscissa / rate))) < least_distance:
            best, least_distance = slopes, distance
    return best
