"""A user's DOLFINx model: its body, its names and its state at rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from scipy import sparse

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import InputError, located
from pdefrf.base.threads import exclusive
from pdefrf.builders.solids.body import Body
from pdefrf.builders.solids.forms import constant_form
from pdefrf.builders.solids.modes import Modes, lowest_modes
from pdefrf.builders.solids.points import point_row
from pdefrf.model.text import named_entries

# Fitted: a motion is rigid if its energy is below this many rounding errors, ε Σ K_ii x_i².
_RIGID = 30
# Fitted: u = 0 is at rest if the force there would move it by less than this share of the mesh.
_AT_REST = 1e-7
# Fitted: a rigid body's deflection is taken with K + σM, with this share of K_ii / M_ii as σ.
_RIGID_SHIFT = 1e-8

NOT_AT_REST = (
    "the structure is not at rest at u = 0: a load or prestress in the energy moves it by {:.3g}. "
    "Solve for that preloaded state u0 first, and write the energy in u0 + u"
)


class Solid:
    """Every method is collective.

    Attributes:
        rows: For each name, this rank's part of its vector b.
        is_supported: Whether no rigid motion is left.
        sag: The deflection under the small force that remains at u = 0.
    """

    def __init__(self, u: Any, energy: Any, mass: Any, bcs: Any, dofs: object) -> None:
        self.body = body = Body(u, energy, mass, bcs)
        self.rows: dict[str, Array] = {}
        for name, entry in named_entries("dofs", dofs).items():
            with located(f"dofs.{name}"):
                self.rows[name] = _row(body, u, entry)
        self.is_supported = body.factorise() and not _has_rigid_motion(body)
        if not self.is_supported:
            probe = body.random(1)[0]
            typical = body.dot(probe, body.stiffness(probe)) / body.dot(probe, body.mass(probe))
            body.factorise(shift=_RIGID_SHIFT * float(abs(typical)))
        self.sag = body.factors.solve(body.imbalance)
        points = body.space.mesh.geometry.x
        extent = body.norm(points - body.total(points.sum(axis=0)) / body.total(len(points)))
        if (moved := body.norm(self.sag)) > _AT_REST * extent:
            raise InputError(NOT_AT_REST.format(moved))
        if self.is_supported and not body.factors.is_definite:
            raise InputError(
                "the stiffness at u = 0 is not positive, so the structure has buckled there. Lower "
                "the prestress, or solve for the buckled state u0 and write the energy in u0 + u"
            )
        self._modes = Modes(np.empty(0), np.empty((0, len(body.free))))

    @exclusive()
    def modes(self, count: int) -> Modes:
        """The lowest modes of a supported solid: so many, or all that there are."""
        if len(self._modes.values) < min(count, self.body.size):
            self._modes = lowest_modes(self.body, count)
        return Modes(*(part[:count] for part in self._modes))

    def gathered_rows(self) -> Mapping[str, Any]:
        """The names' vectors on the unknowns of `Body.gathered_matrices`."""
        return {n: sparse.csr_array(self.body.gathered(row)[None]) for n, row in self.rows.items()}


def _row(body: Body, u: Any, entry: Any) -> Array:
    if isinstance(entry, ufl.Form | ufl.core.expr.Expr):
        row = body.assembled(constant_form(entry, 1, u))
    elif isinstance(entry, tuple | list) and len(entry) == 2:
        row = point_row(body, *entry)
    else:
        raise InputError(
            f"expected (point, component), or a linear form in a test function, not {entry!r:.60}"
        )
    if not 0 < body.norm(row) < np.inf:
        raise InputError("it is always zero or not finite: a support holds it, or it has no weight")
    return row


def _has_rigid_motion(body: Body) -> bool:
    """Inverse iteration finds the motion of least energy at once if that is zero."""
    x = body.random(1)[0]
    for _ in range(2):
        x = body.factors.solve(body.mass(x / body.norm(x)))
    if not np.isfinite(size := body.norm(x)):
        return True
    x /= size
    rounding = EPSILON * body.dot(x, np.abs(body.stiffness_diagonal()) * x)
    return bool(abs(body.dot(x, body.stiffness(x))) <= _RIGID * rounding)
