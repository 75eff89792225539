"""A mode as solved on one mesh, and the measures of how wrong it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.pde.field import Field
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.reduced import TURN_ANGLES, ReducedModel, Turns
from pdefrf.pde.modes.thresholds import (
    CANCELLED_FLOOR,
    CANCELLED_STATE,
    COMPARISON_STRIDE,
    ERROR_SAFETY,
    PEAK_FLOOR,
    ROUGH_FLOOR,
    SMALL_DAMPING,
    TROUBLE_ONSET,
    UNCANCELLED_FLOOR,
)

# Derived: the angles at which meshes are compared, without the turn's end point.
_ANGLES = TURN_ANGLES[:-1:COMPARISON_STRIDE]


@dataclass(frozen=True, eq=False)
class Stage:
    """The surface up to one amplitude, with a turn of its motion at evenly spaced amplitudes."""

    frame: Frame
    level: int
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
        return np.vstack([np.minimum(self.turns.closed[:-1, :-1:COMPARISON_STRIDE], rim), rim])

    @cached_property
    def states(self) -> Array:
        """The surface on the curves, with shape (amplitudes, angles, states)."""
        return self.field(self.reduced.chart.points(self.curves, _ANGLES))

    @cached_property
    def sizes(self) -> Array:
        """The states' sizes on each curve, with a high floor, for the defect and the diagnosis."""
        return self._sizes(np.maximum(PEAK_FLOOR * self._peaks, ROUGH_FLOOR * self._reach))

    @cached_property
    def defect(self) -> float:
        """A relative error from the PDE's residual alone: residual / (|λ| + |λ_slave|)."""
        frame = self.frame
        residual = self.reduced.defect(self.curves, _ANGLES) @ frame.inverse[2:].T
        change = residual / (frame.rate + np.abs(frame.mode.slave_eigenvalues))
        return float(_relative(change @ frame.basis[:, 2:].T, self.sizes).max())

    def judged_by(self, coarser: "Stage") -> "Estimate":
        """The error of the states and the backbone, from their change since a coarser mesh."""
        change = self.states - coarser.reduced.states(self.frame.masters(self.states))
        peaks, reach = self._peaks, self._reach
        # A relative error needs a floor where a state vanishes: near rest if it starts as r³, and
        # everywhere if its terms cancel.
        uncertainty = ERROR_SAFETY * np.abs(change).max(axis=(0, 1))
        is_zero = peaks <= np.minimum(uncertainty, CANCELLED_STATE * reach)
        reach_floor = np.where(is_zero, CANCELLED_FLOOR, UNCANCELLED_FLOOR) * reach
        floor = np.maximum(PEAK_FLOOR * peaks, reach_floor)
        new, old = self.turns, coarser.turns
        damping = np.maximum(np.abs(new.damping_ratio), SMALL_DAMPING)
        changes = [
            _relative(change, self._sizes(floor)),
            np.abs(old.omega / new.omega - 1),
            np.abs(new.damping_ratio - old.damping_ratio) / damping,
        ]
        return Estimate(self, ERROR_SAFETY * np.max(changes, axis=0), floor)

    @property
    def _peaks(self) -> Array:
        return np.abs(self.states - self.frame.rest).max(axis=(0, 1))

    @cached_property
    def _reach(self) -> Array:
        """Each state's uncancelled size: how large it would be if no modes or forces cancelled."""
        return np.abs(self.frame.modal) @ self.frame.modal_reach(self.states[-1])

    def _sizes(self, floor: Array) -> Array:
        return sizes_of(self.states - self.frame.rest, self.amplitudes / self.amplitude, floor)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A stage with the relative error of its surface and backbone at each of its amplitudes.

    Attributes:
        floor: For each state, the least size against which its error is measured on the rim.
    """

    stage: Stage
    errors: Array
    floor: Array

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def trouble(self) -> float:
        """The amplitude at which the largest errors begin."""
        return float(self.stage.amplitudes[np.argmax(self.errors >= TROUBLE_ONSET * self.error)])


def _relative(change: Array, sizes: Array) -> Array:
    errors = ratio(np.abs(change).max(axis=1), sizes).max(axis=1)
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def sizes_of(deviations: Array, fractions: Array, floor: Array) -> Array:
    """What errors are relative to: max(peak, fraction × floor), for each curve and state.

    Args:
        deviations: From rest, with shape (curves, points, states).
        fractions: Each curve's amplitude over that of the rim.
        floor: Each state's least size on the rim.
    """
    return np.maximum(np.abs(deviations).max(axis=1), np.outer(fractions, floor))
