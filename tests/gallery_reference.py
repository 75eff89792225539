"""Regenerates data/gallery.json: `python tests/gallery_reference.py [NAME ...]`.

The models are written out again as plain functions, so that nothing is shared with pdefrf. Each is
simulated from rest until it settles, and the period is then closed by shooting, once with each of
two integrators. Linear dynamics use their closed form instead.
"""

import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

TARGET = Path(__file__).parent / "data" / "gallery.json"
GAINS = ("rms_gain", "peak_gain", "sine", "cosine")


@dataclass(frozen=True)
class Model:
    """Either rates(*states, u) with a start, or phasors(omega) for linear dynamics."""

    omega: list
    amplitude: list
    outputs: Callable
    rates: Callable | None = None
    start: tuple = (0.0, 0.0)
    phasors: Callable | None = None
    unit: tuple | float = 1.0  # the size of each state, for absolute tolerances
    settling: float = 30.0  # a time in which transients die down
    stiff: bool = False
    accuracy: float = 1e-10


def chain(*arguments):
    x, v, u = np.array(arguments[:25]), np.array(arguments[25:50]), arguments[50]
    force = 25 * np.diff(x, 2, prepend=0, append=0) - 0.8 * v
    force[0] += u - 10 * x[0] ** 3
    force[-1] -= 400 * x[-1] ** 3
    return np.concatenate([v, force])


def oscillator(gain, damping, stiffness):
    return lambda w: np.array([1, 1j * w]) * gain / (stiffness - w**2 + 1j * w * damping)


