"""The steps of `normal_mode`: grow the surface, refine it, check it, and keep what holds."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from pdefrf.base.arrays import frozen
from pdefrf.base.errors import SolveError
from pdefrf.base.progress import Progress
from pdefrf.base.status import Status
from pdefrf.model.system import System
from pdefrf.pde.modes.breakdown import cause_of_end, resonance_near
from pdefrf.pde.modes.chart import Layout
from pdefrf.pde.modes.growth import Growth
from pdefrf.pde.modes.levels import refinements
from pdefrf.pde.modes.stage import Estimate, Stage
from pdefrf.pde.modes.thresholds import SMALL_DAMPING
from pdefrf.results.normal_mode import Backbone, NormalMode
from pdefrf.results.surface import Surface
from pdefrf.verification.modes import check_mode

# Limit: the amplitudes tried in the search for the largest part of a mode that meets tol.
_MOST_ATTEMPTS = 8
# Fitted, sets the size of a partial mode: the search ends at this much of an amplitude that failed.
_CLOSE_ENOUGH = 0.9
# Fitted, cost: until a part is kept, try this fraction of the amplitude where the errors began,
# times the second number for each earlier failure.
_FIRST_RETREAT, _FURTHER_RETREAT = 0.82, 0.85
# Fitted, cost: without a resonance, they are taken to begin at this much of the amplitude or more.
_LEAST_TROUBLE = 0.5
# Fitted, display only: growing fills this much of the progress bar, and each finer mesh multiplies
# what is left by the second number.
_GROWTH_SHARE, _LEFT_PER_LEVEL = 0.4, 0.6

_log = logging.getLogger(__name__)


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
        first, second = self.growth.frame.masters.names
        return first, second

    def run(self) -> NormalMode:
        asked = self.growth.frame.amplitude
        rough = self.growth.grow(lambda fraction: self.progress(_GROWTH_SHARE * fraction))
        if not rough:
            raise SolveError(
                "diverged: no surface was found at any amplitude; check that the equations are "
                "smooth at the equilibrium, or try another master pair. The amplitude reached is 0"
            )
        kept, failed = self._largest_part(rough)
        if kept is not None and kept.amplitude == asked:
            return kept
        status, cause = self._cause(rough[-1], failed)
        holds = f"No part of it meets tol = {self.tol:g}, so the amplitude reached is 0"
        if kept is not None:
            holds = (
                f"The mode holds up to amplitude {kept.amplitude:.4g} of the {asked:g} asked for"
            )
        raise SolveError(f"{status}: {cause}. {holds}", status, kept)

    def _cause(self, furthest: Stage, failed: list[Estimate]) -> tuple[Status, str]:
        """Why the mode ends: the first cause that is more specific than "tolerance", if any.

        It is sought where each refinement failed, and then where growing stopped.
        """
        names, asked = f"({', '.join(self.master)})", self.growth.frame.amplitude
        places = [(best.stage, int(best.errors.argmax())) for best in failed]
        if furthest.amplitude < asked:
            places.append((furthest, len(furthest.amplitudes) - 1))
        causes = [cause_of_end(stage, row, names) for stage, row in places]
        return next(
            (cause for cause in causes if cause[0] != Status.TOLERANCE),
            causes[max(len(failed) - 1, 0)],
        )

    def _largest_part(self, rough: list[Stage]) -> tuple[NormalMode | None, list[Estimate]]:
        """The mode as far as it meets tol, and the attempts beyond that which did not."""
        amplitude = limit = rough[-1].amplitude
        kept, failed = None, []
        for _ in range(_MOST_ATTEMPTS):
            found = self._attempt(next(s for s in rough if s.amplitude >= amplitude), amplitude)
            if isinstance(found, NormalMode):
                kept = found
            else:
                failed.append(found)
                resonance = resonance_near(found.stage, int(found.errors.argmax()))
                trouble = max(found.trouble, _LEAST_TROUBLE * amplitude)
                limit = min(amplitude, resonance.amplitude if resonance else np.inf)
            if kept is None:
                # Errors spread inwards from where a surface fails, so their start is only a guess.
                guess = limit if resonance else min(limit, trouble)
                amplitude = _FIRST_RETREAT * guess * _FURTHER_RETREAT ** (len(failed) - 1)
            elif kept.amplitude < _CLOSE_ENOUGH * limit:
                amplitude = (kept.amplitude + limit) / 2
            else:
                break
            amplitude = float(f"{amplitude:.3g}")
        return kept, failed

    def _attempt(self, start: Stage, amplitude: float) -> NormalMode | Estimate:
        """The mode if it meets tol, or else the best that was found."""
        # Until two meshes have been compared, the error counts as infinite from this amplitude on.
        best = Estimate(start, np.where(start.amplitudes >= amplitude, np.inf, 0), start.sizes[-1])
        for estimate in refinements(self.growth, start, amplitude):
            self.progress(1 - (1 - _GROWTH_SHARE) * _LEFT_PER_LEVEL**estimate.stage.level)
            if estimate.error <= self.tol:
                if (mode := self._checked(estimate)).error <= self.tol:
                    return mode
                _log.debug("%s", check := mode.check)
                errors = np.interp(
                    estimate.stage.amplitudes, check.amplitude, check.error.clip(0, 1)
                )
                estimate = replace(estimate, errors=errors)
            best = min(estimate, best, key=lambda candidate: candidate.error)
        return best

    def _checked(self, estimate: Estimate) -> NormalMode:
        comm, stage = self.growth.solver.comm, estimate.stage
        turns = stage.turns
        surface = Surface(
            system=self.system,
            _field=stage.field,
            axes=self.master,
            omega=None,
            input=None,
            amplitude=stage.amplitude,
            tol=self.tol,
            error=np.nan,
            status=Status.UNCHECKED,
            path="general",
            _comm=comm,
            _layout=Layout(stage.reduced.chart, estimate.floor),
        )
        check = check_mode(surface, None, comm)
        error, damping = max(estimate.error, float(check.error.max())), turns.damping_ratio
        eigenvalue = self.growth.frame.mode.eigenvalue
        # In an undamped mode, a tiny damping ratio is discretisation error, and is counted as such.
        if eigenvalue.real == 0 and np.abs(damping).max() <= SMALL_DAMPING * self.tol:
            error = max(error, float(np.abs(damping).max()) / SMALL_DAMPING)
            damping = np.zeros_like(damping)
        status = Status.OK if error <= self.tol else Status.TOLERANCE
        backbone = Backbone(frozen(stage.amplitudes), frozen(turns.omega), frozen(damping))
        surface = replace(surface, error=error, status=status, check=check)
        return NormalMode(surface, backbone, self.number, eigenvalue)
