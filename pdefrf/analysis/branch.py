"""A branch of periodic solutions, with its stability and its bifurcations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdefrf.analysis.free import omega_and_amplitude, refuse_cycles
from pdefrf.analysis.guess import Guess, read_guess
from pdefrf.analysis.orbit import HIGHEST_SUBHARMONIC
from pdefrf.analysis.orbit_samples import orbit_samples
from pdefrf.analysis.ranges import first_problem, read_span
from pdefrf.base.arguments import not_negative, positive_grid, tolerance, whole
from pdefrf.base.arrays import Array, frozen, ratio
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.frequencies import setting_text
from pdefrf.base.progress import Progress, ProgressOption, reporting
from pdefrf.base.status import Status
from pdefrf.model.driving import forcing_of, periodically_driven, warn_beyond_cutoff
from pdefrf.model.measured import MeasuredPlant
from pdefrf.model.system import System, dynamics_of, measured_plant_of
from pdefrf.numerics.waveform import AC_AND_MEAN, GAINS
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.starting import find_orbit
from pdefrf.periodic.continuation.tracing import Segment, trace, with_gains
from pdefrf.periodic.free.hopf import cycle_branch
from pdefrf.periodic.histories.branches import delayed_curves
from pdefrf.periodic.histories.lengths import takes_histories
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.misfit import Misfit
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.search.all_curves import MOST_CURVES, Curves
from pdefrf.periodic.stability.floquet import all_multipliers
from pdefrf.results.branch import Bifurcation, Branch
from pdefrf.results.by_output import by_output

# Limit: each doubling makes the orbits twice as long.
_MOST_DOUBLINGS = 4
# Limit: a cascade of doublings has no end, so a search follows so many unless more are asked for.
_SEARCHED_DOUBLINGS = 2

_FAILURES = {
    "diverged": "no orbit continues it; the model may be undefined or singular beyond",
    "unbounded": "the response grows without bound; add damping, or start beyond that value",
    "too-long": "it has taken too many steps; narrow the range, or raise tol",
}
_RELAY_ENDING = (
    "no orbit continues it. One ends where the argument of a relay or a sign() only just reaches a "
    "threshold, and the response then jumps; `pdefrf attractor` shows where to"
)


def branch(
    system: System,
    *,
    vary: str,
    span: Sequence[float],
    omega: float | None = None,
    amplitude: float | Sequence[float] | None = None,
    all: bool = False,
    guess: Guess = None,
    subharmonic: int = 1,
    doublings: int = 0,
    tol: float = 1e-4,
    input: str | None = None,
    progress: ProgressOption = None,
) -> Branch:
    """Follow a periodic solution round its folds, and locate its bifurcations.

    Args:
        vary: "omega", "amplitude" or the name of a parameter.
        span: The values to go from and to.
        omega, amplitude: Of the input, unless varied. Several amplitudes give a curve each. With
            amplitude 0 the orbits are limit cycles, and omega is only a guess.
        all: Also search the range for isolas, crossing branches and subharmonics.
        guess, subharmonic: Pick the first orbit, as for `orbit`.
        doublings: How many times in succession to switch onto the doubled branch at each flip.
            With ``all``, by default twice.
        tol: The relative error of the outputs, and of the bifurcations' values.
        input: The input to drive; by default the first.
        progress: True or False for a bar, or a function to call with the fraction that is done. By
            default a long call shows a bar on a terminal and in a notebook.

    Raises:
        SolveError: If the branch stops short or misses ``tol``; ``partial`` is the branch so far.
    """
    periods = whole("subharmonic", subharmonic, 1, HIGHEST_SUBHARMONIC)
    doublings, tol = whole("doublings", doublings, 0, _MOST_DOUBLINGS), tolerance(tol)
    forcing_of(system, input)
    parameter = FreeParameter(vary, *read_span(system, vary, span))
    amplitudes = _amplitudes(amplitude)
    if amplitudes == [0] and vary != "amplitude":
        if all or doublings or vary == "omega":
            raise InputError(
                "a branch of limit cycles varies a parameter, since they set their own omega; and "
                "it takes neither all nor doublings"
            )
        with reporting(progress, "Following") as report:
            return _cycles(system, input, parameter, omega, guess, periods, tol, report)
    segments, shown, searches = [], [], []
    with reporting(progress, "Following") as report:
        for index, own in enumerate(amplitudes):

            def share(fraction: float, index: int = index) -> None:
                report((index + fraction) / len(amplitudes))

            start = first_problem(system, input, [parameter], omega, own, periods)
            family = BoxFamily(start.dynamics, parameter, start.omega, start.amplitude, periods)
            state = read_guess(system, start, guess)
            traced = partial(_searched if all else _followed, tol, doublings, share)
            if takes_histories([family.at(0.0), family.at(1.0)], tol):
                found, curves, histories = delayed_curves(family, state, tol, traced)
                shown += [histories.own] * len(found)
            else:
                found, curves = traced(family, state)
                shown += [np.arange(len(system.states))] * len(found)
            segments += found
            searches += [curves] if curves else []
    result = _result(system, segments, tol, shown)
    warn_beyond_cutoff(system, start.dynamics, result.omega)
    if all:
        result = replace(result, search=searches[0].account)
    _check(result, segments)
    if faults := [fault for search in searches for fault in search.faults]:
        raise SolveError(f"{faults[0]}; narrow the range", Status.UNFINISHED, result)
    return result


class _Search(NamedTuple):
    """How the range was searched, and why that is unfinished."""

    account: str
    faults: list[str]


def _followed(
    tol: float, doublings: int, progress: Progress, family: BoxFamily, state: Array | None
) -> tuple[list[Segment], _Search | None]:
    return trace(family, find_orbit(family.at(0.0), state), tol, doublings, progress), None


def _searched(
    tol: float, doublings: int, progress: Progress, family: BoxFamily, state: Array | None
) -> tuple[list[Segment], _Search | None]:
    first, parameter = find_orbit(family.at(0.0), state), family.parameter
    curves = Curves(family, tol, doublings or _SEARCHED_DOUBLINGS)
    with np.errstate(all="ignore"):
        curves.add(trace(family, first, tol)[0])
        account = curves.search(progress)
    faults = [f"the search has stopped at its limit of {MOST_CURVES} curves"] * curves.is_spent
    faults += [
        f"no curve could be followed from an orbit at {setting_text(parameter.name, value)}"
        for value in map(parameter.value, curves.lost)
    ]
    return curves.segments, _Search(account, faults)


def _amplitudes(amplitude: Any) -> list[float | None]:
    if (values := np.asarray(amplitude, dtype=object)).size != 1:
        return positive_grid("amplitude", amplitude).tolist()
    return [None if amplitude is None else not_negative("amplitude", values.item())]


def _cycles(
    system: System,
    input: str | None,
    parameter: FreeParameter,
    omega: float | None,
    guess: Guess,
    periods: int,
    tol: float,
    progress: Progress,
) -> Branch:
    point = omega_and_amplitude(omega, 0)
    at_start = system.with_parameters(**{parameter.name: parameter.first})
    problem = OrbitProblem(periodically_driven(at_start, input, *point), *point, periods)
    refuse_cycles(system, problem)
    if problem.dynamics.rates.delays:
        raise InputError(
            "a branch of limit cycles cannot take delay(); `orbit` finds the cycle at each value, "
            "and `branch` under a small forcing where it is born"
        )
    state = read_guess(system, problem, guess)
    with np.errstate(all="ignore"):
        segment, ends = cycle_branch(
            problem.dynamics, parameter, omega and point[0], state, tol, progress
        )
        result = _result(system, [segment], tol, [np.arange(len(system.states))])
    hopf = [
        Bifurcation(
            "hopf",
            parameter.value(position),
            error * abs(parameter.speed(position)),
            end % len(result.value),
        )
        for end, (position, error, *_) in ends.items()
    ]
    found = sorted([*hopf, *result.bifurcations], key=lambda bifurcation: bifurcation.point)
    _check(result := replace(result, bifurcations=tuple(found)), [segment])
    return result


def _result(system: System, segments: Sequence[Segment], tol: float, shown: list[Array]) -> Branch:
    """For each segment, ``shown`` tells where the system's states are among those of its family."""
    family = segments[0].family
    segments, *measured = zip(*(with_gains(segment, tol) for segment in segments), strict=True)
    gains, error = map(np.hstack, measured)
    nodes = [node for segment in segments for node in segment.nodes]
    sizes = [len(segment.nodes) for segment in segments]
    value = np.array([family.parameter.value(node.point.position) for node in nodes])
    problems = [s.family.problem(node.point.vector) for s in segments for node in s.nodes]
    points = [(segment.family, node.point) for segment in segments for node in segment.nodes]
    if plant := measured_plant_of(system):
        error += ratio([_misfit(plant, *own) for own in points], gains[0]).max(axis=1)
    starts = [
        n.point.states[0, own] for s, own in zip(segments, shown, strict=True) for n in s.nodes
    ]
    # A model without states has one for the solvers' sake.
    count = len(system.states)
    multipliers = np.transpose([all_multipliers(n.logarithms, n.offsets) for n in nodes])
    tables: dict[str, Any] = {
        name: by_output(system, frozen(table.T))
        for name, table in zip((*GAINS, *AC_AND_MEAN), gains, strict=True)
    }
    return Branch(
        system=system,
        input=family.dynamics.input,
        vary=family.parameter.name,
        tol=tol,
        value=frozen(value),
        omega=frozen([problem.omega for problem in problems]),
        amplitude=frozen([problem.amplitude for problem in problems]),
        segment=frozen(np.repeat(np.arange(len(segments)), sizes)),
        subharmonic=frozen(np.repeat([segment.family.periods for segment in segments], sizes)),
        initial_states=frozen(np.transpose(starts)),
        **tables,
        error=frozen(error),
        status=frozen(np.where(error <= tol, Status.OK, Status.TOLERANCE)),
        multipliers=frozen(multipliers * bool(count)),
        stable=frozen([node.stable for node in nodes]),
        bifurcations=tuple(
            Bifurcation(node.kind, float(value[i]), float(node.value_error), i)
            for i, node in enumerate(nodes)
            if node.kind
        ),
        ending=segments[0].ending,
        free_offset=frozen([node.offsets > (not problems[0].amplitude) for node in nodes]),
        _span=(family.parameter.first, family.parameter.last),
        _orbits=orbit_samples(
            system, points, np.array([bool(n.kind) for n in nodes]), multipliers.T
        ),
    )


