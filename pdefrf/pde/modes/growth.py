"""Growing a mode from its Taylor core, on meshes whose rim follows the flow."""

import logging
from dataclasses import dataclass, field

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.progress import Progress
from pdefrf.numerics.homotopy import step_up
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.meshes.meshing import ellipse_mesh
from pdefrf.pde.modes.chart import Chart
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.reduced import TURN_ANGLES, ReducedModel
from pdefrf.pde.modes.solver import LEAST_SQUARES, MeshSolver
from pdefrf.pde.modes.stage import Stage
from pdefrf.pde.modes.thresholds import (
    BACKBONE_ROWS,
    CELL_SIZES,
    CORE_ERROR_PER_TOL,
    CORE_LEAST_ERROR,
    CORE_LOOSEST_TOL,
    CORE_MOST_OF_RIM,
    CORE_SHRINKAGE,
    DEGREE,
    FIRST_STAGE_ERROR,
    GROWTH_STEPS,
    KNEE_FACTOR,
    KNEE_SERIES_ERROR,
    LEAST_NEWTON_STEP,
    LEAST_ODE_TOL,
    NEWTON_STEP_PER_TOL,
    ODE_TOL_PER_NEWTON_STEP,
    RIM_TURN_ACCURACY,
    ROUGH_ACCURACY,
    ROUGH_DEFECT,
    ROUGH_LEVELS,
    ROUGH_ROWS,
)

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

        They use least squares, which converges from a poor guess, and also where the rim does not
        yet follow the flow.
        """

        def solve(amplitude: float, last: Stage | None) -> Stage | None:
            if last is None:
                return self._rough(self._series(amplitude), amplitude, 0)
            return self._rough(last.reduced, amplitude, last.level)

        goal, stages = self.frame.amplitude, []
        first = goal * min(1.0, self.solver.core.radius(FIRST_STAGE_ERROR))
        for amplitude, stage in step_up(solve, goal, GROWTH_STEPS, first):
            stages.append(stage)
            progress(amplitude / goal)
        return stages

    def refined(
        self, start: ReducedModel, amplitude: float, level: int, is_upwind: bool
    ) -> Stage | None:
        """The stage on the mesh of this level, by SUPG or least squares; None if that fails."""
        accuracy = max(NEWTON_STEP_PER_TOL * self.tol, LEAST_NEWTON_STEP)
        return self._stage(start, amplitude, level, is_upwind, accuracy, BACKBONE_ROWS)

    def _rough(self, start: ReducedModel, amplitude: float, level: int) -> Stage | None:
        """The stage on the first mesh, from this level on, that gives a small enough defect."""
        for used in range(level, ROUGH_LEVELS):
            stage = self._stage(start, amplitude, used, False, ROUGH_ACCURACY, ROUGH_ROWS)
            defect = np.inf if stage is None else stage.defect
            _log.debug("growing to %.6g on mesh %d: defect %.1e", amplitude, used, defect)
            if defect <= ROUGH_DEFECT:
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
        """Lay the rim on the start's turn at this amplitude, and solve inside it."""
        frame, dynamics = self.frame, self.frame.dynamics
        if (turn := start.turns(np.array([amplitude]), RIM_TURN_ACCURACY)) is None:
            return None
        path, decrement = start.chart.points(turn.radius[0], TURN_ANGLES), turn.decrement[0]
        chart = start.chart.around(path, decrement, dynamics.rates.is_odd)
        mesh = chart.mesh(self._disk(level))
        # The surface is known on the core, so SUPG must carry it outwards: against a decaying flow.
        upwind = (-1.0 if decrement > 0 else 1.0) if is_upwind else LEAST_SQUARES
        guess = start.states(mesh.cell_points(DEGREE))
        found = self.solver.solve(mesh, guess, self._core(chart, level), upwind, accuracy)
        if found is None:
            return None
        reduced = ReducedModel(dynamics, frame.masters, chart, found)
        if not (reduced.is_finite and np.all(reduced.spins() > 0)):
            return None
        amplitudes = np.linspace(0, amplitude, rows + 1)[1:]
        turns = reduced.turns(amplitudes, max(ODE_TOL_PER_NEWTON_STEP * accuracy, LEAST_ODE_TOL))
        return None if turns is None else Stage(frame, level, found, reduced, amplitudes, turns)

    def _series(self, amplitude: float) -> ReducedModel:
        """The Taylor series on the linear mode's ellipse."""
        frame, core = self.frame, self.solver.core
        axes = frame.masters.rows @ frame.basis[:, :2] * [1, -1] / frame.amplitude
        knee = KNEE_FACTOR * core.radius(KNEE_SERIES_ERROR) * frame.amplitude
        chart = Chart(frame.masters(frame.rest), axes, np.log([amplitude + 0j]), knee)
        return ReducedModel(frame.dynamics, frame.masters, chart, core.states)

    def _core(self, chart: Chart, level: int) -> float:
        """The |w| up to which the surface is held to the series, on the mesh of this level."""
        rim: Array = self.frame.w_at(chart.points(chart.rim(TURN_ANGLES), TURN_ANGLES))
        error = max(CORE_ERROR_PER_TOL * min(self.tol, CORE_LOOSEST_TOL), CORE_LEAST_ERROR)
        within_rim = CORE_MOST_OF_RIM * float(np.hypot(*rim.T).min())
        return min(self.solver.core.radius(error), within_rim) * CORE_SHRINKAGE**level

    def _disk(self, level: int) -> Mesh:
        if level not in self._disks:
            size, comm = CELL_SIZES[level], self.solver.comm
            self._disks[level] = ellipse_mesh(1.0, 1.0, size, order=1, comm=comm)
        return self._disks[level]
