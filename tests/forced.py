"""Forced models, each also as plain Python that SciPy simulates until the transient is gone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy import cos, pi, sin
from scipy.integrate import simpson, solve_ivp

import pdefrf

model = pdefrf.System.from_equations


@dataclass(frozen=True, eq=False)
class Case:
    """``u(θ, a, ω)`` has the phase θ = ωt; it is smooth between the breaks, and has the cycles."""

    system: pdefrf.System
    plain: Callable
    u: Callable
    omega: float
    amplitude: float
    breaks: tuple = ()
    cycles: int = 1
    start: tuple = (0.0, 0.0)

    @cache  # noqa: B019
    def gains(self, amplitude=None, omega=None):
        """Those of the output y, under the names of a Response."""
        a, w = amplitude or self.amplitude, omega or self.omega
        edges, x = [0, *self.breaks, 2 * pi * self.cycles], np.array(self.start)
        for _ in range(400):
            first, angles, ys = x, [], []
            for low, high in pairwise(edges):
                at, inside = np.linspace(low, high, 4001), (low + 1e-12, high - 1e-12)

                def rates(angle, x, inside=inside):
                    return np.array(self.plain(x, self.u(np.clip(angle, *inside), a, w))[0]) / w

                found = solve_ivp(rates, (low, high), x, "DOP853", at, rtol=1e-11, atol=1e-13).y
                angles.append(at)
                ys.append(self.plain(found, self.u(np.clip(at, *inside), a, w))[1])
                x = found[:, -1]
            if np.abs(x - first).max() < 1e-10:
                break
        else:
            raise AssertionError("the reference has not settled")

        def mean(f):
            return sum(simpson(f(y, t), x=t) for y, t in zip(ys, angles, strict=True)) / edges[-1]

        level, first = mean(lambda y, _: y), mean(lambda y, t: 2j * y * np.exp(-1j * t)) / a
        return {
            "rms_gain": np.sqrt(2 * mean(lambda y, _: y**2)) / a,
            "ac_gain": np.sqrt(2 * mean(lambda y, _: (y - level) ** 2)) / a,
            "peak_gain": np.abs(ys).max() / a,
            "mean": level,
            "first": first,
        }


SPRING = model(
    {"x": "v", "v": "u - 0.9*v - x - k*x^3"}, parameters={"k": 0.5, "p": 0.4}, outputs={"y": "x"}
)
SERVO = model(
    {"x": "v", "v": "3*saturation(u - x, 0.8) - 2*v"},
    parameters={"p": 0.4},
    outputs={"y": "u - x"},
)
LAG = model({"x": "u - x", "v": "x - 2*v"}, outputs={"y": "v + 0.5*u"})
ROTOR = model(
    {"x": "v", "v": "u + w - 0.9*v - x - k*(x - 0.2*u)^3"},
    inputs=["u", "w", "idle"],
    parameters={"k": 0.5},
    outputs={"y": "x + 0.1*u + idle"},
)
TANK = model(
    {"y": "(inflow - valve*sqrt(y))/2"},
    inputs=["inflow", "valve"],
    parameters={"q": 1.2},
    forcing={"inflow": "q + amplitude*sin(omega*t)", "valve": 0.6},
)
PULSE = [0, 0, 0.4, 1, 0.9, 0.1, 0, 0, -0.2, 0]


def spring(x, u):
    return (x[1], u - 0.9 * x[1] - x[0] - 0.5 * x[0] ** 3), x[0]


def servo(x, u):
    return (x[1], 3 * np.clip(u - x[0], -0.8, 0.8) - 2 * x[1]), u - x[0]


def lag(x, u):
    return (u - x[0], x[0] - 2 * x[1]), x[1] + 0.5 * u


def rotor(x, u):
    force = u[0] + u[1] - 0.9 * x[1] - x[0] - 0.5 * (x[0] - 0.2 * u[0]) ** 3
    return (x[1], force), x[0] + 0.1 * u[0]


def triangle(angle):
    return 2 / pi * np.arcsin(sin(angle))


def on(system, plain, text, u, **options):
    return Case(system.with_forcing(u=text), plain, u, 1.3, 0.7, **options)


CASES = {
    "two inputs": Case(
        ROTOR.with_forcing(
            u="amplitude*(sin(omega*t) + 0.4*sin(2*omega*t))", w="amplitude*omega^2*cos(omega*t)"
        ),
        rotor,
        lambda t, a, w: (a * (sin(t) + 0.4 * sin(2 * t)), a * w**2 * cos(t)),
        1.3,
        0.7,
    ),
    "bias": Case(
        TANK,
        lambda x, u: (((u - 0.6 * np.sqrt(x[0])) / 2,), x[0]),
        lambda t, a, w: 1.2 + a * sin(t),
        0.2,
        0.3,
        start=(4.0,),
    ),
    "squared": on(
        SPRING, spring, "(p + amplitude*sin(omega*t))^2", lambda t, a, w: (0.4 + a * sin(t)) ** 2
    ),
    "fixed tone": on(
        SPRING,
        spring,
        "amplitude*sin(omega*t) + p*cos(1.5*omega*t)",
        lambda t, a, w: a * sin(t) + 0.4 * cos(1.5 * t),
        cycles=2,
    ),
    "modulated": on(
        SPRING,
        spring,
        "amplitude*(1 + p*cos(omega*t/3))*sin(omega*t)",
        lambda t, a, w: a * (1 + 0.4 * cos(t / 3)) * sin(t),
        cycles=3,
    ),
    "smooth": on(
        SPRING,
        spring,
        "tanh(3*amplitude*sin(omega*t + p*cos(omega*t)))",
        lambda t, a, w: np.tanh(3 * a * sin(t + 0.4 * cos(t))),
    ),
    "rectified": on(
        SPRING,
        spring,
        "amplitude*max(sin(omega*t + p), 0)",
        lambda t, a, w: a * np.maximum(sin(t + 0.4), 0),
        breaks=(pi - 0.4, 2 * pi - 0.4),
    ),
    "square": on(
        SERVO, servo, "amplitude*square(omega*t)", lambda t, a, w: a * np.sign(sin(t)), breaks=(pi,)
    ),
    "late square": on(
        SPRING,
        spring,
        "amplitude*square(omega*t - p)",
        lambda t, a, w: a * np.sign(sin(t - 0.4)),
        breaks=(0.4, pi + 0.4),
    ),
    "duty cycle": on(
        LAG,
        lag,
        "amplitude*sign(sin(omega*t) - 0.3)",
        lambda t, a, w: a * np.sign(sin(t) - 0.3),
        breaks=(np.arcsin(0.3), pi - np.arcsin(0.3)),
    ),
    "triangle": on(
        SERVO,
        servo,
        "amplitude*triangle(omega*t + p)",
        lambda t, a, w: a * triangle(t + 0.4),
        breaks=(pi / 2 - 0.4, 3 * pi / 2 - 0.4),
    ),
    "sawtooth": on(
        LAG,
        lag,
        "amplitude*sawtooth(omega*t)",
        lambda t, a, w: a * ((t / pi + 1) % 2 - 1),
        breaks=(pi,),
    ),
    "samples": on(
        SPRING,
        spring,
        PULSE,
        lambda t, a, w: a * np.interp(t, np.arange(10) * pi / 5, PULSE, period=2 * pi),
        breaks=tuple(np.arange(1, 10) * pi / 5),
    ),
}


def assert_gains(found, expected, tol, at=()):
    """For a result's output y. Its mean and first harmonic are held to the rms."""
    gain = {name: np.asarray(getattr(found, name)["y"])[at] for name in [*expected][:4]}
    first = (np.asarray(found.magnitude["y"]) * np.exp(1j * np.asarray(found.phase["y"])))[at]
    amplitude = np.asarray(found.amplitude)[at[:1]]
    gaps = {name: abs(gain[name] / expected[name] - 1) for name in [*expected][:3]}
    gaps["mean"] = abs(gain["mean"] - expected["mean"]) / (amplitude * expected["rms_gain"])
    gaps["first"] = abs(first - expected["first"]) / expected["ac_gain"]
    assert max(gaps.values()) <= tol, gaps