MODELS = {
    "loaded-spring": Model(
        [0.4, 1.3, 4.0],
        [0.01, 0.5, 2.0, 5.0],
        lambda x, v, u: {"x": x, "v": v},
        lambda x, v, u: [v, u - 2 - 1.2 * v - x - 0.6 * x**2 - 0.3 * x**3],
    ),
    "one-sided-stop": Model(
        [0.5, 1.4],
        [0.02, 0.2, 1.0, 10.0],
        lambda x, v, u: {"x": x, "force": 4 * np.maximum(-0.1 - x, 0)},
        lambda x, v, u: [v, u - v - x + 4 * max(-0.1 - x, 0)],
        accuracy=1e-7,
    ),
    "saturated-servo": Model(
        [0.3, 2.5],
        [0.01, 0.3, 2.0, 20.0],
        lambda x, v, u: {"error": u - x, "x": x, "effort": np.clip(6 * (u - x), -1, 1)},
        lambda x, v, u: [v, max(-1, min(1, 6 * (u - x))) - 2 * v - x],
        accuracy=1e-7,
    ),
    "diode-clipper": Model(
        [300.0, 3000.0],
        [0.01, 0.7, 3.0, 20.0],
        lambda v, u: {"v": v},
        lambda v, u: [1e3 * (u - v) - 1e-6 * math.expm1(min(v / 0.02585, 200))],
        start=(0.0,),
        settling=0.02,
    ),
    "stiff": Model(
        [0.5, 5.0],
        [0.01, 1.0, 10.0],
        lambda x, y, u: {"x": x, "y": y},
        lambda x, y, u: [u - x - 2 * y, 1e6 * (x - y - y**3)],
        stiff=True,
    ),
    "mixed-units": Model(
        [3e3, 4e4],
        [1e3, 1e5, 1e6, 5e6],
        lambda p, x, u: {"p": p, "x": x},
        lambda p, x, u: [2e4 * (u - p) - 5e18 * x, 1e-11 * p - 1e4 * x - 2e22 * x**3],
        unit=(1.0, 1e-15),
        settling=2e-3,
    ),
    "light-damping": Model(
        [0.995, 1.0, 1.005],
        [1e-4, 1e-3, 1e-2, 1e-1],
        lambda x, v, u: {"x": x, "v": v},
        lambda x, v, u: [v, u - 0.01 * v - x - 0.1 * x**3],
        settling=1500.0,
    ),
    "ripples": Model(
        [0.03, 0.07],
        [0.1, 1.0, 4.0],
        lambda x, v, u: {"x": x, "v": v},
        lambda x, v, u: [v, u - 0.12 * v - x - x**3],
        settling=300.0,
    ),
    "several-smooth": Model(
        [0.3, 2.0],
        [0.01, 1.0, 10.0],
        lambda x, y, z, u: {"x": x, "y": y, "z": z},
        lambda x, y, z, u: [
            u - x - x**3 - math.tanh(3 * y),
            2 * math.atan(x) - y - 0.5 * math.sin(y) - z,
            y - 2 * z - 0.2 * math.sinh(z),
        ],
        start=(0.0, 0.0, 0.0),
    ),
    "several-kinked": Model(
        [0.7, 4.0],
        [0.02, 0.2, 1.0, 8.0],
        lambda valve, v, u: {"valve": valve, "v": v},
        lambda valve, v, u: [
            max(-2, min(2, 5 * (u - valve))) - 0.5 * valve,
            3 * (max(valve - 0.05, 0) + min(valve + 0.05, 0)) - v - 0.7 * v * abs(v),
        ],
        accuracy=1e-7,
    ),
    "reactor": Model(
        [0.2, 3.0],
        [0.01, 0.3, 0.95],
        lambda a, b, u: {"a": a, "excess": a - b - 0.5, "rate": 3 * a * b},
        lambda a, b, u: [(1 + u) * (2 - a) - 3 * a * b, 1.5 - (1 + u) * b - 3 * a * b],
        start=(1.0, 0.5),
    ),
    "nonlinear-outputs": Model(
        [0.5, 2.0, 7.0],
        [0.001, 0.1, 2.0],
        lambda x, v, u: {
            "power": u * v,
            "energy": 2 * x**2 + v**2 / 2,
            "sensor": np.tanh(3 * x) + x**2,
        },
        phasors=oscillator(1, 0.4, 4),
    ),
    "three-inputs": Model(
        [0.5, 3.0],
        [0.05, 2.0, 20.0],
        lambda x, y, d: {"x": x, "sum": y + 0.5 * d},
        lambda x, y, d: [y - x - x**3, d - 2 * y - x],
    ),
    "fifty-states": Model(
        [0.6, 3.0],
        [0.1, 10.0, 60.0],
        lambda *states: {"near": states[0], "far": states[24]},
        chain,
        start=(0.0,) * 50,
        unit=0.01,
    ),
    "linear": Model(
        [0.005, 10.0, 300.0],
        [1e-6, 1.0, 1e6],
        lambda x, v, u: {"lead": x - 0.3 * v, "error": u - x},
        phasors=oscillator(100, 2, 100),
    ),
    # By symmetry left = right, and the idle state stays at zero.
    "zero-outputs": Model(
        [0.5, 2.0],
        [0.01, 1.0, 5.0],
        lambda x, u: {"left": x, "nothing": 0 * x, "idle": 0 * x, "skew": 0 * x},
        lambda x, u: [u - x - x**3],
        start=(0.0,),
    ),
}


def integrate(model, omega, a, start, periods, method, tol, **options):
    """Over whole periods of the phase θ = ωt."""
    solution = solve_ivp(
        lambda theta, x: np.asarray(model.rates(*x.tolist(), a * math.sin(theta))) / omega,
        (0, 2 * math.pi * periods),
        start,
        method=method,
        rtol=tol,
        atol=0.01 * tol * a * np.asarray(model.unit),
        max_step=0.1,
        **options,
    )
    if not solution.success:
        raise RuntimeError(solution.message)
    return solution


def settle(model, omega, a):
    """A state near the steady one at θ = 0, and the derivative of the period map there."""

    def advance(start, periods, tol):
        return integrate(model, omega, a, start, periods, "LSODA", tol).y[:, -1]

    state = advance(model.start, math.ceil(model.settling * omega / (2 * math.pi)), 1e-8)
    steps = 1e-5 * (np.abs(state) + a * np.asarray(model.unit))
    following = advance(state, 1, 1e-11)
    moved = [advance(state + step, 1, 1e-11) - following for step in np.diag(steps)]
    return state, np.transpose(moved) / steps


