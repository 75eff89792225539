"""One periodic solution, stable or not, with its multipliers."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pdefrf.arguments import positive, tolerance, whole
from pdefrf.arrays import Array, frozen, ratio
from pdefrf.errors import InputError, SolveError, located, unknown
from pdefrf.model.parser import number
from pdefrf.model.system import System, dynamics_of
from pdefrf.periodic.box import swing
from pdefrf.periodic.branches.family import Member
from pdefrf.periodic.branches.starting import find_orbit, rest_or_origin
from pdefrf.periodic.interpolation import interpolate
from pdefrf.periodic.orbit_gains import GAINS, orbit_gains
from pdefrf.periodic.orbits import PeriodicSolution, solve_orbit
from pdefrf.periodic.refinement import order
from pdefrf.periodic.stability.floquet import Spectrum, distance_between, spectrum
from pdefrf.tables import ShownAsTable, Table
from pdefrf.waveform import phases

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdefrf.atomic import PathLike

Guess = Mapping[str, float] | ArrayLike | None
HIGHEST_SUBHARMONIC = 64


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(ShownAsTable):
    """A periodic solution under u = a sin ωt. Call it with times to get the states.

    Attributes:
        subharmonic: The number of periods of the input in one of the orbit.
        time: Equal steps over one period, from 0 and without the end point.
        states: With shape (states, time).
        outputs: Each output at those times.
        rms_gain, peak_gain, magnitude, phase: For each output, as in a `Response`.
        error: Each output's estimated largest error, relative to its swing about its mean.
        state_error: The same for each state.
        multipliers: The Floquet multipliers over the orbit's period, largest first.
        multiplier_error: Their estimated error, relative to the largest modulus if that is above 1.
        stable: Whether the orbit is asymptotically stable, beyond that error.
        status: "ok", or "tolerance" if an output's error is above ``tol``.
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
    status: str

    @property
    def period(self) -> float:
        return 2 * np.pi * self.subharmonic / self.omega

    def __call__(self, time: ArrayLike) -> Array:
        """The states at any times, with shape (states, *time.shape)."""
        angles = np.asarray(time, dtype=float) * (2 * np.pi / self.period)
        if not np.isfinite(angles).all():
            raise InputError("time must be finite")
        return np.moveaxis(interpolate(self.states.T, angles), -1, 0)

    def plot(self, *, Hz: bool = False) -> "Figure":
        """Draw the outputs over one period, and the multipliers in the complex plane."""
        from pdefrf.plots.orbit import plot_orbit

        return plot_orbit(self, Hz=Hz)

    def save(self, path: "PathLike") -> None:
        """Write a CSV file with the time, the input, the states and the other outputs."""
        from pdefrf.files.periodic import write_orbit

        write_orbit(self, path)

    @property
    def _verdict(self) -> str:
        is_neutral = abs(self.multipliers[0]) <= 1 + self.multiplier_error
        return "stable" if self.stable else "marginal" if is_neutral else "unstable"

    def _table(self, Hz: bool = False) -> Table:
        columns = [getattr(self, name) for name in GAINS]
        rows = [
            [name, *(f"{column[name]:.7g}" for column in columns), f"{self.error[name]:.1e}"]
            for name in self.outputs
        ]
        largest = abs(self.multipliers[0])
        note = (
            f"The orbit is {self._verdict}: the largest multiplier has modulus {largest:.7g} "
            f"(error {self.multiplier_error * max(1, largest):.0e})."
        )
        kind = "Orbit" if self.subharmonic == 1 else f"Subharmonic 1/{self.subharmonic}"
        frequency = f"{self.omega / (2 * np.pi):.6g} Hz" if Hz else f"{self.omega:.6g} rad/s"
        title = f"{kind} at {frequency}, amplitude {self.amplitude:.6g}"
        return Table(title, ("output", *GAINS, "error"), rows, note)


