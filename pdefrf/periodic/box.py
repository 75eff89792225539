"""The box (trapezoidal) scheme on a periodic grid, and its linearisation.

    x[i+1] - x[i] = h (f[i] + f[i+1]) / 2

The step is h = 2 tan(π/N) / Ω rather than 2π / (NΩ), with Ω = 2π / period. The order is two either
way, but this step is exact for the first harmonic, so a sharp resonance stays where it is.
"""

import math
from functools import partial

import numpy as np

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.excitation import BY_AMPLITUDE, BY_OMEGA
from pdefrf.model.sensitivity import Sensitivity
from pdefrf.model.split import Split
from pdefrf.numerics import native
from pdefrf.numerics.bordered import Bordered
from pdefrf.numerics.cyclic import CyclicLU, longest
from pdefrf.numerics.eigenvalues import log_eigenvalues
from pdefrf.numerics.offsets import Pins, pins_of
from pdefrf.numerics.samples import average, following, largest_entries, peak
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.interpolation import resample
from pdefrf.periodic.jumps import ramped, switch_sizes
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.shifts import ShiftedLU, Shifts, most_points

# Fitted: an arbitrary value. Any will do for which 1 + PIN is not a Floquet multiplier.
PIN = 0.3719
# Fitted: the matrix is pinned if the mean Jacobian has an eigenvalue below this fraction of Ω.
# A larger value only costs more; a smaller one leaves more rounding error in slow modes.
SLOW_MODE = 1e-3
# Fitted: the rounding error of an equation, relative to its terms. No error is reported below it.
ROUNDING = 16 * EPSILON
# Fitted: a smooth model's slopes are not checked again if 1 / (1 + h ‖J‖ / 2) is above this (cost).
_LEAST_NONSTIFF_SHARE = 0.25
# Fitted: a matrix still holds if no row has changed by more than this fraction (error).
_MOST_ROW_CHANGE = 0.1


