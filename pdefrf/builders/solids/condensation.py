"""From a solid to a few coordinates: the path, the followers, the fits, and their errors."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from pdefrf.base.arguments import positive, tolerance
from pdefrf.base.arrays import Array, frozen
from pdefrf.base.errors import InputError, SolveError, located, unknown
from pdefrf.base.status import Status
from pdefrf.builders.solids.condensed import Condensed
from pdefrf.builders.solids.equations import SmallModel
from pdefrf.builders.solids.lagrange import accelerations, without_smallest
from pdefrf.builders.solids.manifold import LEEWAY, Manifold, Sampler
from pdefrf.builders.solids.path import OVERHANG, Path
from pdefrf.builders.solids.polynomials import Polynomial
from pdefrf.builders.solids.selection import (
    FORCED_FACTOR,
    Selection,
    followers,
    leading_modes,
)
from pdefrf.builders.solids.solid import NOT_AT_REST, Solid
from pdefrf.model.text import name_list, named_entries

# Fitted: the first degrees of the path's grid and of the followers', for one, two and three names.
_DEGREES = ((8, 4), (8, 4), (4, 2))
# Limit: the rounds of sampling, each with a finer grid or with closer limits.
_ROUNDS = 4
# Fitted: the shares of tol for the modes left out, the path's fit, and the fit beside the path.
_MODES_SHARE, _PATH_SHARE, _EDGE_SHARE = 0.6, 0.2, 0.75
# Fitted: the followers' error grows with their limits cubed. A margin, and the most they shrink.
_MARGIN, _MOST_SHRINKING = 0.85, 0.25
# Fitted: a name follows the leading modes if they have this share of its flexibility.
_LEADING_SHARE = 0.01
# Fitted: the values of s at which the fits are checked. They lie between the nodes of every grid.
_CHECKS = np.array([[0.84, 0.55, -0.84], [-0.55, 0.84, 0.55]])
# Fitted: the terms dropped from a name's polynomial, over tol times the name's size.
_DROPPED = 0.01


def condense(
    solid: Solid, limits: object, interface: object, cutoff: float | None, tol: float
) -> Condensed:
    """See `Structure.condense`. Collective."""
    tol, highest = tolerance(tol), 0.0 if cutoff is None else positive("cutoff", cutoff)
    ranges = _checked_limits(solid, limits, tol)
    loaded = list(solid.rows) if interface is None else name_list("interface", interface)
    with located("interface"):
        ports = {name: _row(solid, name) for name in (*ranges, *loaded)}

    leading, leaders = leading_modes(solid, list(ranges))
    path = Path(solid, ranges, leading, tol)
    path.fit(_DEGREES[len(ranges) - 1][0])
    path.refuse_snap_through()
    try:
        return _condensed(solid, path, leaders, ports, highest, tol)
    except SolveError:
        # The flexibility of a name along a beam's axis is a stiff coordinate, whose shape changes
        # too fast for polynomials once the beam turns. Unless asked for, such names are sensors.
        fewer = {name: row for name, row in ports.items() if name in ranges or _follows(path, row)}
        if interface is not None or len(fewer) == len(ports):
            raise
    return _condensed(solid, path, leaders, fewer, highest, tol)


def _condensed(
    solid: Solid,
    path: Path,
    leaders: list[int],
    ports: Mapping[str, Array],
    cutoff: float,
    tol: float,
) -> Condensed:
    degree, beside = _DEGREES[len(leaders) - 1]
    selection = followers(solid, path, leaders, ports, cutoff, _MODES_SHARE * tol)
    sampler = Sampler(path, selection.modes, tol)
    is_fine = path.degree > degree
    for _ in range(_ROUNDS):
        manifold = sampler.manifold(beside * (1 + is_fine))
        # What the followers add to the error grows at least in proportion to them.
        used = min(1.0, np.max(selection.amplitudes / manifold.limits, initial=0.0))
        allowed = tol * np.array([1, _EDGE_SHARE / max(used, 1 / FORCED_FACTOR)])
        model = _small_model(solid, path, selection, manifold, list(ports), allowed)
        errors = np.max([sampler.errors(manifold, s) for s in _CHECKS[:, : len(leaders)]], axis=0)
        errors = np.hypot(errors, model.accelerations.errors)
        if errors[0] > _PATH_SHARE * tol and not is_fine:
            path.fit(2 * degree)
            is_fine = True
        elif errors[0] <= tol and (excess := errors[1] / allowed[1]) > 1:
            sampler.limits = sampler.limits * max(_MARGIN / np.cbrt(excess), _MOST_SHRINKING)
        else:
            break

    error = np.linalg.norm([selection.errors[0], errors[0], used * errors[1]])
    result = Condensed(
        modes=(*leaders, *selection.numbers),
        frequencies=frozen(np.sqrt(np.r_[path.modes.values, selection.modes.values])),
        tol=tol,
        error=float(error),
        forced_error=float(np.hypot(selection.errors[1], errors[1])),
        cutoff=float(selection.highest),
        resonances=selection.resonances,
        _solid=solid,
        _shape=manifold.shape,
        _model=model,
    )
    if not (result.error <= tol and result.forced_error <= FORCED_FACTOR * tol):
        raise SolveError(
            f"the condensed model has an error of {result.error:.1e}, and of "
            f"{result.forced_error:.1e} under forces: {_remedy(selection, tol)}, or raise tol",
            Status.TOLERANCE,
            result,
        )
    return result


def _remedy(selection: Selection, tol: float) -> str:
    free, forced = selection.errors > _MODES_SHARE * tol * np.array([1, FORCED_FACTOR])
    too_few = "the modes that can be added are too few"
    if forced:
        return f"{too_few} for the names' response. Lower `cutoff`, list fewer names in `interface`"
    return f"{too_few if free else 'polynomials do not fit the structure'}. Narrow the range"


def _checked_limits(solid: Solid, limits: object, tol: float) -> dict[str, float]:
    ranges = {}
    for name, limit in named_entries("limits", limits).items():
        with located("limits"):
            sag = abs(float(solid.body.dot(_row(solid, name), solid.sag)))
            ranges[name] = positive(name, limit)
        if sag > tol * ranges[name]:
            raise InputError(NOT_AT_REST.format(sag))
    if not 1 <= len(ranges) <= len(_DEGREES):
        raise InputError(
            f"limits: give the largest size of 1 to {len(_DEGREES)} names, one for each mode that "
            'moves far, as in {"tip": 0.1}'
        )
    if not solid.is_supported:
        raise InputError("the structure can move as a rigid body or a mechanism; support it first")
    return ranges


def _follows(path: Path, row: Array) -> bool:
    """Whether the leading modes have a share in a name's flexibility."""
    body = path.body
    body.factorise()
    leading = body.dot(path.modes.shapes, row) ** 2 @ (1 / path.modes.values)
    return bool(leading > _LEADING_SHARE * body.dot(row, body.factors.solve(row)))


