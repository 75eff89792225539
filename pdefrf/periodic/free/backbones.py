"""The free orbits of a mode, with a negative damping that makes up for what the system dissipates.

Each velocity's rate gets the term 2ζω v, with ζ unknown. So ζ is zero without dissipation, and
otherwise the modal damping ratio of the extended periodic motion concept (Krack 2015).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.signals import Signals
from pdefrf.numerics.waveform import phases
from pdefrf.periodic.continuation.both_ways import filled_in, one_way
from pdefrf.periodic.continuation.metric import Metric
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.continuation.path import Path
from pdefrf.periodic.continuation.problem import CorrectedPoint, Point, turned
from pdefrf.periodic.free.cycles import SAMPLES
from pdefrf.periodic.free.endings import has_slowed
from pdefrf.periodic.free.family import FreeFamily, unknown_frequency
from pdefrf.periodic.free.leaps import in_pieces
from pdefrf.periodic.multiple_shooting import integrator_tolerance
from pdefrf.periodic.problem import OrbitProblem
from pdefrf.periodic.resting import rest_or_origin

# Fitted: the first orbit has the largest of these shares of the amplitude at which its frequency
# and damping ratio are within the second number of the linear mode's.
_FIRST_SHARES, _LINEAR = 10.0 ** -np.arange(2, 9), 1e-3
# Limit: the curve ends at this damping ratio.
_MOST_DAMPING = 0.7
# Fitted (error): lines between rows hold the damping ratio to tol of itself plus this.
_LEAST_DAMPING = 0.1
# Fitted (error): likewise the amplitude, plus this share of the largest.
_LEAST_AMPLITUDE = 1e-3
# Fitted (error): a point may be left out if its neighbours are this close to each other.
_AT_A_CROSSING = 0.02


class Mode(NamedTuple):
    """A linear mode: its pole and shape, its two masters, and marks on all velocities."""

    pole: complex
    shape: Array
    masters: Signals
    velocities: Array


@dataclass(frozen=True, kw_only=True)
class BackboneFamily(FreeFamily):
    """Its parameters are the first master at t = 0, where the second is at rest; ω; and ζ."""

    mode: Mode
    rest: Array

    def problem(self, vector: Array) -> OrbitProblem:
        _, omega, zeta = self.values(vector).tolist()
        fed = self.dynamics.with_growth(2 * zeta * omega * self.mode.velocities, self.rest)
        return OrbitProblem(fed, omega, 0.0)

    def conditions(self, vector: Array, metric: Metric) -> tuple[Array, Array]:
        x, masters = metric.states(vector), self.mode.masters
        rows = np.zeros((2, *x.shape))
        rows[:, 0] = masters.jacobian(x[0])
        targets = masters(self.rest) + np.array([self.values(vector)[0], 0.0])
        # Masters h that are not linear are linearised at x: h' x = targets + (h' x − h).
        return rows, targets + (rows[:, 0] @ x[0] - masters(x[0]))

    def first(self, amplitude: float, tol: float) -> CorrectedPoint | None:
        """From the linear mode, and headed for larger amplitudes."""
        pole, shape, masters, velocities = self.mode
        first, second = masters.jacobian(self.rest)
        # The damping that is taken out also turns the velocities, into quadrature.
        if second[velocities].any() and not first[velocities].any():
            shape = np.where(velocities, shape * 1j * abs(pole) / pole, shape)
        wave = np.outer(np.exp(1j * phases(SAMPLES)), shape / (second @ shape)).imag
        positions = np.array([self.parameter.position(amplitude), 0.0, -pole.real / abs(pole)])
        return self.start(self.rest + wave * (amplitude / (first @ wave[0])), positions, tol)


def follow_backbone(
    dynamics: Dynamics, mode: Mode, amplitude: float, tol: float, progress: Progress, is_small: bool
) -> tuple[BackboneFamily, Path]:
    """The curve from rest until the amplitude, in size, is reached.

    Args:
        is_small: Whether the mode is that of small motions. If not, as when dry friction would hold
            them, the curve is followed down from the amplitude until it is heavily damped or tiny.
    """
    omega, further = abs(mode.pole), FreeParameter("damping ratio", 0.0, 1.0)
    family = BackboneFamily(
        *(dynamics, FreeParameter("amplitude", -amplitude, amplitude), omega, 0.0, 1),
        integrator_tolerance(tol),
        further=(unknown_frequency(omega), further),
        mode=mode,
        rest=rest_or_origin(dynamics),
    )

    def is_lost(points: list[Point]) -> bool:
        is_damped = abs(points[-1].vector[-1]) > max(_MOST_DAMPING, -mode.pole.real / omega)
        return is_damped or has_slowed(family, *points[-2:])

    def is_low(points: list[Point]) -> bool:
        """A preload makes ever smaller motions ever faster, and never damps them."""
        return is_lost(points) or family.values(points[-1].vector)[0] < _LEAST_AMPLITUDE * amplitude

    def shown(point: Point) -> tuple[Array, Array]:
        values = family.values(point.vector)
        return values, np.abs(values) + np.array(
            [_LEAST_AMPLITUDE * amplitude, 0.0, _LEAST_DAMPING]
        )

    def covered(position: float) -> None:
        progress(abs(2 * position - 1))

    start = _smallest(family, amplitude, tol) if is_small else family.first(amplitude, tol)
    if start is None:
        raise SolveError("no free orbit was found near the linear mode; try other masters")
    if is_small:
        follow = partial(one_way, tol=tol, until=is_lost, is_wary=True, progress=covered)
        family, pieces, ending = in_pieces(family, start, follow, tol)
    else:
        pieces = [one_way(family, turned(start), tol, None, is_low).points[::-1]]
        ending = "reached"
    points = [point for piece in pieces for point in filled_in(family, piece, shown, tol)]
    # On a branch point an orbit is not determined. The steps there are so short that it can go.
    inner = [
        b
        for a, b, c in zip(points, points[1:], points[2:], strict=False)
        if b.error <= tol or b.metric.length(c.vector - a.vector) > _AT_A_CROSSING
    ]
    return family, Path([points[0], *inner, *points[1:][-1:]], ending)


def _smallest(family: BackboneFamily, amplitude: float, tol: float) -> CorrectedPoint | None:
    """With a kink at rest the orbits never near the linear mode, but they near each other."""
    pole, before = family.mode.pole, None
    expected = np.array([0.0, -pole.real / abs(pole)])
    for share in _FIRST_SHARES:
        if found := family.first(share * amplitude, tol):
            if np.abs(found.vector[-2:] - expected).max() < _LINEAR:
                return before or found
            before, expected = found, found.vector[-2:]
    return before