def shoot(model, omega, a, state, monodromy, method, tol):
    """The chord method, run until rounding stops its progress."""
    last = np.inf
    while True:
        period = integrate(model, omega, a, state, 1, method, tol, dense_output=True)
        step = np.linalg.solve(np.eye(len(state)) - monodromy, period.y[:, -1] - state)
        size = np.max(np.abs(step) / (np.abs(period.y).max(axis=1) + 1e-6 * a * np.min(model.unit)))
        if size < 1e-13 or size > last / 2:
            return period
        state, last = state + step, size


def gains(model, a, states, knots):
    """Gauss quadrature between the knots, and a bounded search for the peak."""

    def outputs(theta):
        return model.outputs(*states(theta), a * np.sin(theta))

    edges = np.union1d(knots, np.linspace(0, 2 * math.pi, 20_001))
    nodes, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    theta, weight = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    table = {}
    for name, y in outputs(theta).items():
        crest = theta[np.abs(y).argmax()]
        search = minimize_scalar(
            lambda shift, name=name, crest=crest: (
                -abs(outputs(np.array([(crest + shift) % (2 * math.pi)]))[name][0])
            ),
            bounds=(-2e-4, 2e-4),
            options={"xatol": 1e-12},
        )
        table[name] = [
            math.sqrt(weight @ y**2 / math.pi) / a,
            max(-search.fun, np.abs(y).max()) / a,
            weight @ (y * np.sin(theta)) / (math.pi * a),
            weight @ (y * np.cos(theta)) / (math.pi * a),
        ]
    return table


def point(model, omega, a):
    """The gains, the two integrators' disagreement, and the largest Floquet multiplier."""
    if model.phasors is not None:
        phasors = a * model.phasors(omega)[:, None]
        return gains(model, a, lambda theta: (phasors * np.exp(1j * theta)).imag, []), 0.0, 0.0
    state, monodromy = settle(model, omega, a)
    first = ("Radau", 1e-11) if model.stiff else ("DOP853", 3e-14)
    period = shoot(model, omega, a, state, monodromy, *first)
    check = shoot(model, omega, a, period.y[:, 0], monodromy, "LSODA", 3e-14)
    table, other = (gains(model, a, run.sol, run.t) for run in (period, check))
    disagreement = 0.0
    for name, values in table.items():
        # What is left of a transient in a state that should be at rest.
        if values[1] < 1e-14 * np.min(model.unit):
            table[name] = [0.0] * len(GAINS)
        else:
            disagreement = max(
                disagreement, np.abs(np.subtract(values, other[name])).max() / values[0]
            )
    return table, disagreement, np.abs(np.linalg.eigvals(monodromy)).max()


def entry(name, model):
    points = [[point(model, omega, a) for omega in model.omega] for a in model.amplitude]
    disagreement, multiplier = (max(p[i] for row in points for p in row) for i in (1, 2))
    print(f"{name}: disagreement {disagreement:.1e}, largest multiplier {multiplier:.3f}")
    if disagreement > model.accuracy or multiplier >= 1:
        raise RuntimeError(f"{name} is inaccurate or unstable")
    outputs = {
        output: {
            gain: [[p[0][output][i] for p in row] for row in points] for i, gain in enumerate(GAINS)
        }
        for output in points[0][0][0]
    }
    return {"omega": model.omega, "amplitude": model.amplitude, "outputs": outputs}


if __name__ == "__main__":
    entries = json.loads(TARGET.read_text()) if TARGET.exists() else {}
    for name in sys.argv[1:] or MODELS:
        entries[name] = entry(name, MODELS[name])
        lines = [f'"{key}": {json.dumps(entries[key])}' for key in MODELS if key in entries]
        TARGET.write_text("{\n" + ",\n".join(lines) + "\n}\n")
