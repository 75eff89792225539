"""The domain of a mode in the plane of its master states: an ellipse, bent to follow the flow."""

from dataclasses import dataclass, replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.modes.thresholds import (
    CENTRE_HALVINGS,
    GEOMETRY_ORDER,
    MOST_DECREMENT_TO_STRETCH,
    MOST_RIM_HARMONICS,
    RIM_ERROR_PER_DECREMENT,
    RIM_ERROR_RANGE,
)


@dataclass(frozen=True, eq=False)
class Chart:
    """Polar coordinates (r, α) in which the motion turns forwards, and a rim r = R(α).

    Attributes:
        centre: The master states at rest.
        axes: The masters are centre + axes (r cos α, r sin α). At α = 0, r is the amplitude.
        harmonics: log R = Re Σ harmonics[k] exp(i k α).
        knee: Cells are of even size within this r, and grow in proportion to r beyond it.
    """

    centre: Array
    axes: Array
    harmonics: Array
    knee: float

    def points(self, r: Array, angle: Array) -> Array:
        return self.centre + np.stack([r * np.cos(angle), r * np.sin(angle)], axis=-1) @ self.axes.T

    def polar(self, points: Array) -> tuple[Array, Array]:
        z = self.as_complex(points - self.centre)
        return np.abs(z), np.angle(z) % (2 * np.pi)

    def as_complex(self, vectors: Array) -> Array:
        """r exp(iα) of differences, or rates, of the master states."""
        (first, shear), (_, second) = self.axes
        across = vectors[..., 1] / second
        return (vectors[..., 0] - shear * across) / first + 1j * across

    def rim(self, angle: Array) -> Array:
        waves = np.exp(1j * np.multiply.outer(angle, np.arange(len(self.harmonics))))
        return np.exp((waves @ self.harmonics).real)

    def radius(self, level: Array, angle: Array) -> Array:
        """The r of a level, which runs from 0 at the centre to 1 on the rim."""
        return self.knee * np.sinh(level * np.arcsinh(self.rim(angle) / self.knee))

    def level(self, r: Array, angle: Array) -> Array:
        return np.arcsinh(r / self.knee) / np.arcsinh(self.rim(angle) / self.knee)

    def mesh(self, disk: Mesh) -> Mesh:
        """The straight triangles of a unit disk, moved into the domain.

        Only the rim is curved: straight cells hold the first terms of a Taylor series exactly.
        """
        z = disk.nodes @ [1, 1j]
        moved = Mesh(self.points(self.radius(np.abs(z), np.angle(z)), np.angle(z)), disk.cells)
        turned = _areas(moved) * _areas(disk) * np.linalg.det(self.axes)
        # If the grading has turned a cell over, grade less.
        if turned.min() <= 0 and self.knee < self.rim(np.angle(z)).max():
            return replace(self, knee=2 * self.knee).mesh(disk)
        mesh = _graded_to_centre(moved, int(np.abs(z).argmin())).with_order(GEOMETRY_ORDER)
        nodes, cells = mesh.nodes, mesh.cells
        on_rim = np.bincount(cells[:, 3:9].ravel(), minlength=len(nodes)) == 1
        angle = self.polar(nodes[on_rim])[1]
        nodes[on_rim] = self.points(self.rim(angle), angle)
        # With the interior node at Σ edge nodes / 4 − Σ vertices / 6, a curved cubic cell keeps its
        # order of approximation.
        nodes[cells[:, 9]] = nodes[cells[:, 3:9]].sum(1) / 4 - nodes[cells[:, :3]].sum(1) / 6
        return mesh

    def around(self, path: Array, decrement: float, is_odd: bool) -> "Chart":
        """The chart whose rim follows, and holds, one turn of the motion (points, 2).

        Without damping that is the orbit itself. A spiral is closed by undoing its decay.
        """
        z = self.as_complex(path - self.centre)
        aspect = np.abs(z.imag).max() / np.abs(z.real).max()
        stretch = 1.0 if abs(decrement) > MOST_DECREMENT_TO_STRETCH else aspect
        chart = replace(self, axes=self.axes * [1.0, stretch], knee=self.knee / stretch)
        z = chart.as_complex(path - self.centre)
        angle, log_r = np.unwrap(np.angle(z)), np.log(np.abs(z))
        closed = log_r + decrement * angle / (2 * np.pi)
        even = np.linspace(angle[0], angle[0] + 2 * np.pi, len(path) - 1, endpoint=False)
        harmonics = np.fft.rfft(np.interp(even, angle, closed)) * 2 / len(even)
        harmonics[0] /= 2
        harmonics[1::2] *= not is_odd
        chart = replace(chart, harmonics=_truncated(harmonics, decrement))
        # Widen the rim until it encloses the whole turn.
        chart.harmonics[0] += (log_r - np.log(chart.rim(angle))).max()
        return chart


@dataclass(frozen=True, eq=False)
class Layout:
    """What a mode's Surface holds besides its field.

    Attributes:
        floor: For each state, the least size against which its error is measured on the rim.
    """

    chart: Chart
    floor: Array


def _truncated(harmonics: Array, decrement: float) -> Array:
    """The first n harmonics c_k of a rim, for the least n at which Σ_{k ≥ n} |c_k| is allowed."""
    left_out = np.cumsum(np.abs(harmonics[::-1]))[::-1]
    allowed = np.clip(RIM_ERROR_PER_DECREMENT * abs(decrement), *RIM_ERROR_RANGE)
    return harmonics[: np.clip(np.sum(left_out > allowed), 1, MOST_RIM_HARMONICS)]


def _areas(mesh: Mesh) -> Array:
    corners = mesh.nodes[mesh.cells]
    return np.linalg.det(corners[:, 1:] - corners[:, :1])


def _graded_to_centre(mesh: Mesh, centre: int) -> Mesh:
    """Halve the fan of cells at the centre repeatedly, to resolve the smallest orbits."""
    nodes, cells = mesh.nodes, mesh.cells
    for _ in range(CENTRE_HALVINGS):
        in_fan = (cells == centre).any(axis=1)
        first, second = np.array([np.roll(c, -list(c).index(centre))[1:] for c in cells[in_fan]]).T
        ends, halves = np.unique(np.r_[first, second], return_inverse=True)
        near, next_near = halves.reshape(2, -1) + len(nodes)
        nodes = np.vstack([nodes, (nodes[ends] + nodes[centre]) / 2])
        inner = np.c_[np.full_like(near, centre), near, next_near]
        outer = np.r_[np.c_[near, first, second], np.c_[near, second, next_near]]
        cells = np.vstack([cells[~in_fan], inner, outer])
    return Mesh(nodes, cells)
