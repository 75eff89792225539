"""The `Excitation` that a [forcing] table gives, at the values of its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.excitation import BY_AMPLITUDE, BY_OMEGA
from pdefrf.model.forcing import OMEGA, Forcing
from pdefrf.model.functions import Smoothness
from pdefrf.model.tape import Tape
from pdefrf.model.tones import Tones
from pdefrf.numerics.pieces import BESIDE, Pieces, distinct, fitted, zeros_of
from pdefrf.numerics.samples import next_power_of_two
from pdefrf.numerics.waveform import HARMONICS, phases

# Fitted: a part that does not vanish with the amplitude has faded in at this share of the lowest
# one. The response then grows as if that part had come first.
_ONSET_SHARE = 2.0**-10
# Fitted: symmetry and proportion are tested at these multiples of the largest amplitude, at these
# multiples of ω, and on so many phases besides the breaks; to this share of the input's size.
_PROBED_AMPLITUDES, _PROBED_OMEGAS = np.array([1e-9, 1e-3, 0.3, 1, 30]), np.array([1, 1.37])
_PROBED_PHASES, _ALIKE = 2**12, 1e-12
# Fitted: a first guess has the harmonics up to this one of θ, and of each wave.
_GUESSED_HARMONICS = 5
# Fitted: a summary lists the harmonics up to this multiple of the fastest wave. Limit: the last.
_LISTED_HARMONICS, _HIGHEST_LINE = 3, 192
# Fitted: the points that a sine needs at least. On so many times `fineness`, straight lines hold
# the inputs to these shares of their range: on average, and anywhere but beside a jump.
_SINE_POINTS, _MEAN_GAP, _LARGEST_GAP = 32, 0.02, 0.25
# Limit: the fineness.
_FINEST = 256
# Fitted: a change across a break is a jump from this share of the input's size on.
_LEAST_JUMP = 1e-6
# Derived: about ε^(1/3), at which a central difference is most accurate.
_NUDGE = 1e-5
_SIDES = 1 - _NUDGE, 1 + _NUDGE


@dataclass(frozen=True, eq=False)
class Formula:
    """A forcing whose waves are all whole multiples of one phase.

    Attributes:
        parameters: The values of those in the forcing.
        omega: A typical frequency, at which its form is probed.
        lowest, highest: The amplitudes that are wanted.
    """

    forcing: Forcing
    tones: Tones
    parameters: Mapping[str, float]
    omega: float
    lowest: float
    highest: float

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.forcing.varying)

    @property
    def cycles(self) -> int:
        return self.tones.divisors[0]

    @property
    def smoothness(self) -> tuple[Smoothness, ...]:
        return self.forcing.smoothness

    @cached_property
    def terms(self) -> set[tuple[int, int]] | None:
        return self.forcing.terms(self.tones.multiples)

    @cached_property
    def orders(self) -> tuple[Any, ...]:
        if self.terms is not None:
            return tuple(sorted({abs(k) for k, _ in self.terms}))
        waves = {1, *(abs(k) for k, _ in self.tones.multiples)}
        return tuple(sorted({k * n for k in waves for n in range(_GUESSED_HARMONICS + 1)}))

    @cached_property
    def lines(self) -> tuple[int, ...]:
        own = [self.cycles * k for k in range(1, HARMONICS + 1)]
        last = min(max(own[-1], _LISTED_HARMONICS * self._fastest), _HIGHEST_LINE)
        return (*own, *(k for k in range(1, last + 1) if k not in own))

    @cached_property
    def fineness(self) -> int:
        fineness = next_power_of_two(max(self._fastest, self.cycles))
        if self.terms is not None:
            return fineness
        angles, (jumps, sizes) = self._probed_phases, self.jumps(self.highest, self.omega)
        u = self(angles, self.highest, self.omega)

        def continuous(at: Array, values: Array) -> Array:
            """A jump is as sharp on any grid, so a ramp takes its place."""
            passed = np.cumsum(np.vstack([np.zeros(len(self.inputs)), sizes]), axis=0)
            return (
                values - passed[np.searchsorted(jumps, at)] + np.outer(at / (2 * np.pi), passed[-1])
            )

        span, smooth = np.ptp(u, axis=0), continuous(angles, u)
        widths = np.diff(angles, append=angles[0] + 2 * np.pi) / (2 * np.pi)
        shortest = np.diff(jumps, append=jumps[:1] + 2 * np.pi).min(initial=np.inf)
        while fineness < _FINEST:
            grid = phases(_SINE_POINTS * fineness) + 2 * BESIDE
            samples = continuous(grid, self(grid, self.highest, self.omega))
            lines = [np.interp(angles, grid, column, period=2 * np.pi) for column in samples.T]
            gaps = np.abs(np.transpose(lines) - smooth)
            is_held = (widths @ gaps <= _MEAN_GAP * span) & (gaps.max(0) <= _LARGEST_GAP * span)
            if is_held.all() and shortest * len(grid) > 2 * np.pi:
                break
            fineness *= 2
        return fineness

    @cached_property
    def is_proportional(self) -> bool:
        unit = self._probes / _PROBED_AMPLITUDES[:, None, None, None]
        return self._are_alike(unit, unit[-1], np.abs(unit[-1]).max(axis=1, keepdims=True))

    @cached_property
    def is_harmonic(self) -> bool:
        return self.terms is not None and self.orders[0] > 0 and self.is_proportional

    @cached_property
    def is_half_wave_symmetric(self) -> bool:
        if self.terms is not None:
            return all(k % 2 for k in self.orders)
        sizes = np.abs(self._probes).max(axis=2, keepdims=True) * self._fastest
        return self._are_alike(self._probed(np.pi), -self._probes, sizes)

    @cached_property
    def onset(self) -> float:
        at_zero = self._at(self.forcing.values, self._probed_phases, 0.0, self.omega)
        return _ONSET_SHARE * self.lowest if at_zero.any() else 0.0

    def __call__(self, phases: Any, amplitude: Any, omega: Any) -> Array:
        return self._faded(self._at(self.forcing.values, phases, amplitude, omega), amplitude)

    def phasors(self, omega: float, amplitude: float = 1.0) -> Array:
        return _phasors(self, *self._key(amplitude, omega))

    def pieces(self, amplitude: float, omega: float) -> Pieces | None:
        if self.terms is not None:
            return None
        own, omega = self._key(amplitude, omega)
        edges, coefficients = _pieces(self, own, omega)
        return Pieces(edges, coefficients * (amplitude / own))

    def breaks(self, amplitude: float, omega: float) -> Array:
        is_smooth = min(self.smoothness) == Smoothness.SMOOTH
        return np.zeros(0) if is_smooth else _breaks(self, *self._key(amplitude, omega))

    def jumps(self, amplitude: float, omega: float) -> tuple[Array, Array]:
        if min(self.smoothness) > Smoothness.JUMP:
            return np.zeros(0), np.zeros((0, len(self.inputs)))
        own, omega = self._key(amplitude, omega)
        at, changes = _jumps(self, own, omega)
        return at, changes * (amplitude / own)

    def derivative(self, name: str, phases: Array, amplitude: Any, omega: float) -> Array | None:
        if name == BY_AMPLITUDE and self.is_proportional:
            return self(phases, 1.0, omega)
        if name == BY_AMPLITUDE:
            value, sides = amplitude, [self(phases, amplitude * f, omega) for f in _SIDES]
        elif name == BY_OMEGA and self._follows_omega:
            value, sides = omega, [self(phases, amplitude, omega * f) for f in _SIDES]
        elif name in self.parameters:
            value = abs(self.parameters[name]) or 1.0
            sides = [other(phases, amplitude, omega) for other in self._beside(name)]
        else:
            return None
        return (sides[1] - sides[0]) / (2 * _NUDGE * np.asarray(value)[..., None])

    def moves_a_jump(self, name: str) -> bool:
        before, after = (side.jumps(self.highest, self.omega)[0] for side in self._beside(name))
        return len(before) == len(after) and bool(np.any(np.abs(after - before) > BESIDE))

    def _beside(self, name: str) -> list[Self]:
        """With a parameter a little smaller, and a little larger."""
        value = self.parameters[name]
        return [self.with_parameter(name, value + (f - 1) * (abs(value) or 1.0)) for f in _SIDES]

    def with_parameter(self, name: str, value: float) -> Self:
        if name not in self.parameters:
            return self
        return replace(self, parameters={**self.parameters, name: value})

    @cached_property
    def _fastest(self) -> int:
        return max([1, *(abs(k) for k, _ in self.terms or self.tones.multiples)])

    @cached_property
    def _follows_omega(self) -> bool:
        return any(expression.has(OMEGA) for expression in self.forcing.varying.values())

    def _key(self, amplitude: float, omega: float) -> tuple[float, float]:
        """Values at which u / a is the same, and under which it is remembered."""
        is_scaled = self.is_proportional
        return (
            self.highest if is_scaled else amplitude,
            omega if self._follows_omega else self.omega,
        )

    def _angles(self, phases: Any) -> list[Any]:
        return [k * phases for k, _ in self.tones.multiples]

    def _at(self, tape: Tape, phases: Any, amplitude: Any, omega: Any) -> Array:
        return self._evaluated(tape, self._angles(phases), phases, amplitude, omega)

    def _evaluated(
        self, tape: Tape, angles: list[Any], like: Any, amplitude: Any, omega: Any
    ) -> Array:
        operands = [*angles, *map(np.asarray, (omega, amplitude, *self.parameters.values()))]
        shape = np.broadcast_shapes(*map(np.shape, (like, amplitude, omega)))
        values = np.empty((*shape, len(tape.results)))
        for index, value in enumerate(tape(operands, self.forcing.functions)):
            values[..., index] = value
        return values

    def _faded(self, u: Array, amplitude: Any) -> Array:
        """By 1 − (1 − a / onset)², whose slope is continuous."""
        if not self.onset or np.min(amplitude) >= self.onset:
            return u
        share = np.minimum(amplitude / self.onset, 1.0)
        return u * np.asarray(share * (2 - share))[..., None]

    def _found_breaks(self, amplitude: float, omega: float) -> Array:
        forcing, found = self.forcing, [np.zeros(0)]
        shifts = self._at(forcing.wave_arguments, 0.0, amplitude, omega)
        for (name, which), shift in zip(forcing.waves, shifts, strict=True):
            if k := self.tones.multiples[which][0]:
                turns = 2 * np.pi * np.arange(abs(k))[:, None]
                found.append(np.ravel(forcing.polylines[name].corners - shift + turns) / k)
        if forcing.switches.results:
            points = _PROBED_PHASES * self._fastest
            found.append(
                zeros_of(lambda at: self._at(forcing.switches, at, amplitude, omega), points)
            )
        return distinct(np.concatenate(found))

    @cached_property
    def _probed_phases(self) -> Array:
        grid = (np.arange(_PROBED_PHASES) + np.sqrt(0.5)) * (2 * np.pi / _PROBED_PHASES)
        if self.terms is not None:
            return grid[:: max(1, _PROBED_PHASES // (_SINE_POINTS * self._fastest))]
        breaks = self._found_breaks(self.highest, self.omega)
        middles = breaks + np.diff(breaks, append=breaks[:1] + 2 * np.pi) / 2
        return distinct(np.append(grid, middles))

    @cached_property
    def _probes(self) -> Array:
        return self._probed(0.0)

    def _probed(self, shift: float) -> Array:
        """With shape (amplitudes, frequencies, phases, inputs), and never faded."""
        amplitudes = self.highest * _PROBED_AMPLITUDES[:, None, None]
        omegas = self.omega * _PROBED_OMEGAS[:, None]
        return self._at(self.forcing.values, self._probed_phases + shift, amplitudes, omegas)

    @staticmethod
    def _are_alike(first: Array, second: Array, sizes: Array) -> bool:
        return bool(np.all(np.abs(first - second) <= _ALIKE * sizes))


@lru_cache(maxsize=64)
def _phasors(formula: Formula, amplitude: float, omega: float) -> Array:
    orders = list(formula.orders)
    points = 4 * orders[-1] + 4 if formula.terms else _SINE_POINTS**2 * formula.fineness
    spectrum = np.fft.rfft(formula(phases(points), amplitude, omega), axis=0)[orders]
    return spectrum * np.where(orders, 2j, 1j)[:, None] / (points * amplitude)


@lru_cache(maxsize=16)
def _pieces(formula: Formula, amplitude: float, omega: float) -> Pieces:
    breaks, parts = formula.breaks(amplitude, omega), 1 if formula.forcing.waves else 4
    return fitted(lambda at: formula(at, amplitude, omega), breaks, parts * formula.fineness)


@lru_cache(maxsize=256)
def _breaks(formula: Formula, amplitude: float, omega: float) -> Array:
    return formula._found_breaks(amplitude, omega)


@lru_cache(maxsize=256)
def _jumps(formula: Formula, amplitude: float, omega: float) -> tuple[Array, Array]:
    at = formula.breaks(amplitude, omega)
    before, after = (formula(at + shift, amplitude, omega) for shift in (-BESIDE, BESIDE))
    sizes = np.maximum(np.abs(before), np.abs(after)).max(axis=0, initial=0.0)
    is_jump = np.any(np.abs(after - before) > _LEAST_JUMP * sizes, axis=1)
    return at[is_jump], (after - before)[is_jump]
