"""The linear part of a system, eliminated: its transfer functions."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.plant import LinearPlant
from pdefrf.numerics.scaling import spectral_abscissa
from pdefrf.numerics.waveform import phases, synthesise

# Fitted: a sum this much smaller than its terms is rounding error. Affects the smallest error that
# is asked for, and which signals count as zero.
ROUNDING = 64 * EPSILON
# Fitted: the rounding of the one difference g(z) − K z is ROUNDING divided by this, so 4 ε.
DIFFERENCE_DISCOUNT = 16
# Limit: the cached values of transfer functions. Beyond it, all are dropped.
CACHED_TRANSFER_ENTRIES = 2_000_000
# Fitted: G is zero everywhere if it is zero at this many points s, on a ray at this angle in
# radians. Any ray that avoids the axes, where poles and zeros gather, would do.
PROBE_POINTS, PROBE_ANGLE = 3, 0.6
# Fitted: those points reach below the slowest and above the fastest pole by these factors, which
# are uneven so that a point is unlikely to fall on a pole or zero.
PROBE_BELOW, PROBE_ABOVE = 1.7, 1.3
# Fitted: a nonlinearity is tested for acting at this many random deviations and their negatives,
# with sizes from 10⁻¹⁵ to 10¹⁵. Too few may take an acting one for idle.
PROBE_SWINGS, PROBE_DECADES = 64, 15
# Fitted: slopes along a sine are sampled at this many phases a wave. Affects only the first ring
# and the choice of K.
SLOPE_PHASES = 8
# Fitted: `slope_change` takes the largest gain at this many harmonics, counting from 0.
LOOP_GAIN_HARMONICS = 10
# Limit: stands for a loop gain that is infinite or undefined, which LAPACK would refuse.
HUGE_LOOP_GAIN = 1e100
# Fitted: a stabilising K is sought among the mean slopes at these swings: 10⁻¹² to 10⁸, by decades.
SWING_EXPONENTS = (-12, 8, 21)
# Fitted: the best such K makes the slowest decay rate this many times smaller than the fastest
# pole at rest. Any K gives the same solution, so this affects only conditioning.
RATE_OVER_DECAY = 10


class _AtFrequency(NamedTuple):
    """What is computed once for each frequency.

    Attributes:
        responses: G at the excitation's harmonics, with shape (signals, sources, orders). The first
            source is the excitation at unit amplitude, and the others are the forces.
        noise: Each signal's rounding error, as a constant row and a row per unit of amplitude.
        suits_expansion: Whether partial fractions give G accurately enough here.
    """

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
        self._of_forces = self.plant.with_leaks() if dynamics.has_offset else self.plant
        self._inputs = len(dynamics.excitation.inputs)
        self._accuracy = accuracy
        self._at_frequency: dict[float, _AtFrequency] = {}
        self._remembered: dict[Hashable, dict[float, Array]] = {}
        self._remembered_entries = 0

    @property
    def signals(self) -> int:
        """The number of signals."""
        return len(self.reaches)

    def phasors(self, omega: Array, amplitude: Array) -> Array:
        """The signals (solutions, signals, orders), were the slope K everywhere."""
        distinct, index = _runs(omega)
        excited = np.array([self._at(w).responses[:, 0] for w in distinct])
        return excited[index] * amplitude[:, None, None]

    def noise(self, omega: Array, amplitude: Array) -> Array:
        """The rounding error (solutions, signals) to expect, from cancellation and from offsets."""
        distinct, index = _runs(omega)
        parts = np.array([self._at(w).noise for w in distinct])[index]
        return parts[:, 0] + parts[:, 1] * amplitude[:, None]

    def loop(
        self, omega: Array, amplitude: Array, multiples: Array, key: Hashable
    ) -> tuple[Any, ...]:
        """The loop through the nonlinearities at s = ω × multiples, as `kernels/loop.h` takes it.

        The transfer functions are remembered under the key, which stands for the multiples.
        """
        if self._remembered_entries > CACHED_TRANSFER_ENTRIES:
            self._remembered, self._remembered_entries = {}, 0
        known, (distinct, index) = self._remembered.setdefault(key, {}), _runs(omega)
        for frequency in distinct:
            if frequency not in known:
                known[frequency] = self.transfer(frequency, multiples)
                self._remembered_entries += known[frequency].size
        tables = [known[w] for w in distinct], [self._at(w).responses for w in distinct]
        return *self._nonlinearities, *map(np.array, tables), index, amplitude

    @cached_property
    def _nonlinearities(self) -> tuple[Any, ...]:
        forces = self.rates.pointwise
        slopes = np.array([self.slopes[entry] for entry in forces.pattern], dtype=float)
        return forces.program, forces.program_with_slopes, self.rest, self.rest_g, slopes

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
        from_forces = self._of_forces.transfer(s).values[..., self._inputs :]
        return np.moveaxis(from_forces * self.reaches[:, 1:], 0, -1)

    @cached_property
    def reaches(self) -> Array:
        """Marks (signals, sources) where the source can move the signal.

        It cannot if G is zero at every frequency, as by a symmetry, or if it is a nonlinearity that
        never acts.
        """
        poles = self.plant.poles
        rates = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
        moduli = np.geomspace(rates.min() / PROBE_BELOW, rates.max() * PROBE_ABOVE, PROBE_POINTS)
        values, sizes = self.plant.transfer(moduli * np.exp(1j * PROBE_ANGLE))
        by_source = np.any(np.abs(values) > ROUNDING * sizes, axis=0)
        reaches = np.c_[by_source[:, : self._inputs].any(axis=1), by_source[:, self._inputs :]]
        return reaches & np.append(True, self._ever_acting(reaches[: self.arguments]))

    def _ever_acting(self, reaches: Array) -> Array:
        """Marks the nonlinearities that can differ from their linearisation.

        The input moves some arguments, the nonlinearities that then act move others, and so on
        until no more are found.
        """
        swings = np.random.default_rng(0).normal(size=(PROBE_SWINGS, len(reaches)))
        swings *= np.logspace(-PROBE_DECADES, PROBE_DECADES, len(swings))[:, None]
        swings = np.vstack([swings, -swings])
        acting = np.zeros(len(self.rest_g), dtype=bool)
        while True:
            z = swings * reaches[:, np.append(True, acting)].any(axis=1)
            with np.errstate(all="ignore"):
                change = self.rates.g(self.rest + z) - self.rest_g - z @ self.slopes.T
            # A nonlinearity whose arguments all move always counts, since it may act in a range
            # that the probes miss. The probes decide only where an argument stays at rest.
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
            # Partial fractions are fast, but inaccurate at repeated poles and far down a roll-off.
            allowed = self._accuracy * np.abs(exact[:, 1:]) + ROUNDING * sizes[:, 1:]
            suits_expansion = self._expansion is not None and bool(
                np.all(np.abs(self._expansion(s) - exact[:, 1:]) <= allowed)
            )
            noise = self._noise(np.abs(exact).sum(axis=2), sizes[:, 0].sum(axis=1))
            self._at_frequency[omega] = _AtFrequency(exact, noise, suits_expansion)
        return self._at_frequency[omega]

    def _by_source(self, table: Array, phasors: Array) -> Array:
        """A `Transfer`'s table in the layout of `responses`, with the inputs taken together."""
        excited = table[..., : self._inputs] @ phasors[..., None]
        by_source = np.concatenate([excited, table[..., self._inputs :]], axis=2) * self.reaches
        return by_source.transpose(1, 2, 0)

    def _noise(self, gains: Array, terms: Array) -> Array:
        """`_AtFrequency.noise`, from |G| and the sizes of the terms in the linear response."""
        offsets = gains[:, 1:] @ np.abs(self.rest_g)
        offsets[: self.arguments] += np.abs(self.rest)
        # The rounding error of g(z) − K z is all the noise in a state that nothing else drives.
        linear_forces = np.abs(self.slopes) @ gains[: self.arguments, 0]
        from_difference = gains[:, 1:] @ linear_forces / DIFFERENCE_DISCOUNT
        return ROUNDING * np.array([offsets, terms + from_difference])

    @cached_property
    def _expansion(self) -> Callable[[Array], Array] | None:
        return self._of_forces.expansion(self.reaches[:, 1:], self._accuracy)

    def slope_change(self, omega: float, amplitudes: Array) -> Array:
        """The loop gain of the change in slope along the linear response, at each amplitude.

        It is the spectral radius of max |G| · max |dg/dz − K|, with maxima over harmonics and over
        phases. Well below one, the response is a small perturbation of the linear one.
        """
        phasors = self._at(omega).responses[: self.arguments, 0]
        swing = synthesise(phasors, self.orders, phases(SLOPE_PHASES * self.orders[-1]))
        multiples = 1j * np.arange(LOOP_GAIN_HARMONICS)
        gain = np.abs(self.transfer(omega, multiples)[: self.arguments]).max(axis=2)
        with np.errstate(all="ignore"):
            slopes = self.rates.slopes(self.rest + amplitudes[:, None, None] * swing)
            loops = gain @ np.abs(slopes - self.slopes).max(axis=1)
        loops = np.minimum(np.nan_to_num(loops, nan=HUGE_LOOP_GAIN), HUGE_LOOP_GAIN)
        return np.abs(np.linalg.eigvals(loops)).max(axis=1, initial=0.0)


