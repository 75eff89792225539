"""What a forced system settles on, where that need not be one periodic solution."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.analysis.orbit import Guess, read_guess
from pdefrf.arguments import positive, tolerance, whole
from pdefrf.arrays import Array, frozen
from pdefrf.atomic import PathLike, write_csv
from pdefrf.errors import InputError, SolveError
from pdefrf.model.system import System, dynamics_of
from pdefrf.periodic.attractors.long_run import FEWEST_PERIODS, long_run
from pdefrf.periodic.attractors.stroboscope import Stroboscope
from pdefrf.periodic.branches.family import Member
from pdefrf.periodic.branches.starting import rest_or_origin
from pdefrf.periodic.flow import MOST_STATES
from pdefrf.progress import Progress, silent
from pdefrf.tables import ShownAsTable, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PERIODS = 200_000
_SHOWN_EXPONENTS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Attractor(ShownAsTable):
    """The long-run motion under u = a sin ωt.

    Attributes:
        kind: "periodic", "quasi-periodic" or "chaotic"; in the partial result of a SolveError,
            "undecided".
        subharmonic: If periodic, the number of periods of the input in one of the motion.
        section: The Poincaré section: the states at whole periods, with shape (states, points).
        lyapunov_exponents: In bit/s (base 2, per unit of the model's time), largest first. One
            that decays too fast to be measured is -inf.
        exponent_error: Their uncertainties in bit/s: 95 % intervals plus the integrator's error.
        running_exponents: The estimates after each point of the section, with shape (states,
            points). A periodic motion needs none, and has no columns.
        dimension: The Kaplan-Yorke dimension, with the input's phase counted: 1 if periodic.
    """

    system: System
    input: str
    omega: float
    amplitude: float
    kind: str
    subharmonic: int | None
    section: Array
    lyapunov_exponents: Array
    exponent_error: Array
    running_exponents: Array
    dimension: float

    @property
    def period(self) -> float | None:
        """The period of the motion, if it has one."""
        return self.subharmonic and 2 * np.pi * self.subharmonic / self.omega

    def plot(self, states: tuple[str, str] | None = None, *, Hz: bool = False) -> "Figure":
        """Draw the section in two states, by default the first two, beside the exponents."""
        from pdefrf.plots.attractor import plot_attractor

        return plot_attractor(self, states, Hz=Hz)

    def save(self, path: PathLike) -> None:
        """Write the section as a CSV file, with a column for each state."""
        write_csv(path, self.system.states, self.section.T.tolist())

    def _table(self, Hz: bool = False) -> Table:
        pairs = zip(self.lyapunov_exponents, self.exponent_error, strict=True)
        rows = [
            [str(i), f"{value:.5g}", f"{error:.1e}"]
            if np.isfinite(value)
            else [str(i), "too fast to measure", ""]
            for i, (value, error) in enumerate(pairs, start=1)
        ]
        kind = f"Periodic (1/{self.subharmonic})" if (self.subharmonic or 1) > 1 else self.kind
        frequency = f"{self.omega / (2 * np.pi):.6g} Hz" if Hz else f"{self.omega:.6g} rad/s"
        title = f"{kind.capitalize()} motion at {frequency}, amplitude {self.amplitude:.6g}"
        if self.period:
            note = f"The period is {self.period:.7g} s: {self.subharmonic} × that of the input."
        else:
            note = f"From {self.section.shape[1]:,} periods."
        if np.isfinite(self.dimension):
            note += f" Kaplan-Yorke dimension {self.dimension:.3g}, with the input's phase."
        header = ("", "Lyapunov exponent (bit/s)", "uncertainty")
        return Table(title, header, rows[:_SHOWN_EXPONENTS], note)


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
    """Simulate under u = amplitude sin(omega t), and classify the motion that remains.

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
    dynamics = dynamics_of(system, input)
    omega, amplitude = positive("omega", omega), positive("amplitude", amplitude)
    transient = whole("transient", transient, 1, MOST_PERIODS)
    periods, tol = whole("periods", periods, FEWEST_PERIODS, MOST_PERIODS), tolerance(tol)
    if dynamics.size > MOST_STATES:
        raise InputError(f"attractor takes at most {MOST_STATES} states, not {dynamics.size}")
    member = Member(dynamics, omega, amplitude, 1)
    start = rest_or_origin(member) if guess is None else read_guess(system, member, guess)
    with np.errstate(all="ignore"):
        motion = Stroboscope(dynamics.rates, omega, amplitude, np.asarray(start))
        found = long_run(motion, transient, periods, tol, progress or silent)
    bits = omega / (2 * np.pi * np.log(2))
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
    )
    if found.kind == "undecided":
        message = f"no verdict after {len(found.section):,} periods: {found.doubt}"
        raise SolveError(message, found.kind, result)
    return result
