"""What a forced system settles on, where that need not be one periodic solution."""

from dataclasses import replace

import numpy as np

from pdefrf.analysis.guess import Guess, read_guess
from pdefrf.base.arguments import positive, tolerance, whole
from pdefrf.base.arrays import frozen
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.progress import Progress, silent
from pdefrf.base.status import Status
from pdefrf.model.driving import driven
from pdefrf.model.system import System
from pdefrf.model.two_tones import TwoTones
from pdefrf.periodic.attractors.long_run import FEWEST_PERIODS, LongRun, long_run
from pdefrf.periodic.attractors.stroboscope import Stroboscope
from pdefrf.periodic.attractors.two_tones import TwoToneStroboscope
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.resting import rest_or_origin
from pdefrf.results.attractor import Attractor

# Limit: the time of one run, and the size of its Poincaré section.
MOST_PERIODS = 200_000
# Limit: with a tangent vector for each of n states, a stiff step costs n³.
MOST_STATES = 128


def attractor(
    system: System,
    *,
    omega: float,
    amplitude: float,
    guess: Guess = None,
    transient: int = 500,
    periods: int = 5000,
    tol: float = 0.05,
    input: str | None = None,
    progress: Progress | None = None,
) -> Attractor:
    """Simulate under amplitude sin(omega t) or a forcing, and classify the motion that remains.

    Args:
        guess: The state at t = 0, by name or in order, to pick one of several attractors. States
            that are not named are at rest.
        transient: The periods of the input to discard.
        periods: The longest time to measure, in periods. The run stops sooner if the verdict
            is clear. Chaos is measured on many motions side by side, each of up to this length.
        tol: The relative uncertainty of the largest exponent at which a chaotic run stops.
        input: The input to drive; by default the first.
        progress: Called with the fraction of the periods that is used.

    Raises:
        SolveError: With the status "unbounded", "undefined", "tolerance" or "undecided". If
            undecided, ``partial`` holds the section and the exponents.
    """
    omega, amplitude = positive("omega", omega), positive("amplitude", amplitude)
    dynamics = driven(system, input, omega, amplitude)
    dynamics.refuse_elements("attractor", memory=False)
    if not system.states:
        raise InputError("the model has no states, and so no attractor; use `sweep` or `orbit`")
    transient = whole("transient", transient, 1, MOST_PERIODS)
    periods, tol = whole("periods", periods, FEWEST_PERIODS, MOST_PERIODS), tolerance(tol)
    if dynamics.size > MOST_STATES:
        raise InputError(f"attractor takes at most {MOST_STATES} states, not {dynamics.size}")
    tones = dynamics.excitation if isinstance(dynamics.excitation, TwoTones) else None
    problem = OrbitProblem(dynamics, tones.frequencies[0] if tones else omega, amplitude)
    start = (
        rest_or_origin(problem.dynamics) if guess is None else read_guess(system, problem, guess)
    )
    with np.errstate(all="ignore"):
        motion = (TwoToneStroboscope if tones else Stroboscope)(problem, np.asarray(start))
        found = long_run(motion, transient, periods, tol, progress or silent)
    last = found.section[-1]
    found = _without_second_phase(found) if tones else found
    # From natural logarithms per period to bits per second.
    bits = problem.omega / (2 * np.pi * np.log(2) * dynamics.excitation.cycles)
    running = np.cumsum(found.growth.T, axis=1) / np.arange(1, len(found.growth) + 1)
    result = Attractor(
        system=system,
        input=dynamics.input,
        omega=omega,
        amplitude=amplitude,
        kind=found.kind,
        subharmonic=len(found.section) if found.kind == "periodic" else None,
        section=frozen(found.section.T),
        lyapunov_exponents=frozen(bits * found.exponents),
        exponent_error=frozen(bits * found.error),
        running_exponents=frozen(
            np.where(np.isfinite(found.error)[:, None], bits * running, -np.inf)
        ),
        dimension=1 + found.dimension,
        _cycles=dynamics.excitation.cycles,
        _last=frozen(last),
    )
    if found.kind == "undecided":
        message = f"no verdict after {len(found.section):,} periods: {found.doubt}"
        raise SolveError(message, Status.UNDECIDED, result)
    return result


def _without_second_phase(found: LongRun) -> LongRun:
    """It is no state of the model, and its exponent is the one nearest to zero."""
    others = np.arange(len(found.exponents)) != np.abs(found.exponents).argmin()
    return replace(
        found,
        section=found.section[:, :-1],
        exponents=found.exponents[others],
        error=found.error[others],
        growth=found.growth[:, others],
    )
