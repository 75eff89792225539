"""A branch of one model in frequency, judged by its bifurcations."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import pdefrf
from benchmarks.survey.models import Model
from benchmarks.survey.reference import Orbit, Reference

# The branch runs down from the first multiple of the model's frequency to the second.
SPAN = 2.5, 0.6
# Bifurcations this close, relatively, are the same. The references only interpolate them.
SAME = 2e-3


class Found(NamedTuple):
    kind: str
    omega: float


class Curve(NamedTuple):
    """A reference branch: its first orbit's samples, and its bifurcations."""

    start: np.ndarray
    bifurcations: list[Found]


def by_shooting(model: Model) -> Curve | None:
    """None if the reference does not get from one end to the other."""
    first, last = model.omega * np.array(SPAN)
    rising, reference = Reference(model, "amplitude"), Reference(model, "omega")
    start = rising.from_rest(first, 1e-2 * model.amplitude)
    climb = (orbit for orbit, *_ in rising.curve(start, 1)) if start else ()
    if not (near := next((o for o in climb if rising.value(o) >= model.amplitude), None)):
        return None
    guess = near.x * (model.amplitude / rising.value(near) if model.family.is_odd else 1)
    values = {"omega": first, "amplitude": model.amplitude}
    if not (start := reference.solved(guess, values, near.swings)):
        return None
    steps = []
    for orbit, tangent, _ in reference.curve(start, -1):
        steps.append((orbit, tangent[-1]))
        if reference.value(orbit) > 1.001 * first:
            break
        if reference.value(orbit) < last:
            found = [each for pair in pairwise(steps) for each in _crossings(*pair)]
            return Curve(reference.samples(start, 256), [f for f in found if f.omega > last])
    return None


def _crossings(before: tuple[Orbit, float], after: tuple[Orbit, float]) -> list[Found]:
    """From the test functions that change sign over a step. Each end has its slope in ω."""

    def tests(orbit: Orbit, slope: float) -> dict[str, float]:
        mu = orbit.multipliers[np.abs(orbit.multipliers - 1) > 1e-9]
        products = np.outer(mu, mu)[np.triu_indices(len(mu), 1)]
        return {
            "fold": slope,
            "branch-point": np.prod(1 - mu).real,
            "flip": np.prod(1 + mu).real,
            "neimark-sacker": np.prod(1 - products).real,
        }

    old, new = tests(*before), tests(*after)
    kinds = [kind for kind in old if old[kind] * new[kind] < 0]
    if "fold" in kinds and "branch-point" in kinds:
        kinds.remove("branch-point")
    outside = [
        np.count_nonzero(np.abs(orbit.multipliers) > 1 + 1e-9) for orbit, _ in (before, after)
    ]
    if abs(outside[0] - outside[1]) < 2:
        kinds = [kind for kind in kinds if kind != "neimark-sacker"]
    first, second = (orbit.values["omega"] for orbit, _ in (before, after))
    return [Found(k, first + (second - first) * old[k] / (old[k] - new[k])) for k in kinds]


def followed(model: Model, curve: Curve) -> tuple[pdefrf.Branch | None, str]:
    """The branch from the reference's first orbit, and the message if it fails."""
    units, states = model.units, model.family.equations
    try:
        return pdefrf.branch(
            model.system(),
            vary="omega",
            span=units["rate"] * model.omega * np.array(SPAN),
            amplitude=units["u"] * model.amplitude,
            guess=curve.start[0] * [units[name] for name in states],
        ), ""
    except pdefrf.SolveError as error:
        return error.partial, str(error)


def judged(
    model: Model, branch: pdefrf.Branch | None, message: str, right: list[Found]
) -> tuple[Counter, list[str]]:
    """Counts of what was found, and a line on each fault. Those that matter begin with "wrong"."""
    counts, faults, missing = Counter(branches=1), [], list(right)
    for kind, value, *_ in branch.bifurcations if branch else ():
        own = Found(kind, value / model.units["rate"])
        near = [each for each in missing if abs(each.omega / own.omega - 1) < SAME]
        if same := [each for each in near if each.kind == kind]:
            missing.remove(min(same, key=lambda each: abs(each.omega - own.omega)))
            counts["bifurcations that agree"] += 1
        else:
            faults.append(
                f"{'wrong kind' if near else 'wrong or extra'}: {kind} at {own.omega:.7g}"
            )
    if message:
        faults.append(f"unfinished: {message}")
    else:
        faults += [f"missed: {kind} at {omega:.7g}" for kind, omega in missing]
    counts.update(fault.partition(":")[0] for fault in faults)
    return counts, faults
