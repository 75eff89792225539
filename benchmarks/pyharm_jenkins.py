"""The Jenkins oscillator's branch in pyHarm, which may be installed in another Python.

    python benchmarks/pyharm_jenkins.py HARMONICS SAMPLES LONGEST_STEP

It prints the seconds, the frequencies and the rms gains of q, as JSON on its last line. A first run
is not timed, since it compiles.
"""

import json
import sys
import time

import numpy as np
from pyHarm.Maestro import Maestro

AMPLITUDE = 0.3


def traced(harmonics: int, samples: int, step: float) -> tuple[float, list[float], list[float]]:
    grounded = {"connect": {"mass": [0]}, "dirs": [0]}
    matrices = {
        name: np.array([[value]]) for name, value in zip("MCKG", (1, 0.08, 4, 0.0), strict=True)
    }
    span = {"puls_inf": 1.0, "puls_start": 1.0, "puls_sup": 3.5}
    steps = {"ds0": step, "ds_max": step, "ds_min": 1e-8}
    problem = {
        "system": {"type": "Base", "nh": list(range(1, harmonics + 1, 2)), "nti": samples},
        "analysis": {"frf": {"study": "frf", "verbose": False, **span, **steps}},
        "substructures": {"mass": {"matrix": matrices, "ndofs": 1}},
        "connectors": {
            "joint": {"type": "Jenkins", "k": 3.0, "mu": 0.6, "N0": 1.0, **grounded},
            "force": {"type": "SinusForcing", "amp": AMPLITUDE, **grounded},
        },
    }
    start = time.perf_counter()
    (maestro := Maestro(problem)).operate()
    seconds = time.perf_counter() - start
    found = [point.x for point in maestro.nls["frf"].SolList if point.flag_accepted]
    return seconds, [x[-1] for x in found], [np.linalg.norm(x[:-1]) / AMPLITUDE for x in found]


if __name__ == "__main__":
    setting = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
    traced(*setting)
    print(json.dumps(traced(*setting)))
