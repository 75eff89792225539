"""The invariance equation on the torus, in Fourier series:

    ω₁ ∂Π/∂θ₁ + ω₂ ∂Π/∂θ₂ = f(Π, u(θ₁, θ₂)).

The linear part is eliminated as on a ring, at the frequencies kω₁ + lω₂, and takes the mean slope
K of the nonlinearities. With ζ = C x, what remains is F(ζ) = ζ − G_K (g(ζ + D u) − K ζ, u) = 0.
Fields have the shape (signals, first phase, second phase), and are deviations from rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, gmres

from pdefrf.base.arrays import TINY, Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.linear_part import LinearPart
from pdefrf.model.two_tones import TwoTones
from pdefrf.numerics.newton import damped_newton
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.torus.thresholds import (
    AT_REST,
    FAILED_KRYLOV,
    FORCING_TERM,
    KRYLOV_STEPS,
    MOST_ITERATIONS,
    MOST_KRYLOV_STEPS,
    PATIENCE,
    SLOWEST_CONTRACTION,
)

Grid = tuple[int, int]


def spectrum_of(fields: Array) -> Array:
    return fft.rfft2(fields, norm="forward")


def on_grid(spectrum: Array, grid: Grid) -> Array:
    """For another grid. The lines at the edge of the smaller of the two are left out."""
    rows, columns = min(spectrum.shape[-2], grid[0]) // 2, min(spectrum.shape[-1] - 1, grid[1] // 2)
    kept = np.zeros((*spectrum.shape[:-2], grid[0], grid[1] // 2 + 1), complex)
    for part in (slice(rows), slice(1 - rows, None)):
        kept[..., part, :columns] = spectrum[..., part, :columns]
    return kept


def fields_of(spectrum: Array, grid: Grid) -> Array:
    return fft.irfft2(on_grid(spectrum, grid), grid, norm="forward", overwrite_x=True)


def harmonics_of(grid: Grid) -> tuple[Array, Array]:
    """The k and the l of a spectrum."""
    return np.rint(fft.fftfreq(grid[0]) * grid[0]).astype(int), np.arange(grid[1] // 2 + 1)


@dataclass(frozen=True, eq=False)
class Torus:
    """A solution, as the spectra of ζ and of the forces and inputs that drive the plant."""

    solver: "TorusSolver"
    amplitude: float
    arguments: Array
    sources: Array

    @property
    def dynamics(self) -> Dynamics:
        return self.solver.dynamics

    @property
    def tones(self) -> TwoTones:
        return self.solver.tones

    @property
    def grid(self) -> Grid:
        return self.sources.shape[1], 2 * (self.sources.shape[2] - 1)

    @cached_property
    def states(self) -> Array:
        return _applied(self.solver.table(self.grid)[self.solver.states], self.sources)

    @cached_property
    def sizes(self) -> Array:
        """About the amplitude of each state."""
        return 2 * np.linalg.norm(self.states.reshape(len(self.states), -1).view(float), axis=1)

    @cached_property
    def signals(self) -> Array:
        """The spectra of the outputs' linear parts and of their arguments, without D u."""
        return _applied(self.solver.table(self.grid)[self.solver.states.stop :], self.sources)

    def outputs(self, grid: Grid) -> Array:
        return self.outputs_of(
            fields_of(self.signals, grid), phases(grid[0])[:, None], phases(grid[1])
        )

    def outputs_on(self, first: Array, second: Array) -> Array:
        """On patches, each with the phases first[i] × second[i]: (outputs, patches, ·, ·)."""
        along, across = self._waves(first, second)
        rows = (along.reshape(-1, along.shape[2]) @ self.signals).reshape(
            -1, *first.shape, across.shape[2]
        )
        return self.outputs_of((rows @ across.mT).real, first[:, :, None], second[:, None])

    def outputs_of(self, signals: Array, first: Array, second: Array) -> Array:
        """From the values of `signals` at these phases."""
        h, solver = self.dynamics.outputs, self.solver
        u, at_rest = self.tones.on_torus(first, second, self.amplitude), solver.rest_signals
        fed = np.tensordot(solver.linear.feedthrough[solver.states.stop :], u, (1, -1))
        linear, arguments = np.split(
            signals + fed + at_rest.reshape(-1, *[1] * (u.ndim - 1)), [h.size]
        )
        if not h.force_count:
            return linear
        return linear + np.tensordot(h.matrices.E, h.g(np.moveaxis(arguments, 0, -1)), (1, -1))

    def states_at(self, first: Array, second: Array) -> Array:
        """At pairs of phases, with the states on a last axis."""
        along, across = self._waves(first.ravel(), second.ravel())
        x = np.einsum("npl,pl->pn", along @ self.states, across).real
        return self.dynamics.equilibrium + x.reshape(*first.shape, -1)

    def _waves(self, first: Array, second: Array) -> tuple[Array, Array]:
        k, m = harmonics_of(self.grid)
        return np.exp(1j * first[..., None] * k), np.exp(1j * second[..., None] * m) * (1 + (m > 0))


