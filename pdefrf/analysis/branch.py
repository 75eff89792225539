"""A branch of periodic solutions, with its stability and its bifurcations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdefrf.analysis.orbit import HIGHEST_SUBHARMONIC, Guess, read_guess
from pdefrf.arguments import positive, tolerance, whole
from pdefrf.arrays import Array, frozen
from pdefrf.errors import InputError, SolveError, located, unknown
from pdefrf.model.parser import number
from pdefrf.model.system import System, dynamics_of
from pdefrf.periodic.branches.family import Family
from pdefrf.periodic.branches.nodes import batches
from pdefrf.periodic.branches.starting import find_orbit
from pdefrf.periodic.branches.tracing import Segment, trace
from pdefrf.periodic.orbit_gains import GAINS, orbit_gains
from pdefrf.periodic.stability.floquet import exponential
from pdefrf.progress import Progress, silent
from pdefrf.tables import ShownAsTable, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdefrf.atomic import PathLike

_ENDINGS = {
    "reached": "It reaches the end of the range.",
    "returned": "It turns back and leaves the range where it began.",
    "closed": "It is closed.",
}
_FAILURES = {
    "diverged": "no orbit continues it; the model may be undefined or singular beyond",
    "unbounded": "the response grows without bound; add damping, or start beyond that value",
    "too-long": "it has taken too many steps; narrow the range, or raise tol",
}


class Bifurcation(NamedTuple):
    """A "fold", "flip", "neimark-sacker" or "branch-point" on a branch.

    Attributes:
        value, error: Of the varied quantity; the error is an absolute estimate.
        point: Where it is in the branch's arrays.
    """

    kind: str
    value: float
    error: float
    point: int


@dataclass(frozen=True, eq=False, repr=False)
class Branch(ShownAsTable):
    """Periodic solutions in order along a branch. The last axis of every array is the point.

    Attributes:
        vary: The name of the varied quantity.
        value, omega, amplitude: That quantity, and the input's frequency and amplitude.
        segment: 0 on the first curve, and 1, 2, ... on those of doubled period that follow it.
        subharmonic: The number of periods of the input in one of the orbit.
        initial_states: The states at t = 0, with shape (states, points): a guess for `orbit`.
        rms_gain, peak_gain, magnitude, phase: For each output, as in a `Response`.
        error: The largest estimated error of an output, relative to its swing about its mean. It
            allows the value a relative error of tol / 100, without which a fold has no finite one.
        status: "ok", or "tolerance" where that error is above ``tol``.
        multipliers: The Floquet multipliers, largest first, with shape (states, points).
        stable: Whether each orbit is asymptotically stable.
        ending: Why the first curve stops: "reached", "returned", "closed", or a failure.
    """

    system: System
    input: str
    vary: str
    tol: float
    value: Array
    omega: Array
    amplitude: Array
    segment: Array
    subharmonic: Array
    initial_states: Array
    rms_gain: Mapping[str, Array]
    peak_gain: Mapping[str, Array]
    magnitude: Mapping[str, Array]
    phase: Mapping[str, Array]
    error: Array
    status: Array
    multipliers: Array
    stable: Array
    bifurcations: tuple[Bifurcation, ...]
    ending: str

    def plot(self, *, Hz: bool = False) -> "Figure":
        """Draw each output's peak: solid where stable, dashed where not, bifurcations marked."""
        from pdefrf.plots.branch import plot_branch

        return plot_branch(self, Hz=Hz)

    def save(self, path: "PathLike") -> None:
        """Write a CSV file with a row for each point and output."""
        from pdefrf.files.periodic import write_branch

        write_branch(self, path)

    def _table(self, Hz: bool = False) -> Table:
        factor, unit = (1.0, "")
        if self.vary == "omega":
            factor, unit = (1 / (2 * np.pi), " (Hz)") if Hz else (1.0, " (rad/s)")
        rows = [
            [kind, f"{factor * value:.6g}", f"{factor * error:.0e}", str(self.subharmonic[point])]
            for kind, value, error, point in self.bifurcations
        ]
        first = self.value[self.segment == 0] * factor
        title = f"Branch in {self.vary}{unit} from {first[0]:.6g} to {first[-1]:.6g}"
        note = (
            f"{len(self.value)} orbits, {self.stable.sum()} of them stable. "
            + ("" if rows else "No bifurcation was found. ")
            + _ENDINGS.get(self.ending, "It is incomplete.")
        )
        return Table(title, ("bifurcation", self.vary + unit, "error", "subharmonic"), rows, note)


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
    doublings, tol = whole("doublings", doublings, 0, 4), tolerance(tol)
    dynamics = dynamics_of(system, input)
    ends = _read_span(system, vary, span)
    fixed = _fixed("omega", omega, vary), _fixed("amplitude", amplitude, vary)
    family = Family(dynamics, vary, *ends, *fixed, periods)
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
    names = ["omega", "amplitude", *system.parameters]
    if not isinstance(vary, str) or vary not in names:
        raise unknown("quantity to vary", vary, names)
    with located(f"the range of {vary}"):
        values = np.asarray(span, dtype=object)
        if values.shape != (2,):
            raise InputError(f"expected the values to go from and to, not {span!r:.60}")
        first, last = map(number, values)
        if abs(last - first) <= 1e-9 * max(abs(first), abs(last)):
            raise InputError("its ends must differ")
        if vary == "amplitude":
            # Gains are undefined at zero, and have their limits just beside it.
            first, last = first or 1e-6 * last, last or 1e-6 * first
        for end in (first, last):
            if vary in ("omega", "amplitude"):
                positive(vary, end)
            else:
                system.with_parameters(**{vary: end})
    return first, last


