"""What the error of a measured plant's fit does to a periodic response.

A relative error ρ(kω) of the plant acts as a load ρ U[k] at its input, for each harmonic U[k] of
that input. The loop, linearised along the orbit, carries each load to the outputs. Its slopes
vary in time and so mix the harmonics, which is why the sensitivity grows near a fold. The slope of
an element with memory is a matrix on the samples.
"""

import numpy as np
from scipy.linalg import circulant

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.elements import Law
from pdefrf.model.measured import LOAD, MeasuredPlant
from pdefrf.model.split import Split
from pdefrf.numerics.samples import next_power_of_two, swing
from pdefrf.periodic.resting import rest_or_origin
from pdefrf.periodic.sampled_elements import element_on_samples

# Fitted (error): the samples in each wave of the forcing. Limit: those of a whole orbit.
_SAMPLES, _MOST_SAMPLES = 64, 512
# Fitted (error): slopes are secants over this share of the swing, so that a jump has one too.
_SECANT = 1 / 16
# Fitted: the damping, in units of ω, that keeps the response of a free offset finite.
_DAMPING = 1e-9


class Misfit:
    """For the orbits of one frequency.

    Attributes:
        points: The samples of an orbit that it needs.
    """

    def __init__(
        self, plant: MeasuredPlant, dynamics: Dynamics, omega: float, periods: int = 1
    ) -> None:
        self._dynamics, self._omega, self._periods = dynamics, omega, periods
        waves = next_power_of_two(periods * dynamics.excitation.fineness)
        self.points = min(_SAMPLES * waves, _MOST_SAMPLES)
        self._ported = ported = dynamics.with_plant_ports
        harmonics = np.arange(self.points // 2 + 1) * (omega / periods / dynamics.excitation.cycles)
        closed = ported.with_outputs(ported.plant.closed(ported.rest_slopes))
        transfer = closed.transfer(1j * harmonics + _DAMPING * omega).values
        # From each source to each signal, as a matrix on the samples.
        self._maps = circulant(np.fft.irfft(transfer, axis=0).transpose(1, 2, 0))
        self._errors = plant.error_at(harmonics)[:-1]
        turns = np.outer(np.arange(self.points), np.arange(self.points // 2))
        self._waves = np.exp(2j * np.pi / self.points * turns)
        self._offsets = _offsets(dynamics)

    def __call__(self, amplitude: float, observed: Array) -> tuple[Array, Array]:
        """Each output's rms error, and that of the amplitude of each of its harmonics.

        Args:
            observed: The further outputs of `Dynamics.with_arguments_observed` at `points` steps.
        """
        ported, maps, points = self._ported, self._maps, self.points
        rates, outputs, rest = ported.rates, ported.outputs, ported.equilibrium
        q, m, inputs = rates.argument_count, outputs.size, ported.excitation.inputs
        z, at_rest = observed[:, :q] - self._offsets, rates.arguments(rest)
        lags, of_lags = self._elements(*np.split(observed[:, q:].T, 2))
        u = self._dynamics.inputs(points, amplitude, self._omega, self._periods)
        forces = rates.g(z) - rates.g(at_rest) - (z - at_rest) @ ported.rest_slopes.T
        first_lag, own = len(inputs) - len(lags), m - len(lags) - 1
        sources = np.c_[u, np.zeros((points, first_lag - u.shape[1])), lags.T, forces]
        signals = np.einsum("ijab,bj->ai", maps, sources)
        of_outputs = outputs.arguments(rest) + signals[:, q + m :]
        changes = outputs.g(of_outputs) - outputs.g(outputs.arguments(rest))
        drive = outputs(rest)[-1] + signals[:, q + m - 1] + changes @ outputs.matrices.E[-1]
        sizes = np.abs(np.fft.rfft(drive)[:-1]) * (2 / points) * self._errors
        sizes[0] /= 2

        slopes = outputs.matrices.E @ _secants(outputs, of_outputs)

        def in_outputs(moved: Array) -> Array:
            return moved[q : q + m] + np.einsum("aij,jak->iak", slopes, moved[q + m :])

        def in_arguments(moved: Array) -> Array:
            """Those of the forces, and then those of the elements."""
            return np.r_[moved[:q], in_outputs(moved)[own:-1]].reshape(count, moved.shape[2])

        count, ripples = (q + len(lags)) * points, _secants(rates, z) - ported.rest_slopes
        loads = maps[:, inputs.index(LOAD)] @ (self._waves * sizes)
        by_forces = np.einsum("ifab,bfj->iajb", maps[:, len(inputs) :], ripples)
        by_lags = (maps[:, first_lag : len(inputs)] @ of_lags).swapaxes(1, 2)
        through = np.concatenate([by_forces, by_lags], axis=2).reshape(len(maps), points, count)
        fed_back = np.linalg.solve(np.eye(count) - in_arguments(through), in_arguments(loads))
        y = in_outputs(loads + through @ fed_back)[:own]
        # Each load has the phase that is worst for it, and the loads add up as if independent.
        squares = (np.mean(np.abs(y) ** 2, axis=1) + np.abs(np.mean(y**2, axis=1))) / 2
        lines = np.abs(np.fft.fft(y, axis=1)) / points
        lines = lines[:, : points // 2] + np.roll(lines[:, ::-1], 1, axis=1)[:, : points // 2]
        lines[:, 0] /= 2
        return np.sqrt(squares.sum(axis=1)), np.linalg.norm(lines, axis=2)

    def of_states(self, amplitude: float, x: Array) -> Array:
        """The rms errors, for the states of an orbit on `points` equal steps."""
        dynamics = self._dynamics
        u = dynamics.inputs(self.points, amplitude, self._omega, self._periods)
        observed = dynamics.with_arguments_observed.outputs(x, u)
        return self(amplitude, observed[:, dynamics.outputs.size :])[0]

    def _elements(self, arguments: Array, outputs: Array) -> tuple[Array, Array]:
        """What each output lacks of its argument, and the matrices of the changes in that."""
        memory, points = self._dynamics.rates.memory, self.points
        lags, matrices = np.empty(arguments.shape), np.empty((len(arguments), points, points))
        step = 2 * np.pi * self._periods / (self._omega * points)
        for i, (law, setting) in enumerate(zip(*memory[:2], strict=True) if memory else ()):
            setting *= step if law == Law.RATE_LIMIT else 1
            y, matrix = element_on_samples(Law(law), setting, arguments[i], outputs[i, 0])
            lags[i] = y - y.mean() + outputs[i].mean() - arguments[i]
            matrices[i] = matrix - np.eye(points)
        return lags, matrices


def _offsets(dynamics: Dynamics) -> Array:
    """What the inputs' bias adds to the observed arguments of the forces."""
    ported, x = dynamics.with_plant_ports, rest_or_origin(dynamics)
    observed = dynamics.with_arguments_observed.outputs(x)[dynamics.outputs.size :]
    q, count = ported.rates.argument_count, len(ported.excitation.inputs)
    arguments, outputs = np.split(observed[q:], 2)
    u = np.append(np.zeros(count - len(outputs)), outputs - arguments)
    return observed[:q] - ported.rates.arguments(x[: ported.size], u)


def _secants(split: Split, z: Array) -> Array:
    """With shape (points, forces, arguments)."""
    steps = _SECANT * swing(z) if z.size else np.zeros(0)
    shifts = np.diag(steps)
    rises = split.g(z[:, None] + shifts) - split.g(z[:, None] - shifts)
    secants = rises.mT / np.where(steps > 0, 2 * steps, np.nan)
    return np.where(np.isfinite(secants), secants, np.nan_to_num(split.slopes(z), posinf=0.0))
