"""A mode as solved on one mesh, and the measures of how wrong it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdefrf.arrays import Array, ratio
from pdefrf.pde.field import Field
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.reduced import TURN_ANGLES, ReducedModel, Turns

# Damping ratios below this are held to the same absolute error as this one.
SMALL_DAMPING = 0.01
_ANGLES = TURN_ANGLES[:-1:4]


@dataclass(frozen=True, eq=False)
class Stage:
    """The surface up to one amplitude, with a turn of its motion at evenly spaced amplitudes."""

    frame: Frame
    field: Field
    reduced: ReducedModel
    amplitudes: Array
    turns: Turns

    @property
    def amplitude(self) -> float:
        return float(self.amplitudes[-1])

    @cached_property
    def curves(self) -> Array:
        """r on a closed curve for each amplitude: its orbit, if undamped. The last is the rim."""
        rim = self.reduced.chart.rim(_ANGLES)
        return np.vstack([np.minimum(self.turns.closed[:-1, :-1:4], rim), rim])

    @cached_property
    def states(self) -> Array:
        """The surface on the curves, with shape (amplitudes, angles, states)."""
        return self.field(self.reduced.chart.points(self.curves, _ANGLES))

    @cached_property
    def floor(self) -> Array:
        """Lower limits to the states' sizes: some vanish near rest, and some by symmetry."""
        frame, rim = self.frame, self.states[-1]
        reach = np.abs(frame.modal) @ frame.modal_reach(rim)
        return np.maximum(np.abs(rim - frame.rest).max(axis=0) / 16, 1e-5 * reach)

    @cached_property
    def sizes(self) -> Array:
        return sizes_of(self.states - self.frame.rest, self.amplitudes / self.amplitude, self.floor)

    def defect(self) -> float:
        """The relative error that the residual of the PDE suggests. It needs no second mesh."""
        frame = self.frame
        residual = self.reduced.defect(self.curves, _ANGLES) @ frame.inverse[2:].T
        change = residual / (frame.rate + np.abs(frame.mode.slave_eigenvalues))
        return float(self.relative(change @ frame.basis[:, 2:].T).max())

    def relative(self, change: Array) -> Array:
        """A change of the states on the curves, as the largest relative one at each amplitude."""
        errors = ratio(np.abs(change).max(axis=1), self.sizes).max(axis=1)
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    def change_from(self, other: "Stage") -> Array:
        """The change of the states on the curves, since a solution on another mesh."""
        return self.states - other.reduced.states(self.states[..., self.frame.masters])

    def errors_against(self, coarser: "Stage") -> Array:
        """At each amplitude, a bound on the error of the surface and of the backbone.

        Twice the change since the coarser mesh holds if refining removes a third of the error.
        """
        new, old = self.turns, coarser.turns
        damping = np.maximum(np.abs(new.damping_ratio), SMALL_DAMPING)
        changes = [
            self.relative(self.change_from(coarser)),
            np.abs(old.omega / new.omega - 1),
            np.abs(new.damping_ratio - old.damping_ratio) / damping,
        ]
        return 2 * np.max(changes, axis=0)


def sizes_of(deviations: Array, fractions: Array, floor: Array) -> Array:
    """What errors are relative to: each state's peak on each curve (curves, points, states)."""
    return np.maximum(np.abs(deviations).max(axis=1), np.outer(fractions, floor))
