"""How large each state of an orbit is, for solvers that must not depend on the user's units."""

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.scaling import state_scales
from pdefrf.periodic.sweeps.thresholds import JACOBIAN_SAMPLES


def orbit_scales(dynamics: Dynamics, omega: float, states: Array, u: Array) -> Array:
    """A positive scale for each state's distance from rest, for orbits (orbits, N, states)."""
    few = np.s_[:, :: max(1, states.shape[1] // JACOBIAN_SAMPLES)]
    jacobians = dynamics.rates.jacobian(states[few], u[few])
    coupling = np.nan_to_num(np.abs(jacobians), posinf=0.0).mean(axis=1)
    scales = np.abs((states - dynamics.equilibrium).swapaxes(1, 2), order="C").max(axis=-1)
    driven = (coupling @ scales[..., None])[..., 0] / (omega + np.einsum("bii->bi", coupling))
    for i in np.flatnonzero(np.any(scales <= np.sqrt(EPSILON) * driven, axis=1)):
        scales[i] = state_scales(scales[i], coupling[i], omega)
    return scales
