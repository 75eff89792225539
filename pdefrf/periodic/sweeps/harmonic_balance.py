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

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.split import Split
from pdefrf.numerics.krylov import norms, solve_each
from pdefrf.numerics.resolvent import Resolvent
from pdefrf.periodic.sweeps.sizes import orbit_scales

_NEWTON_STEPS = 30
_KRYLOV_STEPS = 300
_KRYLOV_ENTRIES = 2**25
_REDUCTION = 1e-3
_HALVINGS = 12
# Steps below this that stop shrinking are rounding noise.
_NOISE = 1e-7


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
        poles: Those of the linear part with the mean slopes in it, over ω.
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
        self._solve = resolvent.at(1j * omega * np.arange(points // 2 + 1), 1e-14 * omega)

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
        sizes = np.ptp(z, axis=-1) + 1e-6 * rates.argument_sizes(scales) + 1e-300
        self._weights = 1 / sizes[..., None]
        self._derivative = rates.nonlinearity.derivative(z.swapaxes(0, 1))
        self.linear = _LinearPart(rates, omega, self._derivative.mean, scales, x.shape[-1])

    def defect(self, x: Array) -> Array:
        """What one step of the plain iteration would add to x."""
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

        most = max(10, min(_KRYLOV_STEPS, _KRYLOV_ENTRIES // right.size))
        size = norms(flat := right.reshape(len(right), -1))
        solution, left, _ = solve_each(operator, flat, _REDUCTION * size, most)
        return defect + irfft(self.linear(self._E @ response(solution))), left <= 0.1 * size

    def _transfer(self) -> Callable[[Array], Array]:
        """From the spectra of the nonlinearities to those of their arguments."""
        C, E = self._C, self._E
        if E.shape[1] > 4:
            return lambda forces: C @ self.linear(E @ forces)
        table = np.array([C @ self.linear(curve[:, None]) for curve in E.T])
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
    poles, todo = (
        np.zeros(least.shape, dtype=complex),
        np.flatnonzero(np.isfinite(least).all(axis=1)),
    )
    for _ in range(_NEWTON_STEPS):
        if not len(todo):
            break
        here = x[todo]
        scales = np.maximum(least[todo], np.abs(here - rest).max(axis=-1))
        newton = _NewtonStep(dynamics, omega, here, u[todo], scales)
        defect = newton.defect(here)
        step, trusted = newton.solve(defect)
        rounding = 16 * EPSILON * np.abs(rest.T) / accuracy
        size = (np.abs(step).max(axis=-1) / (scales + rounding)).max(axis=1)
        done = (np.maximum(size, newton.size(step)) <= accuracy) & trusted
        done |= (previous[todo] / 2 < size) & (size < _NOISE) & trusted
        damping = _damping(newton, here, step, newton.size(defect), done | (size < _NOISE))
        alive = (damping > 0) & np.isfinite(size)
        x[todo[alive]] += (damping[:, None, None] * step)[alive]
        converged[todo], previous[todo], poles[todo] = done, size, newton.linear.poles
        todo = todo[alive & ~done]
    return Balance(x.swapaxes(1, 2), converged, poles)


def _damping(newton: _NewtonStep, x: Array, step: Array, before: Array, settled: Array) -> Array:
    """The share of each step that lowers the defect, or zero if none does."""
    damping, accepted = np.ones(len(x)), settled | ~np.isfinite(step).all(axis=(1, 2))
    for _ in range(_HALVINGS):
        if accepted.all():
            break
        after = newton.size(newton.defect(x + damping[:, None, None] * step))
        accepted |= after <= (1 - damping / 10) * before + 1e-14
        damping[~accepted] /= np.where(after < 100 * before, 2, 4)[~accepted]
    return damping * accepted
