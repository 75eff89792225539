"""A whole branch with its stability and bifurcations, and the branches that double it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, pairwise

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress, silent
from pdefrf.numerics.eigenvalues import exponential
from pdefrf.periodic.continuation.bifurcations import with_bifurcations
from pdefrf.periodic.continuation.both_ways import both_ways
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.choice import quick_families
from pdefrf.periodic.continuation.doubling import doubled_path, joins, parent_orbit
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.first_point import first_point
from pdefrf.periodic.continuation.metric import pack
from pdefrf.periodic.continuation.nodes import Node, with_multipliers
from pdefrf.periodic.continuation.path import follow
from pdefrf.periodic.continuation.thresholds import (
    ERROR_MARGIN,
    FIRST_STEP,
    NEAREST_FLIP,
    TIP_NODES,
)
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.multiple_shooting import integrator_tolerance


@dataclass(frozen=True)
class Segment:
    """One connected curve of orbits of one period, and the `Path.ending` that stopped it."""

    family: Family
    nodes: list[Node]
    ending: str


def trace(
    box: BoxFamily,
    orbit: Array,
    tol: float,
    doublings: int = 0,
    progress: Progress = silent,
    position: float | None = None,
    is_crossing: bool = False,
) -> list[Segment]:
    """The branch through an orbit, then so many generations of doubled ones.

    It goes from position 0; or both ways from another, as far as it stays in the range.

    If no quicker way gets through, the box scheme goes as far as its finest grid allows. Only
    shooting sees where a motion sticks. It also comes first for a branch that crosses another:
    each change of grid moves the crossing, and can put the path on the other branch.
    """
    quick = quick_families(box, integrator_tolerance(tol), doublings)
    if is_crossing:
        quick.sort(key=lambda family: isinstance(family, BoxFamily))
    last = quick.pop() if quick and box.dynamics.rates.has_events else box
    traced = partial(_traced, orbit, position, tol, doublings, progress)
    whole: list[Segment] = []
    for family in quick:
        with suppress(SolveError):
            segments = traced(family, is_strict=True)
            if all(_is_sound(segment, tol) for segment in segments):
                return segments
            if all(_has_sound_orbits(s, tol) for s in segments):
                whole = segments
    if not whole:
        return traced(last, is_strict=False)
    # Only the place of a bifurcation is in doubt, which is no reason to accept a worse branch.
    with suppress(SolveError):
        segments = traced(last, is_strict=True)
        if all(_is_sound(segment, tol) for segment in segments):
            return segments
    return whole


def with_gains(segment: Segment, tol: float) -> tuple[Segment, Array, Array]:
    """The part that is worth reporting, with its `Family.gains` and their errors."""
    gains, errors = segment.family.gains([node.point for node in segment.nodes], tol)
    is_kept = _beside_onsets(segment.family, segment.nodes, errors <= tol)
    nodes = list(compress(segment.nodes, is_kept))
    return replace(segment, nodes=nodes), gains[:, is_kept], errors[is_kept]


def without_vague_onsets(family: Family, nodes: list[Node], tol: float) -> list[Node]:
    is_kept = _beside_onsets(family, nodes, (node.point.error <= tol for node in nodes))
    return list(compress(nodes, is_kept))


def _beside_onsets(family: Family, nodes: list[Node], is_accurate: Iterable[bool]) -> Array:
    """Marks all nodes but inaccurate ones between two others that are only a short step apart.

    Where a mass or a play begins to slip, the branch has a corner, into which its points crowd. An
    output grows from nothing there, so its relative error has no bound.
    """
    is_kept = np.ones(len(nodes), bool)
    anchors = [i for i, is_so in enumerate(is_accurate) if is_so or nodes[i].kind]
    for i, j in pairwise(anchors) if family.dynamics.rates.has_events else ():
        if j > i + 1:
            a, b = nodes[i].point, nodes[j].point
            gap = a.metric.length(a.metric.regrid(b.vector, len(a.states)) - a.vector)
            is_kept[i + 1 : j] = gap > FIRST_STEP
    return is_kept


def _has_sound_orbits(segment: Segment, tol: float) -> bool:
    is_whole = segment.ending not in ("diverged", "too-long")
    return is_whole and all(node.point.error <= tol for node in segment.nodes)


def _is_sound(segment: Segment, tol: float) -> bool:
    size = segment.family.parameter.size
    return _has_sound_orbits(segment, tol) and all(
        node.value_error <= tol * size(node.point.position) for node in segment.nodes
    )


def _traced(
    orbit: Array,
    position: float | None,
    tol: float,
    doublings: int,
    progress: Progress,
    family: Family,
    is_strict: bool,
) -> list[Segment]:
    with np.errstate(all="ignore"):
        start = first_point(family, orbit, tol, position or 0.0)
        if position is None:
            path = follow(family, start, tol, is_strict=is_strict, progress=progress)
        else:
            meets = None if family.periods % 2 else joins
            path = both_ways(family, start, tol, joins=meets, is_strict=is_strict)
        if is_strict and path.ending in ("diverged", "too-long"):
            return [Segment(family, [], path.ending)]
        nodes = with_multipliers(family, path.points, tol)
        # Just before a branch leaves the model's domain, an orbit can do so between its points.
        while len(nodes) > 1 and np.isnan(nodes[-1].error):
            del nodes[-1]
            path.ending = "diverged"
        nodes = with_bifurcations(family, without_vague_onsets(family, nodes, tol), tol)
        if (
            position is None
            and path.ending == "returned"
            and (joined := _until_joined(family, nodes))
        ):
            nodes, path.ending = joined, "joined"
        segments = generation = [Segment(family, nodes, path.ending)]
        for _ in range(doublings):
            generation = [child for parent in generation for child in doubled(parent, tol)]
            segments = segments + generation
    return segments


def _until_joined(family: Family, nodes: list[Node]) -> list[Node]:
    """The nodes up to where a subharmonic meets the orbit of half its period; none if it does not.

    Beyond that, a path only runs back over the same orbits, with their two halves exchanged.
    """
    for index, node in enumerate(nodes if family.periods % 2 == 0 else []):
        near = nodes[max(0, index - TIP_NODES) : index + TIP_NODES + 1]
        if node.kind == "branch-point" and joins(near[0].point, near[-1].point):
            values = np.array([family.parameter.value(other.point.position) for other in near])
            own = family.parameter.value(node.point.position)
            # The true tip is where the value turns, so no node can lie beyond it.
            beyond = min(own - values.min(), values.max() - own)
            error = max(node.value_error, ERROR_MARGIN * float(beyond))
            return [*nodes[:index], replace(node, value_error=error)]
    return []


def doubled(parent: Segment, tol: float) -> list[Segment]:
    """The branches of twice the period that begin at its flips."""
    flips = [node for node in parent.nodes if node.kind == "flip" and 0 < node.point.position < 1]
    segments, family = [], parent.family.doubled()
    while flips:
        start = flips.pop(0)
        path = doubled_path(family, start.point, tol)
        if not path.points:
            segments.append(Segment(family, [_twice(start)], path.ending))
            continue
        nodes = with_multipliers(family, path.points, tol)
        # Beside a flip a multiplier is too close to +1 to tell on which side it lies.
        while len(nodes) > 2 and _is_marginal(nodes[0], tol):
            del nodes[0]
        while len(nodes) > 2 and path.ending == "joined" and _is_marginal(nodes[-1], tol):
            del nodes[-1]
        nodes = [_twice(start), *with_bifurcations(family, nodes, tol)]
        if path.ending == "joined" and flips:
            end = min(flips, key=lambda flip: _distance(flip, nodes[-1]))
            if _distance(end, nodes[-1]) < NEAREST_FLIP:
                flips.remove(end)
                nodes.append(_twice(end))
        segments.append(Segment(family, nodes, path.ending))
    return segments


def _is_marginal(node: Node, tol: float) -> bool:
    return bool(np.abs(exponential(node.logarithms) - 1).min() < ERROR_MARGIN * (node.error + tol))


def _twice(flip: Node) -> Node:
    """A flip as a point of the doubled branch."""
    vector = pack(np.vstack([flip.point.states] * 2), flip.point.position)
    point = replace(flip.point, vector=vector)
    return replace(flip, point=point, logarithms=2 * flip.logarithms, kind="")


def _distance(flip: Node, doubled: Node) -> float:
    x = resample(parent_orbit(doubled.point), len(flip.point.states))
    return flip.point.metric.length(pack(x, doubled.point.position) - flip.point.vector)
