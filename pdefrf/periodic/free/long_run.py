"""What an unforced system settles on."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.model.dynamics import Dynamics
from pdefrf.periodic.attractors.long_run import LongRun, long_run
from pdefrf.periodic.attractors.stroboscope import Stroboscope
from pdefrf.periodic.free.cycles import first_cycle, leaving_rest
from pdefrf.periodic.problem import OrbitProblem

# Fitted (verdict): an exponent is too fast to measure if its multiplier is within so many errors.
_MEASURABLE = 3


def free_run(
    dynamics: Dynamics,
    omega: float | None,
    state: Array | None,
    transient: int,
    periods: int,
    tol: float,
    progress: Progress,
) -> tuple[OrbitProblem, LongRun]:
    """A `long_run` at the motion's own frequency. Its dimension is that of the whole motion."""
    motion = leaving_rest(dynamics, omega, state)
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
    problem = OrbitProblem(dynamics, motion.omega, 0.0)
    found = long_run(Stroboscope(problem, motion.state), transient, periods, tol, progress)
    return problem, _renamed(found)


def _renamed(found: LongRun) -> LongRun:
    """Seen at a frequency of no meaning, rest looks periodic, and a cycle looks like a torus."""
    if found.kind == "periodic":
        return replace(found, kind="equilibrium")
    if found.kind == "quasi-periodic" and found.dimension == 1:
        doubt = "the motion runs on a closed curve, but no isolated cycle could be solved for there"
        return replace(found, kind="undecided", doubt=doubt)
    return found
