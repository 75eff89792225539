"""The three surveys of one model. Each gives counts, and a line on each fault."""

from collections import Counter

from benchmarks.survey import branches, sweeps
from benchmarks.survey.auto07p import by_auto
from benchmarks.survey.models import Model

Findings = tuple[Counter, list[str]]


def sweep(model: Model, method: str = "auto") -> Findings:
    return sweeps.judged(model, sweeps.swept(model, method), sweeps.truths(model))


def branch(model: Model) -> Findings:
    if (curve := branches.by_shooting(model)) is None:
        return Counter(["branches without a reference"]), []
    return branches.judged(model, *branches.followed(model, curve), curve.bifurcations)


def branch_against_auto(model: Model) -> Findings:
    """Collocation does not locate kinks, so this takes smooth models only."""
    if model.family.has_kinks:
        return Counter(), []
    curve = branches.by_shooting(model)
    if curve is None or (right := by_auto(model, curve.start)) is None:
        return Counter(["branches without a reference"]), []
    return branches.judged(model, *branches.followed(model, curve), right)
