"""Sinusoids of two incommensurate frequencies, at one value of ω."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.formula import Formula
from pdefrf.numerics.samples import next_power_of_two
from pdefrf.numerics.waveform import LINES, phases

# Limit: a summary lists the lines up to this order, |k| + |l|.
_LISTED_ORDER = 7


@dataclass(frozen=True, eq=False)
class TwoTones(Formula):
    """An `Excitation` in the first tone's phase θ₁, in which it is not periodic.

    Its orders are not whole numbers. Solvers must pass the first of `frequencies` as their ω.

    Attributes:
        frequencies: Those of θ₁ and θ₂, in rad/s.
        shift: θ₂ where θ₁ = 0.
    """

    frequencies: tuple[float, float]
    shift: float = 0.0

    cycles, is_harmonic, is_half_wave_symmetric = 1, False, False

    @cached_property
    def pairs(self) -> Array:
        """The (k, l) of each order; of two that differ only in sign, the one with k ≥ 0."""
        assert self.terms is not None
        return np.array(sorted({max(pair, (-pair[0], -pair[1])) for pair in self.terms}))

    @cached_property
    def orders(self) -> tuple[Any, ...]:
        return tuple((self.pairs @ self.frequencies / self.frequencies[0]).tolist())

    @cached_property
    def reach(self) -> tuple[int, ...]:
        """`fineness`, along each phase."""
        highest = np.maximum(np.abs(self.pairs).max(axis=0), self.tones.divisors)
        return tuple(map(next_power_of_two, highest.tolist()))

    @cached_property
    def lines(self) -> tuple[Any, ...]:
        """Pairs (k, l) here, beginning with the multiples of the first tone."""
        one, two = self.tones.divisors
        own = [(one * k, 0) for k in LINES]
        orders = range(-_LISTED_ORDER, _LISTED_ORDER + 1)
        low = [(k, m) for k in orders for m in orders if abs(k) + abs(m) <= _LISTED_ORDER]
        pairs = {*low, *((one * k, two * m) for k, m in low), *map(tuple, self.pairs.tolist())}
        others = [pair for pair in pairs if pair > (0, 0) and pair not in own]
        return (*own, *sorted(others, key=lambda pair: (abs(pair[0]) + abs(pair[1]), pair)))

    @property
    def fineness(self) -> int:
        return next_power_of_two(int(np.ceil(max(1.0, *map(abs, self.orders)))))

    @property
    def own_frequencies(self) -> tuple[float, ...]:
        """Those of the two tones as they are written."""
        return tuple(np.multiply(self.frequencies, self.tones.divisors).tolist())

    def shifted(self, shift: float) -> "TwoTones":
        other = replace(self, shift=shift)
        vars(other).update({name: getattr(self, name) for name in ("terms", "pairs", "onset")})
        return other

    def on_torus(self, first: Array, second: Array, amplitude: float) -> Array:
        """u at phases θ₁ and θ₂ that broadcast against each other."""
        # A wave of one phase is evaluated along that phase only.
        angles = [(k and k * first) + (m and m * second) for k, m in self.tones.multiples]
        like = np.broadcast(first, second)
        u = self._evaluated(self.forcing.values, angles, like, amplitude, self.omega)
        return self._faded(u, amplitude)

    def phasors(self, omega: float, amplitude: float = 1.0) -> Array:
        first, second = (phases(4 * reach) for reach in self.reach)
        u = self.on_torus(first[:, None], second + self.shift, amplitude) / amplitude
        spectrum = np.fft.fft2(u, axes=(0, 1), norm="forward")[tuple(self.pairs.T)]
        return spectrum * np.where(self.pairs.any(axis=1), 2j, 1j)[:, None]

    def __call__(self, phases: Any, amplitude: Any, omega: Any) -> Array:
        return super().__call__(phases, amplitude, self.omega)

    def _angles(self, phases: Any) -> list[Any]:
        second = self.shift + phases * (self.frequencies[1] / self.frequencies[0])
        return [k * phases + m * second for k, m in self.tones.multiples]