class Box:
    """The scheme's equations for states of shape (N, n), over whole periods of the input.

    Attributes:
        frequency: 2π over the orbit's period.
        u: The inputs at the grid's points.
        shifts: The delays, if any. Their equations are h Ω (w[i] − v(t[i] − τ)) = 0.
    """

    def __init__(self, problem: OrbitProblem, points: int, rates: Split | None = None) -> None:
        """``rates`` replaces the problem's own, as when its jumps are made into ramps."""
        self.problem, self.points, self.frequency = problem, points, problem.frequency
        self.rates = rates or problem.dynamics.rates
        self.shifts = None
        if delays := self.rates.delays:
            # With this rate a delay's equation has the same scale as the others, whatever τ is.
            self.rates = self.rates.with_lag_rate(self.frequency)
            self.shifts = Shifts(delays, self.frequency, points)
        self.step = 2 * math.tan(math.pi / points) / self.frequency
        self.u = problem.inputs(points)

    @classmethod
    def ramped(cls, problem: OrbitProblem, points: int, switch_sizes: Array) -> "Box":
        """The scheme with a ramp for each sign(), whose argument has the given size."""
        rates = ramped(problem.dynamics.rates, switch_sizes, points / problem.periods)
        return cls(problem, points, rates)

    @classmethod
    def around(cls, problem: OrbitProblem, x: Array) -> "Box":
        """The scheme on the grid of a guess, with any jumps made into ramps that suit it."""
        sizes = switch_sizes(problem.dynamics.rates, x, problem.inputs(len(x)))
        return cls.ramped(problem, len(x), sizes)

    def values(self, x: Array) -> Array:
        return self.rates(x, self.u)

    def jacobians(self, x: Array) -> Array:
        return self.rates.finite_jacobian(x, self.u)

    def increments(self, rates: Array) -> Array:
        """The trapezoidal rule over each step: minus the part of the residual that has f."""
        increments = (rates + following(rates)) * (self.step / 2)
        if shifts := self.shifts:
            increments[:, shifts.rows] = self.step * shifts(rates[:, shifts.rows])
        return increments

    def residual(self, x: Array, f: Array | None = None) -> Array:
        """f is `values(x)`, if it is known."""
        f = self.values(x) if f is None else f
        residual = native.box_residual(x, f, self.step)
        if shifts := self.shifts:
            gaps = x[:, shifts.rows] - shifts(self._undelayed(x, f))
            residual[:, shifts.rows] = self.step * self.frequency * gaps
        return residual

    def _undelayed(self, x: Array, f: Array) -> Array:
        """The signals v, from the stand-ins f = Ω (v − w)."""
        assert self.shifts is not None
        return x[:, self.shifts.rows] + f[:, self.shifts.rows] / self.frequency

    def total(self, x: Array) -> Array:
        """The residual's sum over the period, without the terms that cancel in exact arithmetic."""
        f = self.rates
        u = None if self._has_no_mean else average(self.u)
        mean = f.of_terms(average(x), u, average(f.g(f.arguments(x, self.u))))
        return -self.step * self.points * mean

    @property
    def _has_no_mean(self) -> bool:
        excitation = self.problem.dynamics.excitation
        return excitation.is_harmonic or excitation.is_half_wave_symmetric

    def derivative(self, name: str, x: Array, f: Array) -> Array:
        """The residual's derivative in "omega", "amplitude" or a parameter; f is `values(x)`."""
        problem = self.problem
        # The step is proportional to 1 / ω.
        change = f / -problem.omega if name == "omega" else np.zeros(f.shape)
        if name not in ("omega", "amplitude"):
            for row, _, value in Sensitivity(self.rates, [name]).entries(x.T, self.u.T):
                change[:, row] = value
        if delays := problem.dynamics.rates.delays:
            own_rates = delays.lag_rates(problem.dynamics.rates.matrices.A)
            change[:, delays.rows] *= 0.0 if name == "omega" else self.frequency / own_rates
        by = {"omega": BY_OMEGA, "amplitude": BY_AMPLITUDE}.get(name, name)
        at = problem.periods * phases(self.points), problem.amplitude, problem.omega
        if (du := problem.dynamics.excitation.derivative(by, *at)) is not None:
            change = change + self._response(x, du)
        column = -self.increments(np.where(np.isfinite(change), change, 0.0))
        if delays and self.shifts and name != "amplitude":
            # The shift is ω τ in phase.
            times = (
                delays.times / problem.omega
                if name == "omega"
                else problem.dynamics.delay_slopes(name)
            )
            slopes = self.shifts.slopes(self._undelayed(x, f))
            column[:, delays.rows] -= self.step * self.frequency * times * slopes
        return column

    def _response(self, x: Array, du: Array) -> Array:
        """The change in the rates that a small change in the inputs causes."""
        _, B, _, _, D = self.rates.matrices
        if not D.any():
            return du @ B.T
        return (self.rates.input_jacobian(x, self.u) @ du[..., None])[..., 0]

    def truncation(self, x: Array) -> Array:
        """The leading term of minus the residual that the exact orbit leaves.

        It is built from differences of states, because those of rates are noisy in a stiff model.
        """
        truncation = native.box_truncation(x)
        if self.shifts:
            truncation[:, self.shifts.rows] = 0.0
        return truncation

    def finer(self, parts: int) -> "Box":
        return Box(self.problem, parts * self.points, self.rates)

    def rounding(self, x: Array, jacobians: Array) -> Array:
        """About how far rounding in its own equation can move each state, given some Jacobians.

        One that nothing drives has no terms. It gets as much as the rounding of another would hide.
        """
        rate = self.frequency + np.abs(np.einsum("ijj->j", jacobians)) / len(jacobians)
        own = ROUNDING * (peak(x) + peak(self.rates.term_sizes(x, self.u)) / rate)
        if (is_driven := self.problem.is_driven).all():
            return own
        return np.maximum(own, _hidden(own * is_driven, largest_entries(jacobians) / rate[:, None]))


@np.errstate(all="ignore")
def _hidden(errors: Array, effects: Array) -> Array:
    """In place of each zero, the least change of that state that moves another by its error."""
    for _ in range(len(errors)):
        least = np.where(errors[:, None] > 0, errors[:, None] / effects, np.inf).min(axis=0)
        if not (is_new := (errors == 0) & np.isfinite(least)).any():
            break
        errors = np.where(is_new, least, errors)
    return errors


