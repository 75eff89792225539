"""A branch of periodic solutions, with its stability and its bifurcations."""

import logging
from collections.abc import Sequence

import numpy as np

from pdefrf.analysis.guess import Guess, read_guess
from pdefrf.analysis.orbit import HIGHEST_SUBHARMONIC
from pdefrf.base.arguments import positive, tolerance, whole
from pdefrf.base.arrays import Array, frozen, ratio
from pdefrf.base.errors import InputError, SolveError, located, unknown
from pdefrf.base.progress import Progress, silent
from pdefrf.base.status import Status
from pdefrf.model.driving import forcing_of, periodically_driven, refuse_to_vary
from pdefrf.model.measured import MeasuredPlant
from pdefrf.model.parser import number
from pdefrf.model.system import System, measured_plant_of
from pdefrf.numerics.waveform import AC_AND_MEAN, GAINS
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.problem import Point
from pdefrf.periodic.continuation.starting import find_orbit
from pdefrf.periodic.continuation.tracing import Segment, trace
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.misfit import Misfit
from pdefrf.periodic.stability.floquet import all_multipliers
from pdefrf.results.branch import Bifurcation, Branch
from pdefrf.results.by_output import by_output

# Limit: the narrowest range, relative to its ends, that leaves digits for steps within it.
_NARROWEST = 1e-9
# Fitted: an amplitude of zero stands for this share of the other end, where the gains are linear.
_NEAR_ZERO = 1e-6
# Limit: each doubling makes the orbits twice as long.
_MOST_DOUBLINGS = 4

logger = logging.getLogger(__name__)

_OWN = ("omega", "amplitude")
_FAILURES = {
    "diverged": "no orbit continues it; the model may be undefined or singular beyond",
    "unbounded": "the response grows without bound; add damping, or start beyond that value",
    "too-long": "it has taken too many steps; narrow the range, or raise tol",
}


def branch(
    system: System,
    *,
    vary: str,
    span: Sequence[float],
    omega: float | None = None,
    amplitude: float | None = None,
    guess: Guess = None,
    subharmonic: int = 1,
    doublings: int = 0,
    tol: float = 1e-4,
    input: str | None = None,
    progress: Progress | None = None,
) -> Branch:
    """Follow a periodic solution round its folds, and locate its bifurcations.

    Args:
        vary: "omega", "amplitude" or the name of a parameter.
        span: The values to go from and to.
        omega, amplitude: Of the input, unless varied.
        guess, subharmonic: Pick the first orbit, as for `orbit`.
        doublings: How many times in succession to switch onto the doubled branch at each flip.
        tol: The relative error of the outputs, and of the bifurcations' values.
        input: The input to drive; by default the first.
        progress: Called now and then with the fraction of the range that has been covered.

    Raises:
        SolveError: If the branch stops short or misses ``tol``; ``partial`` is the branch so far.
    """
    periods = whole("subharmonic", subharmonic, 1, HIGHEST_SUBHARMONIC)
    doublings, tol = whole("doublings", doublings, 0, _MOST_DOUBLINGS), tolerance(tol)
    forcing_of(system, input)
    ends = _read_span(system, vary, span)
    fixed = _fixed("omega", omega, vary), _fixed("amplitude", amplitude, vary)
    omegas, amplitudes = (ends if vary == n else v for n, v in zip(_OWN, fixed, strict=True))
    at_start = system if vary in _OWN else system.with_parameters(**{vary: ends[0] or ends[1]})
    dynamics = periodically_driven(
        at_start, input, omegas, amplitudes, sweeps_omega=vary == "omega"
    )
    refuse_to_vary(dynamics, [vary])
    if vary in _OWN and vary in system.parameters:
        logger.warning(
            "The input's %s is varied, while the parameter of that name stays at %g. To let the "
            "drive depend on it, write that in [forcing]; to vary the parameter, rename it.",
            vary,
            system.parameters[vary],
        )
    family = BoxFamily(dynamics, FreeParameter(vary, *ends), *fixed, periods)
    start = family.at(0.0)
    first = find_orbit(start, read_guess(system, start, guess))
    segments = trace(family, first, tol, doublings, progress or silent)
    result = _result(system, segments, tol)
    _check(result, segments)
    return result


def _fixed(name: str, value: float | None, vary: str) -> float:
    if name == vary and value is not None:
        raise InputError(f"{name} is varied, so it cannot also be given a fixed value")
    if name != vary and value is None:
        raise InputError(f"{name} is needed when {vary} is varied")
    return np.nan if name == vary else positive(name, value)


