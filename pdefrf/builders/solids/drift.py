"""The cross-check: how far the full model drifts from a lifted orbit in one period."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.tables import ShownAsTable, Table
from pdefrf.builders.solids.equations import SmallModel
from pdefrf.builders.solids.motions import Motion
from pdefrf.builders.solids.polynomials import Polynomial, gradients, monomials
from pdefrf.builders.solids.solid import Solid
from pdefrf.builders.solids.transient import integrate

# Derived: halving the step of a second-order method leaves a quarter of its error.
_SECOND_ORDER = 4
# Fitted: the moments of a period at which the whole field is compared.
_COMPARED = 16


@dataclass(frozen=True, eq=False, repr=False)
class Drift(ShownAsTable):
    """The largest gaps between the full model and an orbit, over one period from the same start.

    A relative error e of the frequency shows as a drift of about 5 e.

    Attributes:
        field: That of the whole displacement, relative to its largest, in the norm of the mass.
        names: That of each name, relative to its own largest size.
        time: Equal steps over the period, with its end.
        full, condensed: Each name at those times, in both models.
        step_error: The error of the finer of two integrations. The drift is extrapolated from both.
    """

    field: float
    names: Mapping[str, float]
    time: Array
    full: Mapping[str, Array]
    condensed: Mapping[str, Array]
    step_error: float

    def _table(self) -> Table:
        rows = [[name, f"{drift:.1e}"] for name, drift in self.names.items()]
        note = (
            f"Extrapolated from {len(self.time) - 1} and {2 * len(self.time) - 2} steps, which "
            f"removed an error of {self.step_error:.0e}."
        )
        rows.append(["the whole field", f"{self.field:.1e}"])
        return Table("Drift of the full model in one period", ("of", "relative drift"), rows, note)


def drift(solid: Solid, shape: Polynomial, model: SmallModel, motion: Motion, steps: int) -> Drift:
    """The full model gets the orbit's own loads, local forces and damping, as functions of time."""
    body, system = solid.body, motion.result.system
    time = np.linspace(0, motion.period, 2 * steps + 1)
    position, velocity = model.scaled(motion.states(time))
    forced = [name for name in model.interface if f"{name}_force" in system.definitions]
    first = [system.equations[f"{name}_dot"] for name in model.states]
    values = motion.evaluated(["modal_damping", *(f"{n}_force" for n in forced), *first], time)
    ratio, forces, rates = np.split(values, [1, 1 + len(forced)], axis=1)

    slopes = gradients(shape.powers, position)
    damping = np.einsum("pi,pit->pt", ratio * velocity @ model.critical.T, slopes)
    weights = np.hstack([forces, -damping])
    patterns = np.vstack([*(solid.rows[name] for name in forced), body.mass(shape.coefficients)])
    count, acceleration = range(position.shape[1]), np.linalg.solve(model.to_states, rates[0])
    turning = sum(
        velocity[0, i] * velocity[0, j] * monomials(shape.powers, position[0], i, j)
        for i in count
        for j in count
    )
    terms = monomials(shape.powers, position)
    start = np.array([terms[0], velocity[0] @ slopes[0], acceleration @ slopes[0] + turning])
    rows, compared = np.array(list(solid.rows.values())), max(1, steps // _COMPARED)

    def gaps(fineness: int) -> tuple[Array, Array]:
        """Of the names after each coarse step, and of the field after some."""
        stride, names, fields = 2 // fineness, [np.zeros(len(rows))], []
        states = integrate(
            body, start @ shape.coefficients, lambda k: weights[stride * k] @ patterns,
            stride * time[1], fineness * steps,
        )  # fmt: skip
        for k, x in enumerate(states, 1):
            if k % fineness == 0:
                gap = x - terms[stride * k] @ shape.coefficients
                names.append(body.dot(rows, gap))
                fields += [gap] if (steps - k // fineness) % compared == 0 else []
        return np.array(names), np.array(fields)

    def size(fields: Array) -> float:
        return float(np.sqrt(body.total(np.sum(fields * body.mass(fields), axis=1)).max()))

    (coarse_names, coarse), (names, fields) = gaps(1), gaps(2)
    correction = (fields - coarse) / (_SECOND_ORDER - 1)
    names = names + (names - coarse_names) / (_SECOND_ORDER - 1)
    readings = terms[::2] @ body.dot(shape.coefficients, rows)
    largest = size(terms[:: 2 * compared] @ shape.coefficients)
    relative = np.abs(names).max(axis=0) / np.abs(readings).max(axis=0)

    def by_name(columns: Array) -> Mapping[str, Array]:
        return MappingProxyType(dict(zip(solid.rows, columns.T, strict=True)))

    return Drift(
        field=size(fields + correction) / largest,
        names=MappingProxyType(dict(zip(solid.rows, relative.tolist(), strict=True))),
        time=time[::2],
        full=by_name(readings + names),
        condensed=by_name(readings),
        step_error=size(correction) / largest,
    )
