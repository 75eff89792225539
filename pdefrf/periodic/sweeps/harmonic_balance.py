"""Periodic solutions as Fourier series: the linear part by FFT, the nonlinearities in time.

Stenbro (2009, §4.3) repeats that pair of steps until they settle, which needs the circle criterion.
Here the pair, with the nonlinearities' mean slopes moved into the linear part, is the
preconditioner of Newton's method. GMRES then works on the nonlinearities' arguments alone.

Orbits come in batches of shape (orbits, N, states).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft

from pdefrf.base.arrays import TINY, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.split import Split
from pdefrf.numerics.krylov import norms, solve_each
from pdefrf.numerics.newton import NOISE
from pdefrf.numerics.resolvent import Resolvent
from pdefrf.periodic.sweeps.sizes import orbit_scales
from pdefrf.periodic.sweeps.thresholds import (
    ARMIJO_DIVISOR,
    BALANCE_NEWTON_STEPS,
    DEEP_CUT,
    DEFECT_OVERSHOOT,
    DEFECT_ROUNDING,
    FEWEST_KRYLOV_STEPS,
    FORCING_TERM,
    LEAST_POLE_GAP,
    LEAST_SWING,
    MOST_BACKTRACKS,
    MOST_KRYLOV_ENTRIES,
    MOST_KRYLOV_STEPS,
    MOST_TABULATED_FORCES,
    STEP_ROUNDING,
    TRUSTED_FORCING_TERM,
)


def upsample(samples: Array, points: int) -> Array:
    """The Fourier series through samples of shape (..., N, n), on any even number of points."""
    known = samples.shape[-2]
    if points == known:
        return samples
    spectrum = rfft(samples, axis=-2, norm="forward")[..., : min(known, points) // 2, :]
    return irfft(spectrum, points, axis=-2, norm="forward")


@dataclass(frozen=True)
class Balance:
    """Orbits on one grid.

    Attributes:
        poles: The eigenvalues of A + E K C over ω, where K holds the mean slopes of g.
    """

    states: Array
    converged: Array
    poles: Array


class _LinearPart:
    """(jkω − A − E K C)⁻¹ for each harmonic k, with each orbit's own slopes K."""

    def __init__(
        self, rates: Split, omega: float, slopes: Array, scales: Array, points: int
    ) -> None:
        resolvent = Resolvent(rates.jacobian_with(slopes), scales)
        self.poles = resolvent.poles / omega
        # An integrator leaves the mean undetermined; the verdict on stability reports that.
        self._solve = resolvent.at(1j * omega * np.arange(points // 2 + 1), LEAST_POLE_GAP * omega)

    def __call__(self, spectra: Array) -> Array:
        """The states' spectra from the forces', both with shape (orbits, states, harmonics)."""
        states = self._solve(spectra)
        # The last harmonic has no sine on this grid, and so no derivative: it is left out.
        states[..., -1] = 0.0
        return states


class _NewtonStep:
    """One step of Newton's method. Signals have the shape (orbits, signals, N) here."""

    def __init__(self, dynamics: Dynamics, omega: float, x: Array, u: Array, scales: Array) -> None:
        rates = self._rates = dynamics.rates
        self._omega, self._u = omega, u
        _, _, self._E, self._C, D = dynamics.plant.state_space
        z = self._C @ x + D @ u.mT
        sizes = np.ptp(z, axis=-1) + LEAST_SWING * rates.argument_sizes(scales) + TINY
        self._weights = 1 / sizes[..., None]
        self._derivative = rates.nonlinearity.derivative(z.swapaxes(0, 1))
        self.linear = _LinearPart(rates, omega, self._derivative.mean, scales, x.shape[-1])

    def defect(self, x: Array) -> Array:
        """(jkω − A − E K C)⁻¹ (f − x'): what one step of the fixed-point iteration adds to x."""
        f = self._rates.over_period(x.swapaxes(1, 2), self._u).swapaxes(1, 2)
        derivative = 1j * self._omega * np.arange(x.shape[-1] // 2 + 1) * rfft(x)
        return irfft(self.linear(rfft(f) - derivative))

    def size(self, change: Array) -> Array:
        """The rms change of the nonlinearities' arguments, relative to their swings."""
        relative = self._C @ change * self._weights
        return np.sqrt((relative**2).sum(axis=(1, 2)) / change.shape[-1])

    def solve(self, defect: Array) -> tuple[Array, Array]:
        """The step, and whether GMRES came close enough for it to be trusted."""
        right = self._C @ defect * self._weights
        if not right.size:
            return defect, np.ones(len(defect), dtype=bool)

        def response(flat: Array) -> Array:
            z = flat.reshape(right.shape) / self._weights
            return rfft(self._derivative.beyond_mean(z))

        transfer = self._transfer()

        def operator(flat: Array) -> Array:
            moved = irfft(transfer(response(flat))) * self._weights
            return flat - moved.reshape(flat.shape)

        most = max(FEWEST_KRYLOV_STEPS, min(MOST_KRYLOV_STEPS, MOST_KRYLOV_ENTRIES // right.size))
        size = norms(flat := right.reshape(len(right), -1))
        solution, left, _ = solve_each(operator, flat, FORCING_TERM * size, most)
        trusted = left <= TRUSTED_FORCING_TERM * size
        return defect + irfft(self.linear(self._E @ response(solution))), trusted

    def _transfer(self) -> Callable[[Array], Array]:
        """The map from the spectra of the forces g to those of their arguments."""
        C, E = self._C, self._E
        if E.shape[1] > MOST_TABULATED_FORCES:
            return lambda forces: C @ self.linear(E @ forces)
        table = np.array([C @ self.linear(column[:, None]) for column in E.T])
        return lambda forces: (table * forces.swapaxes(0, 1)[:, :, None]).sum(axis=0)


def balance(
    dynamics: Dynamics, omega: float, amplitudes: Array, guesses: Array, accuracy: float
) -> Balance:
    """Iterate until the steps are below ``accuracy``, relative to each state's size."""
    u = dynamics.inputs(guesses.shape[1], amplitudes, omega)
    least = orbit_scales(dynamics, omega, guesses, u)
    spectra = rfft(guesses.swapaxes(1, 2))
    spectra[..., -1] = 0.0
    x, rest = irfft(spectra), dynamics.equilibrium[:, None]
    converged, previous = np.zeros(len(x), dtype=bool), np.full(len(x), np.inf)
    poles = np.zeros(least.shape, dtype=complex)
    todo = np.flatnonzero(np.isfinite(least).all(axis=1))
    for _ in range(BALANCE_NEWTON_STEPS):
        if not len(todo):
            break
        here = x[todo]
        scales = np.maximum(least[todo], np.abs(here - rest).max(axis=-1))
        newton = _NewtonStep(dynamics, omega, here, u[todo], scales)
        defect = newton.defect(here)
        step, trusted = newton.solve(defect)
        rounding = STEP_ROUNDING * np.abs(rest.T) / accuracy
        size = (np.abs(step).max(axis=-1) / (scales + rounding)).max(axis=1)
        done = (np.maximum(size, newton.size(step)) <= accuracy) & trusted
        done |= (previous[todo] / 2 < size) & (size < NOISE) & trusted
        damping = _damping(newton, here, step, newton.size(defect), done | (size < NOISE))
        alive = (damping > 0) & np.isfinite(size)
        x[todo[alive]] += (damping[:, None, None] * step)[alive]
        converged[todo], previous[todo], poles[todo] = done, size, newton.linear.poles
        todo = todo[alive & ~done]
    return Balance(x.swapaxes(1, 2), converged, poles)


def _damping(newton: _NewtonStep, x: Array, step: Array, before: Array, settled: Array) -> Array:
    """For each orbit, a share λ of its step that meets Armijo's rule, or zero if none does."""
    damping, accepted = np.ones(len(x)), settled | ~np.isfinite(step).all(axis=(1, 2))
    for _ in range(MOST_BACKTRACKS):
        if accepted.all():
            break
        after = newton.size(newton.defect(x + damping[:, None, None] * step))
        accepted |= after <= (1 - damping / ARMIJO_DIVISOR) * before + DEFECT_ROUNDING
        damping[~accepted] /= np.where(after < DEFECT_OVERSHOOT * before, 2, DEEP_CUT)[~accepted]
    return damping * accepted
