"""The amplitudes so small that the response is certainly the one that grows from rest."""

import numpy as np

from pdefrf.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.scaling import equilibrated_solve
from pdefrf.waveform import HARMONICS, phases

_POINTS = 64
_FACTORS = 0.25 ** np.arange(26)
_SMALL_GAIN = 0.05
# Keeps the response of an integrator or an undamped resonance finite. In units of ω.
_DAMPING = 1e-3


class LinearRange:
    """The system linearised at rest, at one frequency."""

    def __init__(self, dynamics: Dynamics, omega: float) -> None:
        self._rates, self._rest = dynamics.rates, dynamics.equilibrium
        A, B = dynamics.linearisation
        forces = np.column_stack([B, self._rates.E]).astype(complex)
        responses = [
            equilibrated_solve((1j * k + _DAMPING) * omega * np.eye(len(A)) - A, forces)
            for k in range(HARMONICS)
        ]
        self._shape = np.outer(np.exp(1j * phases(_POINTS)), responses[1][:, 0]).imag
        self._gains = np.abs(self._rates.C @ np.array(responses)[..., 1:]).max(axis=0)

    def response(self, amplitude: float) -> Array:
        """One period of the states, roughly."""
        return self._rest + amplitude * self._shape

    def shrinkage(self, amplitude: float, states: Array) -> float:
        """The factor that brings an orbit into the range, or zero if there seems to be none.

        In the range, the slopes of the nonlinearities differ so little from those on a vanishing
        orbit that the loop through them has a small gain, which rules out a second solution. This
        also holds for a kink at rest, whose slopes do not change with the amplitude at all.
        """
        rates = self._rates
        if not rates.active.any():
            return 1.0
        centre = rates.arguments(self._rest, 0.0)
        swing = rates.arguments(states - self._rest, amplitude * np.sin(phases(len(states))))
        swing = swing[:: max(1, len(swing) // _POINTS)]
        # On a smaller orbit, rounding would hide on which side of a kink at rest a sample lies.
        visible = np.abs(centre) * 1e-13 / np.maximum(np.abs(swing).max(axis=0), 1e-300)
        factors = _FACTORS[_FACTORS >= visible[swing.any(axis=0)].max(initial=0.0)]
        if len(factors) < 3:
            return 1.0
        vanishing = rates.slopes(centre + factors[-1] * swing)
        found = 0.0
        for factor in factors[-3::-1]:
            change = np.abs(rates.slopes(centre + factor * swing) - vanishing)
            # One sample may lie on a kink, where rounding picks the slope.
            loop = self._gains @ np.sort(change, axis=0)[-3]
            if not (np.isfinite(loop).all() and abs(np.linalg.eigvals(loop)).max() < _SMALL_GAIN):
                break
            found = float(factor)
        return found
