"""A bias and an unbalance against the plain sine; two tones against simulation."""

from functools import partial

import numpy as np
from scipy.integrate import odeint

import pdefrf
from benchmarks.baselines import Array, DeadZoneLoop, optical_drive
from benchmarks.timing import Row, cheapest, faster, side_by_side, slower, timed, timed_afresh

ACCURACY = 1e-3
OMEGA, AMPLITUDE = np.geomspace(60, 6e4, 20), np.geomspace(1e-8, 1e-4, 20)
SECOND_OMEGA, SECOND_AMPLITUDE = 2 * np.pi * 1234.5, 1e-7
SINE = "amplitude*sin(omega*t)"
FORCINGS = {"a bias": f"{{bias}} + {SINE}", "an unbalance": f"(omega/{{speed}})^2*{SINE}"}
MAPS = {
    "optical-drive": (np.geomspace(60, 6e4, 50), np.geomspace(1e-8, 1e-4, 50), 1e-5, 2e3),
    "cubic-lag": (np.geomspace(0.3, 3, 50), np.geomspace(0.01, 3, 50), 0.3, 1.0),
}


def swept(name: str, forcing: str | None) -> bool:
    omega, amplitude, bias, speed = MAPS[name]
    system = pdefrf.load_model(name)
    if forcing:
        system = system.with_forcing(u=forcing.format(bias=bias, speed=speed))
    return pdefrf.sweep(system, omega, amplitude, threads=1).ok


def two_tone_map() -> Array:
    """The error's rms gains, with shape (amplitude, omega)."""
    forcing = f"{SINE} + {SECOND_AMPLITUDE!r}*sin({SECOND_OMEGA!r}*t)"
    drive = pdefrf.load_model("optical-drive").with_forcing(u=forcing)
    response = pdefrf.sweep(drive, OMEGA, AMPLITUDE, tol=ACCURACY, threads=1)
    assert response.ok
    return response.rms_gain["error"]


def simulated(loop: DeadZoneLoop, omega: float, amplitude: float, rtol: float, beats: int) -> float:
    """By LSODA with the exact Jacobian, as a mean under a smooth window over so many slow beats."""
    A, B, C, alpha, delta = loop.A, loop.B, loop.C, loop.alpha, loop.delta
    inside, outside = A - np.outer(B, C), A - (1 + alpha) * np.outer(B, C)

    def error(x: Array, t: Array) -> Array:
        return amplitude * np.sin(omega * t) + SECOND_AMPLITUDE * np.sin(SECOND_OMEGA * t) - x @ C

    def rates(x: Array, t: Array) -> Array:
        e = error(x, t)
        return A @ x + B * (e + alpha * (e - min(max(e, -delta), delta)))

    def jacobian(x: Array, t: Array) -> Array:
        return outside if abs(error(x, t)) > delta else inside

    sizes = sum(
        a * np.abs(np.linalg.solve(1j * w * np.eye(len(A)) - inside, B))
        for w, a in ((omega, amplitude), (SECOND_OMEGA, SECOND_AMPLITUDE))
    )
    length = beats * 2 * np.pi / min(omega, SECOND_OMEGA, abs(omega - SECOND_OMEGA))
    samples = int(3 * length * max(omega, SECOND_OMEGA))
    share = (np.arange(samples) + 0.5) / samples
    times = 0.012 + length * share
    x = odeint(
        rates, np.zeros(len(A)), np.r_[0, times], Dfun=jacobian,
        rtol=rtol, atol=1e-2 * rtol * sizes, mxstep=10**7,
    )[1:]  # fmt: skip
    window = np.exp(-1 / (share * (1 - share)))
    return float(np.sqrt(2 * np.average(error(x, times) ** 2, weights=window)) / amplitude)


def simulated_sample(rtol: float, beats: int) -> Array:
    """Every frequency once, each at another amplitude."""
    loop, rows = optical_drive(), 7 * np.arange(20) % 20
    return np.array(
        [simulated(loop, w, a, rtol, beats) for w, a in zip(OMEGA, AMPLITUDE[rows], strict=True)]
    )


def rows() -> list[Row]:
    table = []
    for name in MAPS:
        works = [partial(swept, name, forcing) for forcing in (None, *FORCINGS.values())]
        plain, *forced = side_by_side(*works)
        for title, seconds in zip(FORCINGS, forced, strict=True):
            table.append(slower(f"{name}, 50 × 50, with {title}", seconds, plain, 1.5))

    run, exact = timed_afresh(two_tone_map, 1), simulated_sample(1e-8, 24)
    error = np.abs(run.result[7 * np.arange(20) % 20, np.arange(20)] / exact - 1).max()
    trials = []
    for setting in ((1e-4, 4), (1e-5, 4), (1e-5, 8), (1e-6, 8), (1e-6, 16)):
        trial = timed(partial(simulated_sample, *setting))
        trials.append((setting, 20 * trial.seconds, float(np.abs(trial.result / exact - 1).max())))
        if trials[-1][2] <= ACCURACY:
            break
    setting, seconds, _ = cheapest(trials, ACCURACY)
    return [
        *table,
        faster(f"two tones, 20 × 20, against simulation at {setting}", run.seconds, seconds, 20),
        Row("its largest error at 20 points", f"{error:.1e}", "at most 1e-3", error <= ACCURACY),
        Row("its memory", f"{run.peak_megabytes:.0f} MB", "under 2 GB", run.peak_megabytes < 2e3),
    ]
