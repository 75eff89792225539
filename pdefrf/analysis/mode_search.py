"""The steps of `normal_mode`: grow the surface, refine it, check it, and keep what holds."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdefrf.analysis.mode_check import check_mode
from pdefrf.analysis.normal_mode import Backbone, NormalMode
from pdefrf.arrays import Array, frozen
from pdefrf.errors import SolveError
from pdefrf.model.system import System
from pdefrf.pde.modes.chart import Layout
from pdefrf.pde.modes.growth import SIZES, Growth
from pdefrf.pde.modes.limits import cause_of_end
from pdefrf.pde.modes.stage import SMALL_DAMPING, Stage
from pdefrf.pde.surface import Surface
from pdefrf.progress import Progress

_RETREATS = 6
# No finer mesh follows one with more cells times slave states than this.
_MOST_CELL_FIELDS = 12_000
# The most that the next mesh can be expected to divide the error by.
_BEST_GAIN = 12

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Attempt:
    """The best surface found up to one amplitude, with its estimated error at each of its rows."""

    stage: Stage
    errors: Array
    mode: NormalMode | None = None

    @property
    def first_bad_row(self) -> int:
        return int(np.argmax(self.errors >= 0.1 * self.errors.max()))


@dataclass(frozen=True)
class ModeSearch:
    """One mode of one system, with the settings of `normal_mode`. Its methods are collective."""

    system: System
    number: int
    growth: Growth
    progress: Progress

    @property
    def tol(self) -> float:
        return self.growth.tol

    @property
    def master(self) -> tuple[str, str]:
        first, second = (self.system.states[index] for index in self.growth.frame.masters)
        return first, second

    def run(self) -> NormalMode:
        asked = self.growth.frame.amplitude
        rough = self.growth.grow(lambda fraction: self.progress(0.4 * fraction))
        if not rough:
            raise SolveError(
                "diverged: no surface was found at any amplitude; check that the equations are "
                "smooth at the equilibrium, or try another master pair. The amplitude reached is 0"
            )
        amplitude, failed, kept = rough[-1][0].amplitude, list[_Attempt](), None
        while kept is None and len(failed) <= _RETREATS:
            start, level = next(pair for pair in rough if pair[0].amplitude >= amplitude)
            attempt = self._attempt(start, level, amplitude)
            if (kept := attempt.mode) is None:
                failed.append(attempt)
                amplitude = self._retreat(attempt)
        if kept is not None and kept.amplitude == asked:
            return kept
        status, cause = self._cause(rough[-1][0], failed)
        holds = f"No part of it meets tol = {self.tol:g}, so the amplitude reached is 0"
        if kept is not None:
            holds = (
                f"The mode holds up to amplitude {kept.amplitude:.4g} of the {asked:g} asked for"
            )
        raise SolveError(f"{status}: {cause}. {holds}", status, kept)

    def _cause(self, furthest: Stage, failed: list[_Attempt]) -> tuple[str, str]:
        """Where refining failed, or else where growing stopped."""
        names, asked = f"({', '.join(self.master)})", self.growth.frame.amplitude
        places = [(attempt.stage, int(attempt.errors.argmax())) for attempt in failed[::-1]]
        if furthest.amplitude < asked:
            places.append((furthest, len(furthest.amplitudes) - 1))
        causes = [cause_of_end(stage, row, names) for stage, row in places]
        return next((cause for cause in causes if cause[0] != "tolerance"), causes[0])

    def _retreat(self, attempt: _Attempt) -> float:
        """An amplitude short of the trouble, and if possible within the part that met tol."""
        amplitudes = attempt.stage.amplitudes
        trouble = amplitudes[attempt.first_bad_row]
        holding = amplitudes[np.argmax(attempt.errors > self.tol)]
        return float(f"{np.clip(holding, 0.8 * trouble, 0.95 * trouble):.3g}")

    def _attempt(self, start: Stage, level: int, amplitude: float) -> _Attempt:
        # Until two meshes agree on more, the trouble is taken to lie on the rim.
        rows = start.amplitudes[start.amplitudes <= max(amplitude, start.amplitudes[0])]
        best = _Attempt(start, np.where(start.amplitudes < rows[-1], 0.0, np.inf))
        for stage, errors in self._finer_stages(start, level, amplitude):
            if errors.max() <= self.tol:
                mode = self._checked(stage, float(errors.max()))
                if mode.error <= self.tol:
                    return _Attempt(stage, errors, mode)
                check = mode.check
                _log.debug("%s", check)
                errors = np.interp(stage.amplitudes, check.amplitude, np.minimum(check.error, 1))
            if errors.max() <= best.errors.max():
                best = _Attempt(stage, errors)
        return best

    def _finer_stages(
        self, start: Stage, level: int, amplitude: float
    ) -> Iterator[tuple[Stage, Array]]:
        """Stages on finer and finer meshes with their errors, while tol is within reach."""
        growth, slaves, previous = self.growth, self.growth.frame.slaves, np.inf
        coarser = growth.refined(start.reduced, amplitude, level, True)
        coarser = coarser or growth.refined(start.reduced, amplitude, level, False)
        for finer in range(level + 1, len(SIZES)):
            if coarser is None or len(coarser.field.mesh.cells) * slaves > _MOST_CELL_FIELDS:
                return
            found = self._next_stage(coarser, finer, previous)
            if found is None:
                return
            yield found
            self.progress(0.4 + 0.6 * finer / len(SIZES))
            coarser, error = found[0], found[1].max()
            gain = np.clip(2 * previous / max(error, 1e-300), 2, _BEST_GAIN)
            if finer >= 3 and error > self.tol * gain ** (len(SIZES) - 1 - finer):
                return
            previous = error

    def _next_stage(
        self, coarser: Stage, level: int, previous: float
    ) -> tuple[Stage, Array] | None:
        """By SUPG, the more accurate; by least squares if that fails or gains too little."""
        found: list[tuple[Stage, Array]] = []
        for is_upwind in (True, False):
            stage = self.growth.refined(coarser.reduced, coarser.amplitude, level, is_upwind)
            if stage is not None:
                found.append((stage, stage.errors_against(coarser)))
                error = found[-1][1].max()
                _log.debug(
                    "amplitude %.6g, %d cells, %s: error %.1e", stage.amplitude,
                    len(stage.field.mesh.cells), "SUPG" if is_upwind else "least squares", error,
                )  # fmt: skip
                if error <= max(previous / 2, self.tol):
                    break
        return min(found, key=lambda pair: pair[1].max(), default=None)

    def _checked(self, stage: Stage, estimate: float) -> NormalMode:
        comm, turns = self.growth.solver.comm, stage.turns
        surface = Surface(
            system=self.system,
            _field=stage.field,
            axes=self.master,
            omega=None,
            input=None,
            amplitude=stage.amplitude,
            tol=self.tol,
            error=np.nan,
            status="unchecked",
            path="general",
            _comm=comm,
            _layout=Layout(stage.reduced.chart, stage.floor),
        )
        check = check_mode(surface, None, comm)
        error, damping = max(estimate, float(check.error.max())), turns.damping_ratio
        eigenvalue = self.growth.frame.mode.eigenvalue
        # Without damping, what is left of the ratio is the error of the mesh.
        if eigenvalue.real == 0 and np.abs(damping).max() <= SMALL_DAMPING * self.tol:
            error = max(error, float(np.abs(damping).max()) / SMALL_DAMPING)
            damping = np.zeros_like(damping)
        status = "ok" if error <= self.tol else "tolerance"
        backbone = Backbone(frozen(stage.amplitudes), frozen(turns.omega), frozen(damping))
        surface = replace(surface, error=error, status=status, check=check)
        return NormalMode(surface, backbone, self.number, eigenvalue)
