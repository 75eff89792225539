"""A sweep of one model, judged point by point."""

from collections import Counter
from typing import NamedTuple

import numpy as np

import pdefrf
from benchmarks.survey.models import Model
from benchmarks.survey.reference import Reference

FREQUENCIES, AMPLITUDES = np.array([0.5, 1, 2]), np.array([0.25, 0.5, 1, 2])
# The largest of N samples misses the crest of harmonic k by up to (kπ/N)² / 2.
SAMPLES, FINE_SAMPLES, START = 2**14, 2**17, 1e-2
# Either verdict is right this near to a fold, or to a multiplier of modulus 1; and beyond a fold
# from which the curve goes back by less than the third number.
BESIDE_A_FOLD, MARGINAL, LEAST_JUMP = 1e-3, 1e-4, 5e-3
# The reference's own error, relative to an output's rms.
NOISE = 3e-8


class Truth(NamedTuple):
    """The right statuses at a point, none if unknown; and its outputs over the amplitude."""

    statuses: frozenset[str]
    outputs: dict[str, "Figures"]


class Figures(NamedTuple):
    rms: float
    peak: float
    harmonics: np.ndarray
    thd: float

    @classmethod
    def of(cls, y: np.ndarray) -> "Figures":
        c = np.fft.rfft(y) * 2j / len(y)
        c[0] = y.mean()
        thd = np.linalg.norm(c[2:]) / abs(c[1])
        return cls(np.sqrt(2 * np.mean(y**2)), np.abs(y).max(), c[:10], thd)


def truths(model: Model) -> list[list[Truth]]:
    """For each frequency and amplitude."""
    return [_from_rest(model, model.omega * factor) for factor in FREQUENCIES]


def _from_rest(model: Model, omega: float) -> list[Truth]:
    reference, waiting = Reference(model, "amplitude"), list(model.amplitude * AMPLITUDES)
    found: list[Truth] = []
    samples = FINE_SAMPLES if model.tol < 1e-5 else SAMPLES
    start = below = reference.from_rest(omega, START * waiting[0])
    back, top, also = 0.0, 0.0, set()
    for orbit, tangent, step in reference.curve(start, 1) if start else ():
        top, back = max(top, reference.value(orbit)), back + step if tangent[-1] < 0 else 0.0
        if tangent[-1] < 1e-3:
            also = {"fold"}
        while waiting and waiting[0] <= reference.value(orbit):
            found.append(_truth(reference, (below, orbit), waiting.pop(0), also, samples))
        if back > LEAST_JUMP:
            is_near = [a < (1 + BESIDE_A_FOLD) * top for a in waiting]
            return found + [Truth(frozenset([] if near else ["fold"]), {}) for near in is_near]
        if not waiting:
            break
        below = orbit
    return found + [Truth(frozenset(), {})] * len(waiting)


def _truth(reference: Reference, around: tuple, amplitude: float, also: set, samples: int) -> Truth:
    below, above = around
    share = (amplitude - reference.value(below)) / (reference.value(above) - reference.value(below))
    guess, values = below.x + share * (above.x - below.x), {**above.values, "amplitude": amplitude}
    if (orbit := reference.solved(guess, values, above.swings)) is None:
        return Truth(frozenset(), {})
    # A slider that sticks has the multiplier 1.
    largest = np.abs(orbit.multipliers[np.abs(orbit.multipliers - 1) > 1e-9]).max()
    statuses = {"ok"} if largest < 1 else {"unstable"}
    if abs(largest - 1) < MARGINAL:
        statuses = {"ok", "unstable"}
    outputs = reference.outputs(orbit, samples).items()
    return Truth(frozenset(statuses | also), {n: Figures.of(y / amplitude) for n, y in outputs})


def swept(model: Model, method: str = "auto") -> pdefrf.Response:
    omega = model.units["rate"] * model.omega * FREQUENCIES
    amplitude = model.units["u"] * model.amplitude * AMPLITUDES
    return pdefrf.sweep(model.system(), omega, amplitude, tol=model.tol, method=method, threads=1)


def judged(
    model: Model, response: pdefrf.Response, table: list[list[Truth]]
) -> tuple[Counter, list[str]]:
    """Counts of what was found, and a line on each fault. Those that matter begin with "wrong"."""
    counts, faults = Counter(models=1), []
    for j, i in np.ndindex(len(FREQUENCIES), len(AMPLITUDES)):
        truth, statuses = table[j][i], {str(status[i, j]) for status in response.status.values()}
        status, found = min(statuses, key="ok".__eq__), []
        counts["points" if truth.statuses else "points without a reference"] += 1
        if truth.statuses == {"ok"}:
            counts.update(["stable points", *["stable points answered"] * (status == "ok")])
        if truth.statuses and status not in truth.statuses:
            kind = "wrong ok" if status == "ok" else "unanswered"
            kind = kind if status == "ok" or "ok" in truth.statuses else "other cause given"
            found.append(f"{kind}: {status}, not {' or '.join(sorted(truth.statuses))}")
        for name, right in truth.outputs.items():
            if response.status[name][i, j] == "ok":
                counts.update(["values marked ok", f"thd {response.thd_status[name][i, j]}"])
                found += _errors(model, response, name, (i, j), right)
        counts.update(fault.partition(":")[0] for fault in found)
        faults += [f"{fault} at {(i, j)} by {response.method_used[i, j]}" for fault in found]
    return counts, faults


def _errors(
    model: Model, response: pdefrf.Response, name: str, at: tuple, right: Figures
) -> list[str]:
    unit, tol = model.units[name] / model.units["u"], model.tol
    gaps = np.abs(response.harmonics[name][at] / unit - right.harmonics) - NOISE * right.rms
    thd_gap = abs(response.thd[name][at] - right.thd) - NOISE * right.rms / abs(right.harmonics[1])
    is_faint = response.thd_status[name][at] == "below-floor"
    with np.errstate(divide="ignore", invalid="ignore"):
        excesses = {
            "wrong ok: rms gain": abs(response.rms_gain[name][at] / unit / right.rms - 1) / tol,
            "wrong ok: peak gain": abs(response.peak_gain[name][at] / unit / right.peak - 1) / tol,
            "wrong ok: first harmonic": gaps[1] / right.rms / tol,
            "wrong thd: its error": thd_gap / (1.01e-6 if is_faint else 1e-2 * right.thd),
            "understated error: thd": thd_gap / response.thd_error[name][at],
            "understated error: harmonic": np.nanmax(
                gaps * unit / response.harmonic_error[name][at]
            ),
        }
    return [f"{what} of {name}, {e:.2g} times" for what, e in excesses.items() if e > 1]
