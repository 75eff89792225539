"""The result of `pdefrf.orbit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike
from pdefrf.base.errors import InputError
from pdefrf.base.status import FREE_OFFSET, Status
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.driving import dynamics_behind, hidden_by_offset
from pdefrf.model.system import System
from pdefrf.numerics.waveform import AC_AND_MEAN, GAINS
from pdefrf.periodic.interpolation import interpolate
from pdefrf.periodic.lines import periodic_lines
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.record import Record
from pdefrf.results.line_spectrum import LineSpectrum, line_spectrum
from pdefrf.results.result import Result, frequency_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZES = {"rms_gain": "√2 rms", "peak_gain": "peak", "ac_gain": "√2 rms about the mean"}


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Result):
    """A periodic solution under a sin ωt or a forcing. Call it with times to get the states.

    At amplitude 0 it is a limit cycle: ``omega`` is its own, the gains are those for an amplitude
    of 1 and so the sizes themselves, and one multiplier is exactly 1.

    Attributes:
        subharmonic: The number of periods of the input in one of the orbit.
        time: Equal steps over one period, from 0 and without the end point.
        states: With shape (states, time).
        outputs: Each output at those times.
        rms_gain, peak_gain, magnitude, phase, mean, ac_gain: For each output, as in a `Response`.
        error: Each output's estimated largest error, relative to its swing about its mean.
        state_error: The same for each state.
        multipliers: The Floquet multipliers over the orbit's period, largest first.
        multiplier_error: Their estimated error, relative to the largest modulus if that is above 1.
        stable: Whether the orbit is asymptotically stable, beyond that error, apart from any
            free offset.
        status: "ok", or "tolerance" if an output's error is above ``tol``.
        free_offset: Whether the orbit is one of many that differ by an offset, as for a rigid body
            or a stuck slider. Each such offset has a multiplier of exactly 1.
    """

    system: System
    input: str
    omega: float
    amplitude: float
    subharmonic: int
    tol: float
    time: Array
    states: Array
    outputs: Mapping[str, Array]
    rms_gain: Mapping[str, float]
    peak_gain: Mapping[str, float]
    magnitude: Mapping[str, float]
    phase: Mapping[str, float]
    error: Mapping[str, float]
    state_error: Array
    multipliers: Array
    multiplier_error: float
    stable: bool
    status: Status
    free_offset: bool = False
    mean: Mapping[str, float] = field(default_factory=dict)
    ac_gain: Mapping[str, float] = field(default_factory=dict)
    _cycles: int = 1
    _corners: Array | None = None
    _record: Record | None = None

    @property
    def period(self) -> float:
        """The time after which the orbit repeats."""
        return 2 * np.pi * self.subharmonic * self._cycles / self.omega

    def __call__(self, time: ArrayLike) -> Array:
        """The states at any times, with shape (states, *time.shape)."""
        angles = np.asarray(time, dtype=float) * (2 * np.pi / self.period)
        if not np.isfinite(angles).all():
            raise InputError("time must be finite")
        return np.moveaxis(interpolate(self.states.T, angles, self._corners), -1, 0)

    def spectrum(self) -> LineSpectrum:
        """The harmonics of its outputs, as multiples of its own frequency."""
        point = self.omega, self.amplitude
        problem = OrbitProblem(dynamics_behind(self), *point, self.subharmonic)
        errors = np.array([self.error[name] * np.ptp(y) for name, y in self.outputs.items()])
        x = self.states.T if len(self.states) else np.zeros((len(self.time), 1))
        return line_spectrum(
            self.system, point, *periodic_lines(problem, self._record or x, errors)
        )

    def plot(self, *, Hz: bool = False) -> "Figure":
        """Draw the outputs over one period, and the multipliers in the complex plane."""
        from pdefrf.plots.orbit import plot_orbit

        return plot_orbit(self, Hz=Hz)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`), .html, or else CSV with a row for each time."""
        formats.save("orbit", self, path)

    @property
    def _decisive(self) -> complex:
        """The largest multiplier, apart from a limit cycle's own."""
        own = [] if self.amplitude else [np.abs(self.multipliers - 1).argmin()]
        return complex(np.append(np.delete(self.multipliers, own), 0)[0])

    @property
    def _verdict(self) -> str:
        is_neutral = abs(self._decisive) <= 1 + self.multiplier_error
        return "stable" if self.stable else "marginal" if is_neutral else "unstable"

    def _table(self, Hz: bool = False) -> Table:
        is_hidden = hidden_by_offset(self.system, self.input, self.amplitude, self.ac_gain)
        names: tuple[str, ...] = (*GAINS, *AC_AND_MEAN) if is_hidden else GAINS
        columns = [getattr(self, name) for name in names]
        rows = [
            [name, *(f"{column[name]:.7g}" for column in columns), f"{self.error[name]:.1e}"]
            for name in self.outputs
        ]
        largest = abs(self._decisive)
        other = "" if self.amplitude else " besides 1"
        note = (
            f"The orbit is {self._verdict}: the largest multiplier{other} has modulus "
            f"{largest:.7g} (error {self.multiplier_error * max(1, largest):.0e})."
        )
        if self.free_offset:
            note += f" {FREE_OFFSET}"
        kind = "Orbit" if self.subharmonic == 1 else f"Subharmonic 1/{self.subharmonic}"
        frequency = frequency_in(self.omega, Hz)
        title = f"{kind} at {frequency}, amplitude {self.amplitude:.6g}"
        if not self.amplitude:
            title = f"Limit cycle at {frequency}, period {self.period:.9g}"
            names = tuple(_SIZES.get(name, name) for name in names)
        return Table(title, ("output", *names, "error"), rows, note)
