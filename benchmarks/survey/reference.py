"""Reference orbits by single shooting, and curves of them by short steps of arclength.

An odd model is solved on half a period, x(π) = −x(0), which leaves no offset free.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.survey.flow import compiled, output_function
from benchmarks.survey.models import Model

STATE_TOLERANCE, TANGENT_TOLERANCE, NEWTON_TOLERANCE = 1e-12, 1e-7, 1e-8
LONGEST_STEP, CORNER_STEP, SHORTEST_STEP, MOST_STEPS = 0.04, 1e-5, 1e-8, 5000
WIDEST_ANGLE, MOST_MULTIPLIER_CHANGE = np.radians(4), 0.1
# Steps are in the states over their swings, and in these multiples of log(a) or log(ω).
WEIGHTS = {"amplitude": 0.3, "omega": 2.0}


@dataclass(frozen=True)
class Orbit:
    """It starts at x. The derivatives are those of the shooting equations in x and log(value)."""

    x: np.ndarray
    values: dict[str, float]
    swings: np.ndarray
    multipliers: np.ndarray
    derivatives: np.ndarray


class Reference:
    """The orbits of one model as "amplitude" or "omega" varies."""

    def __init__(self, model: Model, vary: str) -> None:
        self.model, self.vary, self._flow = model, vary, compiled(model.kind)
        self._parameters = np.array(list(model.parameters.values()))
        n = self.size = len(model.family.equations)
        unforced = {"omega": 1.0, "amplitude": 1e-30}
        self._rest = self._integrated(np.zeros(n), unforced, np.ones(n), 100.0, 64)[0][:, 0]

    def from_rest(self, omega: float, amplitude: float) -> Orbit | None:
        """At an amplitude small enough for one solution."""
        x, swings = self._rest, np.full(self.size, amplitude)
        values = {"omega": omega, "amplitude": amplitude}
        for _ in range(3):
            if (found := self.solved(x, values, swings)) is None:
                return None
            x, swings = found.x, found.swings
        return found

    def solved(
        self,
        x: np.ndarray,
        values: dict[str, float],
        swings: np.ndarray,
        normal: np.ndarray | None = None,
    ) -> Orbit | None:
        """Newton's method at these values, or on the plane through them with this normal."""
        n, is_odd, values = self.size, self.model.family.is_odd, dict(values)
        sign, span = (-1, np.pi) if is_odd else (1, 2 * np.pi)
        normal = np.eye(n + 1)[-1] if normal is None else normal
        units, last = self.units(swings), np.inf
        for _ in range(12):
            V, samples = self._integrated(x, values, swings, span, 128)
            column = V[:, n + 1 + (self.vary == "omega")] * values[self.vary]
            derivatives = np.c_[V[:, 1 : n + 1] - sign * np.eye(n), column]
            if not np.isfinite(derivatives).all():
                return None
            matrix = np.vstack([derivatives * units / swings[:, None], normal])
            step = np.linalg.solve(matrix, np.append((sign * x - V[:, 0]) / swings, 0))
            if (size := np.abs(step).max()) > max(2 * last, 1e-6) or abs(step[-1]) > 1:
                return None
            x, last = x + step[:-1] * swings, size
            values[self.vary] *= np.exp(step[-1] * units[-1])
            if size < NEWTON_TOLERANCE:
                multipliers = np.linalg.eigvals(V[:, 1 : n + 1]).astype(complex) ** (1 + is_odd)
                swings = np.abs(samples - self._rest).max(axis=0)
                return Orbit(x, values, swings, multipliers, derivatives)
        return None

    def curve(self, start: Orbit, direction: float) -> Iterator[tuple[Orbit, np.ndarray, float]]:
        """Orbits with their unit tangents and the steps to them, for as far as steps succeed."""
        here, step = start, LONGEST_STEP / 4
        tangent = self._tangent(here, direction * np.eye(self.size + 1)[-1])
        yield here, tangent, 0.0
        for _ in range(MOST_STEPS):
            units = self.units(here.swings)
            move = step * tangent * units
            values = {**here.values, self.vary: here.values[self.vary] * np.exp(move[-1])}
            found = self.solved(here.x + move[:-1], values, here.swings, tangent)
            if found:
                chord = np.append(found.x - here.x, np.log(self.value(found) / self.value(here)))
                after = self._tangent(found, chord / units)
                chord, ahead = chord / units, after * self.units(found.swings) / units
                angle = max(_angle(chord, tangent), _angle(chord, ahead))
                gaps = np.abs(found.multipliers[:, None] - here.multipliers).min(axis=1)
                change = (gaps / np.maximum(1, np.abs(found.multipliers))).max()
                bend = max(angle / WIDEST_ANGLE, change / MOST_MULTIPLIER_CHANGE)
                if bend <= 1 or (step < CORNER_STEP and np.linalg.norm(chord) < 30 * step):
                    yield found, after, float(np.linalg.norm(chord))
                    here, tangent = found, after
                    step = min(LONGEST_STEP, step * np.clip(0.7 / (bend + 1e-9), 1, 2))
                    continue
            if (step := step / 2) < SHORTEST_STEP:
                return

    def value(self, orbit: Orbit) -> float:
        return orbit.values[self.vary]

    def units(self, swings: np.ndarray) -> np.ndarray:
        return np.append(swings, 1 / WEIGHTS[self.vary])

    def samples(self, orbit: Orbit, count: int) -> np.ndarray:
        """The states at equal steps over a period, with shape (count, states)."""
        if not self.model.family.is_odd:
            return self._integrated(orbit.x, orbit.values, orbit.swings, 2 * np.pi, count)[1]
        half = self._integrated(orbit.x, orbit.values, orbit.swings, np.pi, count // 2)[1]
        return np.vstack([half, -half])

    def outputs(self, orbit: Orbit, count: int) -> dict[str, np.ndarray]:
        model, x = self.model, self.samples(orbit, count)
        u = orbit.values["amplitude"] * np.sin(2 * np.pi * np.arange(count) / count)
        return {
            name: output_function(model.kind, text)(*x.T, u, *self._parameters)
            for name, text in model.outputs.items()
        }

    def _tangent(self, orbit: Orbit, onward: np.ndarray) -> np.ndarray:
        matrix = orbit.derivatives * self.units(orbit.swings) / orbit.swings[:, None]
        tangent = np.linalg.svd(matrix)[2][-1]
        return tangent if tangent @ onward > 0 else -tangent

    def _integrated(
        self, x: np.ndarray, values: dict[str, float], swings: np.ndarray, span: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        n, amplitude, omega = self.size, values["amplitude"], values["omega"]
        V, samples = np.c_[x, np.eye(n), np.zeros((n, 2))], np.empty((count, n))
        columns = TANGENT_TOLERANCE / np.r_[swings, amplitude, omega]
        tolerances = np.outer(swings, np.append(STATE_TOLERANCE, columns))
        tolerances[:, 0] += 1e-15 * np.abs(x)
        if not self._flow(self._parameters, amplitude, omega, span, tolerances, V, count, samples):
            V[:] = np.nan
        return V, samples


def _angle(first: np.ndarray, second: np.ndarray) -> float:
    cosine = first @ second / np.sqrt((first @ first) * (second @ second))
    return float(np.arccos(np.clip(cosine, -1, 1)))
