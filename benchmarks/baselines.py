"""Plain programs that a user might write instead of calling pdefrf. They share no code with it."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.integrate import odeint

Array = NDArray[np.float64]


@dataclass(frozen=True)
class DeadZoneLoop:
    """x' = A x + B (e + alpha deadzone(e, delta)), with e = u − C x."""

    A: Array
    B: Array
    C: Array
    alpha: float
    delta: float


def optical_drive() -> DeadZoneLoop:
    text = (files("pdefrf") / "catalogue" / "optical-drive.toml").read_text(encoding="utf-8")
    p = tomllib.loads(text)["parameters"]
    wa, wi, wd, wlp, m = (p[name] for name in ("wa", "wi", "wd", "wlp", "m"))
    A = np.array(
        [
            [-2 * p["beta"] * wlp, -(wlp**2), 0, 0, 0, 0],
            [1, 0, 0, 0, 0, 0],
            [0, 1, 0, 0, 0, 0],
            [wa / wd, wa * (1 + wi / wd), wa * wi, -wa, 0, 0],
            [0, 0, 0, 0, 0, 1],
            [0, 0, 0, 1 / m, -p["k"] / m, -p["b"] / m],
        ]
    )
    return DeadZoneLoop(A, np.eye(6)[0] * p["kp"] * wlp**2, np.eye(6)[4], p["alpha"], p["delta"])


def simulate(
    loop: DeadZoneLoop, omega: float, amplitude: float, rtol: float = 1e-5, settling: float = 0.012
) -> Array:
    """The rms gains of e and of C x: LSODA with the exact Jacobian, then one more period."""
    A, B, C, alpha, delta = loop.A, loop.B, loop.C, loop.alpha, loop.delta
    inside, outside = A - np.outer(B, C), A - (1 + alpha) * np.outer(B, C)

    def rates(x: Array, t: float) -> Array:
        e = amplitude * np.sin(omega * t) - C @ x
        return A @ x + B * (e + alpha * (e - min(max(e, -delta), delta)))

    def jacobian(x: Array, t: float) -> Array:
        return outside if abs(amplitude * np.sin(omega * t) - C @ x) > delta else inside

    sizes = amplitude * np.abs(np.linalg.solve(1j * omega * np.eye(len(A)) - inside, B))
    times = settling + np.arange(256) * (2 * np.pi / omega / 256)
    x = odeint(
        rates, np.zeros(len(A)), np.r_[0, times], Dfun=jacobian,
        rtol=rtol, atol=1e-2 * rtol * sizes, mxstep=10**7,
    )[1:]  # fmt: skip
    position = x @ C
    error = amplitude * np.sin(omega * times) - position
    return np.sqrt(2 * np.mean(np.square([error, position]), axis=1)) / amplitude


def fourier_iteration(
    loop: DeadZoneLoop, omega: float, amplitudes: Array, points: int, tolerance: float
) -> Array:
    """The same gains (amplitudes, 2) by Stenbro's section 4.3, for all amplitudes at once.

    Half of the extra gain is moved into the linear part, which makes the iteration contract.
    """
    shift = loop.alpha / 2
    closed = loop.A - (1 + shift) * np.outer(loop.B, loop.C)
    s = 1j * omega * np.arange(points // 2 + 1)
    transfer = np.linalg.solve(s[:, None, None] * np.eye(len(closed)) - closed, loop.B) @ loop.C
    u = np.outer(amplitudes, np.sin(np.arange(points) * 2 * np.pi / points))
    linear = fft.irfft((1 - (1 + shift) * transfer) * fft.rfft(u))
    e, going = linear.copy(), np.arange(len(amplitudes))
    while len(going):
        old = e[going]
        excess = (loop.alpha - shift) * old - loop.alpha * np.clip(old, -loop.delta, loop.delta)
        e[going] = new = linear[going] - fft.irfft(transfer * fft.rfft(excess))
        going = going[np.abs(new - old).max(axis=1) > tolerance * np.abs(new).max(axis=1)]
    return (np.sqrt(2 * np.mean(np.square([e, u - e]), axis=2)) / amplitudes).T
