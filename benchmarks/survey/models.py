"""One model of a family, from a seed: its numbers, and units as badly scaled as SI makes them."""

import re
from dataclasses import dataclass

import numpy as np

import pdefrf
from benchmarks.survey.families import FAMILIES, Family, Range

# From a building's sway to a micro-resonator, and from picometres to megapascals.
RATE_UNITS, SIGNAL_UNITS = (1e-3, 1e7), (1e-12, 1e6)


@dataclass(frozen=True)
class Model:
    """The references work without dimensions, and pdefrf in the units.

    Attributes:
        omega, amplitude: Without dimensions.
        units: For each state, output and the input u, and under "rate" for frequencies.
    """

    kind: str
    seed: int
    parameters: dict[str, float]
    omega: float
    amplitude: float
    units: dict[str, float]
    tol: float

    @property
    def family(self) -> Family:
        return FAMILIES[self.kind]

    @property
    def outputs(self) -> dict[str, str]:
        first = next(iter(self.family.equations))
        return {first: first, **self.family.outputs}

    def system(self) -> pdefrf.System:
        units, variables = self.units, "|".join([*self.family.equations, "u"])

        def in_units(text: str, unit: float) -> str:
            scaled = re.sub(rf"\b({variables})\b", lambda m: f"({m[0]}/{units[m[0]]!r})", text)
            return f"{unit!r}*({scaled})"

        equations = self.family.equations.items()
        return pdefrf.System.from_equations(
            {name: in_units(text, units[name] * units["rate"]) for name, text in equations},
            outputs={name: in_units(text, units[name]) for name, text in self.outputs.items()},
            parameters=self.parameters,
        )


def model_of(kind: str, seed: int) -> Model:
    family, random = FAMILIES[kind], np.random.default_rng([*kind.encode(), seed])

    def draw(bounds: Range) -> float:
        return float(f"{bounds[0] * (bounds[1] / bounds[0]) ** random.random():.4g}")

    parameters = {name: draw(bounds) for name, bounds in family.parameters.items()}
    omega, amplitude = draw(family.omega), draw(family.amplitude)
    units = {name: draw(SIGNAL_UNITS) for name in (*family.equations, *family.outputs, "u")}
    tol = float(random.choice([1e-2, 1e-3, 1e-3, 1e-4 if family.has_kinks else 1e-7]))
    return Model(kind, seed, parameters, omega, amplitude, {**units, "rate": draw(RATE_UNITS)}, tol)
