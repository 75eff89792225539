"""The results of `pdefrf.cross_check`."""

from dataclasses import dataclass

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.status import Status
from pdefrf.base.tables import Table
from pdefrf.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Result):
    """The error of a surface, circle by circle.

    Attributes:
        amplitude: The circles' radii, increasing.
        error: On each circle, the largest error of any output, relative to its peak deviation
            from rest. The reference's own error is included; inf if it failed.
        worst: The name of that output.
        state_error: The same for the states. It is within the tolerance too, unless a state that
            is not an output has features much sharper than the outputs'.
        orbits: The reference's states, with shape (circles, states, phases); NaN where it failed.
    """

    amplitude: Array
    error: Array
    worst: tuple[str, ...]
    state_error: Array
    orbits: Array
    tol: float

    @property
    def passed(self) -> bool:
        return bool(np.all(self.error <= self.tol))

    def _table(self, Hz: bool = False) -> Table:
        columns = zip(self.amplitude, self.error, self.worst, self.state_error, strict=True)
        rows = [
            (
                f"{a:.4g}",
                f"{error:.1e}",
                name,
                f"{states:.1e}",
                Status.OK if error <= self.tol else "FAILED",
            )
            for a, error, name, states in columns
        ]
        title = f"Cross-check against finite differences, tol {self.tol:g}"
        header = ("amplitude", "output error", "largest in", "state error", "status")
        return Table(title, header, rows)


@dataclass(frozen=True, eq=False, repr=False)
class ModeCheck(CrossCheck):
    """The error of a mode, amplitude by amplitude. ``worst`` is a state, or "backbone".

    Attributes:
        reference: For each amplitude, "periodic orbit" or "trajectories".
    """

    reference: tuple[str, ...]

    def _table(self, Hz: bool = False) -> Table:
        columns = zip(self.amplitude, self.reference, self.error, self.worst, strict=True)
        rows = [
            (
                f"{a:.4g}",
                reference,
                f"{error:.1e}",
                name,
                Status.OK if error <= self.tol else "FAILED",
            )
            for a, reference, error, name in columns
        ]
        title = f"Cross-check against the full system, tol {self.tol:g}"
        return Table(title, ("amplitude", "against", "error", "largest in", "status"), rows)
