"""Seeded random small models, of the kinds that are slowest: a dozen points of each.

python -m benchmarks.random_models [METHOD] [MODELS OF EACH KIND]
"""

import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import pdefrf
from benchmarks.timing import Row, timed

MODELS_OF_EACH_KIND = 12


class Case(NamedTuple):
    """A model, with the frequency and the amplitude around which it is swept."""

    equations: dict[str, str]
    omega: float
    amplitude: float
    tol: float = 1e-3


Draw = Callable[[float, float], float]
"""A number between two bounds, uniform on a logarithmic scale."""


def lugre(draw: Draw) -> Case:
    """A mass on a spring, with the friction of Canudas de Wit et al. (1995)."""
    stiffness, coulomb = draw(1e2, 1e4), draw(0.2, 1)
    level = f"({coulomb}*(1 + {draw(0.2, 0.8)}*exp(-(v/{draw(0.01, 0.2)})^2)))"
    bristle = f"(v - {stiffness}*abs(v)*z/{level})"
    friction = f"{stiffness}*z + {draw(0.3, 1) * stiffness**0.5}*{bristle}"
    equations = {"x": "v", "v": f"u - x - {draw(0.05, 0.5)}*v - ({friction})", "z": bristle}
    return Case(equations, draw(0.5, 2), coulomb * draw(1, 3))


def stribeck(draw: Draw) -> Case:
    coulomb = draw(0.1, 1)
    level = f"{coulomb}*(1 + {draw(0.2, 0.8)}*exp(-(v/{draw(0.03, 0.3)})^2))"
    friction = f"{level}*tanh(v/{draw(1e-3, 3e-2)})"
    equations = {"x": "v", "v": f"u - x - {draw(0.05, 0.5)}*v - {friction}"}
    return Case(equations, draw(0.5, 2), coulomb * draw(1, 3))


def hertz(draw: Draw) -> Case:
    """A contact behind a gap, with the damping of Hunt and Crossley (1975)."""
    contact = f"{draw(10, 1e4)}*max(x - 1, 0)^1.5*(1 + {draw(0.01, 0.3)}*v)"
    equations = {"x": "v", "v": f"u - x - {draw(0.03, 0.4)}*v - {contact}"}
    return Case(equations, draw(0.7, 1.5), draw(0.3, 1))


def rate_limiter(draw: Draw) -> Case:
    """A loop round an integrator and a lag, through an actuator of limited rate."""
    rate, gain = draw(1, 5), draw(2, 5)
    equations = {
        "d": f"saturation(({gain}*(u - y) - d)/{draw(1e-3, 5e-2)}, {rate})",
        "y": "q",
        "q": f"{draw(5, 15)}*({draw(0.8, 2)}*d - q)",
    }
    return Case(equations, draw(2, 5), rate * draw(0.1, 0.4))


def arrhenius(draw: Draw) -> Case:
    """A stirred tank with an exothermic reaction (Uppal, Ray and Poore 1974), and its coolant."""
    reaction = f"{draw(0.02, 0.08)}*(1 - c)*exp(T/(1 + T/{draw(15, 40)}))"
    equations = {
        "c": f"{reaction} - c",
        "T": f"{draw(5, 12)}*{reaction} - T - {draw(0.5, 2)}*(T - u)",
    }
    return Case(equations, draw(0.3, 2), draw(0.5, 2), tol=1e-7)


KINDS = (lugre, stribeck, hertz, rate_limiter, arrhenius)


def case_of(kind: Callable[[Draw], Case], seed: int) -> Case:
    random = np.random.default_rng([KINDS.index(kind), seed])
    return kind(lambda low, high: float(f"{low * (high / low) ** random.random():.4g}"))


def swept(case: Case, method: str) -> pdefrf.Response:
    system = pdefrf.System.from_equations(case.equations)
    omega = case.omega * np.array([0.5, 1, 2])
    amplitude = case.amplitude * np.array([0.25, 0.5, 1, 2])
    return pdefrf.sweep(system, omega, amplitude, tol=case.tol, method=method, threads=1)


def runs(method: str, count: int) -> Iterator[tuple[str, float, list[str]]]:
    """Each model's name, its seconds, and the statuses of its points."""
    for kind in KINDS:
        for seed in range(count):
            run = timed(partial(swept, case_of(kind, seed), method))
            statuses = next(iter(run.result.status.values())).ravel().tolist()
            yield f"{kind.__name__} {seed}", run.seconds, statuses


def rows() -> list[Row]:
    table = []
    for method in ("fem", "simulate"):
        found = list(runs(method, MODELS_OF_EACH_KIND))
        name, slowest, _ = max(found, key=lambda run: run[1])
        seconds = [run[1] for run in found]
        median, over = statistics.median(seconds), sum(run > 5 for run in seconds)
        table += [
            Row(
                f"{len(found)} random models by {method}", f"median {median:.2f} s, {over} over 5 s"
            ),
            Row(f"  the slowest, {name}", f"{slowest:.1f} s", "5 s", slowest <= 5),
        ]
    return table


if __name__ == "__main__":
    method, count = [*sys.argv[1:], *("fem", MODELS_OF_EACH_KIND)[len(sys.argv) - 1 :]]
    for name, seconds, statuses in runs(str(method), int(count)):
        counts = ", ".join(f"{statuses.count(word)} {word}" for word in dict.fromkeys(statuses))
        print(f"{name:16}{seconds:7.2f} s  {counts}", flush=True)
