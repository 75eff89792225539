"""The beam of Fey (1992, §7.1), on a nonlinear support at its middle."""

import tempfile
from pathlib import Path

import numpy as np

import pdefrf

HZ, LOAD = 2 * np.pi, 19.693
SUPPORT = "116.61*xi*{v} + 9.1174e7*(mu*y^3 + mup*min(y, 0)^3) + 3282.2*alpha*min(y, 0)"
PARAMETERS = {"mu": 0, "mup": 0, "alpha": 0, "xi": 0.01}
ONE_MODE = pdefrf.System.from_equations(
    {"y": "v", "v": f"(u - 3282.2*y - ({SUPPORT.format(v='v')}))/1.0358"}, parameters=PARAMETERS
)
FOUR_MODES = f"""
parameters = {{ mu = 0, mup = 0, alpha = 0, xi = 0.01 }}
[structure]
dofs = {{ y = 1.5 }}
modes = 3
forces.y = "u - ({SUPPORT.format(v="y_dot")})"
[structure.beam]
length = 1.5
area = 1.7593e-4
second_moment = 1.7329e-8
modulus = 2.1e11
density = 7850.0
elements = 25
left = "pinned"
right = "sliding"
"""


def four_modes():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "beam.toml")).write_text(FOUR_MODES)
        return pdefrf.load_model(path)
