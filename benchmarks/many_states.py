"""Chains of masses: with a single cubic spring, and with every state nonlinear."""

from functools import partial

import pdefrf
from benchmarks.timing import Row, slower, timed_afresh

OMEGA, AMPLITUDE = [0.5, 1.0, 2.0], [0.25, 0.5, 1.0, 2.0]


def chain(states: int, all_nonlinear: bool) -> pdefrf.System:
    """Masses in a row between two walls. The input pushes the first."""
    masses = states // 2
    x, equations = ["0", *(f"x{i}" for i in range(1, masses + 1)), "0"], {}
    for i in range(1, masses + 1):
        cubic = f" - x{i}^3 - 0.2*v{i}^3" if all_nonlinear else " - 10*x1^3" * (i == 1)
        equations[f"x{i}"] = f"v{i}"
        equations[f"v{i}"] = f"25*({x[i - 1]} - 2*x{i} + {x[i + 1]}) - x{i} - 0.8*v{i}{cubic}"
    equations["v1"] += " + u"
    return pdefrf.System.from_equations(equations, outputs={"first": "x1"})


def sweep(states: int, all_nonlinear: bool) -> None:
    assert pdefrf.sweep(chain(states, all_nonlinear), OMEGA, AMPLITUDE, threads=1).ok


def solve(states: int, all_nonlinear: bool) -> None:
    pdefrf.solve(chain(states, all_nonlinear), 1.0, AMPLITUDE[-1])


def rows() -> list[Row]:
    table = []
    for name, few, many, all_nonlinear, target in (
        ("one cubic term", 50, 500, False, 15),
        ("all nonlinear", 10, 100, True, 30),
    ):
        for work in (sweep, solve):
            small, large = (timed_afresh(partial(work, n, all_nonlinear), 3) for n in (few, many))
            memory = large.peak_megabytes / small.peak_megabytes
            title = f"{work.__name__}, {name}, {many} states against {few}"
            table.append(slower(title, large.seconds, small.seconds, target))
            table.append(Row("  memory", f"{memory:.1f} times {small.peak_megabytes:.0f} MB"))
    return table
