"""The quantities whose error is controlled, and their profiles across a ring.

A profile holds the `summarise` of each observable, over the amplitude, at each radial node.
"""

from functools import cache, lru_cache

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.excitation import on_disk
from pdefrf.model.functions import Smoothness
from pdefrf.model.linear_part import ROUNDING, LinearPart
from pdefrf.numerics.pieces import BESIDE
from pdefrf.numerics.waveform import DISTORTION, HIGHEST, LOWEST, SPREAD, phases, summarise
from pdefrf.pde.rings.batch import Batch
from pdefrf.pde.rings.thresholds import CANCELLED_OUTPUT, ON_EDGE


class Observables:
    """The nonlinearities' arguments, the states if wanted, and the outputs, less their rest values.

    The solvers deliver linear combinations of the states, the signals of `linear`. The observables
    are the same, except that the outputs' nonlinearities have been applied.

    Attributes:
        arguments, states, outputs: Where these lie among the observables.
        rest_outputs: The outputs at the equilibrium.
        are_odd: Whether the second half of every period is the negative of the first.
        has_corners: Whether the inputs put a kink or a jump into some of them.
        continuous: Marks the states, and the outputs that do not jump.
    """

    def __init__(self, dynamics: Dynamics, with_states: bool, accuracy: float) -> None:
        h = self._h = dynamics.outputs
        q, n = dynamics.rates.argument_count, dynamics.size * with_states
        self.arguments, self.states = slice(0, q), slice(q, q + n)
        self.outputs = slice(q + n, q + n + h.size)
        plant = dynamics.with_states(dynamics.plant) if with_states else dynamics.plant
        self.linear = LinearPart(dynamics, dynamics.with_outputs(plant), accuracy)
        self._weights = h.matrices.E

        rest = dynamics.equilibrium
        self._rest_arguments = h.arguments(rest)
        # An output such as 1/u or log|x| may be defined everywhere but at rest.
        self._rest_g = np.nan_to_num(h.g(self._rest_arguments), posinf=0, neginf=0)
        self._rest_terms = np.abs(self._weights) @ np.abs(self._rest_g)
        at_rest = h.of_terms(rest, None, self._rest_g)
        terms = h.term_sizes(rest, None, self._rest_g)
        self.rest_outputs = np.where(np.abs(at_rest) <= ROUNDING * terms, 0.0, at_rest)
        self.is_linear = not h.force_count
        self.is_kinked = dynamics.rates.is_kinked or h.is_kinked
        self._signals_are_odd = dynamics.is_odd
        self.are_odd = dynamics.is_odd and (
            self.is_linear or (h.is_odd and not self._rest_arguments.any())
        )
        self.continuous = np.r_[np.zeros(q, bool), np.ones(n, bool), ~h.jumps]
        excitation = self._excitation = dynamics.excitation
        is_fed = self.linear.feedthrough.any(axis=0)
        fed = np.array(excitation.smoothness)[: len(is_fed)][is_fed]
        self._is_fed, self._is_two_sided = bool(is_fed.any()), Smoothness.JUMP in fed
        self.has_corners = Smoothness.JUMP in excitation.smoothness or Smoothness.KINK in fed

    def jumps_in_cells(self, omega: float, sectors: int) -> bool:
        """Whether an input jumps on a ray that is no edge of so many sectors."""
        if not (self.has_corners and self._excitation.is_proportional):
            return False
        positions = self._excitation.jumps(1.0, omega)[0] * (sectors / (2 * np.pi))
        return bool(np.any(np.abs(positions - np.rint(positions)) > ON_EDGE))

    def at_nodes(self, batch: Batch) -> Array:
        """The observables, in the layout of the fields."""
        if not self._is_fed:
            return self._of(batch.fields)
        w1, w2 = batch.sector.generator[:, None] * batch.amplitude[:, None, None]
        u = on_disk(self._excitation, w1, w2, batch.omega[:, None, None])
        return self._of(batch.fields + np.tensordot(self.linear.feedthrough, u, 1).swapaxes(0, 1))

    def _of(self, signals: Array) -> Array:
        """The observables, for whole signals along axis 1."""
        if self.is_linear:
            return signals
        observables, arguments = np.split(signals.swapaxes(0, 1).copy(), [self.outputs.stop])
        outputs = observables[self.outputs]
        values = self._h.pointwise.forces(
            [z + z0 for z, z0 in zip(arguments, self._rest_arguments, strict=True)]
        )
        terms = np.abs(outputs)
        with np.errstate(all="ignore"):
            for output, i in np.argwhere(self._weights):
                outputs[output] += self._weights[output, i] * (values[i] - self._rest_g[i])
                terms[output] += np.abs(self._weights[output, i] * values[i])
        # Terms that cancel all over a ring leave rounding error, not a signal.
        inner = tuple(range(2, outputs.ndim))
        outputs[np.abs(outputs).max(axis=inner) < CANCELLED_OUTPUT * terms.max(axis=inner)] = 0.0
        return observables.swapaxes(0, 1)

    def noise(self, omega: Array, amplitude: Array) -> Array:
        """The rounding error to expect, over the amplitude, with shape (rings, observables)."""
        noise = self.linear.noise(omega, amplitude)[:, : self.outputs.stop]
        noise[:, self.outputs] += ROUNDING * self._rest_terms
        return noise / amplitude[:, None]

    def on_radial_nodes(self, batch: Batch) -> Array:
        """The observables over the amplitude, with shape (rings, observables, nodes, phases).

        If all are odd, the phases cover half a period.
        """
        sector = batch.sector
        fractions = radial_nodes(sector.shape.degree)
        radii = batch.amplitude[:, None] * sector.radius_at(np.array(fractions))
        if self.is_linear and not self._is_fed:
            return sector.on_arcs(batch.fields, fractions, 1 / radii)
        arcs = sector.on_arcs(batch.fields, fractions)
        return self.over_amplitude(arcs, radii[:, None, :, None], batch.omega)

    def over_amplitude(self, signals: Array, amplitude: Array, omega: Array) -> Array:
        """The observables over the amplitude. The signals, on the kept arcs, may be overwritten.

        If they jump with an input, their limits from the right are followed by those from the left.
        """
        if self._signals_are_odd and not self.are_odd:
            signals = np.concatenate([signals, -signals], axis=-1)
        if self._is_fed:
            points = signals.shape[-1]
            angles = phases(points * (1 + self.are_odd))[:points]
            if self._is_two_sided:
                angles = np.append(angles + BESIDE, angles - BESIDE)
                signals = np.concatenate([signals, signals], axis=-1)
            radii = amplitude[:, 0]
            u = self._excitation(angles, radii, omega.reshape(-1, *[1] * (radii.ndim - 1)))
            signals += np.moveaxis(u @ self.linear.feedthrough.T, -1, 1)
        observables = self._of(signals)
        return np.multiply(observables, 1 / amplitude, out=observables)

    def summary(self, samples: Array) -> Array:
        """`summarise`, for samples like those of `on_radial_nodes`."""
        lines = self._excitation.lines
        if not self._is_two_sided:
            return summarise(samples, lines, odd=self.are_odd)
        # The mean of both limits makes the trapezoidal rule exact at a jump that lies on a sample.
        sides = summarise(samples.reshape(*samples.shape[:-1], 2, -1), lines, odd=self.are_odd)
        both, sizes = sides.mean(axis=-2), [SPREAD, DISTORTION]
        both[..., sizes] = np.sqrt(np.mean(sides[..., sizes] ** 2, axis=-2))
        both[..., HIGHEST], both[..., LOWEST] = (
            sides[..., HIGHEST].max(-1),
            sides[..., LOWEST].min(-1),
        )
        return both

    def profile(self, batch: Batch) -> Array:
        """Summaries of `on_radial_nodes`."""
        return self.summary(self.on_radial_nodes(batch))


@cache
def radial_nodes(degree: int) -> tuple[float, ...]:
    """Chebyshev points across a ring, from 0 on its inner edge to 1 on its outer one."""
    count = max(degree, 2)
    return tuple((1 - np.cos(np.pi * np.arange(count + 1) / count)) / 2)


def between_radial_nodes(degree: int, fractions: Array) -> Array:
    """Weights (..., radial nodes) that interpolate a profile at other fractions."""
    inverse = _inverse_vandermonde(degree)
    powers = np.vander(2 * fractions.ravel() - 1, len(inverse), increasing=True)
    return (powers @ inverse).reshape(*fractions.shape, len(inverse))


@lru_cache
def _inverse_vandermonde(degree: int) -> Array:
    return np.linalg.inv(np.vander(2 * np.array(radial_nodes(degree)) - 1, increasing=True))
