"""Run all benchmarks, or those named, and print one table."""

import os
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["MPLBACKEND"] = "agg"
# An installed package has its bytecode.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

from benchmarks import (  # noqa: E402
    all_nonlinear,
    condensation,
    drive_map,
    elements,
    endurance,
    fey_beam,
    forcing,
    many_states,
    others,
    random_models,
    report,
    scaling,
    searches,
)
from pdefrf.base.tables import Table  # noqa: E402

BENCHMARKS = {
    "drive": drive_map.rows,
    "report": report.rows,
    "nonlinear": all_nonlinear.rows,
    "size": scaling.size_rows,
    "states": many_states.rows,
    "random": random_models.rows,
    "forcing": forcing.rows,
    "elements": elements.rows,
    "ranks": scaling.rank_rows,
    "threads": scaling.thread_rows,
    "start": scaling.start_rows,
    "long-sweep": endurance.sweep_rows,
    "many-solves": endurance.solve_rows,
    "branch": others.branch_rows,
    "all": searches.all_rows,
    "chart": searches.chart_rows,
    "coexists": searches.coexistence_rows,
    "beam": fey_beam.branch_rows,
    "attractor": fey_beam.attractor_rows,
    "reduction": others.reduction_rows,
    "condensation": condensation.rows,
    "mode": others.mode_rows,
    "gradient": others.gradient_rows,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - BENCHMARKS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. The benchmarks are {', '.join(BENCHMARKS)}.")
    lines = []
    for name in names or BENCHMARKS:
        print(f"Running {name}", file=sys.stderr)
        for row in BENCHMARKS[name]():
            lines.append((*row[:3], {None: "", True: "met", False: "MISSED"}[row.met]))
    print(Table("Benchmarks", ("work", "measured", "target", ""), lines))


if __name__ == "__main__":
    main(sys.argv[1:])
