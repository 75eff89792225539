"""The amplitudes so small that the response is certainly the one that grows from rest."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.model.dynamics import SLIGHT_DAMPING, Dynamics
from pdefrf.model.functions import Smoothness
from pdefrf.numerics.offsets import pins
from pdefrf.numerics.scaling import balancing
from pdefrf.numerics.waveform import HARMONICS, phases, synthesise
from pdefrf.periodic.sweeps.thresholds import (
    ARGUMENT_NOISE,
    FALLBACK_ATTEMPTS,
    FALLBACK_FRACTION,
    LINEAR_POINTS,
    MOST_DESCENTS,
    PLAY_PROBES,
    RESOLVED_SWING,
    RETREAT_FACTOR,
    SHRINK_FACTORS,
    SMALL_GAIN,
    VISIBLE_MOTION,
)


class LinearRange:
    """The system linearised at rest, at one frequency."""

    def __init__(self, dynamics: Dynamics, omega: float) -> None:
        self._dynamics, self._omega = dynamics, omega
        self._rates, self._rest = dynamics.rates, dynamics.equilibrium
        excitation = dynamics.excitation
        self._angles = phases(LINEAR_POINTS * excitation.fineness)
        phasors = dynamics.linear_response(omega, SLIGHT_DAMPING, dynamics.nearly_at_rest(1.0))
        self._shape = synthesise(phasors, excitation.orders, self._angles)
        # The largest gain from each force to each argument, over the lowest harmonics.
        s = (1j * np.arange(HARMONICS * excitation.cycles) + SLIGHT_DAMPING) * omega
        transfer = dynamics.linearised.transfer(s).values
        loops = transfer[:, : self._rates.argument_count, len(excitation.inputs) :]
        self._gains = np.abs(loops).max(axis=0)

    def response(self, amplitude: float) -> Array:
        """One period of the linear response, with slight damping added."""
        if self._dynamics.excitation.is_proportional:
            return self._rest + amplitude * self._shape
        return self._dynamics.linear_orbit(self._omega, amplitude, self._angles, SLIGHT_DAMPING)

    @property
    def visible(self) -> float:
        """The least amplitude at which rounding does not blur the motion about the equilibrium."""
        swing = self._shape.max(axis=0)
        return float(VISIBLE_MOTION * ratio(np.abs(self._rest), swing)[swing > 0].max(initial=0.0))

    @cached_property
    def has_play(self) -> bool:
        """Whether a loop is open at rest, so that an offset makes it drift until a gap closes.

        Rest attracts nothing then, and leaving the gap loses no steady state.
        """
        dynamics, rates = self._dynamics, self._rates
        count = dynamics.offset_count
        if count < 2 or not rates.is_kinked:
            return False
        scales = balancing(jacobian := dynamics.rest_jacobian)
        free = pins(jacobian * scales / scales[:, None], count).in_units(scales)
        shifted = self._rest + np.multiply.outer(PLAY_PROBES, free.shifts.T)
        closes = np.any(np.abs(rates(shifted)) > ARGUMENT_NOISE * rates.term_sizes(shifted))
        return bool(len(free.gauges) < count and closes)

    def in_gap(self, amplitudes: Array) -> Array:
        """Marks the amplitudes at which the linear response reaches no kink."""
        dynamics, rates = self._dynamics, self._rates
        u = dynamics.inputs(len(self._angles), amplitudes, self._omega)
        z = rates.arguments(np.array(list(map(self.response, amplitudes))), u)
        has_changed = np.any(rates.slopes(z) != dynamics.rest_slopes, axis=(1, 3))
        return ~has_changed[:, rates.nonlinearity.smoothness < Smoothness.SMOOTH].any(axis=1)

    def orbit_below(
        self, ceiling: float, solve: Callable[[float, Array], Array | None]
    ) -> tuple[float, Array] | None:
        """An amplitude of at most ``ceiling`` and its orbit, or None if no solve succeeds.

        The amplitude is lowered until the orbit is in the linear range, if that can be reached.
        """
        found, amplitude = None, ceiling
        factor = first = self.shrinkage(ceiling, self.response(ceiling))
        for _ in range(MOST_DESCENTS if factor else 0):
            amplitude *= factor
            states = solve(amplitude, self.response(amplitude))
            found = found if states is None else (amplitude, states)
            factor = RETREAT_FACTOR if states is None else self.shrinkage(amplitude, states)
            if factor in (0.0, 1.0):
                break
        # A model with an infinite slope or a jump may have no small orbit that a solver can find.
        if found is None and (not first or (first < 1 and self._rates.has_switches)):
            for amplitude in ceiling * np.geomspace(
                first or FALLBACK_FRACTION, 1, FALLBACK_ATTEMPTS
            ):
                if (states := solve(amplitude, self.response(amplitude))) is not None:
                    return amplitude, states
        return found

    def shrinkage(self, amplitude: float, states: Array) -> float:
        """The factor that brings an orbit into the range, or zero if there seems to be none.

        In the range, the slopes of the nonlinearities differ so little from those on a vanishing
        orbit that the loop through them has a small gain, which rules out a second solution. This
        also holds for a kink at rest, whose slopes do not change with the amplitude at all.
        """
        rates = self._rates
        centre = rates.arguments(self._rest)
        u = self._dynamics.inputs(len(states), amplitude, self._omega)
        swing = rates.arguments(states - self._rest, u)
        swing = swing[:: max(1, len(swing) // LINEAR_POINTS)]
        # Leave out the factors at which the swing would be lost in rounding.
        smallest = ratio(RESOLVED_SWING * np.abs(centre), np.abs(swing).max(axis=0))[
            swing.any(axis=0)
        ]
        factors = SHRINK_FACTORS[smallest.max(initial=0.0) <= SHRINK_FACTORS]
        if len(factors) < 3 or not rates.active.any():
            return 1.0
        vanishing = rates.slopes(centre + factors[-1] * swing)
        found = 0.0
        for factor in factors[-3::-1]:
            change = np.abs(rates.slopes(centre + factor * swing) - vanishing)
            # Take the third largest change: two samples may lie on a kink, with either slope.
            loop = self._gains @ np.sort(change, axis=0)[-3]
            if not (np.isfinite(loop).all() and abs(np.linalg.eigvals(loop)).max() < SMALL_GAIN):
                break
            found = float(factor)
        return found
