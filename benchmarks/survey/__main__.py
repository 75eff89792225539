"""python -m benchmarks.survey sweeps|branches|auto-07p [--seeds N] [--first N] [--method NAME]"""

import argparse
import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks.survey import runs
from benchmarks.survey.families import FAMILIES
from benchmarks.survey.models import model_of


def main() -> None:
    parser = argparse.ArgumentParser(description="Judge pdefrf on random models.")
    parser.add_argument("survey", choices=["sweeps", "branches", "auto-07p"])
    parser.add_argument("--seeds", type=int, default=46, help="the models of each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--method", default="auto", help="that of the sweeps")
    options = parser.parse_args()
    run = {
        "sweeps": partial(runs.sweep, method=options.method),
        "branches": runs.branch,
        "auto-07p": runs.branch_against_auto,
    }[options.survey]
    seeds = range(options.first, options.first + options.seeds)
    models = [model_of(kind, seed) for seed in seeds for kind in FAMILIES]
    total: Counter = Counter()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for model, (counts, faults) in zip(models, pool.map(run, models), strict=True):
            total += counts
            for fault in faults:
                print(f"{model.kind} {model.seed}: {fault}", flush=True)
    for what, count in sorted(total.items()):
        print(f"{count:8,}  {what}")


if __name__ == "__main__":
    main()