def _read_span(system: System, vary: str, span: Sequence[float]) -> tuple[float, float]:
    names = [*_OWN, *system.parameters]
    if not isinstance(vary, str) or vary not in names:
        raise unknown("quantity to vary", vary, names)
    with located(f"the range of {vary}"):
        values = np.asarray(span, dtype=object)
        if values.shape != (2,):
            raise InputError(f"expected the values to go from and to, not {span!r:.60}")
        first, last = map(number, values)
        if abs(last - first) <= _NARROWEST * max(abs(first), abs(last)):
            raise InputError("its ends must differ")
        if vary == "amplitude":
            # Gains are undefined at zero, and have their limits just beside it.
            first, last = first or _NEAR_ZERO * last, last or _NEAR_ZERO * first
        for end in (first, last):
            if vary in _OWN:
                positive(vary, end)
            else:
                system.with_parameters(**{vary: end})
    return first, last


def _result(system: System, segments: list[Segment], tol: float) -> Branch:
    family = segments[0].family
    nodes = [node for segment in segments for node in segment.nodes]
    sizes = [len(segment.nodes) for segment in segments]
    value = np.array([family.parameter.value(node.point.position) for node in nodes])
    measured = [s.family.gains([node.point for node in s.nodes], tol) for s in segments]
    gains, error = (np.hstack(parts) for parts in zip(*measured, strict=True))
    if plant := measured_plant_of(system):
        points = [(segment.family, node.point) for segment in segments for node in segment.nodes]
        error += ratio([_misfit(plant, *own) for own in points], gains[0]).max(axis=1)
    # A model without states has one for the solvers' sake.
    count = len(system.states)
    multipliers = np.transpose([all_multipliers(n.logarithms, n.offsets) for n in nodes])
    return Branch(
        system=system,
        input=family.dynamics.input,
        vary=family.parameter.name,
        tol=tol,
        value=frozen(value),
        omega=frozen(np.where(family.parameter.name == "omega", value, family.omega)),
        amplitude=frozen(np.where(family.parameter.name == "amplitude", value, family.amplitude)),
        segment=frozen(np.repeat(np.arange(len(segments)), sizes)),
        subharmonic=frozen(np.repeat([segment.family.periods for segment in segments], sizes)),
        initial_states=frozen(np.transpose([node.point.states[0] for node in nodes])[:count]),
        **{
            name: by_output(system, frozen(table.T))
            for name, table in zip((*GAINS, *AC_AND_MEAN), gains, strict=True)
        },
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
        free_offset=frozen([node.offsets > 0 for node in nodes]),
    )


def _misfit(plant: MeasuredPlant, family: Family, point: Point) -> Array:
    """What it adds to the error of each rms gain."""
    problem = family.at(point.position)
    misfit = Misfit(plant, problem.dynamics, problem.omega, problem.periods)
    x = resample(family.samples(point, misfit.points), misfit.points)
    return np.sqrt(2) * misfit.of_states(problem.amplitude, x) / problem.amplitude


def _check(result: Branch, segments: list[Segment]) -> None:
    unit = " rad/s" if result.vary == "omega" else ""
    for index, segment in enumerate(segments):
        if segment.ending in _FAILURES:
            which = "the branch" if index == 0 else "a doubled branch"
            where = f"{result.vary} = {result.value[result.segment == index][-1]:.6g}{unit}"
            message = f"{which} stops at {where}: {_FAILURES[segment.ending]}"
            raise SolveError(message, Status.DIVERGED, result)
    if missed := np.count_nonzero(result.status != Status.OK):
        cause = (
            "by the plant's misfit" if measured_plant_of(result.system) else "on the finest grid"
        )
        raise SolveError(
            f"{missed} of {len(result.value)} orbits miss the tolerance {cause}, with "
            f"errors up to {result.error.max():.1e}; raise tol",
            Status.TOLERANCE,
            result,
        )
    for node in (node for segment in segments for node in segment.nodes):
        parameter, position = segments[0].family.parameter, node.point.position
        if node.value_error > result.tol * parameter.size(position):
            where = f"{result.vary} = {parameter.value(position):.6g}{unit}"
            message = (
                f"the {node.kind} at {where} is known only to {node.value_error:.1e}; raise tol"
            )
            raise SolveError(message, Status.TOLERANCE, result)