def _runs(omega: Array) -> tuple[list[float], Array]:
    """One frequency for each run of equal ones, and the run that each belongs to."""
    is_new = np.ones(len(omega), dtype=bool)
    np.not_equal(omega[1:], omega[:-1], out=is_new[1:])
    return omega[is_new].tolist(), is_new.cumsum(dtype=np.int32) - 1


def _stabilising_slopes(dynamics: Dynamics) -> Array:
    """K: the slope at rest, or if that is unstable, a mean slope along a sine that is stable."""
    f = dynamics.rates
    if not f.force_count or spectral_abscissa(dynamics.linearised.poles) < 0:
        return dynamics.rest_slopes
    rest = f.arguments(dynamics.equilibrium)
    rate = np.abs(dynamics.linearised.poles).max() or 1.0
    best, least_distance = dynamics.rest_slopes, np.inf
    for swing in np.logspace(*SWING_EXPONENTS):
        with np.errstate(all="ignore"):
            slopes = f.slopes(rest + swing * np.sin(phases(SLOPE_PHASES))[:, None]).mean(axis=0)
            matrix = f.jacobian_with(slopes)
        if not np.isfinite(matrix).all():
            continue
        if (abscissa := spectral_abscissa(np.linalg.eigvals(matrix))) >= 0:
            continue
        # Moderate damping is best: G is then neither sharply resonant nor nearly zero.
        if (distance := abs(np.log(-RATE_OVER_DECAY * abscissa / rate))) < least_distance:
            best, least_distance = slopes, distance
    return best