def _misfit(plant: MeasuredPlant, family: Family, point: Point) -> Array:
    """What it adds to the error of each rms gain."""
    problem = family.at(point.position)
    misfit = Misfit(plant, problem.dynamics, problem.omega, problem.periods)
    x = resample(family.samples(point, misfit.points), misfit.points)
    return np.sqrt(2) * misfit.of_states(problem.amplitude, x) / problem.amplitude


def _check(result: Branch, segments: list[Segment]) -> None:
    for index, segment in enumerate(segments):
        if segment.ending in _FAILURES:
            which = "the branch" if index == 0 else "a further branch"
            where = setting_text(result.vary, result.value[result.segment == index][-1])
            message = f"{which} stops at {where}: {_FAILURES[segment.ending]}"
            rates = segment.family.dynamics.rates
            has_relay = rates.is_relay.any() or (rates.has_switches and not rates.may_stick)
            if segment.ending == "diverged" and has_relay:
                message = f"{which} stops at {where}: {_RELAY_ENDING}"
            elif segment.ending == "diverged" and (ranges := dynamics_of(result.system).ranges):
                message += f". The range in which it holds is {ranges}"
            raise SolveError(message, Status.DIVERGED, result)
    if missed := np.count_nonzero(result.status != Status.OK):
        cause, traced = "on the finest grid", segments[0].family.dynamics
        if measured_plant_of(result.system):
            cause = "by the plant's misfit"
        elif dynamics_of(result.system).rates.delays and not traced.rates.delays:
            cause = "with the longest histories of the delays"
        raise SolveError(
            f"{missed} of {len(result.value)} orbits miss the tolerance {cause}, with "
            f"errors up to {result.error.max():.1e}; raise tol",
            Status.TOLERANCE,
            result,
        )
    for node in (node for segment in segments for node in segment.nodes):
        parameter, position = segments[0].family.parameter, node.point.position
        if node.value_error > result.tol * parameter.size(position):
            where = setting_text(result.vary, parameter.value(position))
            message = (
                f"the {node.kind} at {where} is known only to {node.value_error:.1e}; raise tol"
            )
            raise SolveError(message, Status.TOLERANCE, result)