def _result(system: System, segments: list[Segment], tol: float) -> Branch:
    family = segments[0].family
    nodes = [node for segment in segments for node in segment.nodes]
    sizes = [len(segment.nodes) for segment in segments]
    value = np.array([segments[0].family.value(node.point.position) for node in nodes])
    error = np.array([node.point.error for node in nodes])
    gains = np.concatenate([_gains(segment, tol) for segment in segments], axis=1)
    return Branch(
        system=system,
        input=family.dynamics.input,
        vary=family.name,
        tol=tol,
        value=frozen(value),
        omega=frozen(np.where(family.name == "omega", value, family.omega)),
        amplitude=frozen(np.where(family.name == "amplitude", value, family.amplitude)),
        segment=frozen(np.repeat(np.arange(len(segments)), sizes)),
        subharmonic=frozen(np.repeat([segment.family.periods for segment in segments], sizes)),
        initial_states=frozen(np.transpose([node.point.states[0] for node in nodes])),
        **{
            name: MappingProxyType(dict(zip(system.outputs, frozen(table.T), strict=True)))
            for name, table in zip(GAINS, gains, strict=True)
        },
        error=frozen(error),
        status=frozen(np.where(error <= tol, "ok", "tolerance")),
        multipliers=frozen(exponential(np.transpose([node.logarithms for node in nodes]))),
        stable=frozen([node.stable for node in nodes]),
        bifurcations=tuple(
            Bifurcation(node.kind, float(value[i]), float(node.value_error), i)
            for i, node in enumerate(nodes)
            if node.kind
        ),
        ending=segments[0].ending,
    )


def _gains(segment: Segment, tol: float) -> Array:
    family, parts = segment.family, []
    for points in batches(family, [node.point for node in segment.nodes]):
        members = [family.at(point.position) for point in points]
        amplitudes = np.array([member.amplitude for member in members])
        states = np.array([point.states for point in points])
        outputs = members[0].dynamics.outputs
        parts.append(orbit_gains(outputs, amplitudes, states, family.periods, tol))
    return np.concatenate(parts, axis=1)


def _check(result: Branch, segments: list[Segment]) -> None:
    unit = " rad/s" if result.vary == "omega" else ""
    for index, segment in enumerate(segments):
        if segment.ending in _FAILURES:
            which = "the branch" if index == 0 else "a doubled branch"
            where = f"{result.vary} = {result.value[result.segment == index][-1]:.6g}{unit}"
            message = f"{which} stops at {where}: {_FAILURES[segment.ending]}"
            raise SolveError(message, "diverged", result)
    if missed := np.count_nonzero(result.status != "ok"):
        raise SolveError(
            f"{missed} of {len(result.value)} orbits miss the tolerance on the finest grid, with "
            f"errors up to {result.error.max():.1e}; raise tol",
            "tolerance",
            result,
        )
    for node in (node for segment in segments for node in segment.nodes):
        family, position = segments[0].family, node.point.position
        if node.value_error > result.tol * family.size(position):
            where = f"{result.vary} = {family.value(position):.6g}{unit}"
            message = (
                f"the {node.kind} at {where} is known only to {node.value_error:.1e}; raise tol"
            )
            raise SolveError(message, "tolerance", result)
