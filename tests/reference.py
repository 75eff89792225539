"""The expected values in tests/data, whose README gives their origin."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parent / "data"
ROOT = DATA.parent.parent


def cubic_lag_error(states_at):
    """The largest error of x(w1, w2) on the circles of cubic.csv, relative to each one's peak."""
    amplitude, phase, x = np.loadtxt(DATA / "cubic.csv", delimiter=",", skiprows=1).T
    gap = np.abs(states_at(amplitude * np.sin(phase), amplitude * np.cos(phase))[0] - x)
    return max(gap[amplitude == a].max() / np.abs(x[amplitude == a]).max() for a in set(amplitude))


def drive_map():
    """The frequencies, the amplitudes, and each output's rms gain (amplitude, omega)."""
    table = np.loadtxt(DATA / "optical-drive.csv", delimiter=",", skiprows=1).reshape(50, 50, 4).T
    return table[0, 0], table[1, :, 0], {"error": table[2], "position": table[3]}


def duffing_fold(omega, largest=2):
    """The amplitude at which the lower branch of the catalogue's Duffing oscillator ends.

    Harmonic balance with the first seven odd harmonics, parametrised by the response's size, which
    must be below ``largest`` at the fold.
    """
    from scipy.optimize import fsolve, minimize_scalar

    orders, theta = np.arange(1, 14, 2), np.arange(64) * 2 * np.pi / 64
    waves = np.exp(1j * np.outer(orders, theta))
    stiffness = 1 - (orders * omega) ** 2 + 0.05j * orders * omega

    def forces(first, higher):
        c = np.r_[first, higher[::2] + 1j * higher[1::2]]
        return stiffness * c + 0.1 * (waves.conj() @ (c @ waves).real ** 3) / 32

    def load(first):
        higher = fsolve(lambda h: forces(first, h)[1:].view(float), np.zeros(12))
        return abs(forces(first, higher)[0])

    return -minimize_scalar(lambda first: -load(first), bounds=(0.5, largest), method="bounded").fun
