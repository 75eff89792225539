"""A jump through rest that holds the motion by chatter, as a preloaded spring does.

No solver here finds that state, and a large orbit that coexists with it would pass for the response
from rest. It is the limit of the linear response as the jumps become ever steeper ramps, and it
lasts for as long as the ramps' outputs stay within ±1.
"""

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.numerics.waveform import phases, synthesise
from pdefrf.periodic.sweeps.thresholds import HELD_SWING, LINEAR_POINTS, STEEP_GAIN


def passes_over_chatter(dynamics: Dynamics, omega: float, amplitude: float, x: Array) -> bool:
    """Whether this orbit crosses its jumps widely, at an amplitude at which they would hold."""
    rates, excitation = dynamics.rates, dynamics.excitation
    if not rates.has_switches or rates.may_stick:
        return False
    rest, switches = rates.arguments(dynamics.equilibrium), rates.pointwise.switch_arguments
    is_on, smooth = np.array(switches(rest)) == 0, rates.slopes(rest)
    # Only the ramps on which rest lies have a slope there.
    ramps = rates.ramped(np.where(is_on, 1.0, TINY)).slopes(rest) - smooth
    transfer = dynamics.linearised.transfer(1j * omega * np.array(excitation.orders)).values
    of_inputs, of_forces = np.split(transfer[:, : len(rest)], [len(excitation.inputs)], axis=2)
    loops = of_forces @ ramps
    if not (np.isfinite(loops).all() and (gain := np.abs(np.linalg.eigvals(loops)).max())):
        return False
    slope = STEEP_GAIN / gain
    if not dynamics.poles_with(smooth + slope * ramps).real.max() < 0:
        return False
    free = of_inputs @ (amplitude * excitation.phasors(omega, amplitude)).T[..., None]
    held = np.linalg.solve(np.eye(len(rest)) - slope * loops, free)[..., 0].T
    z = rest + synthesise(held, excitation.orders, phases(LINEAR_POINTS * excitation.fineness))
    own = rates.arguments(x, dynamics.inputs(len(x), amplitude, omega))
    on_ramps, on_orbit = (np.abs(np.array(switches(v.T))[is_on]).max() for v in (z, own))
    return bool(slope * on_ramps < 1 and on_orbit > HELD_SWING * STEEP_GAIN * on_ramps)
