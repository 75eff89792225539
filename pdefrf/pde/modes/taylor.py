"""The Taylor series of a mode about the equilibrium, which selects the smoothest surface.

With w = r (cos θ, −sin θ), the slaves are y = Σ r^k y_k(θ), and y_k has harmonics up to k. The
terms are held at equally spaced angles, so that all arithmetic is on series in r alone.
"""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.frequencies import frequency_text
from pdefrf.base.status import Status
from pdefrf.numerics.waveform import phases
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.series import FUNCTIONS, Series
from pdefrf.pde.modes.thresholds import (
    CORE_RADII,
    EXACT_DETUNING,
    EXACT_STATIC_DETUNING,
    FATAL_RESONANCE_ORDER,
    FORCING_NOISE,
    SINGULAR_CUTOFF,
    TAIL_FLOOR,
    TAIL_START,
    TAYLOR_ANGLES,
    TAYLOR_ORDER,
    UNSOLVED_FORCING,
)

# Derived: the harmonics of a real FFT over the angles.
_HARMONICS = np.arange(TAYLOR_ANGLES // 2 + 1)


@dataclass(frozen=True, eq=False)
class Core:
    """y = Re Σ coefficients[k, m] r^k exp(i m θ), with the slaves on the last axis."""

    frame: Frame
    coefficients: Array

    def __call__(self, w: Array) -> Array:
        z = (w[..., 0] - 1j * w[..., 1])[..., None]
        waves = np.exp(1j * np.angle(z) * _HARMONICS)
        y = np.zeros((*w.shape[:-1], self.frame.slaves))
        for term in self.coefficients[::-1]:
            y = y * np.abs(z) + (waves @ term).real
        return y

    def states(self, points: Array) -> Array:
        """All states at values (..., 2) of the masters."""
        w = self.frame.w_at(points)
        return self.frame.states(w, self(w))

    def radius(self, accuracy: float) -> float:
        """The largest r tried at which the series' last terms are this small beside each state."""
        frame, orders = self.frame, np.arange(len(self.coefficients))
        terms = np.abs(self.coefficients @ frame.basis[:, 2:].T).sum(axis=1)
        terms[1] = np.hypot(*frame.basis[:, :2].T)
        # A state that is zero but for rounding is measured against its uncancelled size.
        reach = np.abs(frame.modal) @ np.abs(frame.to_modal)
        for r in np.geomspace(*CORE_RADII):
            sizes = terms * r ** orders[:, None]
            tail = sizes[max(2, int(TAIL_START * len(orders))) :].max(axis=0, initial=0.0)
            largest = sizes.max(axis=0)
            if np.all(tail <= accuracy * (largest + TAIL_FLOOR * reach @ largest)):
                break
        return float(r)


def taylor_core(frame: Frame) -> Core:
    """Solve the invariance equation order by order.

    Raises:
        InputError: If the equations have no Taylor series at the equilibrium.
        SolveError: At an exact internal resonance of low order.
    """
    angles, value = phases(TAYLOR_ANGLES), frame.mode.eigenvalue / frame.rate
    c = np.zeros((TAYLOR_ORDER + 1, TAYLOR_ANGLES, len(frame.rest)))
    c[1, :, :2] = np.c_[np.cos(angles), -np.sin(angles)]
    jacobian = frame.inverse @ frame.mode.A @ frame.basis / frame.rate
    found = [np.zeros((len(_HARMONICS), frame.slaves), dtype=complex)] * 2
    with np.errstate(all="ignore"):
        for k in range(2, TAYLOR_ORDER + 1 if frame.slaves else 0):
            defect, terms = _defect(frame, c[: k + 1])
            if not np.isfinite(defect).all():
                if k == 2:
                    raise InputError(
                        "a normal mode needs equations that are smooth at the equilibrium, but "
                        "these have no Taylor series there; check sqrt, log and fractional powers"
                    )
                break
            exponents = k * value.real + 1j * _HARMONICS * value.imag
            term = _term(frame, jacobian[2:, 2:], exponents, k, defect, terms)
            if term is None:
                break
            c[k, :, 2:] = np.fft.irfft(term, TAYLOR_ANGLES, axis=0)
            found.append(term * np.where(_HARMONICS, 2, 1)[:, None] / TAYLOR_ANGLES)
    return Core(frame, np.array(found))


def _defect(frame: Frame, c: Array) -> tuple[Array, Array]:
    """For c up to order k with y_k = 0: the r^k term of f − b·∇y, and its uncancelled size."""
    z = [
        Series(c @ row) + z0 if varies else z0
        for z0, row, varies in zip(frame.z0, frame.arguments, frame.varying, strict=True)
    ]
    g = np.zeros((*c.shape[:2], frame.forces.shape[1]))
    for i, value in enumerate(frame.g.over(z, FUNCTIONS)):
        g[1:, :, i] = Series(g[..., i]).like(value).terms[1:]
    rates = c @ frame.linear.T + g @ frame.forces.T
    # r' + i r θ', from the velocity of w.
    polar = ((rates[..., 0] - 1j * rates[..., 1]) * np.exp(-1j * phases(TAYLOR_ANGLES)))[
        :0:-1, :, None
    ]
    y = c[1:, :, 2:]
    by_radius = np.arange(1, len(c))[:, None, None] * y
    by_angle = np.fft.irfft(
        1j * _HARMONICS[:, None] * np.fft.rfft(y, axis=1), TAYLOR_ANGLES, axis=1
    )
    transport = polar.real * by_radius + polar.imag * by_angle
    parts = np.abs(g[-1]) @ np.abs(frame.forces[2:].T) + np.abs(transport).sum(axis=0)
    return rates[-1, :, 2:] - transport.sum(axis=0), parts.max(axis=0)


def _term(
    frame: Frame, slave_matrix: Array, exponents: Array, k: int, defect: Array, parts: Array
) -> Array | None:
    """The harmonics of y_k, or None if a resonance of high order ends the series here.

    Harmonic m solves (k Re λ + i m Im λ − slave_matrix) y_km = defect_m, with λ the mode's
    eigenvalue. A resonance is a singular matrix.
    """
    right = np.fft.rfft(defect, axis=0)
    term, values = np.zeros_like(right), frame.mode.slave_eigenvalues / frame.rate
    noise = FORCING_NOISE * TAYLOR_ANGLES * frame.slave_maxima(parts)
    for m in range(k % 2, k + 1, 2):
        matrix = exponents[m] * np.eye(frame.slaves) - slave_matrix
        if np.abs(exponents[m] - values).min() > (EXACT_DETUNING if m else EXACT_STATIC_DETUNING):
            term[m] = np.linalg.solve(matrix, right[m])
            continue
        # A resonance that nothing excites, as 2:1 in an odd system, does no harm.
        term[m] = np.linalg.lstsq(matrix, right[m], rcond=SINGULAR_CUTOFF)[0]
        residual = np.abs(matrix @ term[m] - right[m])
        excited = residual > noise + UNSOLVED_FORCING * np.abs(right[m]).max()
        if not excited.any() and np.abs(matrix).max() > SINGULAR_CUTOFF:
            continue
        if np.all(np.abs(right[m]) <= noise):
            term[m] = 0.0
        elif k > FATAL_RESONANCE_ORDER:
            return None
        else:
            raise SolveError(
                f"resonance: the mode is in exact {m}:1 internal resonance with the one at "
                f"{frequency_text(abs(exponents[m].imag) * frame.rate)}, so no surface grows from "
                "the linear mode; detune the model. The amplitude reached is 0",
                Status.RESONANCE,
            )
    return term
