"""What an unforced system settles on."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.equilibrium import equilibrium_near
from pdefrf.model.linear_part import ROUNDING
from pdefrf.numerics.offsets import has_rigid_body, poles_without_offsets
from pdefrf.numerics.samples import peak
from pdefrf.periodic.attractors.long_run import LongRun, long_run
from pdefrf.periodic.attractors.stroboscope import Stroboscope
from pdefrf.periodic.free.cycles import FreeMotion, first_cycle, leaving_rest
from pdefrf.periodic.problem import OrbitProblem

# Fitted (verdict): an exponent is too fast to measure if its multiplier is within so many errors.
_MEASURABLE = 3
# Fitted (verdict): a motion that has died out is on an equilibrium if that is within this many
# times its last movements.
_REACH = 10
# Derived: multiples of the golden ratio spread the most evenly over a period.
_GOLDEN = (1 + 5**0.5) / 2


def free_run(
    dynamics: Dynamics,
    omega: float | None,
    state: Array | None,
    transient: int,
    periods: int,
    tol: float,
    progress: Progress,
) -> tuple[OrbitProblem, LongRun]:
    """A `long_run` at or near the motion's own frequency. Its dimension is the whole motion's."""
    motion = leaving_rest(dynamics, omega, state)
    if cycle := _on_cycle(dynamics, motion):
        return cycle
    # Seen at its own frequency, a motion that rotates would seem to creep.
    problem = OrbitProblem(dynamics, motion.omega * _GOLDEN / 2, 0.0)
    if motion.stillness is not None and (rest := _at_rest(problem, motion.state, motion.stillness)):
        return problem, rest
    found = long_run(Stroboscope(problem, motion.state), transient, periods, tol, progress)
    if _is_closed(found):
        # That run may have left a saddle on which the first had come to rest.
        motion = leaving_rest(dynamics, omega, found.section[-1])
        if cycle := _on_cycle(dynamics, motion):
            return cycle
    return problem, _renamed(found)


def _on_cycle(dynamics: Dynamics, motion: FreeMotion) -> tuple[OrbitProblem, LongRun] | None:
    """The verdict, if the motion goes on to a stable limit cycle."""
    with suppress(SolveError):
        loops = motion.returns()
        while (cycle := first_cycle(dynamics, loops)) and not cycle.spectrum.stable[0]:
            pass
        if cycle:
            spectrum, (x, own) = cycle.spectrum, cycle.rough
            sizes = np.abs(spectrum.multipliers[0])
            is_known = sizes > _MEASURABLE * spectrum.error[0]
            exponents = np.where(is_known, np.log(sizes), -np.inf)
            error = np.where(is_known, spectrum.error[0] / sizes, np.inf)
            found = LongRun("periodic", "", x[:1], exponents, error, np.zeros((0, len(sizes))), 1)
            return OrbitProblem(dynamics, own, 0.0), found
    return None


def _is_closed(found: LongRun) -> bool:
    return found.kind == "quasi-periodic" and found.dimension == 1


def _at_rest(problem: OrbitProblem, state: Array, stillness: Array) -> LongRun | None:
    """The verdict, if the state is on a stable equilibrium, which may be one of a continuum."""
    rates, reach = problem.dynamics.rates, _REACH * stillness
    x = None if rates.has_events else equilibrium_near(rates, state)
    if x is None or np.any(np.abs(x - state) > reach):
        return None
    moving = poles_without_offsets(jacobian := rates.finite_jacobian(x))
    poles = np.sort_complex(np.pad(moving, (0, len(x) - len(moving))))[::-1]
    # A kink at the equilibrium gives each side its own poles, and a double pole is good to √ε.
    beside = x + np.vstack([np.diag(reach), -np.diag(reach)])
    sides = np.linalg.eigvals(rates.finite_jacobian(beside))
    error = peak(np.sort(sides.real)[:, ::-1] - poles.real) + EPSILON**0.5 * np.abs(poles)
    error += ROUNDING * np.abs(poles).max()
    if has_rigid_body(jacobian) or np.sum(poles.real + error < 0) < len(moving):
        return None
    exponents, error = 2 * np.pi / problem.omega * np.array([poles.real, error])
    return LongRun("equilibrium", "", x[None], exponents, error, np.zeros((0, len(x))), 0)


def _renamed(found: LongRun) -> LongRun:
    """Seen at a frequency of no meaning, rest looks periodic, and a cycle looks like a torus."""
    if found.kind == "periodic":
        return replace(found, kind="equilibrium")
    if _is_closed(found):
        doubt = "the motion runs on a closed curve, but no isolated cycle could be solved for there"
        return replace(found, kind="undecided", doubt=doubt)
    return found
