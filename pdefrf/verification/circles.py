"""A surface against circles from the finite-difference solver, which shares only the model."""

import numpy as np

from pdefrf.base.arrays import EPSILON, Array, frozen, ratio
from pdefrf.base.errors import SolveError
from pdefrf.base.parallel import Comm, dealt_out
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.system import dynamics_of
from pdefrf.numerics.waveform import phases
from pdefrf.pde.meshes.mesh import on_circle
from pdefrf.periodic.orbits import solve_orbit
from pdefrf.results.cross_check import CrossCheck
from pdefrf.results.surface import Surface

# The tolerance holds on circles down to this fraction of the largest amplitude.
SMALLEST_CIRCLE = 2.0**-10
_ROUNDING = 4096 * EPSILON
_GUESS_POINTS = 256
_MOST_POINTS = 4096


def usual_circles(surface: Surface) -> Array:
    fractions = np.arange(1, 9) / 8
    rings = surface.mesh.rings
    # Only a graded mesh holds the relative error of the smallest circles.
    least = max(SMALLEST_CIRCLE, min(rings[0].outer / surface.amplitude, 0.05)) if rings else 0.05
    small = np.geomspace(least, 1 / 8, 2 + int(np.log(1 / 8 / least) / np.log(3)))[:-1]
    return surface.amplitude * np.append(small, fractions)


def check_circles(surface: Surface, amplitudes: Array, comm: Comm | None) -> CrossCheck:
    """Compare a forced surface with the periodic orbit at each amplitude. Collective."""
    dynamics, radii = dynamics_of(surface.system, surface.input), np.unique(amplitudes)
    circles = dealt_out(comm, radii, lambda share: [_compare(surface, dynamics, a) for a in share])
    gap, size, orbits = map(np.array, zip(*circles, strict=True))
    # Where a signal sets in from zero, no mesh gives it a small relative error.
    size[:-1] = np.fmax(size[:-1], size[1:] * (radii[:-1] / radii[1:])[:, None] ** 2 / 16)
    errors = np.nan_to_num(ratio(gap, size), nan=np.inf, posinf=np.inf)
    # Beside a jump the error never falls, so such outputs are judged by the states behind them.
    jumps = dynamics.outputs.jumps
    judged = np.append(np.full(dynamics.size, jumps.any()), ~jumps)
    worst = np.where(judged, errors, -1.0).argmax(axis=1)
    names = [*surface.system.states, *surface.system.outputs]
    return CrossCheck(
        amplitude=frozen(radii),
        error=frozen(errors[:, judged].max(axis=1)),
        worst=tuple(names[index] for index in worst),
        state_error=frozen(errors[:, : dynamics.size].max(axis=1)),
        orbits=frozen(orbits),
        tol=surface.tol,
    )


def _compare(surface: Surface, dynamics: Dynamics, amplitude: float) -> tuple[Array, ...]:
    """For each state and output: the error and the size; then the orbit."""
    assert surface.omega is not None
    guess = surface(*on_circle(amplitude, phases(_GUESS_POINTS)).T).T
    try:
        # The surface is only the first guess: Newton's method leaves it wherever it is wrong.
        orbit = solve_orbit(
            dynamics,
            surface.omega,
            amplitude,
            guess,
            tol=surface.tol / 10,
            outputs_only=dynamics.rates.is_kinked,
        )
    except SolveError:
        failed = np.full(dynamics.size + len(surface.system.outputs), np.nan)
        return failed, failed, np.full(guess.T.shape, np.nan)
    stride = max(1, len(orbit.states) // _MOST_POINTS)
    w1, w2 = on_circle(amplitude, phases(len(orbit.states))[::stride]).T
    u = dynamics.inputs(len(orbit.states), amplitude, surface.omega)[::stride]
    x, y, states = orbit.states[::stride], orbit.outputs[::stride], surface(w1, w2).T
    gap = np.abs(np.c_[states - x, dynamics.outputs(states, u) - y]).max(axis=0)
    gap += np.append(orbit.state_error, orbit.output_error)
    rest = dynamics.equilibrium
    size = np.abs(np.c_[x - rest, y - np.nan_to_num(dynamics.outputs(rest))]).max(axis=0)
    # Double precision holds a small deviation from a large value, or a zero, no better than this.
    terms = np.c_[np.abs(x), dynamics.outputs.term_sizes(x, u)].max(axis=0)
    gap = np.where(gap <= _ROUNDING * terms, np.minimum(gap, 0.1 * surface.tol * size), gap)
    # What the reference cannot tell from zero, and the surface holds to be zero, is zero.
    is_still = ~np.c_[states - rest, dynamics.outputs(states, u)].any(axis=0)
    gap[is_still & orbit.converged & (size <= np.append(orbit.state_error, orbit.output_error))] = (
        0.0
    )
    return gap, size, orbit.at(phases(_GUESS_POINTS)).T