def orbit(
    system: System,
    *,
    omega: float,
    amplitude: float,
    guess: Guess = None,
    subharmonic: int = 1,
    tol: float = 1e-6,
    input: str | None = None,
) -> Orbit:
    """Find a periodic solution under u = amplitude sin(omega t), and its stability.

    Args:
        guess: The state at t = 0, by name or in order, to pick one of several orbits. States that
            are not named are at rest. Without a guess, the search prefers a stable orbit.
        subharmonic: The orbit's least period, in periods of the input.
        tol: The largest error of each output, relative to its swing about its mean.
        input: The input to drive; by default the first.

    Raises:
        SolveError: If no orbit is found, or if ``tol`` is not met; ``partial`` is then the orbit.
    """
    member = Member(
        dynamics_of(system, input),
        positive("omega", omega),
        positive("amplitude", amplitude),
        whole("subharmonic", subharmonic, 1, HIGHEST_SUBHARMONIC),
    )
    tol = tolerance(tol)
    rough = find_orbit(member, read_guess(system, member, guess))
    problem = member.dynamics, member.omega, member.amplitude
    found = solve_orbit(*problem, rough, tol=tol, periods=member.periods, outputs_only=True)
    result = _result(system, member, found, tol)
    if result.status != "ok":
        cause = {1: " (a jump allows about 1e-4)", 2: " (a kink allows about 1e-6)", 4: ""}
        raise SolveError(
            f"the error is {max(result.error.values()):.1e} on {len(found.states):,} points, above "
            f"the tolerance of {tol:g}{cause[order(member.dynamics.rates)]}; raise tol",
            result.status,
            result,
        )
    return result


def read_guess(system: System, member: Member, guess: Guess) -> Array | None:
    """The state at t = 0 that a guess stands for."""
    if guess is None:
        return None
    with located("guess"):
        if not isinstance(guess, Mapping):
            values = np.atleast_1d(np.asarray(guess, dtype=object))
            if values.shape != (len(system.states),):
                raise InputError(f"expected one number for each of {', '.join(system.states)}")
            guess = dict(zip(system.states, values, strict=True))
        state = rest_or_origin(member).copy()
        for name, value in guess.items():
            if name not in system.states:
                raise unknown("state", name, system.states)
            with located(name):
                state[system.states.index(name)] = number(value)
    return state


def _result(system: System, member: Member, found: PeriodicSolution, tol: float) -> Orbit:
    def by_output(values: Array) -> Mapping:
        entries = values.tolist() if values.ndim == 1 else map(frozen, values)
        return MappingProxyType(dict(zip(system.outputs, entries, strict=True)))

    outputs, amplitudes = member.dynamics.outputs, np.array([member.amplitude])
    gains = orbit_gains(outputs, amplitudes, found.states[None], member.periods, tol)[:, 0]
    fine, coarse = (_spectrum(member, x, tol) for x in (found.states, found.coarser))
    # The orbit's own error moves the multipliers too.
    moved = distance_between(fine.logarithms, coarse.logarithms)[0]
    growth, rougher = fine.logarithms[0, 0].real, coarse.logarithms[0, 0].real
    state_error = _relative(found.state_error, found.states, found.converged)
    error = _relative(found.output_error, found.outputs, found.converged)
    error[outputs.jumps] = state_error.max()
    return Orbit(
        system=system,
        input=member.dynamics.input,
        omega=member.omega,
        amplitude=member.amplitude,
        subharmonic=member.periods,
        tol=tol,
        time=frozen(phases(len(found.states)) * (member.periods / member.omega)),
        states=frozen(found.states.T),
        outputs=by_output(found.outputs.T),
        **dict(zip(GAINS, map(by_output, gains), strict=True)),
        error=by_output(error),
        state_error=frozen(state_error),
        multipliers=frozen(fine.multipliers[0]),
        multiplier_error=float(fine.error[0] + moved),
        stable=bool(growth + fine.growth_error[0] + abs(growth - rougher) < 0),
        status="ok" if found.converged else "tolerance",
    )


def _relative(error: Array, signals: Array, converged: bool) -> Array:
    """A signal that is constant but for rounding has no swing, and counts as exact."""
    size = swing(signals)
    return np.where(converged & (size <= error), 0.0, ratio(error, size))


def _spectrum(member: Member, x: Array, tol: float) -> Spectrum:
    box = member.box_around(x)
    arguments = box.rates.arguments(x, box.u)[None]
    return spectrum(box.rates, np.array([box.frequency]), arguments, steps=128, tol=tol)
