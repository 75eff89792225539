"""Growing a mode from its Taylor core, on meshes whose rim follows the flow."""

import logging
from dataclasses import dataclass, field

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.progress import Progress
from pdefrf.numerics.homotopy import StepSizes, step_up
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.meshes.meshing import ellipse_mesh
from pdefrf.pde.modes.chart import Chart
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.reduced import TURN_ANGLES, ReducedModel
from pdefrf.pde.modes.solver import DEGREE, LEAST_SQUARES, MeshSolver
from pdefrf.pde.modes.stage import Stage

# The cell size on the unit disk at each level. Each has about twice the cells of the one before.
SIZES = (0.4, 0.27, 0.18, 0.125, 0.085, 0.06, 0.042)
BACKBONE_ROWS = 120
_ROUGH_ROWS, _ROUGH_ACCURACY, _ROUGH_DEFECT, _ROUGH_LEVELS = 24, 1e-4, 0.01, 3
# Fitted: each stage is extrapolated from the last, which holds only a little beyond its rim.
_STEPS = StepSizes(retreat=2, floor=1e-9, first=1.5, power=1.5, longest=1.5, shortest=1.04)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Growth:
    """The stages of one mode. Its methods are collective."""

    solver: MeshSolver
    tol: float
    _disks: dict[int, Mesh] = field(default_factory=dict)

    @property
    def frame(self) -> Frame:
        return self.solver.core.frame

    def grow(self, progress: Progress) -> list[Stage]:
        """Rough stages, up to the frame's amplitude or as far as they go.

        Least squares converges from afar, and also where the rim does not yet follow the flow.
        """

        def solve(amplitude: float, last: Stage | None) -> Stage | None:
            if last is None:
                return self._rough(self._series(amplitude), amplitude, 0)
            return self._rough(last.reduced, amplitude, last.level)

        goal, stages = self.frame.amplitude, []
        first = goal * min(1.0, self.solver.core.radius(1e-3))
        for amplitude, stage in step_up(solve, goal, _STEPS, first):
            stages.append(stage)
            progress(amplitude / goal)
        return stages

    def refined(
        self, start: ReducedModel, amplitude: float, level: int, is_upwind: bool
    ) -> Stage | None:
        """The stage on the mesh of this level, by SUPG or least squares; None if that fails."""
        accuracy = max(1e-2 * self.tol, 1e-11)
        return self._stage(start, amplitude, level, is_upwind, accuracy, BACKBONE_ROWS)

    def _rough(self, start: ReducedModel, amplitude: float, level: int) -> Stage | None:
        for used in range(level, _ROUGH_LEVELS):
            stage = self._stage(start, amplitude, used, False, _ROUGH_ACCURACY, _ROUGH_ROWS)
            defect = np.inf if stage is None else stage.defect
            _log.debug("growing to %.6g on mesh %d: defect %.1e", amplitude, used, defect)
            if defect <= _ROUGH_DEFECT:
                return stage
            if stage is None:
                break
            start = stage.reduced
        return None

    def _stage(
        self,
        start: ReducedModel,
        amplitude: float,
        level: int,
        is_upwind: bool,
        accuracy: float,
        rows: int,
    ) -> Stage | None:
        frame, dynamics = self.frame, self.frame.dynamics
        if (turn := start.turns(np.array([amplitude]), 1e-7)) is None:
            return None
        path, decrement = start.chart.points(turn.radius[0], TURN_ANGLES), turn.decrement[0]
        chart = start.chart.around(path, decrement, dynamics.rates.is_odd)
        mesh = chart.mesh(self._disk(level))
        # The surface is known on the core, so information has to travel outwards from it.
        upwind = (-1.0 if decrement > 0 else 1.0) if is_upwind else LEAST_SQUARES
        guess = start.states(mesh.cell_points(DEGREE))
        found = self.solver.solve(mesh, guess, self._core(chart, level), upwind, accuracy)
        if found is None:
            return None
        reduced = ReducedModel(dynamics, frame.masters, chart, found)
        if not (reduced.is_finite and np.all(reduced.spins() > 0)):
            return None
        amplitudes = np.linspace(0, amplitude, rows + 1)[1:]
        turns = reduced.turns(amplitudes, max(1e-3 * accuracy, 1e-13))
        return None if turns is None else Stage(frame, level, found, reduced, amplitudes, turns)

    def _series(self, amplitude: float) -> ReducedModel:
        """The Taylor series on the linear mode's ellipse."""
        frame, core = self.frame, self.solver.core
        axes = frame.basis[frame.masters, :2] * [1, -1] / frame.amplitude
        knee = 2.5 * core.radius(1e-10) * frame.amplitude
        chart = Chart(frame.rest[frame.masters], axes, np.log([amplitude + 0j]), knee)
        return ReducedModel(frame.dynamics, frame.masters, chart, core.states)

    def _core(self, chart: Chart, level: int) -> float:
        """The core's radius. It shrinks with each level, so that comparing them shows its error."""
        rim: Array = self.frame.w_at(chart.points(chart.rim(TURN_ANGLES), TURN_ANGLES))
        accurate = self.solver.core.radius(max(1e-5 * min(self.tol, 1e-5), 1e-14))
        return min(accurate, 0.7 * float(np.hypot(*rim.T).min())) * 0.97**level

    def _disk(self, level: int) -> Mesh:
        if level not in self._disks:
            size, comm = SIZES[level], self.solver.comm
            self._disks[level] = ellipse_mesh(1.0, 1.0, size, order=1, comm=comm)
        return self._disks[level]