class TorusSolver:
    """For one pair of frequencies. Newton's method stops at a relative accuracy.

    Attributes:
        states: Where these lie among the signals: after ζ, and before those of the outputs.
        budget: The GMRES steps that are left. Without any, Newton's method fails.
    """

    def __init__(self, dynamics: Dynamics, accuracy: float, is_convergent: bool) -> None:
        assert isinstance(dynamics.excitation, TwoTones)
        self.dynamics, self.tones, self._accuracy = dynamics, dynamics.excitation, accuracy
        self._observed = dynamics.with_outputs(dynamics.with_states(dynamics.plant))
        self.linear = LinearPart(dynamics, self._observed, accuracy)
        self.states = slice(self.linear.arguments, self.linear.arguments + dynamics.size)
        h, rest, self._is_convergent = dynamics.outputs, dynamics.equilibrium, is_convergent
        self.rest_signals = np.r_[h.offset + h.matrices.A @ rest, h.arguments(rest)]
        self._tables: dict[Grid, Array] = {}
        self.budget = MOST_KRYLOV_STEPS

    def linear_response(self, amplitude: float, grid: Grid) -> Array:
        """The spectrum of ζ, were the slope everywhere as at rest."""
        problem, linear = _Problem(self, amplitude, grid), self.linear
        fed = np.tensordot(linear.slopes, problem.fed, 1)
        return _applied(self.table(grid)[: linear.arguments], spectrum_of(np.r_[fed, problem.u]))

    def solve(self, amplitude: float, guess: Array, grid: Grid) -> Torus | None:
        """From the spectrum of a guess of ζ, on any grid."""
        problem, start = _Problem(self, amplitude, grid), fields_of(guess, grid)
        x = start.reshape(len(start), grid[0] * grid[1]).T
        if (linearised := problem.linearised(x)) is None:
            return None
        if not self.linear.reaches[: len(start), 1 : 1 + len(self.linear.rest_g)].any():
            # No force acts back on an argument, so the first step is exact.
            x = x - linearised.residual(x)
        elif (
            self._is_convergent and (found := _iterated(linearised, x, self._accuracy)) is not None
        ):
            x = found
        elif root := damped_newton(problem.linearised, x, self._accuracy, PATIENCE):
            x, linearised = root.x, root.linearised
        else:
            return None
        arguments, sources = linearised.spectra(x)
        return Torus(self, amplitude, arguments, sources) if np.isfinite(sources).all() else None

    def table(self, grid: Grid) -> Array:
        """G from the forces and inputs to the signals; zero at the grid's highest lines."""
        if grid not in self._tables:
            (first, second), (k, m) = self.tones.frequencies, harmonics_of(grid)
            multiples = 1j * (k[:, None] + m * (second / first))
            table = self.linear.transfer(first, multiples.ravel())
            table = table.reshape(*table.shape[:2], *multiples.shape).copy()
            if self.dynamics.has_offset:
                self._hold_offsets(table, np.abs(multiples) < AT_REST)
            table[..., grid[0] // 2, :] = table[..., -1] = 0.0
            self._tables[grid] = table
        return self._tables[grid]

    def _hold_offsets(self, table: Array, is_constant: Array) -> None:
        """On a pole at zero, rounding would move a free offset without bound."""
        forces = len(self.linear.rest_g)
        if min(map(abs, self.tones.orders)) >= AT_REST:
            plant = self._observed.closed(self.linear.slopes).with_leaks()
            values = plant.transfer(np.zeros(1)).values[0]
            table[:, :forces, is_constant] = values[:, len(self.tones.inputs) :, None]
            table[:, forces:, is_constant] = 0.0


def _iterated(linearised: "_Linearised", x: Array, accuracy: float) -> Array | None:
    """By the steps ζ − F(ζ), if they shrink fast. Near a fold that could hide a slow direction."""
    before = np.nan
    weights = linearised.weights(x, step := linearised.residual(x), accuracy)
    for _ in range(MOST_ITERATIONS):
        x, size = x - step, float(np.abs(step * weights).max())
        # At the rate ρ, the steps that are left add up to ρ / (1 − ρ) times this one.
        if size**2 <= accuracy * (before - size) or size <= accuracy**2:
            return x
        if size > SLOWEST_CONTRACTION * before:
            break
        before, step = size, linearised.residual(x)
    return None


def _applied(matrices: Array, vectors: Array) -> Array:
    """Line by line."""
    total = matrices[:, 0] * vectors[0]
    for j in range(1, len(vectors)):
        total += matrices[:, j] * vectors[j]
    return total


@dataclass(frozen=True, eq=False)
class _Problem:
    """Newton's unknowns are ζ, with the shape (points, arguments)."""

    solver: TorusSolver
    amplitude: float
    grid: Grid

    @cached_property
    def u(self) -> Array:
        first, second = map(phases, self.grid)
        return np.moveaxis(
            self.solver.tones.on_torus(first[:, None], second, self.amplitude), -1, 0
        )

    @cached_property
    def input_spectrum(self) -> Array:
        return spectrum_of(self.u)

    @cached_property
    def fed(self) -> Array:
        linear = self.solver.linear
        return np.tensordot(linear.feedthrough[: linear.arguments], self.u, 1)

    def fields(self, x: Array) -> Array:
        return x.T.reshape(x.shape[1], *self.grid)

    def arguments(self, x: Array) -> Array:
        return self.solver.linear.rest[:, None, None] + self.fed + self.fields(x)

    def linearised(self, x: Array) -> "_Linearised | None":
        try:
            return _Linearised(self, x) if np.isfinite(x).all() else None
        except np.linalg.LinAlgError:
            return None


class _Linearised:
    def __init__(self, problem: _Problem, x: Array) -> None:
        self._problem, linear = problem, problem.solver.linear
        slopes = linear.rates.pointwise.slopes(problem.arguments(x))
        self._mean, self._ripples = np.zeros_like(linear.slopes), {}
        for entry, values in slopes.items():
            finite = np.where(np.isfinite(values), values, 0.0)
            self._mean[entry] = finite.mean()
            self._ripples[entry] = finite - self._mean[entry]
        (forces, q), table = self._mean.shape, problem.solver.table(problem.grid)
        self._change = self._mean - linear.slopes
        loop = np.eye(q) - np.einsum("iakl,aj->klij", table[:q, :forces], self._change)
        if q == 1:
            self._closed = table[:1] / loop[..., 0, 0]
        else:
            self._closed = np.linalg.solve(loop, table[:q].transpose(2, 3, 0, 1)).transpose(
                2, 3, 0, 1
            )
        omega, amplitude = np.array([[problem.solver.tones.frequencies[0]], [problem.amplitude]])
        self._noise = linear.noise(omega, amplitude)[0, :q]

    def residual(self, x: Array) -> Array:
        return x - self._points(_applied(self._closed, self._sources(x)))

    def spectra(self, x: Array) -> tuple[Array, Array]:
        """Those of a `Torus`, from the forces at x."""
        sources = self._sources(x)
        arguments = _applied(self._closed, sources)
        sources[: len(self._mean)] += np.tensordot(self._change, arguments, 1)
        return arguments, sources

    def newton_step(self, x: Array) -> Array:
        residual, problem = self.residual(x), self._problem
        if not np.isfinite(residual).all() or problem.solver.budget < 0:
            return residual + np.nan
        sizes = 1 / self.weights(x, residual, 1.0)

        def jacobian(flat: Array) -> Array:
            problem.solver.budget -= 1
            change = problem.fields(flat.reshape(x.shape) * sizes)
            forces = np.zeros((len(self._mean), *problem.grid))
            for (i, j), ripple in self._ripples.items():
                forces[i] += ripple * change[j]
            response = _applied(self._closed[:, : len(forces)], spectrum_of(forces))
            return flat - (self._points(response) / sizes).ravel()

        matrix, right = LinearOperator((x.size, x.size), jacobian, dtype=float), -residual / sizes
        step, missed = gmres(
            matrix, right.ravel(), rtol=FORCING_TERM, restart=KRYLOV_STEPS, maxiter=1
        )
        left = np.linalg.norm(jacobian(step) - right.ravel()) if missed else 0.0
        return step.reshape(x.shape) * np.where(
            left > FAILED_KRYLOV * np.linalg.norm(right), np.nan, sizes
        )

    def weights(self, x: Array, step: Array, accuracy: float) -> Array:
        """In a loop of high gain ζ nearly cancels D u, so it is their sum that counts."""
        problem = self._problem
        size = np.abs(problem.fed + problem.fields(x)).max(axis=(1, 2))
        return 1 / (np.maximum(size, np.abs(step).max(axis=0)) + self._noise / accuracy + TINY)

    def holds_at(self, x: Array) -> bool:
        return True

    def _sources(self, x: Array) -> Array:
        problem, linear = self._problem, self._problem.solver.linear
        forces = np.moveaxis(
            linear.rates.g(np.moveaxis(problem.arguments(x), 0, -1)) - linear.rest_g, -1, 0
        )
        remainder = forces - np.tensordot(self._mean, problem.fields(x), 1)
        return np.r_[spectrum_of(remainder), problem.input_spectrum]

    def _points(self, spectrum: Array) -> Array:
        grid = self._problem.grid
        return (
            fft.irfft2(spectrum, grid, norm="forward").reshape(len(spectrum), grid[0] * grid[1]).T
        )
