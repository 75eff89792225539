"""One orbit of a model with delays, forced or free."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import TINY, Array, ratio
from pdefrf.base.errors import SolveError
from pdefrf.numerics.eigenvalues import distance_between
from pdefrf.numerics.samples import peak, swing
from pdefrf.numerics.waveform import figures, phases
from pdefrf.periodic.histories.lengths import GAP_SAFETY, Histories, ever_longer
from pdefrf.periodic.interpolation import interpolate
from pdefrf.periodic.orbit_gains import gain_line
from pdefrf.periodic.orbits import PeriodicSolution
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.stability.floquet import Spectrum
from pdefrf.periodic.stability.history import multiplier_count


class Solved(NamedTuple):
    """An orbit with its multipliers. A limit cycle's problem has its own frequency."""

    problem: OrbitProblem
    solution: PeriodicSolution
    spectrum: Spectrum


def delayed_orbit(
    problem: OrbitProblem,
    state: Array | None,
    tol: float,
    find: Callable[[OrbitProblem, Array | None], Solved],
    refine: Callable[[OrbitProblem, Array], Solved],
) -> Solved:
    """With the gap to the orbit of shorter histories in its errors.

    Args:
        find: An orbit of a model without delays, from a state or from none.
        refine: Likewise from a rough orbit.
    """

    def orbits() -> Iterator[tuple[Solved, bool]]:
        lengths = ever_longer([problem], tol)
        first = lengths[0]
        found = find(first.of(problem), None if state is None else first.lifted(state))
        yield _of_the_model(found, first), False
        for shorter, histories in pairwise(lengths):
            rough = histories.lifted(found.solution.states, shorter)
            try:
                found = refine(histories.of(found.problem), rough)
            except SolveError:
                # A relay that switches often leaves Newton's method little room.
                found = find(histories.of(found.problem), rough[0])
            own = _of_the_model(found, histories)
            yield own, histories.resolve(own.problem, own.solution.states)

    decided = []
    for (coarse, _), (fine, is_resolved) in pairwise(orbits()):
        spectrum = _with_multiplier_gap(fine.spectrum, coarse.spectrum, is_resolved)
        last = Solved(fine.problem, _with_gap(fine, coarse, tol), spectrum)
        if is_resolved and spectrum.stable == fine.spectrum.stable:
            decided.append(last)
            if last.solution.converged == fine.solution.converged:
                break
    # The longest histories may be too stiff to solve as well as shorter ones.
    return min(decided or [last], key=_relative_error)


def _relative_error(found: Solved) -> tuple[bool, float]:
    own = found.solution
    return not own.converged, float((own.output_error / (swing(own.outputs) + TINY)).max())


def _of_the_model(found: Solved, histories: Histories) -> Solved:
    """In the states of the model itself, and with only the leading multipliers."""
    problem, solution, spectrum = found
    own, count = histories.own, multiplier_count(histories.delayed.rates)
    return Solved(
        replace(problem, dynamics=histories.delayed),
        replace(
            solution,
            states=solution.states[:, own],
            state_error=solution.state_error[own],
            coarser=solution.coarser[:, own],
        ),
        replace(
            spectrum, logarithms=leading(spectrum.logarithms[0], spectrum.offsets[0], count)[None]
        ),
    )


def leading(logarithms: Array, offsets: int, count: int) -> Array:
    """So many of a `Spectrum`'s, with those of its offsets last, and zeros for any it lacks."""
    others = np.append(logarithms[: len(logarithms) - offsets], np.full(count, -np.inf))
    return np.append(others[: count - offsets], logarithms[len(logarithms) - offsets :])


def _with_gap(fine: Solved, coarse: Solved, tol: float) -> PeriodicSolution:
    """A signal that jumps is compared by its gains, since the times of its jumps differ."""
    (problem, own, _), other = fine, coarse.solution
    dynamics, angles = problem.dynamics, phases(len(own.states))
    lag = 0.0 if problem.amplitude else _lag(own, other, ~dynamics.outputs.jumps)
    x = interpolate(other.states, angles + lag, problem.corners)
    u = problem.exact_inputs(angles)
    y = other.record.at((angles + lag) % (2 * np.pi)) if other.record else dynamics.outputs(x, u)
    gap = np.where(dynamics.outputs.jumps, 0.0, peak(own.outputs - y))
    if own.record and other.record:
        line = gain_line(problem)
        first, second = (figures(record.summary((line,))) for record in (own.record, other.record))
        second[-1] *= np.exp(1j * line * lag)
        gap = np.maximum(gap, np.abs(first - second).max(axis=0))
    sizes = swing(own.outputs)
    gap = GAP_SAFETY * np.maximum(gap, abs(coarse.problem.omega / problem.omega - 1) * sizes)
    state_gap = GAP_SAFETY * np.where(dynamics.rates.is_relay, 0.0, peak(own.states - x))
    is_met = (own.output_error + gap <= tol * sizes) | (np.maximum(gap, sizes) <= own.output_error)
    return replace(
        own,
        output_error=own.output_error + gap,
        state_error=own.state_error + state_gap,
        converged=own.converged and bool(is_met.all()),
    )


def _lag(own: PeriodicSolution, other: PeriodicSolution, is_continuous: Array) -> float:
    """The phase at which another limit cycle is where this one starts.

    The state that is most like a sine gives it roughly, and a least-squares fit of the outputs
    exactly.
    """
    assert other.record is not None
    first, second = (np.fft.rfft(one.states, axis=0)[1] / len(one.states) for one in (own, other))
    state = ratio(np.abs(first), np.abs(own.states).max(axis=0)).argmax()
    lag, angles = float(np.angle(first[state] / second[state])), phases(len(own.states))
    weights = is_continuous / (swing(own.outputs) + own.output_error + TINY)
    slopes = weights * np.gradient(own.outputs, angles[1], axis=0)
    gaps = weights * (own.outputs - other.record.at((angles + lag) % (2 * np.pi)))
    return lag + float(np.vdot(slopes, gaps) / (np.vdot(slopes, slopes) + TINY))


def _with_multiplier_gap(fine: Spectrum, coarse: Spectrum, is_resolved: bool) -> Spectrum:
    unknown = 0.0 if is_resolved else np.inf
    gap = distance_between(fine.logarithms, coarse.logarithms)
    # A multiplier that is far inside the circle may move much further than its logarithm.
    moduli = np.exp([fine.logarithms[:, 0].real, coarse.logarithms[:, 0].real])
    growth_gap = np.log1p(GAP_SAFETY * np.abs(moduli[0] - moduli[1]) / (moduli[0] + TINY))
    return replace(
        fine,
        growth_error=fine.growth_error + growth_gap + unknown,
        error=fine.error + GAP_SAFETY * gap + unknown,
    )
