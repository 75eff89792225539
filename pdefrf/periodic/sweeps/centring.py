"""The value that a sweep gives to a free offset: that of a slow start from rest."""

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.offsets import pins_of
from pdefrf.periodic.sweeps.sizes import orbit_scales


def centred(dynamics: Dynamics, omega: float, amplitude: float, states: Array) -> Array:
    """The orbit (N, states), shifted until the mean of each free offset is as at rest.

    It stays where it is if that shift would take it into a contact, as against a one-sided stop.
    """
    if not dynamics.has_offset or not np.isfinite(states).all():
        return states
    u = dynamics.inputs(len(states), amplitude, omega)
    scales = orbit_scales(dynamics, omega, states[None], u[None])[0]
    if not (free := pins_of(dynamics.rates.finite_jacobian(states, u), scales)):
        return states
    shifted = states - free.shifts @ (free.gauges @ (states.mean(axis=0) - dynamics.equilibrium))
    after = pins_of(dynamics.rates.finite_jacobian(shifted, u), scales)
    return shifted if after and len(after.gauges) == len(free.gauges) else states
