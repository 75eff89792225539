"""Which modes become coordinates.

Along a free oscillation s(t), the inertia of the static path drives every other mode k:

    r_k'' + ω_k² r_k = −ψ_kᵀ M g(s(t))''

What a set of coordinates misses of these motions, and of the linear response at the names, is its
error. Modes are added one by one, always the one that lowers it most.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.solids.modes import Modes, enriched
from pdefrf.builders.solids.path import OVERHANG, Path
from pdefrf.builders.solids.polynomials import gradients, monomials
from pdefrf.builders.solids.solid import Solid

# Fitted: the modes that are computed first. Artificial modes stand for all higher ones.
_FIRST_MODES = 16
# Limit: the modes that are ever computed, and the coordinates beside the leading ones.
_MOST_MODES, _MOST_FOLLOWERS = 128, 7
# Fitted: eigenvalues within this share of each other are one, repeated.
_REPEATED = 1e-7
# Fitted: names whose static shapes differ by less than this share, in energy's norm, are alike.
_ALIKE = 1e-2
# Fitted: the amplitudes and the phases at which an oscillation is sampled.
_AMPLITUDES, _PHASES = 8, 32
# Fitted: a harmonic resonates with a mode within this share of its frequency. It is also the least
# detuning that the estimate assumes, so the narrow loops of weak internal resonances do not count.
_DETUNING = 0.05
# Fitted: the multiples of the frequency that are low harmonics. A half is parametric resonance.
_LOW_HARMONICS = (0.5, 1, 2, 3, 4, 5)
# Fitted: the error allowed to forced motions away from resonance, over tol. At resonance the
# response is more than this many times as large, and the same absolute error is within tol.
FORCED_FACTOR = 10
# Fitted: a mode is no candidate if its part of the path has this many times the path's energy.
_TURNED = 200
# Fitted: a mode among the low harmonics is kept if it has this share of a name's flexibility, while
# there are at most so many followers.
_NOTABLE, _ROOM_FOR_HARMONICS = 0.01, 5
# Fitted: if tol cannot be met, the fewest modes are kept that come within this factor of the best.
_WORTH = 1.3
# Fitted: the estimate uses the stiffness at rest, and is multiplied by this for its change.
_SAFETY = 2
# Fitted: the frequencies at which a model is tried beyond the cutoff, as multiples of it. They lie
# closer than `_DETUNING`, so that none steps over a mode.
_BEYOND = 1.02 ** np.arange(1, 118)
# Fitted: artificial modes stand for the rest up to this share of the last true mode's frequency.
_TRUSTED = 0.5


class Resonance(NamedTuple):
    """A mode, counted from 1, that meets a harmonic of a leading mode somewhere in the range."""

    mode: int
    harmonic: float
    leading_mode: int
    is_included: bool

    def __str__(self) -> str:
        where = "is included" if self.is_included else "is left out, as the motion hardly drives it"
        return (
            f"Mode {self.mode} meets {self.harmonic:g} times the frequency of mode "
            f"{self.leading_mode}, and {where}."
        )


@dataclass(frozen=True, eq=False)
class Selection:
    """The coordinates that follow the leading ones.

    Attributes:
        numbers: Each one's number as a mode, from 1; 0 for a residual flexibility.
        amplitudes: The largest that each has in a free oscillation.
        errors: In free oscillations, and in the names' linear response.
        highest: The frequency up to which that error of the response holds.
    """

    modes: Modes
    numbers: list[int]
    amplitudes: Array
    errors: Array
    highest: float
    resonances: tuple[Resonance, ...]


def leading_modes(solid: Solid, names: Sequence[str]) -> tuple[Modes, list[int]]:
    """For each name, the mode with most of its flexibility; and their numbers from 1, or 0."""
    gauges = np.array([solid.rows[name] for name in names])
    true = _aligned(solid, solid.modes(_FIRST_MODES), gauges)
    pool = enriched(solid.body, true, gauges)
    shares = solid.body.dot(gauges, pool.shapes) / np.sqrt(pool.values)
    shares /= np.linalg.norm(shares, axis=1, keepdims=True)
    triangle, order = linalg.qr(shares, mode="r", pivoting=True)
    if len(order) < len(names) or abs(triangle[len(names) - 1, len(names) - 1]) < _ALIKE:
        raise InputError(f"{' and '.join(names)} move alike; give the range in fewer names")
    chosen = np.sort(order[: len(names)])
    numbers = [int(k) + 1 if k < len(true.values) else 0 for k in chosen]
    return Modes(pool.values[chosen], pool.shapes[chosen]), numbers


def followers(
    solid: Solid,
    path: Path,
    leaders: list[int],
    interface: Mapping[str, Array],
    cutoff: float,
    tol: float,
) -> Selection:
    """The fewest that meet tol, or else the best that the limit allows."""
    body, swings = solid.body, [_Swing.of(path, k) for k in range(len(leaders))]
    highest = max(cutoff, *(swing.omega.max() for swing in swings))
    ports, inertia = np.array(list(interface.values())), body.mass(path.shape.coefficients)
    resonant = max(cutoff, *(_LOW_HARMONICS[-1] * swing.omega.max() for swing in swings))
    true = _aligned(solid, _modes_beyond(solid, resonant), path.gauges, ports, inertia)
    numbers = [k for k in range(1, len(true.values) + 1) if k not in leaders]
    others = Modes(*(part[np.array(numbers, int) - 1] for part in true))
    known = Modes(*map(np.concatenate, zip(path.modes, others, strict=True)))
    everything = enriched(body, known, np.vstack([ports, inertia]))
    pool = Modes(*(part[len(leaders) :] for part in everything))
    estimate = _Estimate(path, swings, pool, ports, inertia, highest, tol)

    meetings = [
        (k, harmonic, leader)
        for leader, swing in zip(leaders, swings, strict=True)
        for k, value in enumerate(others.values)
        for harmonic in _LOW_HARMONICS
        if swing.meets(np.sqrt(value) / harmonic)
    ]
    # An artificial mode would put such a resonance at the wrong frequency.
    driven = sorted({k for k, *_ in meetings if estimate.effect_of(k) > tol})
    # So it would for the harmonics of a local force, such as a stop's.
    for k in np.flatnonzero(others.values < resonant**2).tolist():
        has_room = len(estimate.basis(wider := sorted({*driven, k}))[0]) <= _ROOM_FOR_HARMONICS
        driven = wider if has_room and estimate.share_of(k) > _NOTABLE else driven
    chosen = estimate.fewest(driven)
    values, basis = estimate.basis(chosen)
    if len(values) > _MOST_FOLLOWERS:
        raise InputError(
            f"the resonant modes and the names' flexibility need {len(values)} coordinates, and "
            f"the limit is {_MOST_FOLLOWERS}; list in `interface` only the names that will carry "
            "forces, or raise tol"
        )
    sizes = [np.abs(r).sum(axis=1).max(axis=0) for r in estimate.motions(values, basis)]
    ceiling = _TRUSTED * np.sqrt(true.values[-1]) if len(true.values) < body.size else np.inf
    highest, forced = estimate.reach(chosen, highest, ceiling)
    kept = [numbers[k] for k in chosen if k < len(numbers)]
    return Selection(
        modes=Modes(values, basis @ pool.shapes),
        numbers=kept + [0] * (len(values) - len(kept)),
        amplitudes=np.max(sizes, axis=0),
        errors=np.maximum(estimate.errors(chosen), [0, forced]),
        highest=highest,
        resonances=tuple(Resonance(numbers[k], h, lead, k in chosen) for k, h, lead in meetings),
    )


def _modes_beyond(solid: Solid, omega: float) -> Modes:
    count, most = _FIRST_MODES, min(_MOST_MODES, solid.body.size)
    while solid.modes(count).values[-1] < ((1 + _DETUNING) * omega) ** 2 and count < most:
        count *= 2
    return solid.modes(count)


def _aligned(solid: Solid, modes: Modes, *loads: Array) -> Modes:
    """With the modes of a repeated eigenvalue turned so that the fewest feel the first loads."""
    shapes = modes.shapes.copy()
    shares = solid.body.dot(shapes, np.vstack(loads))
    shares /= np.maximum(np.abs(shares).max(axis=0), np.finfo(float).tiny)
    starts = 1 + np.flatnonzero(np.diff(modes.values) > _REPEATED * modes.values[1:])
    for group in np.split(np.arange(len(shapes)), starts):
        felt = shares[group][:, np.linalg.norm(shares[group], axis=0) > np.sqrt(_REPEATED)]
        if felt.size:
            turn, triangle = linalg.qr(felt)
            turn[:, 0] *= np.sign(triangle[0, 0])
            shapes[group] = turn.T @ shapes[group]
    return Modes(modes.values, shapes)


class _Swing(NamedTuple):
    """Free oscillations s = A cos ωt of one leading mode, with amplitudes up to the range's end.

    Attributes:
        harmonics: Of each monomial of the path, with shape (amplitudes, harmonics, terms).
        momentum: Twice the mean kinetic energy, over ω².
        reach: Each amplitude over the largest.
    """

    omega: Array
    harmonics: Array
    momentum: Array
    reach: Array

    @classmethod
    def of(cls, path: Path, mode: int) -> "_Swing":
        direction = np.linalg.inv(path.to_modal)[:, mode]
        reach = np.arange(1, _AMPLITUDES + 1) / _AMPLITUDES
        peaks = np.outer(reach, direction / (OVERHANG * np.abs(direction).max()))
        s = peaks[:, None] * np.cos(np.linspace(0, 2 * np.pi, _PHASES, endpoint=False))[:, None]
        powers, shapes = path.shape.powers, path.shape.coefficients
        harmonics = 2 * np.fft.rfft(monomials(powers, s), axis=1).real / _PHASES
        # Hamilton's principle for the amplitude: ω² d(mean kinetic)/dA = d(mean potential)/dA.
        growth = np.einsum("apv,apvt->apt", s, gradients(powers, s))
        growth = 2 * np.fft.rfft(growth, axis=1).real / _PHASES
        gram = path.body.dot(shapes, path.body.mass(shapes))
        orders = np.arange(harmonics.shape[1])
        momentum = np.einsum("h,aht,ahu,tu->a", orders**2, harmonics, growth, gram) / 2
        virial = np.sum(s * path.potential.gradient(s), axis=-1).mean(axis=1)
        return cls(np.sqrt(np.abs(virial / momentum)), harmonics, momentum, reach)

    def meets(self, omega: float) -> bool:
        return bool(
            (1 - _DETUNING) * self.omega.min() <= omega <= (1 + _DETUNING) * self.omega.max()
        )


class _Estimate:
    """The error of a choice among a pool of modes, which stands for the full model."""

    def __init__(
        self,
        path: Path,
        swings: list[_Swing],
        pool: Modes,
        ports: Array,
        inertia: Array,
        highest: float,
        tol: float,
    ) -> None:
        dot = path.body.dot
        self._values, self._swings, self._tol = pool.values, swings, tol
        self._drives = [swing.harmonics @ dot(inertia, pool.shapes) for swing in swings]
        self._gauges = dot(path.gauges, pool.shapes) * (OVERHANG / path.spans[:, None])
        # Each name is scaled to a static flexibility of one.
        shares, leading = dot(ports, pool.shapes), dot(ports, path.modes.shapes)
        flexibility = shares**2 @ (1 / pool.values) + leading**2 @ (1 / path.modes.values)
        self._ports = shares / np.sqrt(flexibility)[:, None]
        self._squares = np.r_[0, pool.values[pool.values < highest**2], highest**2]
        # Where the path turns the body, a stiff mode's shape at rest holds far more energy than the
        # path does. It is then no longer that mode, and a poor coordinate.
        energies = [
            pool.values * np.abs(drive[-1]).sum(axis=0) ** 2 / (s.omega[-1] ** 2 * s.momentum[-1])
            for s, drive in zip(swings, self._drives, strict=True)
        ]
        self._candidates = np.flatnonzero(np.max(energies, axis=0) < _TURNED).tolist()
        self._whole = self._effects(pool.values, np.eye(len(pool.values)))

    def fewest(self, chosen: list[int]) -> list[int]:
        """These modes and further ones, until tol is met or the limit is reached."""
        trials = [(self._worst(chosen), chosen)]
        while trials[-1][0] > self._tol:
            chosen = trials[-1][1]
            larger = [sorted([*chosen, k]) for k in self._candidates if k not in chosen]
            if not (allowed := [s for s in larger if len(self.basis(s)[0]) <= _MOST_FOLLOWERS]):
                break
            trials.append(min((self._worst(s), s) for s in allowed))
        return next(s for error, s in trials if error <= max(self._tol, _WORTH * min(trials)[0]))

    def share_of(self, k: int) -> float:
        """The largest share of a name's flexibility that is in one mode."""
        return float(np.max(self._ports[:, k] ** 2) / self._values[k])

    def effect_of(self, k: int) -> float:
        """That of one mode alone on free oscillations."""
        shift, reading, _ = self._effects(self._values[[k]], np.eye(len(self._values))[[k]])
        return _free_error(shift, reading)

    def basis(self, chosen: list[int]) -> tuple[Array, Array]:
        """The chosen modes and the names' residual flexibility: values, and rows in the pool."""
        roots = np.sqrt(self._values)
        missed = self._ports / roots
        missed[:, chosen] = 0
        _, sizes, directions = np.linalg.svd(missed, full_matrices=False)
        residuals = directions[_SAFETY * sizes**2 > FORCED_FACTOR * self._tol / 2] / roots
        flexibilities, mix = np.linalg.eigh(residuals @ residuals.T)
        residuals = ((mix / np.sqrt(flexibilities)).T @ residuals)[::-1]
        values = np.r_[self._values[chosen], 1 / flexibilities[::-1]]
        return values, np.vstack([np.eye(len(roots))[chosen], residuals])

    def errors(self, chosen: list[int]) -> Array:
        """In free oscillations, and in the linear response."""
        effects = zip(self._effects(*self.basis(chosen)), self._whole, strict=True)
        shift, reading, response = (part - whole for part, whole in effects)
        return np.array([_free_error(shift, reading), _SAFETY * np.abs(response).max()])

    def reach(self, chosen: list[int], cutoff: float, ceiling: float) -> tuple[float, float]:
        """The frequency up to which the linear response meets its tolerance, and its error."""
        omega = cutoff * _BEYOND[cutoff * _BEYOND < ceiling]
        whole = self._response(self._values, np.eye(len(self._values)), omega**2)
        gaps = np.abs(self._response(*self.basis(chosen), omega**2) - whole).max(axis=(1, 2))
        errors = _SAFETY * np.maximum.accumulate(gaps)
        count = np.searchsorted(errors, FORCED_FACTOR * self._tol)
        return (omega[count - 1], errors[count - 1]) if count else (cutoff, 0.0)

    def motions(self, values: Array, basis: Array) -> list[Array]:
        """For each swing, the harmonics of r, with shape (amplitudes, harmonics, coordinates)."""
        return [
            _squares_of(swing) * (drive @ basis.T) * _receptance(values, _squares_of(swing))
            for swing, drive in zip(self._swings, self._drives, strict=True)
        ]

    def _worst(self, chosen: list[int]) -> float:
        return float(np.max(self.errors(chosen) / [1, FORCED_FACTOR]))

    def _effects(self, values: Array, basis: Array) -> tuple[Array, Array, Array]:
        """On the frequency, on the harmonics of the range's names, and on the linear response."""
        shifts, readings = [], []
        for swing, drive, r in zip(
            self._swings, self._drives, self.motions(values, basis), strict=True
        ):
            work = np.sum(_squares_of(swing) * (drive @ basis.T) * r, axis=(1, 2))
            # The drive is mostly cubic in the amplitude, so d(work)/dA ≈ 6 work/A.
            shifts.append(3 * work / (4 * swing.omega**2 * swing.momentum))
            readings.append(r @ basis @ self._gauges.T / swing.reach[:, None, None])
        return np.array(shifts), np.array(readings), self._response(values, basis, self._squares)

    def _response(self, values: Array, basis: Array, squares: Array) -> Array:
        ports = self._ports @ basis.T
        return (ports * _receptance(values, squares[:, None, None])) @ ports.T


def _free_error(shift: Array, reading: Array) -> float:
    return _SAFETY * float((np.abs(shift) + np.abs(reading).sum(axis=-2).max(axis=-1)).max())


def _squares_of(swing: _Swing) -> Array:
    """(hω)², with shape (amplitudes, harmonics, 1)."""
    return np.outer(swing.omega, np.arange(swing.harmonics.shape[1]))[..., None] ** 2


def _receptance(values: Array, squares: Array) -> Array:
    gaps = values - squares
    return np.where(gaps < 0, -1, 1) / np.maximum(np.abs(gaps), 2 * _DETUNING * values)
