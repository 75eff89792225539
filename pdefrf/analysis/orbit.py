"""One periodic solution, stable or not, with its multipliers."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np

from pdefrf.analysis.free import omega_and_amplitude, refuse_cycles
from pdefrf.analysis.guess import Guess, read_guess
from pdefrf.base.arguments import tolerance, whole
from pdefrf.base.arrays import Array, frozen, ratio
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.driving import periodically_driven, warn_beyond_cutoff
from pdefrf.model.system import System, measured_plant_of
from pdefrf.numerics.eigenvalues import distance_between
from pdefrf.numerics.samples import next_power_of_two, swing
from pdefrf.numerics.waveform import AC_AND_MEAN, GAINS, phases
from pdefrf.periodic.box import Box
from pdefrf.periodic.continuation.starting import find_orbit
from pdefrf.periodic.free.cycles import Rough, find_cycle, refined_cycle
from pdefrf.periodic.histories.lengths import takes_histories
from pdefrf.periodic.histories.orbits import Solved, delayed_orbit
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.misfit import Misfit
from pdefrf.periodic.multiple_shooting import suits_shooting
from pdefrf.periodic.orbit_gains import gain_line, gains_of, orbit_gains
from pdefrf.periodic.orbits import PeriodicSolution, solve_orbit
from pdefrf.periodic.polishing import polished
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.stability.floquet import Spectrum, spectrum
from pdefrf.results.orbit import Orbit

# Limit: an orbit's points, and so its cost, grow with its period.
HIGHEST_SUBHARMONIC = 64
# Fitted: the time steps with which the multipliers are first computed, before `spectrum` refines.
_FLOQUET_STEPS = 128
# Fitted: an orbit that needs more points than this in a period is left to shooting (cost).
_EASY_POINTS = 2**12
# Fitted: a decay in one period that magnifies an error too little to matter (cost).
_CLEAR_DECAY = 1e-2


def orbit(
    system: System,
    *,
    omega: float | None = None,
    amplitude: float,
    guess: Guess = None,
    subharmonic: int = 1,
    tol: float = 1e-6,
    input: str | None = None,
) -> Orbit:
    """Find a periodic solution under amplitude sin(omega t) or a forcing, and its stability.

    With amplitude 0 it is a limit cycle. Then ``omega`` is only a guess, and may be left out.

    Args:
        guess: The state at t = 0, by name or in order, to pick one of several orbits. States that
            are not named are at rest. Without a guess, the search prefers a stable orbit.
        subharmonic: The orbit's least period, in periods of the input.
        tol: The largest error of each output, relative to its swing about its mean.
        input: The input to drive; by default the first.

    Raises:
        SolveError: If no orbit is found, or if ``tol`` is not met; ``partial`` is then the orbit.
    """
    point = omega_and_amplitude(omega, amplitude)
    problem = OrbitProblem(
        periodically_driven(system, input, *point),
        *point,
        whole("subharmonic", subharmonic, 1, HIGHEST_SUBHARMONIC),
    )
    tol, state = tolerance(tol), read_guess(system, problem, guess)
    if problem.amplitude:
        warn_beyond_cutoff(system, problem.dynamics, problem.omega)
        find, refine = partial(_forced, tol), partial(_refined_forced, tol)
    else:
        refuse_cycles(system, problem)
        find, refine = partial(_cycle, tol, omega and point[0]), partial(_refined_cycle, tol)
    has_delays = bool(problem.dynamics.rates.delays)
    has_histories = takes_histories([problem], tol) if problem.amplitude else has_delays
    if has_histories:
        found = delayed_orbit(problem, state, tol, find, refine)
    else:
        found = find(problem, state)
    result = _result(system, *found, tol)
    if result.status != Status.OK:
        cause = (
            "with the plant's misfit"
            if measured_plant_of(system)
            else "with the longest histories of the delays"
            if has_histories
            else f"on {len(result.time):,} points"
        )
        raise SolveError(
            f"the error is {max(result.error.values()):.1e} {cause}, above the tolerance of "
            f"{tol:g}; raise tol",
            result.status,
            result,
        )
    return result


def _forced(tol: float, problem: OrbitProblem, state: Array | None) -> Solved:
    return _refined_forced(tol, problem, find_orbit(problem, state))


def _refined_forced(tol: float, problem: OrbitProblem, rough: Array) -> Solved:
    return Solved(problem, *_refined(problem, rough, tol))


@np.errstate(all="ignore")
def _cycle(tol: float, omega: float | None, problem: OrbitProblem, state: Array | None) -> Solved:
    if (rough := find_cycle(problem.dynamics, omega, state)) is None:
        raise SolveError(
            "no limit cycle was found; there may be none (without delays, `pdefrf attractor` shows "
            "what the system does, and `pdefrf backbone` follows undamped orbits), or give a guess "
            "of a state on it"
        )
    return Solved(*refined_cycle(problem.dynamics, rough, tol))


@np.errstate(all="ignore")
def _refined_cycle(tol: float, problem: OrbitProblem, rough: Array) -> Solved:
    return Solved(*refined_cycle(problem.dynamics, Rough(rough, problem.omega), tol))


def _refined(problem: OrbitProblem, rough: Array, tol: float) -> tuple[PeriodicSolution, Spectrum]:
    """By the box scheme if a moderate grid will do, else by shooting, else on the finest grid."""
    request = problem.dynamics, problem.omega, problem.amplitude, rough
    solve = partial(solve_orbit, *request, tol=tol, periods=problem.periods, outputs_only=True)
    rates = problem.dynamics.rates
    if rates.has_events and suits_shooting(problem.dynamics):
        shot = polished(problem, rough, tol)
        if shot and (shot[0].converged or rates.memory):
            return shot
        if rates.memory:
            raise SolveError("the orbit that was found is lost as it is refined; try a guess")
    if suits_shooting(problem.dynamics):
        with suppress(SolveError):
            found = solve(most_points=_EASY_POINTS * next_power_of_two(problem.waves))
            if found.converged:
                return found, _box_spectrum(problem, found, tol)
            rough = found.states if len(found.states) > len(rough) else rough
        # Shooting misses tol where its samples are too few, which no grid would mend; or where a
        # mode decays so slowly that it magnifies the integrator's error, which a grid may.
        shot = polished(problem, rough, tol)
        if shot and (shot[0].converged or shot[1].logarithms[0, 0].real < -_CLEAR_DECAY):
            return shot
    found = solve()
    return found, _box_spectrum(problem, found, tol)


def _result(
    system: System, problem: OrbitProblem, found: PeriodicSolution, floquet: Spectrum, tol: float
) -> Orbit:
    def by_output(values: Array) -> Mapping:
        entries = values.tolist() if values.ndim == 1 else map(frozen, values)
        return MappingProxyType(dict(zip(system.outputs, entries, strict=True)))

    angles, cycles = phases(len(found.states)), problem.dynamics.excitation.cycles
    state_error = _relative(found.state_error, found.states, found.converged)
    error = _relative(found.output_error, found.outputs, found.converged)
    if record := found.record:
        gains = gains_of([problem], record.summary((gain_line(problem),))[None])
        outputs = found.outputs
    else:
        gains = orbit_gains([problem], found.states[None], tol)
        outputs = problem.dynamics.outputs(found.states, problem.exact_inputs(angles))
        # An output that jumps has no pointwise error, so it takes that of the states.
        error[problem.dynamics.outputs.jumps] = state_error.max()
    is_met = found.converged
    if plant := measured_plant_of(system):
        misfit = Misfit(plant, problem.dynamics, problem.omega, problem.periods)
        gaps = misfit.of_states(problem.amplitude, resample(found.states, misfit.points))
        error += ratio(np.sqrt(2) * gaps, swing(outputs))
        is_met = is_met and bool(error.max() <= tol)
    # A model without states has one for the solvers' sake.
    count = len(system.states)
    return Orbit(
        system=system,
        input=problem.dynamics.input,
        omega=problem.omega,
        amplitude=problem.amplitude,
        subharmonic=problem.periods,
        tol=tol,
        time=frozen(angles * (cycles / problem.frequency)),
        states=frozen(found.states.T[:count]),
        outputs=by_output(outputs.T),
        **dict(zip((*GAINS, *AC_AND_MEAN), map(by_output, gains[:, 0]), strict=True)),
        error=by_output(error),
        state_error=frozen(state_error[:count]),
        multipliers=frozen(floquet.multipliers[0] * bool(count)),
        multiplier_error=float(floquet.error[0]),
        stable=bool(floquet.stable[0]),
        status=Status.OK if is_met else Status.TOLERANCE,
        free_offset=bool(floquet.offsets[0] > (not problem.amplitude)),
        _cycles=cycles,
        _corners=frozen(np.union1d(problem.corners, record.events if record else [])),
        _record=record,
    )


def _relative(error: Array, signals: Array, converged: bool) -> Array:
    """A signal that is constant but for rounding has no swing, and counts as exact."""
    size = swing(signals)
    return np.where(converged & (size <= error), 0.0, ratio(error, size))


def _box_spectrum(problem: OrbitProblem, found: PeriodicSolution, tol: float) -> Spectrum:
    """The orbit's own error moves the multipliers too, as the orbit on the grid before shows."""
    fine, coarse = (_spectrum(problem, x, tol) for x in (found.states, found.coarser))
    growth_change = np.abs(fine.logarithms[:, 0].real - coarse.logarithms[:, 0].real)
    error = fine.error + distance_between(fine.logarithms, coarse.logarithms)
    return replace(fine, growth_error=fine.growth_error + growth_change, error=error)


def _spectrum(problem: OrbitProblem, x: Array, tol: float) -> Spectrum:
    box = Box.around(problem, x)
    arguments = box.rates.arguments(x, box.u)[None]
    return spectrum(box.rates, np.array([box.frequency]), arguments, steps=_FLOQUET_STEPS, tol=tol)
