"""A surface against circles from the finite-difference solver, which shares only the model."""

from functools import partial

import numpy as np

from pdefrf.base.arrays import EPSILON, Array, frozen, ratio
from pdefrf.base.errors import SolveError
from pdefrf.base.parallel import Comm, dealt_out
from pdefrf.model.driving import dynamics_behind
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.functions import Smoothness
from pdefrf.numerics.waveform import phases
from pdefrf.pde.meshes.mesh import on_circle
from pdefrf.periodic.multiple_shooting import suits_shooting
from pdefrf.periodic.orbits import PeriodicSolution, solve_orbit
from pdefrf.periodic.polishing import polished
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.results.cross_check import CrossCheck
from pdefrf.results.surface import Surface

# Limit: the tolerance holds on circles down to this fraction of the largest amplitude.
SMALLEST_CIRCLE = 2.0**-10
# Limit: the same on a mesh that is not graded towards the centre, and so cannot keep the relative
# error of smaller circles down.
_SMALLEST_UNGRADED = 0.05
# Fitted: this many circles are checked at equal steps, and smaller ones at ratios of at most the
# second number. An error that lies between two circles is missed.
_EVEN_CIRCLES, _CIRCLE_RATIO = 8, 3
# Fitted: a signal's size counts as at least that on the next circle, times the squared ratio of
# their radii, divided by this. A smaller value accepts more error where a signal sets in.
_ONSET_DIVISOR = 16
# Fitted: the reference orbit is this many times more accurate than the tolerance. Its own error is
# added to the gap, so a smaller value fails more surfaces.
_REFERENCE_SAFETY = 10
# Fitted: a gap this much smaller than a signal's terms is rounding error, and counts as at most
# this share of the tolerance.
_ROUNDING, _ROUNDING_SHARE = 4096 * EPSILON, 0.1
# Fitted: the phases in the first guess of an orbit, and in the orbit that is returned.
_GUESS_POINTS = 256
# Limit: an orbit with many more phases is thinned to about this many for the comparison.
_MOST_POINTS = 4096


def usual_circles(surface: Surface) -> Array:
    """The amplitudes to check: equal steps up to the rim, and geometric ones towards the centre."""
    fractions = np.arange(1, _EVEN_CIRCLES + 1) / _EVEN_CIRCLES
    least, first = _SMALLEST_UNGRADED, 1 / _EVEN_CIRCLES
    if rings := surface.mesh.rings:
        least = max(SMALLEST_CIRCLE, min(rings[0].outer / surface.amplitude, least))
    small = np.geomspace(least, first, 2 + int(np.log(first / least) / np.log(_CIRCLE_RATIO)))[:-1]
    return surface.amplitude * np.append(small, fractions)


def check_circles(
    surface: Surface, amplitudes: Array, comm: Comm | None, all_states: bool = False
) -> CrossCheck:
    """Compare a forced surface with the periodic orbit at each amplitude. Collective."""
    dynamics, radii = dynamics_behind(surface, amplitudes), np.unique(amplitudes)
    compare = partial(_compare, surface, dynamics, all_states)
    circles = dealt_out(comm, radii, lambda share: list(map(compare, share)))
    gap, size, orbits = map(np.array, zip(*circles, strict=True))
    # Where a signal sets in from zero, no mesh gives it a small relative error.
    floor = size[1:] * (radii[:-1] / radii[1:])[:, None] ** 2 / _ONSET_DIVISOR
    size[:-1] = np.fmax(size[:-1], floor)
    errors = np.nan_to_num(ratio(gap, size), nan=np.inf, posinf=np.inf)
    # The error beside a jump never falls, so the states are judged in place of outputs that jump.
    jumps = dynamics.outputs.jumps
    judged = np.append(np.full(dynamics.size, all_states or jumps.any()), ~jumps)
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


def _compare(
    surface: Surface, dynamics: Dynamics, all_states: bool, amplitude: float
) -> tuple[Array, ...]:
    """On one circle: the error and the peak deviation of each state and output, and the orbit."""
    assert surface.omega is not None
    angles = phases(_GUESS_POINTS * dynamics.excitation.fineness)
    guess = surface(*on_circle(amplitude, angles).T).T
    problem, tol = OrbitProblem(dynamics, surface.omega, amplitude), surface.tol / _REFERENCE_SAFETY
    try:
        # The surface is only the first guess: Newton's method leaves it wherever it is wrong.
        orbit = _shot(problem, guess, tol) or solve_orbit(
            dynamics,
            surface.omega,
            amplitude,
            guess,
            tol=tol,
            outputs_only=dynamics.rates.is_kinked and not all_states,
        )
    except SolveError:
        failed = np.full(dynamics.size + len(surface.system.outputs), np.nan)
        return failed, failed, np.full((dynamics.size, _GUESS_POINTS), np.nan)
    stride = max(1, len(orbit.states) // _MOST_POINTS)
    w1, w2 = on_circle(amplitude, phases(len(orbit.states))[::stride]).T
    u = dynamics.inputs(len(orbit.states), amplitude, surface.omega)[::stride]
    x, y, states = orbit.states[::stride], orbit.outputs[::stride], surface(w1, w2).T
    gap = np.abs(np.c_[states - x, dynamics.outputs(states, u) - y]).max(axis=0)
    gap += np.append(orbit.state_error, orbit.output_error)
    rest = dynamics.equilibrium
    size = np.abs(np.c_[x - rest, y - np.nan_to_num(dynamics.outputs(rest))]).max(axis=0)
    # A small deviation from a large value, or a sum that cancels, is only as accurate as its terms.
    terms = np.c_[np.abs(x), dynamics.outputs.term_sizes(x, u)].max(axis=0)
    gap = np.where(
        gap <= _ROUNDING * terms, np.minimum(gap, _ROUNDING_SHARE * surface.tol * size), gap
    )
    # A signal has no error if it is zero on the surface, and within the orbit's own error of zero.
    is_still = ~np.c_[states - rest, dynamics.outputs(states, u)].any(axis=0)
    is_negligible = size <= np.append(orbit.state_error, orbit.output_error)
    gap[is_still & orbit.converged & is_negligible] = 0.0
    return gap, size, orbit.at(phases(_GUESS_POINTS)).T


def _shot(problem: OrbitProblem, guess: Array, tol: float) -> PeriodicSolution | None:
    """Where an input jumps, finite differences have order one, so shooting takes their place."""
    dynamics = problem.dynamics
    if Smoothness.JUMP not in dynamics.excitation.smoothness or not suits_shooting(dynamics):
        return None
    found = polished(problem, guess, tol)
    return found[0] if found else None
