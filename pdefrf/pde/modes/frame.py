"""The coordinates in which a mode is computed, free of the user's units."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.functions import Smoothness
from pdefrf.model.signals import Signals, right_inverse
from pdefrf.pde.modes.spectrum import LinearMode
from pdefrf.pde.modes.thresholds import CANCELLED_FORCE, PROBE_COUNT, PROBE_DECADES


class Frame:
    """x = rest + basis (w, y), with time in radians of the mode's natural frequency.

    w is a linear function of the masters alone, in which the linear mode is a clockwise
    circle or spiral, and w = (1, 0) is the amplitude asked for. y are the other modes' amplitudes.
    With c = (w, y), the system is c' = linear c + forces (g(z) − g(z0)), z = z0 + arguments c.

    Attributes:
        g: The nonlinear forces that act.
        varying: Which of the arguments z depend on the states.
        at_rest: Which of the slaves y stay zero.
    """

    def __init__(
        self, dynamics: Dynamics, mode: LinearMode, masters: Signals, amplitude: float
    ) -> None:
        self.dynamics, self.mode, self.masters = dynamics, mode, masters
        self.amplitude, self.rest, self.rate = amplitude, dynamics.equilibrium, abs(mode.eigenvalue)
        rows, inverse = masters.rows, right_inverse(masters.rows, np.abs(mode.shape))
        shape = mode.shape * 1j / (rows[1] @ mode.shape)
        shape = shape * amplitude / (rows[0] @ shape.real)
        plane = np.c_[shape.real, shape.imag]
        # This and the same step below only remove rounding errors from the masters.
        plane[:, 0] -= inverse[:, 1] * (rows[1] @ plane[:, 0])
        self.modal = np.c_[plane, mode.slaves]
        self.to_modal = np.linalg.inv(self.modal)

        shear = np.linalg.solve(rows @ plane, rows @ mode.slaves)
        self.basis = np.c_[plane, mode.slaves - plane @ shear]
        self.basis[:, 2:] -= inverse @ (rows @ self.basis[:, 2:])
        self.inverse = np.r_[self.to_modal[:2] + shear @ self.to_modal[2:], self.to_modal[2:]]

        f, (A, _, E, C, _) = dynamics.rates, dynamics.plant.state_space
        self._drives = E[:, f.active]
        self.varying = C.any(axis=1)
        self.z0, self.arguments = f.arguments(self.rest), C @ self.basis
        self.linear = self.inverse @ A @ self.basis / self.rate
        self.forces = self.inverse @ self._drives / self.rate
        # Find the slaves that no force reaches. Random probes, unlike the matrix alone, also show
        # forces that cancel between nonlinearities, as action and reaction do.
        terms = np.abs(self.inverse[2:]) @ np.abs(self._drives) / self.rate
        # A group's basis is only known as a whole, so its rows share their rounding errors.
        for column in terms.T:
            column[:] = self.slave_maxima(column)
        probes = np.random.default_rng(0).normal(size=(PROBE_COUNT, len(self.rest)))
        probes *= np.logspace(*PROBE_DECADES, len(probes))[:, None]
        with np.errstate(all="ignore"):
            g = (f.g(self.z0 + probes @ self.arguments.T) - f.g(self.z0))[:, f.active]
            is_forced = (np.abs(g @ self.forces[2:].T) > CANCELLED_FORCE * np.abs(g) @ terms.T).any(
                axis=0
            )
        if not np.isfinite(g).all(axis=1).any():
            is_forced = (np.abs(self.forces[2:]) > CANCELLED_FORCE * terms).any(axis=1)
        self.at_rest = self.slave_maxima(is_forced) == 0
        # Their own equations may be singular, as for a rigid body. They get y' = y instead, which
        # is regular and has the same solution, y = 0.
        idle = 2 + np.flatnonzero(self.at_rest)
        self.linear[idle], self.forces[idle] = np.eye(len(self.rest))[idle], 0.0
        self.g = f.pointwise.only(f.active)

    @property
    def slaves(self) -> int:
        return len(self.rest) - 2

    def states(self, w: Array, y: Array) -> Array:
        return self.rest + np.concatenate([w, y], axis=-1) @ self.basis.T

    def w_at(self, points: Array) -> Array:
        """w at values (..., 2) of the masters."""
        return (points - self.masters(self.rest)) @ np.linalg.inv(
            self.masters.rows @ self.basis[:, :2]
        ).T

    def y_of(self, states: Array) -> Array:
        return (states - self.rest) @ self.inverse[2:].T

    def slave_maxima(self, values: Array) -> Array:
        """For each slave coordinate, the largest of the values within its group."""
        groups = self.mode.groups
        return np.where(groups == groups[:, None], values, 0.0).max(axis=1, initial=0.0)

    def modal_reach(self, states: Array) -> Array:
        """Each mode's uncancelled size in a motion (points, states): its terms' sizes, summed."""
        f = self.dynamics.rates
        forces = np.abs(f.g(f.arguments(states))[:, f.active]).max(axis=0, initial=0.0)
        drive = np.abs(self.to_modal) @ np.abs(self._drives) @ forces
        rates = np.maximum(np.r_[0.0, 0.0, np.abs(self.mode.slave_eigenvalues)], self.rate)
        reach = np.abs(self.to_modal) @ np.abs(states - self.rest).max(axis=0) + drive / rates
        return np.r_[[reach[:2].max()] * 2, self.slave_maxima(reach[2:])]


def refuse_kinks(dynamics: Dynamics) -> None:
    """Raise InputError unless the unforced equations are smooth."""
    _, _, E, C, _ = dynamics.plant.state_space
    is_kinked = dynamics.rates.pointwise.smoothness_in(C.any(axis=1)) < Smoothness.SMOOTH
    for _, row in np.argwhere(E.T[is_kinked])[:1]:
        raise InputError(
            f"a normal mode needs smooth equations, but that of {dynamics.state_names[row]} has a "
            "kink (abs, sign, min, max, deadzone or saturation); replace it by a smooth function "
            "such as tanh"
        )
