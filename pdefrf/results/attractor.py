"""The result of `pdefrf.attractor`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pdefrf.base.arrays import Array, frozen
from pdefrf.base.atomic import PathLike
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.driving import dynamics_behind
from pdefrf.model.system import System
from pdefrf.model.two_tones import TwoTones
from pdefrf.periodic.attractors.recording import orbit_lines, torus_lines, windowed_spectrum
from pdefrf.periodic.attractors.two_tones import shifted
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.results.basins import Basins
from pdefrf.results.by_output import by_output
from pdefrf.results.line_spectrum import LineSpectrum, line_spectrum
from pdefrf.results.result import Result, frequency_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Limit: the rows of the printed table.
_SHOWN_EXPONENTS = 8
_PHASE = ", with the input's phase"


@dataclass(frozen=True, eq=False, repr=False)
class Attractor(Result):
    """The long-run motion under a sin ωt or a forcing.

    Attributes:
        kind: "periodic", "quasi-periodic" or "chaotic"; in the partial result of a SolveError,
            "undecided". At amplitude 0 also "equilibrium"; if periodic, ``omega`` is the cycle's.
        subharmonic: If periodic, the number of periods of the input in one of the motion.
        section: The Poincaré section: the states at whole periods, with shape (states, points).
        lyapunov_exponents: In bit/s (base 2, per unit of the model's time), largest first. One
            that decays too fast to be measured is -inf.
        exponent_error: Their uncertainties in bit/s: 95 % intervals plus the integrator's error.
        running_exponents: The estimates after each point of the section, with shape (states,
            points). A periodic motion needs none, and has no columns.
        dimension: The Kaplan-Yorke dimension, with the input's phase counted: 1 if periodic.
        basins: Which starts lead to which steady state, if that was asked for.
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
    _cycles: int = 1
    _last: Array | None = None
    basins: Basins | None = None

    @property
    def period(self) -> float | None:
        """The period of the motion, if it has one."""
        return self.subharmonic and 2 * np.pi * self.subharmonic * self._cycles / self.omega

    def spectrum(self) -> LineSpectrum:
        """That of the outputs, from a further simulation. Chaos has a continuum, and no lines."""
        dynamics, point = dynamics_behind(self), (self.omega, self.amplitude)
        problem = OrbitProblem(dynamics, *point, self.subharmonic or 1)
        state = self.section[:, -1] if self._last is None else self._last
        with np.errstate(all="ignore"):
            if self.subharmonic:
                return line_spectrum(self.system, point, *orbit_lines(problem, state))
            if isinstance(tones := dynamics.excitation, TwoTones):
                problem = shifted(replace(problem, omega=tones.frequencies[0]), state[-1])
                state = state[:-1]
                if self.kind == "quasi-periodic" and self.dimension == 2:
                    return line_spectrum(self.system, point, *torus_lines(problem, state))
            frequency, sizes = windowed_spectrum(problem, state)
        tables = (by_output(self.system, table) for table in (sizes, sizes + np.nan))
        return LineSpectrum(self.system, *point, frozen(frequency), None, *tables)

    def plot(self, states: tuple[str, str] | None = None, *, Hz: bool = False) -> "Figure":
        """Draw the section in two states, by default the first two, beside the exponents."""
        from pdefrf.plots.attractor import plot_attractor

        return plot_attractor(self, states, Hz=Hz)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`), .html, or else the section as CSV."""
        formats.save("attractor", self, path)

    def _table(self, Hz: bool = False) -> Table:
        pairs = zip(self.lyapunov_exponents, self.exponent_error, strict=True)
        rows = [
            [str(i), f"{value:.5g}", f"{error:.1e}"]
            if np.isfinite(value)
            else [str(i), "too fast to measure", ""]
            for i, (value, error) in enumerate(pairs, start=1)
        ]
        kind = f"Periodic (1/{self.subharmonic})" if (self.subharmonic or 1) > 1 else self.kind
        frequency = frequency_in(self.omega, Hz)
        title = f"{kind.capitalize()} motion at {frequency}, amplitude {self.amplitude:.6g}"
        if self.period:
            note = f"The period is {self.period:.7g} s: {self.subharmonic} × that of the input."
        else:
            note = f"From {self.section.shape[1]:,} periods."
        if np.isfinite(self.dimension):
            note += f" Kaplan-Yorke dimension {self.dimension:.3g}{_PHASE}."
        if not self.amplitude:
            title = f"{kind.capitalize()} free motion" + f" at {frequency}" * bool(self.period)
            note = (
                f"The period is {self.period:.7g} s." if self.period else note.replace(_PHASE, "")
            )
        if self.kind == "equilibrium":
            title, note = "The free motion comes to rest", ""
        header = ("", "Lyapunov exponent (bit/s)", "uncertainty")
        return Table(title, header, rows[:_SHOWN_EXPONENTS], note)