def _row(solid: Solid, name: str) -> Array:
    if name not in solid.rows:
        raise unknown("degree of freedom", name, solid.rows)
    return solid.rows[name]


def _small_model(
    solid: Solid,
    path: Path,
    selection: Selection,
    manifold: Manifold,
    interface: list[str],
    allowed: Array,
) -> SmallModel:
    body, shape, lead = solid.body, manifold.shape, len(path.names)
    gram = body.dot(shape.coefficients, body.mass(shape.coefficients))
    readings = {name: body.dot(shape.coefficients, row) for name, row in solid.rows.items()}
    ports = np.transpose([readings[name] for name in interface])
    rates = accelerations(shape.powers, gram, manifold.potential, ports, lead, allowed)

    # A follower is measured by the largest displacement that it causes.
    sizes = manifold.limits * [body.norm(mode) for mode in selection.modes.shapes]
    to_coordinates = np.diag(np.r_[path.spans, sizes])
    to_coordinates[:lead, lead:] = body.dot(path.gauges, selection.modes.shapes) * manifold.limits
    names = [*path.names, *_follower_names(selection.numbers)]
    _refuse_taken_names(
        solid.rows, [*names[lead:], *(f"q{k + 1}" for k in range(lead, len(names)))]
    )
    limits = dict(zip(names, np.r_[LEEWAY / OVERHANG * path.spans, sizes].tolist(), strict=True))
    # Each leading mode, at its largest, adds one limit to each follower's state.
    reach = np.abs(np.linalg.inv(path.to_modal)).max(axis=0) @ path.to_modal
    shares = np.zeros_like(to_coordinates)
    shares[lead:, :lead] = np.outer(sizes, reach / path.spans)
    leading = np.linalg.solve(path.to_modal, np.sqrt(path.modes.values)[:, None] * path.to_modal)
    critical = 2 * block_diag(leading, np.diag(np.sqrt(selection.modes.values)))
    others = {
        name: Polynomial(
            shape.powers, without_smallest(terms, _DROPPED * allowed[0] * np.abs(terms).max())
        )
        for name, terms in readings.items()
        if name not in path.names
    }
    return SmallModel(limits, to_coordinates, shares, rates, critical, interface, others)


def _follower_names(numbers: list[int]) -> list[str]:
    return [
        f"mode{number}" if number else f"residual{numbers[: k + 1].count(0)}"
        for k, number in enumerate(numbers)
    ]


def _refuse_taken_names(rows: Mapping[str, Array], coordinates: list[str]) -> None:
    endings = ("dot", "force", "scaled", "scaled_dot")
    derived = {f"{name}_{ending}" for name in (*rows, *coordinates) for ending in endings}
    for name in rows.keys() & {*derived, *coordinates}:
        raise InputError(
            f"{name!r} is the name of a coordinate, a velocity or a force; choose another"
        )
