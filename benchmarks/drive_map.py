"""The optical drive's map by finite elements, by simulation, and by the Fourier iteration."""

from functools import partial
from pathlib import Path

import numpy as np

import pdefrf
from benchmarks import baselines
from benchmarks.baselines import Array
from benchmarks.timing import (
    REPEATS,
    Row,
    cheapest,
    command,
    faster,
    side_by_side,
    slower,
    timed,
    timed_afresh,
)
from pdefrf.numerics.distortion import THD_TOLERANCE
from tests.reference import drive_map

OMEGA, AMPLITUDE, _GAINS = drive_map()
EXPECTED = np.stack([_GAINS["error"], _GAINS["position"]], axis=-1)
ACCURACY = 1e-3
PICTURE = Path("results/error-against-time.png")

Trial = tuple[object, float, float]


def by_elements(
    tol: float, amplitudes: Array = AMPLITUDE, method: str = "fem", thd_tol: float | None = None
) -> Array:
    """The rms gains. Like the baselines, it refines nothing for the distortion unless asked."""
    drive = pdefrf.load_model("optical-drive")
    response = pdefrf.sweep(
        drive, OMEGA, amplitudes, tol=tol, thd_tol=thd_tol, method=method, threads=1
    )
    assert response.ok
    return np.stack(list(response.rms_gain.values()), axis=-1)


def with_sixty_states() -> None:
    """The drive with 27 small, well-damped lens modes more, from 20 to 200 kHz."""
    tables = pdefrf.load_model("optical-drive").to_dict()
    for k, rate in enumerate(2 * np.pi * np.geomspace(2e4, 2e5, 27)):
        tables["equations"][f"q{k}"] = f"p{k}"
        tables["equations"][f"p{k}"] = f"0.002*x4/m - {rate**2}*q{k} - {0.4 * rate}*p{k}"
    position = "x5" + "".join(f" + q{k}" for k in range(27))
    tables["definitions"]["e"], tables["outputs"]["position"] = f"u - ({position})", position
    system = pdefrf.System.from_equations(**tables)
    assert pdefrf.sweep(system, OMEGA, AMPLITUDE, thd_tol=None, threads=1).ok


def by_fourier(points: int, tolerance: float, amplitudes: Array = AMPLITUDE) -> Array:
    iterate = partial(baselines.fourier_iteration, baselines.optical_drive())
    return np.stack([iterate(omega, amplitudes, points, tolerance) for omega in OMEGA], axis=1)


def simulation_trial(rtol: float, settling: float) -> Trial:
    """One point at each frequency and at each amplitude, scaled up to the whole map."""
    simulate = partial(baselines.simulate, baselines.optical_drive(), rtol=rtol, settling=settling)
    columns = np.arange(len(OMEGA))
    rows = 7 * columns % len(AMPLITUDE)
    run = timed(lambda: list(map(simulate, OMEGA[columns], AMPLITUDE[rows])))
    error = np.abs(run.result / EXPECTED[rows, columns] - 1).max()
    return (rtol, settling), run.seconds * len(AMPLITUDE), error


def _error(gains: Array) -> float:
    return float(np.abs(gains / EXPECTED - 1).max())


