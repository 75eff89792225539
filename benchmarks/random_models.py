"""Seeded random small models, of the kinds that are slowest: a dozen points of each.

python -m benchmarks.random_models [METHOD] [MODELS OF EACH KIND]
"""

import statistics
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks.survey.models import model_of
from benchmarks.survey.sweeps import swept
from benchmarks.timing import Row, timed

MODELS_OF_EACH_KIND = 12
TOLERANCES = {
    **dict.fromkeys(["LuGre friction", "Stribeck friction", "Hertz contact", "rate limiter"], 1e-3),
    "stirred reactor": 1e-7,
}


def runs(method: str, count: int) -> Iterator[tuple[str, float, list[str]]]:
    """Each model's name, its seconds, and the statuses of its points."""
    for kind, tol in TOLERANCES.items():
        for seed in range(count):
            run = timed(partial(swept, replace(model_of(kind, seed), tol=tol), method))
            statuses = next(iter(run.result.status.values())).ravel().tolist()
            yield f"{kind} {seed}", run.seconds, statuses


def rows() -> list[Row]:
    found = list(runs("auto", MODELS_OF_EACH_KIND))
    name, slowest, _ = max(found, key=lambda run: run[1])
    seconds = [run[1] for run in found]
    median, over = statistics.median(seconds), sum(run > 5 for run in seconds)
    return [
        Row(f"{len(found)} random models", f"median {median:.2f} s, {over} over 5 s"),
        Row(f"  the slowest, {name}", f"{slowest:.1f} s", "5 s", slowest <= 5),
    ]


if __name__ == "__main__":
    method, count = [*sys.argv[1:], *("auto", MODELS_OF_EACH_KIND)[len(sys.argv) - 1 :]]
    for name, seconds, statuses in runs(str(method), int(count)):
        counts = ", ".join(f"{statuses.count(word)} {word}" for word in dict.fromkeys(statuses))
        print(f"{name:22}{seconds:7.2f} s  {counts}", flush=True)
