"""The search for a first orbit, from rest or from one state."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.numerics.samples import largest_entries, next_power_of_two, peak, swing
from pdefrf.numerics.scaling import equilibrated_solve, state_scales
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.box import Box
from pdefrf.periodic.continuation.box_family import BoxFamily, doubling_mode
from pdefrf.periodic.continuation.choice import rough_family
from pdefrf.periodic.continuation.first_point import first_point
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.path import follow
from pdefrf.periodic.continuation.thresholds import (
    GUESS_POINTS,
    HISTORY_HARMONICS,
    KICKS,
    MOST_EVALUATIONS,
    MOST_POINTS,
    PERIODS_AFTER_KICK,
    PERIODS_FROM_REST,
    REAL_ORBIT,
    REPEATED,
    ROUGHLY,
    SCOUTING_STEPS,
    SCOUTING_TOLERANCE,
    SETTLING_PERIODS,
    SIMULATION_POINTS,
    SIMULATION_TOLERANCE,
    SMALL_START,
)
from pdefrf.periodic.flow import Flow
from pdefrf.periodic.growth import grown_from_rest
from pdefrf.periodic.interpolation import interpolate, resample
from pdefrf.periodic.multiple_shooting import SEGMENTS, integrator_tolerance, suits_shooting
from pdefrf.periodic.orbits import from_rest, solve_orbit
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.resting import rest_or_origin
from pdefrf.periodic.shots import Shot, shot_from
from pdefrf.periodic.stability.floquet import stability


def find_orbit(problem: OrbitProblem, state: Array | None = None) -> Array:
    """A rough orbit whose least period is ``problem.periods`` periods of the input.

    It is the one that begins nearest to ``state``; without one, a stable orbit if any is found.

    Raises:
        SolveError: If none is found.
    """
    with np.errstate(all="ignore"):
        if state is not None:
            found = _near(problem, state)
        else:
            found = _harmonic(problem) if problem.periods == 1 else _subharmonic(problem)
    if found is not None:
        return found
    kind = (
        "periodic solution" if problem.periods == 1 else f"subharmonic of order 1/{problem.periods}"
    )
    if problem.dynamics.ranges:
        raise SolveError(
            f"no {kind} was found within the range in which the model holds, "
            f"{problem.dynamics.ranges}; lower the amplitude, widen the range, or give a guess",
            Status.UNDEFINED,
        )
    if state is not None:
        raise SolveError(f"no {kind} was found near the guess; there may be none, or try another")
    raise SolveError(
        f"no {kind} was found; there may be none (`pdefrf attractor` shows what the system does), "
        "or give a guess of the state at t = 0"
    )


def _near(problem: OrbitProblem, state: Array) -> Array | None:
    # The motion from the state leaves an unstable orbit, but standing still at the state does not.
    standing = np.tile(state, (GUESS_POINTS, 1))
    found = list(_solved(problem, partial(_simulated, problem, state, 0), lambda: standing))
    if not found:
        found = list(_solved(problem, partial(_simulated, problem, state, SETTLING_PERIODS)))
    sizes = np.max([np.abs(state), *map(peak, found)], axis=0) + TINY
    return min(found, key=lambda x: np.linalg.norm((x[0] - state) / sizes), default=None)


def _harmonic(problem: OrbitProblem) -> Array | None:
    direct = partial(from_rest, problem.dynamics, problem.omega, problem.amplitude)
    ways: list[Callable[[], Array | None]] = [direct, partial(_by_continuation, problem)]
    is_integrated = problem.dynamics.rates.has_events and not problem.dynamics.rates.delays
    if is_integrated:
        grown = partial(grown_from_rest, problem, integrator_tolerance(ROUGHLY))
        ways = [grown] if problem.dynamics.rates.memory else [grown, *ways]
    rest, found = rest_or_origin(problem.dynamics), None
    with suppress(SolveError):
        found = _best(problem, _solved(problem, *ways))
    if found is not None:
        return found
    ways = [partial(_simulated, problem, rest, periods) for periods in PERIODS_FROM_REST]
    if is_integrated:
        # No motion nears an unstable orbit beyond a fold.
        ways.append(partial(_by_continuation, problem, by_shooting=True))
    return next(_solved(problem, *ways), None)


def _subharmonic(problem: OrbitProblem) -> Array | None:
    """From the harmonic orbit with a slower wave of several sizes and phases on top."""
    if (harmonic := _harmonic(replace(problem, periods=1))) is None:
        return None
    angles = phases(GUESS_POINTS * problem.waves)
    base = interpolate(harmonic, problem.periods * angles)
    box = Box.around(problem, base)
    jacobians = box.jacobians(base)
    # The shape of the slow wave: the mean Jacobian's response to the inputs, at that frequency.
    push = problem.dynamics.plant.state_space.B.sum(axis=1) + 0j
    shifted = 1j * problem.frequency * np.eye(len(push)) - jacobians.mean(axis=0)
    shape = equilibrated_solve(shifted, push if push.any() else push + 1)
    waves = [
        np.outer(np.exp(1j * (angles + turn)), shape).imag
        for turn in phases(4 * problem.periods)[:4]
    ]
    if problem.periods % 2 == 0 and not problem.dynamics.rates.memory:
        waves.insert(0, doubling_mode(box, base))
    sizes = state_scales(swing(base), largest_entries(jacobians), problem.omega)
    units = [wave / (peak(wave) / sizes).max() for wave in waves]
    starts = [base + size * unit for size in KICKS for unit in units]
    found = _best(problem, _solved(problem, *(start.copy for start in starts)))
    if found is None:
        kicked = (
            partial(_simulated, problem, start[0], PERIODS_AFTER_KICK)
            for start in starts[:: len(units)]
        )
        found = next(_solved(problem, *kicked), None)
    return found


def _best(problem: OrbitProblem, orbits: Iterator[Array]) -> Array | None:
    """The first stable orbit, or else the first."""
    first = None
    for x in orbits:
        if shot := _shot(problem, x):
            verdict = shot.verdict
        elif not problem.dynamics.rates.memory:
            box = Box.around(problem, x)
            z = box.rates.arguments(x, box.u)[None]
            verdict = stability(box.rates, np.array([box.frequency]), z)
        else:
            continue
        # A conservative system has nothing better than neutral stability.
        if verdict.growth[0] <= verdict.error[0]:
            return x
        first = x if first is None else first
    return first


def _solved(problem: OrbitProblem, *guesses: Callable[[], Array | None]) -> Iterator[Array]:
    """The orbits of the right period that follow from these ways to a guess, as they are needed."""
    request = problem.dynamics, problem.omega, problem.amplitude
    for make in guesses:
        try:
            if (guess := make()) is None:
                continue
            if shot := _shot(problem, guess):
                yield from [shot.states] * (not _repeats(shot.states, problem.periods, 0.0))
            if shot or problem.dynamics.rates.memory:
                continue
            found = solve_orbit(
                *request, guess, tol=ROUGHLY, periods=problem.periods, most_points=MOST_POINTS
            )
        except SolveError:
            continue
        # An orbit that changes as the grid is refined solves only the scheme, not the model.
        is_real = found.converged or np.all(found.state_error <= REAL_ORBIT * peak(found.states))
        if is_real and not _repeats(found.states, problem.periods, found.state_error):
            yield found.states


def _shot(problem: OrbitProblem, guess: Array) -> Shot | None:
    """Only shooting sees where a motion sticks."""
    if not (problem.dynamics.rates.has_events and suits_shooting(problem.dynamics)):
        return None
    count = SEGMENTS * problem.periods
    guess = resample(guess, count * next_power_of_two(GUESS_POINTS * problem.waves // count))
    return shot_from(problem, guess, integrator_tolerance(ROUGHLY), count)


def _repeats(x: Array, periods: int, error: Array | float) -> bool:
    """Whether an orbit over so many periods of the input has a shorter period."""
    shifts = [2 * np.pi / parts for parts in range(2, periods + 1) if periods % parts == 0]
    allowed = 2 * error + REPEATED * swing(x)
    return any(np.all(peak(interpolate(x, phases(len(x)) + s) - x) <= allowed) for s in shifts)


def _by_continuation(problem: OrbitProblem, by_shooting: bool = False) -> Array | None:
    """The orbit that is first reached as the amplitude grows from nothing, round any folds."""
    dynamics, omega = problem.dynamics, problem.omega
    small = dynamics.nearly_at_rest(SMALL_START * problem.amplitude)
    growing = FreeParameter("amplitude", small, problem.amplitude)
    box = BoxFamily(dynamics, growing, omega, problem.amplitude, 1)
    family = rough_family(box) if by_shooting else box
    if by_shooting:
        first = grown_from_rest(box.at(0.0), integrator_tolerance(ROUGHLY))
    else:
        first = from_rest(dynamics, omega, small)
    if first is None:
        return None
    start = first_point(family, first, SCOUTING_TOLERANCE)
    path = follow(family, start, SCOUTING_TOLERANCE, most_steps=SCOUTING_STEPS)
    if path.ending != "reached":
        return None
    return family.samples(path.points[-1], GUESS_POINTS * problem.waves)


def _simulated(problem: OrbitProblem, state: Array, settling: int) -> Array | None:
    """One period of the motion from a state after so many to settle, with its ends joined."""
    rates, omega, periods = problem.dynamics.rates, problem.omega, problem.periods
    jacobian = np.nan_to_num(rates.jacobian(state), posinf=0.0, neginf=0.0)
    driven = peak(rates(state, problem.dynamics.extreme_inputs(problem.amplitude, omega)))
    scales = state_scales(
        np.abs(state) + driven / (omega + np.abs(np.diag(jacobian))), jacobian, omega
    )
    fractions = np.linspace(0, 1, SIMULATION_POINTS * periods + 1)
    angles = 2 * np.pi * periods * np.append(np.arange(settling), settling + fractions)
    lift = np.eye(len(state))
    if rates.delays:
        rates, history = rates.in_history(HISTORY_HARMONICS * omega, ROUGHLY)
        lift, state, scales = history.lift, history.steady @ state, scales @ (history.lift != 0)
    flow = Flow(problem, state, scales, rates)
    motion = flow.paths(np.zeros((1, len(state))), angles, SIMULATION_TOLERANCE, MOST_EVALUATIONS)
    if motion is None:
        return None
    x = (state + scales * motion[0, settling:]) @ lift.T
    return (x - np.outer(fractions, x[-1] - x[0]))[:-1]
