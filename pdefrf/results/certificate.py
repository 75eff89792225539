"""The result of `pdefrf.certify`."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.arrays import Array, frozen
from pdefrf.base.atomic import PathLike
from pdefrf.base.errors import InputError, unknown
from pdefrf.base.tables import Table
from pdefrf.certificates.criteria import Criterion, NoCriterionError
from pdefrf.certificates.inclusion import Inclusion, inclusion_of
from pdefrf.certificates.limits import holding_range
from pdefrf.certificates.proof import is_defined, proof_holds, quietly
from pdefrf.files import formats
from pdefrf.model.parser import identifier
from pdefrf.model.system import System, dynamics_of
from pdefrf.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Result):
    """What could be proved about a system's convergence. "Not proved" is not "not convergent".

    Attributes:
        system, input: The system, and the input that is driven while the others are zero.
        margin: Positive exactly when convergence is proved, at most 1, always finite, and
            continuous in the parameters while the slopes stay bounded.
        method: The criterion tried: "poles", "circle criterion" or "quadratic form".
        reason: One sentence on what was proved, or on what stood in the way.
    """

    system: System
    input: str
    margin: float
    method: str
    reason: str
    _inclusion: Inclusion

    @property
    def proved(self) -> bool:
        """Whether every bounded input has one steady state, which attracts every solution."""
        return self.margin > 0

    @cached_property
    def slopes(self) -> Mapping[str, tuple[float, float]]:
        """Bounds on the slope of each nonlinearity; NaN if it may be undefined somewhere."""
        slopes: dict[str, tuple[float, float]] = {}
        for channel in self._inclusion.channels:
            label = self._inclusion.label(channel, self._variables)
            key = f"{label} [{len(slopes) + 1}]" if label in slopes else label
            slopes[key] = (channel.low, channel.high)
        return slopes

    @cached_property
    def matrix(self) -> Array | None:
        """P > 0 with JᵀP + PJ < 0 for every Jacobian J, or None if no such P was verified.

        A proof stage by stage, or by the circle criterion, can hold without one, and a loop with a
        delay has none.
        """
        if self.proved and not self._inclusion.delays:
            with quietly(), suppress(NoCriterionError, ValueError):
                P = Criterion(self._inclusion).matrix
                return None if P is None else frozen(P)
        return None

    def limits(self, parameter: str) -> tuple[float, float] | None:
        """The range of one parameter in which the proof holds, with the others as they are.

        It is the range around the present value, or else the nearest one; None if none is found.
        The search steps outwards and bisects, and an end is infinite if it lies beyond 10,000
        times the present value.
        """
        if (name := identifier(parameter)) not in self.system.parameters:
            raise unknown("parameter", parameter, self.system.parameters)

        def holds(value: float) -> bool:
            try:
                changed = self.system.with_parameters(**{name: value})
            except InputError:
                return False
            return proof_holds(dynamics_of(changed, self.input), math.inf)

        return holding_range(holds, self.system.parameters[name])

    def plot(self, *, Hz: bool = False) -> "Figure":
        """The Nyquist curve and the region it must avoid, for a loop with one nonlinearity."""
        from pdefrf.plots.nyquist import nyquist_figure

        if (loop := self._single_loop) is None:
            raise InputError(
                "a Nyquist plot needs exactly one nonlinearity in a loop, with a bound on its slope"
            )
        label = loop.label(loop.channels[0], self._variables)
        return nyquist_figure(self.system, loop, label, self.proved, Hz)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`) or .html."""
        formats.save("certificate", self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return certificate_of, (self.system, self.input, self.margin, self.method, self.reason)

    @property
    def _single_loop(self) -> Inclusion | None:
        """The loop, if there is one nonlinearity in feedback, with a bound on its slope."""
        loops = [stage for stage in self._inclusion.stages() if stage.channels]
        channels = [channel for loop in loops for channel in loop.channels]
        if len(channels) == 1 and np.isfinite([channels[0].low, channels[0].high]).any():
            return loops[0] if is_defined(loops[0]) else None
        return None

    @property
    def _variables(self) -> list[str]:
        return [*self.system.states, *dynamics_of(self.system, self.input).excitation.inputs]

    def _table(self, Hz: bool = False) -> Table:
        verdict = "proved" if self.proved else "not proved"
        title = f"Convergence {verdict} for input {self.input} (margin {self.margin:.3g})"
        rows = [
            (label, *("unknown" if math.isnan(end) else f"{end:.6g}" for end in ends))
            for label, ends in self.slopes.items()
        ]
        if len(rows) > 1 and all(row[1:] == ("unknown", "unknown") for row in rows):
            rows = [(f"all {len(rows)}", "unknown", "unknown")]
        header = ("nonlinearity", "least slope", "greatest slope")
        return Table(title, header, rows or [("none", "", "")], self.reason)


def certificate_of(
    system: System, input: str, margin: float, method: str, reason: str
) -> Certificate:
    """From its verdict. The bounds on the slopes are symbolic, so they are derived once more."""
    with quietly():
        inclusion = inclusion_of(dynamics_of(system, input))
    return Certificate(system, input, margin, method, reason, inclusion)
