"""One term of a measure: the mean or the worst case of a gain over a grid."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pdefrf.analysis.sweep import sweep
from pdefrf.base.arguments import one_of
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError, located
from pdefrf.base.frequencies import setting_text
from pdefrf.base.parallel import Comm
from pdefrf.base.status import Status
from pdefrf.model.advice import advice
from pdefrf.model.driving import (
    driven,
    forcing_of,
    periodically_driven,
    refuse_to_vary,
    warn_beyond_cutoff,
)
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.formula import Formula
from pdefrf.model.system import System, dynamics_of, with_one_output


@dataclass(frozen=True, eq=False)
class Term:
    """One gain on a grid, with its weights. The grids increase, and tables are (amplitude, omega).

    Attributes:
        kind: "mean" or "worst".
        weight: What multiplies each gain; for a mean it sums to one. Zero leaves a point out.
    """

    name: str
    output: str
    input: str | None
    gain: str
    kind: str
    omega: Array
    amplitude: Array
    weight: Array

    def of(self, gains: Array) -> float:
        """The term's value, for a table of gains."""
        weighted = self.weighted(gains)
        return float(weighted.sum() if self.kind == "mean" else weighted.max())

    def weighted(self, gains: Array) -> Array:
        """Weight times gain, at the points that count."""
        return (self.weight * gains)[self.weight > 0]

    def slopes(self, gains: Array) -> Array:
        """The derivative of the value with respect to each gain."""
        if self.kind == "mean":
            return self.weight
        slopes = np.zeros(self.weight.shape)
        worst = np.flatnonzero(self.weight)[self.weighted(gains).argmax()]
        slopes.flat[worst] = self.weight.flat[worst]
        return slopes

    def check(self, system: System) -> None:
        """Refuse a system that lacks the input or the output, and warn of its cutoff."""
        self._require_names(system)
        if system._cutoff:
            grid = self.omega, self.amplitude
            dynamics = driven(system, self.input, *grid, sweeps_omega=True)
            warn_beyond_cutoff(system, dynamics, self.omega)

    def _require_names(self, system: System) -> None:
        with located(self.name):
            forcing_of(system, self.input)
            one_of("output", self.output, system.outputs)

    def dynamics(self, system: System) -> Dynamics:
        """For finite elements on this grid."""
        grid = self.omega, self.amplitude
        dynamics = periodically_driven(self.narrowed(system), self.input, *grid, sweeps_omega=True)
        dynamics.refuse_elements("tuning, which rests on finite elements,", delays=False)
        return dynamics

    def require_gradient(self, system: System, names: Collection[str]) -> None:
        """Refuse a model with jumps that these parameters move: the adjoint does not see that."""
        dynamics = self.dynamics(system)
        refuse_to_vary(dynamics, names)
        if isinstance(formula := dynamics.excitation, Formula):
            for name in set(names) & formula.parameters.keys():
                if formula.moves_a_jump(name):
                    raise InputError(
                        f"{self.name}: {name} moves a jump of the forcing, for which the adjoint "
                        "gives no gradient; leave it out, or tune with the optimiser COBYQA"
                    )
        if dynamics.rates.has_switches or dynamics.outputs.has_switches:
            raise InputError(
                f"{self.name}: the adjoint gives no gradient for a model with sign(); write the "
                "term with abs, saturation or tanh, or tune with the optimiser COBYQA"
            )

    def narrowed(self, system: System) -> System:
        """The system with this output alone, so that no other costs time or spoils a point."""
        self._require_names(system)
        return with_one_output(system, self.output)

    def gains(self, system: System, tol: float, method: str, comm: Comm | None) -> Array:
        """The table of gains, by any method of a sweep. Collective."""
        response = sweep(
            self.narrowed(system),
            self.omega,
            self.amplitude,
            tol=tol,
            thd_tol=None,
            method=method,
            input=self.input,
            comm=comm,
        )
        self.require_ok(response.system, response.status[self.output])
        return getattr(response, self.gain)[self.output]

    def require_ok(self, system: System, status: Array) -> None:
        """Raise SolveError unless every point that counts has a trustworthy gain."""
        if len(failed := np.argwhere((status != Status.OK) & (self.weight > 0))):
            row, column = failed[0]
            word = Status(status[row, column])
            raise SolveError(
                f"{self.name} has no value, because {len(failed):,} of its "
                f"{np.count_nonzero(self.weight):,} points are not ok. At "
                f"{setting_text('omega', self.omega[column], 5)} and amplitude "
                f"{self.amplitude[row]:.4g}, "
                f"{advice(word, dynamics_of(system, self.input))}",
                word,
            )