def rows() -> list[Row]:
    fem = {
        tol: timed_afresh(partial(by_elements, tol), 3) for tol in (1e-2, 5e-3, 3e-3, 1e-3, 3e-4)
    }
    elements: list[Trial] = [(tol, run.seconds, _error(run.result)) for tol, run in fem.items()]
    fourier: list[Trial] = []
    for setting in [(n, t) for n in (32, 64, 96, 128, 256, 512) for t in (1e-3, 3e-4, 1e-4)]:
        run = timed(partial(by_fourier, *setting), REPEATS)
        fourier.append((setting, run.seconds, _error(run.result)))
    settings = [(1e-5, 0.012), (1e-5, 0.006), (1e-4, 0.006), (1e-6, 0.012)]
    simulation = [simulation_trial(*setting) for setting in settings]
    _plot(
        {
            "pdefrf, with error control": elements,
            "Fourier iteration, batched": fourier,
            "simulation": simulation,
        }
    )

    loose_tol, _, loose_error = cheapest(elements, ACCURACY)
    (grid, _, batched_error), (_, simulated, _) = (
        cheapest(trials, ACCURACY) for trials in (fourier, simulation)
    )
    many = np.geomspace(AMPLITUDE[0], AMPLITUDE[-1], 1000)
    exact = by_fourier(1024, 1e-6, many)
    errors = ((tol, np.abs(by_elements(tol, many) / exact - 1).max()) for tol in fem)
    many_tol, many_error = next(pair for pair in errors if pair[1] <= ACCURACY)
    own, loose, batched, sixty, series, own_many, loose_many, batched_many = side_by_side(
        partial(by_elements, ACCURACY),
        partial(by_elements, loose_tol),
        partial(by_fourier, *grid),
        with_sixty_states,
        partial(by_elements, ACCURACY, method="fourier"),
        partial(by_elements, ACCURACY, many),
        partial(by_elements, many_tol, many),
        partial(by_fourier, *grid, many),
    )
    gains, with_thd, many_with_thd, series_with_thd = side_by_side(
        partial(by_elements, ACCURACY),
        partial(by_elements, ACCURACY, thd_tol=THD_TOLERANCE),
        partial(by_elements, ACCURACY, many, thd_tol=THD_TOLERANCE),
        partial(by_elements, ACCURACY, method="fourier", thd_tol=THD_TOLERANCE),
    )
    singly = timed(lambda: [by_fourier(*grid, a[None]) for a in AMPLITUDE]).seconds
    sweep = "-m pdefrf sweep optical-drive --hz --omega 10:1e4:50:log --amplitude 1e-8:1e-4:50:log"
    from_shell = timed(
        lambda: command(*sweep.split(), "--threads=1", "--no-plots"), REPEATS
    ).seconds
    differences, shooting = (
        timed(partial(by_elements, ACCURACY, method=method)) for method in ("periodic", "simulate")
    )
    error, megabytes = _error(fem[ACCURACY].result), fem[ACCURACY].peak_megabytes
    return [
        Row("drive, 50 × 50, tol 1e-3", f"{own:.2f} s, error {error:.1e}"),
        Row("  memory", f"{megabytes:.0f} MB", "under 2 GB", megabytes < 2000),
        faster("  against the cheapest simulation", own, simulated, 150),
        slower("  against Fourier, point by point", own, singly),
        slower(f"  against Fourier, batched, error {batched_error:.0e}", own, batched, 3),
        Row(f"the same at tol {loose_tol:g}", f"{loose:.2f} s, error {loose_error:.1e}"),
        faster("  against the cheapest simulation", loose, simulated, 150),
        slower("  against Fourier, batched", loose, batched),
        Row("1,000 amplitudes, tol 1e-3", f"{own_many:.2f} s"),
        slower("  against 50 amplitudes", own_many, own, 2),
        faster("  against Fourier, batched", own_many, batched_many, 3),
        Row(f"the same at tol {many_tol:g}", f"{loose_many:.2f} s, error {many_error:.1e}"),
        faster("  against Fourier, batched", loose_many, batched_many),
        Row("50 × 50 with thd to 1 %, the default", f"{with_thd:.2f} s"),
        slower("  against the gains alone", with_thd, gains),
        faster("  against the cheapest simulation", with_thd, simulated),
        slower("  1,000 amplitudes against 50", many_with_thd, with_thd),
        slower("  the method fourier against fem", series_with_thd, with_thd),
        Row("the same from the command line", f"{from_shell:.2f} s"),
        faster("  against the cheapest simulation", from_shell, simulated, 150),
        slower("the method fourier, against Fourier, batched", series, batched, 10),
        faster("the method periodic, against simulation", differences.seconds, simulated, 20),
        faster("the method simulate, against simulation", shooting.seconds, simulated),
        Row("a loop with 60 states", f"{sixty:.2f} s"),
        slower("  against the drive", sixty, own, 2),
    ]


def _plot(trials_by_method: dict[str, list[Trial]]) -> None:
    from pdefrf.plots.style import save_figure, styled_figure

    with styled_figure(6.4, 3.8) as figure:
        axes = figure.subplots()
        for name, trials in trials_by_method.items():
            seconds, errors = np.array(sorted(trial[1:] for trial in trials)).T
            is_best = errors <= np.minimum.accumulate(errors)
            axes.loglog(seconds[is_best], errors[is_best], "o-", markersize=4, label=name)
        axes.axhline(ACCURACY, color="black", linestyle="--", linewidth=0.8)
        axes.set(xlabel="Time for the drive's 50 × 50 map (s)", ylabel="Largest relative error")
        figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    save_figure(figure, PICTURE)
