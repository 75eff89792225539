"""The adjoint gradient for one parameter and for many, against the measure's value alone.

Forward differences would cost one more value for each parameter.
"""

import time
from collections.abc import Callable

import numpy as np

import pdefrf

MASSES = 12


def measure() -> dict[str, float]:
    """Seconds for the drive, and for a chain with three parameters to each mass."""
    shock = pdefrf.Measure("error", np.geomspace(60, 1200, 6), [1e-6, 1e-5, 1e-4])
    sway = pdefrf.Measure("x1", np.geomspace(0.5, 4, 6), [0.5, 1, 2])
    return {
        **_costs("drive", shock, pdefrf.load_model("optical-drive"), "kp"),
        **_costs("chain", sway, _chain(), "k1"),
    }


def _costs(label: str, of: pdefrf.Measure, system: pdefrf.System, one: str) -> dict[str, float]:
    calls: list[Callable[[], object]] = [
        lambda: of.value(system),
        lambda: of.gradient(system, [one]),
        lambda: of.gradient(system),
    ]
    times = np.empty((4, len(calls)))
    for run, index in np.ndindex(times.shape):
        start = time.process_time()
        calls[index]()
        times[run, index] = time.process_time() - start
    value, for_one, for_all = times.min(axis=0).tolist()
    return {
        f"{label}_parameters": len(system.parameters),
        f"{label}_value_seconds": value,
        f"{label}_one_parameter_ratio": for_one / value,
        f"{label}_all_parameters_ratio": for_all / value,
    }


def _chain() -> pdefrf.System:
    """Masses in a row from a wall, driven at the first, which also has a cubic spring."""
    equations, parameters = {}, {}
    for i in range(1, MASSES + 1):
        behind = f"k{i}*(x{i - 1} - x{i})" if i > 1 else "u - k1*x1 - 10*x1^3"
        ahead = f" + k{i + 1}*(x{i + 1} - x{i})" if i < MASSES else ""
        equations |= {f"x{i}": f"v{i}", f"v{i}": f"({behind}{ahead} - b{i}*v{i})/m{i}"}
        parameters |= {f"k{i}": 25.0, f"b{i}": 0.8, f"m{i}": 1.0}
    return pdefrf.System.from_equations(equations, parameters=parameters)


if __name__ == "__main__":
    print(measure())