class Linearisation:
    """The factorised derivative of the residual.

    A mode that barely decays in a period makes that matrix singular to rounding, although the sum
    of the equations still determines the mode. With ``pinned``, a term PIN x[0] is added to the
    last equation to make the matrix regular, and then taken out again by way of that sum. Where
    an offset is free, the sum does not determine it either, and solutions leave its mean as it is.

    Attributes:
        responses: If pinned, the solution for an impulse in each state's last equation, (n, N, n).
            If not, there is none, (0, N, n).
    """

    def __init__(self, box: Box, jacobians: Array, scales: Array, pinned: bool = False) -> None:
        box.problem.dynamics.refuse_elements("the box scheme", delays=False)
        self.box, self.jacobians, self._scales = box, jacobians, scales
        points, n, _ = jacobians.shape
        here, ahead, self._rows = native.box_blocks(jacobians, scales, box.step)
        if shifts := box.shifts:
            own = box.frequency * np.eye(n)[shifts.rows]
            factors = box.step * self._rows[shifts.rows, None] * scales
            here[:, shifts.rows], ahead[:, shifts.rows] = factors * own, 0.0
            delayed = -factors * (jacobians[:, shifts.rows] + own)
        if pinned:
            ahead[-1] += np.diag(PIN * scales * self._rows)
        blocks = here, ahead, self._rows, scales
        self.factors = ShiftedLU(*blocks, shifts, delayed) if shifts else CyclicLU(*blocks)
        self.responses, self.is_pinned = np.empty((0, points, n)), pinned
        if pinned:
            impulses = np.zeros((n, points, n))
            impulses[:, -1] = np.diag(scales)
            self.responses = self.solve_factored(impulses)
            free = pins_of(jacobians, scales)
            self._unpinned = Bordered(self.responses, partial(_total, box.step, jacobians, free))

    @property
    def sign(self) -> float:
        """The sign of the determinant, up to a factor that depends only on the grid."""
        pin = self._unpinned.sign if self.is_pinned else 1.0
        return self.factors.sign * pin

    def holds_at(self, x: Array) -> bool:
        """Whether the Jacobians at x are close to the factorised ones.

        If x has left a stiff stop, the old matrix gives short steps that hide the error of x.
        """
        is_mild = (self._rows * self._scales).min() > _LEAST_NONSTIFF_SHARE
        if is_mild and not self.box.rates.is_kinked:
            return True
        now = self.box.jacobians(x)
        change = native.box_row_change(self.jacobians, now, self._scales, self.box.step)
        return bool(change <= _MOST_ROW_CHANGE)

    def solve_factored(self, right: Array) -> Array:
        """Solve with the matrix as it was factorised, pin included."""
        return self.factors.solve(right)

    def solve(self, right: Array, total: Array | float = 0.0) -> Array:
        """The change of the states that changes the residual by ``right``, whose sum is given."""
        change = self.solve_factored(right)
        return self._unpinned.solve(change, total) if self.is_pinned else change

    def newton_step(self, x: Array) -> Array:
        total = self.box.total(x) if self.is_pinned else 0.0
        return -self.solve(self.box.residual(x), total)

    def defect_correction(self, x: Array, finer: Box) -> Array:
        """An estimate of minus the error of x, from its fourth-order residual on a finer grid."""
        fine, parts = resample(x, finer.points), finer.points // len(x)
        defect = (finer.residual(fine) + finer.truncation(fine)).reshape(len(x), parts, -1)
        total = finer.total(fine) if self.is_pinned else 0.0
        return self.solve(-parts * average(defect), -total)

    def deferred_correction(self, x: Array) -> Array:
        """The correction that takes a solution from second to fourth order (Fey 1992, §3.3)."""
        return -self.solve(self.box.truncation(x))


def _total(step: float, jacobians: Array, free: Pins | None, change: Array) -> Array:
    """The derivative of `Box.total` along changes of shape (..., N, n)."""
    total = -step * np.tensordot(change, jacobians, ((-2, -1), (0, 2)))
    return total + change.mean(axis=-2) @ free.gauges.T @ free.forces.T if free else total


def finest_grid(dynamics: Dynamics) -> int:
    """The most points, a power of two, on which the matrix can be factorised."""
    fitting = longest(dynamics.size)
    return min(fitting, most_points(dynamics.size)) if dynamics.rates.delays else fitting


def has_slow_mode(jacobians: Array, frequency: float) -> bool:
    """Whether the linearisation should be pinned."""
    mean = average(jacobians.reshape(len(jacobians), -1)).reshape(jacobians.shape[1:])
    return bool(log_eigenvalues(mean)[-1].real < math.log(SLOW_MODE * frequency))
