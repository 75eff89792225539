"""Hard models with known responses, for testing every method of a sweep.

Each has one stable steady state on its grid. `gallery_reference.py` computes the expected values.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

import pdefrf

REFERENCE = Path(__file__).parent / "data" / "gallery.json"


@cache
def _reference():
    return json.loads(REFERENCE.read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Case:
    """A model and its reference gains, each a dict output -> array (amplitude, omega)."""

    name: str
    model: dict
    input: str = "u"
    kinked: bool = False

    @cached_property
    def system(self):
        return pdefrf.System.from_equations(**self.model)

    @property
    def omega(self):
        return np.array(_reference()[self.name]["omega"])

    @property
    def amplitude(self):
        return np.array(_reference()[self.name]["amplitude"])

    @property
    def rms_gain(self):
        return self._table("rms_gain")

    @property
    def peak_gain(self):
        return self._table("peak_gain")

    @property
    def first_harmonic(self):
        """Over the amplitude and against the sine: G(jω) for a linear system."""
        sine, cosine = self._table("sine"), self._table("cosine")
        return {output: sine[output] + 1j * cosine[output] for output in sine}

    def _table(self, key):
        outputs = _reference()[self.name]["outputs"]
        return {output: np.array(tables[key]) for output, tables in outputs.items()}


def _chain(masses):
    """Masses in a row between two walls, with a cubic spring at each wall."""
    x = ["0", *(f"x{i}" for i in range(1, masses + 1)), "0"]
    equations = {}
    for i in range(1, masses + 1):
        equations[f"x{i}"] = f"v{i}"
        equations[f"v{i}"] = f"25*({x[i - 1]} - 2*x{i} + {x[i + 1]}) - 0.8*v{i}"
    equations["v1"] += " - 10*x1^3 + u"
    equations[f"v{masses}"] += f" - 400*x{masses}^3"
    return {"equations": equations, "outputs": {"near": "x1", "far": f"x{masses}"}}


_CASES = [
    # An even nonlinearity, and a constant load that moves the equilibrium.
    Case(
        "loaded-spring",
        {
            "equations": {"x": "v", "v": "u - 2 - 1.2*v - x - 0.6*x^2 - 0.3*x^3"},
            "outputs": {"x": "x", "v": "v"},
        },
    ),
    # A one-sided spring behind a gap. Its force is zero until the gap closes.
    Case(
        "one-sided-stop",
        {
            "definitions": {"contact": "-4*min(x + 0.1, 0)"},
            "equations": {"x": "v", "v": "u - v - x + contact"},
            "outputs": {"x": "x", "force": "contact"},
        },
        kinked=True,
    ),
    # A servo from its linear range to deep saturation.
    Case(
        "saturated-servo",
        {
            "definitions": {"drive": "saturation(6*(u - x), 1)"},
            "equations": {"x": "v", "v": "drive - 2*v - x"},
            "outputs": {"error": "u - x", "x": "x", "effort": "drive"},
        },
        kinked=True,
    ),
    # A diode: at 20 V, exp overflows on the linear response.
    Case(
        "diode-clipper",
        {
            "parameters": {"R": 1e3, "C": 1e-6, "Is": 1e-12, "Vt": 0.02585},
            "equations": {"v": "((u - v)/R - Is*(exp(v/Vt) - 1))/C"},
        },
    ),
    # Time constants of 1 and 1e-6, with the nonlinearity in the fast equation.
    Case("stiff", {"equations": {"x": "u - x - 2*y", "y": "1e6*(x - y - y^3)"}}),
    # Nanometres and megapascals, at kilohertz.
    Case(
        "mixed-units",
        {
            "equations": {
                "p": "2e4*(u - p) - 5e18*x",
                "x": "1e-11*p - 1e4*x - 2e22*x^3",
            },
        },
    ),
    # 0.5 % damping at resonance, just short of the frequency at which folds begin.
    Case("light-damping", {"equations": {"x": "v", "v": "u - 0.01*v - x - 0.1*x^3"}}),
    # Far below resonance, every pass through the soft centre sets the spring ringing.
    Case("ripples", {"equations": {"x": "v", "v": "u - 0.12*v - x - x^3"}}),
    Case(
        "several-smooth",
        {
            "equations": {
                "x": "u - x - x^3 - tanh(3*y)",
                "y": "2*atan(x) - y - 0.5*sin(y) - z",
                "z": "y - 2*z - 0.2*sinh(z)",
            },
        },
    ),
    # A dead zone, a rate limit and quadratic drag in series.
    Case(
        "several-kinked",
        {
            "equations": {
                "valve": "saturation(5*(u - valve), 2) - 0.5*valve",
                "v": "3*deadzone(valve, 0.05) - v - 0.7*v*abs(v)",
            },
        },
        kinked=True,
    ),
    # A stirred tank whose flow is modulated: products of states, and of state and input.
    Case(
        "reactor",
        {
            "equations": {"a": "(1 + u)*(2 - a) - 3*a*b", "b": "1.5 - (1 + u)*b - 3*a*b"},
            "outputs": {"a": "a", "excess": "a - b - 0.5", "rate": "3*a*b"},
        },
    ),
    # Linear dynamics seen through nonlinear outputs, two of them without a first harmonic.
    Case(
        "nonlinear-outputs",
        {
            "equations": {"x": "v", "v": "u - 0.4*v - 4*x"},
            "outputs": {"power": "u*v", "energy": "2*x^2 + v^2/2", "sensor": "tanh(3*x) + x^2"},
        },
    ),
    # The second of three inputs is driven; the others must count as zero.
    Case(
        "three-inputs",
        {
            "inputs": ["r", "d", "n"],
            "equations": {"x": "5*r - x - x^3 + y + n*x", "y": "d*cos(r) - 2*y - x*exp(n)"},
            "outputs": {"x": "x", "sum": "y + 0.5*d + 7*n"},
        },
        input="d",
    ),
    Case("fifty-states", _chain(25)),
    # No nonlinearity: a zero in the right half-plane, and an output that nearly cancels.
    Case(
        "linear",
        {
            "equations": {"x": "v", "v": "100*(u - x) - 2*v"},
            "outputs": {"lead": "x - 0.3*v", "error": "u - x"},
        },
    ),
    # Zero three ways: as written, by a state that nothing drives, and by symmetry.
    Case(
        "zero-outputs",
        {
            "equations": {
                "left": "u - left - left^3 + 0.3*(right - left)",
                "right": "u - right - right^3 + 0.3*(left - right)",
                "idle": "-idle*(1 + left^2)",
            },
            "outputs": {"left": "left", "nothing": "0", "idle": "idle", "skew": "left - right"},
        },
    ),
]
GALLERY: dict[str, Case] = {case.name: case for case in _CASES}
