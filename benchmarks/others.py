"""Table rows for the benchmarks of branches, reduction and normal modes."""

from benchmarks import duffing_branch, reduction
from benchmarks.timing import Row


def branch_rows() -> list[Row]:
    try:
        figures = duffing_branch.measure()
    except SystemExit as missing:
        return [Row("Duffing branch", f"not measured. {missing}")]
    ratio, loose, beam = (figures[key] for key in ("ratio", "ratio_to_coarsest", "beam_seconds"))
    measured = f"{figures['pdefrf_seconds']:.3f} s: {ratio:.1f} times AUTO-07p's time"
    return [
        Row("Duffing branch, folds equally accurate", measured, "at most 5", ratio <= 5),
        Row("  AUTO's folds to 1e-4 only", f"{loose:.1f} times AUTO-07p's time"),
        Row("Fey's beam, 9.9 to 3 Hz", f"{beam:.1f} s", "60 s", beam <= 60),
    ]


def reduction_rows() -> list[Row]:
    figures = reduction.measure()
    measured = f"{figures['seconds']:.2f} s: {figures['ratio']:.1f} times the time of eigsh alone"
    return [Row(f"reducing {figures['dofs']:,} degrees of freedom", measured)]
