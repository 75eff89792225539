"""Table rows for the benchmarks of branches, reduction, normal modes and gradients."""

from contextlib import suppress
from functools import partial

import pdefrf
from benchmarks import cantilever_mode, duffing_branch, gradient, reduction
from benchmarks.timing import Row, slower, timed


def branch_rows() -> list[Row]:
    try:
        figures = duffing_branch.measure()
    except SystemExit as missing:
        return [Row("Duffing branch", f"not measured. {missing}")]
    ratio, loose, beam = (figures[key] for key in ("ratio", "ratio_to_coarsest", "beam_seconds"))
    measured = f"{figures['pdefrf_seconds']:.3f} s: {ratio:.1f} times AUTO-07p's time"
    return [
        Row("Duffing branch, folds equally accurate", measured, "at most 1.5", ratio <= 1.5),
        Row("  AUTO's folds to 1e-4 only", f"{loose:.1f} times AUTO-07p's time"),
        Row("Fey's beam, 9.9 to 3 Hz", f"{beam:.1f} s", "60 s", beam <= 60),
    ]


def reduction_rows() -> list[Row]:
    figures = reduction.measure()
    measured = f"{figures['seconds']:.2f} s: {figures['ratio']:.1f} times the time of eigsh alone"
    return [Row(f"reducing {figures['dofs']:,} degrees of freedom", measured)]


def mode_rows() -> list[Row]:
    figures = cantilever_mode.measure()
    seconds, megabytes = figures["seconds"], figures["peak memory (MB)"]
    measured = f"{seconds:.0f} s with compilation, {megabytes:.0f} MB, error {figures['error']:.0e}"
    met = seconds < 120 and megabytes < 4000 and figures["error"] <= 1e-4
    masses = partial(
        pdefrf.normal_mode, pdefrf.load_model("two-dof"), mode=2, master="x2,v2", tol=1e-3
    )

    def refusal() -> None:
        with suppress(pdefrf.SolveError):
            masses(amplitude=2.0)

    answer = timed(partial(masses, amplitude=0.8), 3).seconds
    return [
        Row("the cantilever's first mode, 10 fields", measured, "120 s, 4 GB", met),
        slower(
            "a mode that is refused, against its part that holds", timed(refusal).seconds, answer
        ),
    ]


def gradient_rows() -> list[Row]:
    figures, table = gradient.measure(), []
    for model in ("chain", "drive"):
        one, every = (figures[f"{model}_{n}_ratio"] for n in ("one_parameter", "all_parameters"))
        measured = f"{every:.1f} times one value; {one:.1f} for one parameter"
        table.append(
            Row(f"gradient, {model}, {figures[f'{model}_parameters']} parameters", measured)
        )
    return table
