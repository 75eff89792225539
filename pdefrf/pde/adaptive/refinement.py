"""Adaptive refinement: rings are refined in angle, radius or degree until a goal is met."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.parallel import Comm, dealt_out
from pdefrf.base.progress import Progress, silent
from pdefrf.pde.adaptive.estimate import Goal
from pdefrf.pde.adaptive.marking import Successors, successors
from pdefrf.pde.adaptive.sequence import PendingRing, RingSequence, SolvedRing
from pdefrf.pde.adaptive.two_level import solve_two_levels
from pdefrf.pde.meshes.lagrange import MAX_DEGREE
from pdefrf.pde.meshes.meshing import MAX_ORDER
from pdefrf.pde.rings.batch import Batch, Outcome
from pdefrf.pde.rings.sector import Shape, sector_of
from pdefrf.pde.rings.solver import RingSolver

logger = logging.getLogger(__name__)

# The size limit on the unknowns solved for at one frequency.
MAX_WORK = 50_000_000

_FIRST_SPAN = 2.0
_FIRST_DEGREE = 3
_HIGH_DEGREE_BELOW = 2e-4
_DEEPEST_START = 12
_GENERAL_PATH_COST = 10
# Batches that fit the processor's cache, and rounds short enough for results to come steadily.
_BATCH_SIZE = 30_000
_ROUND_SIZE = 1_500_000
_MOST_FREQUENCIES = 64


@dataclass(frozen=True)
class Refinement:
    """Builds chains of rings that meet a goal.

    Attributes:
        degree: A fixed degree, or None to raise it where the solution is smooth.
        path: "auto", "fast" or "general".
        comm: If given, the rings are shared out over its ranks, and `chains` is collective.
    """

    solver: RingSolver
    goal: Goal
    degree: int | None = None
    path: str = "auto"
    comm: Comm | None = None

    def sequences(
        self,
        frequencies: Sequence[float],
        lowest: float,
        highest: float,
        needed_from: float,
        progress: Progress = silent,
    ) -> Iterator[RingSequence]:
        """One chain for each frequency, over these amplitudes, each as soon as it is finished."""
        _keep_freed_memory()
        waiting = (self._start(omega, lowest, highest, needed_from) for omega in frequencies)
        active: list[RingSequence] = []
        while chosen := self._next_round(active, waiting):
            results = self._try_all(chosen)
            for sequence in chosen:
                sequence.advance(results)
                if sequence.limit > lowest:
                    progress(np.log(sequence.limit / lowest) / np.log(highest / lowest))
                if not sequence.ahead:
                    self.solver.linear.forget(sequence.omega)
                    yield sequence
            active[:] = [sequence for sequence in active if sequence.ahead]

    @cached_property
    def _may_raise_degree(self) -> bool:
        return not (self.degree or self.solver.observables.is_kinked)

    def _start(
        self, omega: float, lowest: float, highest: float, needed_from: float
    ) -> RingSequence:
        """Wide rings, down to where the response is nearly linear and so certain."""
        count = max(1, int(np.ceil(np.log2(highest / lowest) / _FIRST_SPAN)))
        radii = highest * 2.0 ** (-_FIRST_SPAN * np.arange(count + _DEEPEST_START))
        change = self.solver.linear.slope_change(omega, radii[count - 1 :])
        # With a kink at rest the response is never linear, but small rings all look alike.
        is_certain = change < 0.3 if change[-1] < 0.3 else np.isclose(change, change[-1], rtol=1e-3)
        count += int(is_certain.argmax())
        is_demanding = self._may_raise_degree and self.goal.tol <= _HIGH_DEGREE_BELOW
        degree = self.degree or (MAX_DEGREE if is_demanding else _FIRST_DEGREE)
        shape = Shape(_FIRST_SPAN, 8, degree, min(degree, MAX_ORDER), self.solver.dynamics.is_odd)
        queue: Successors = [
            PendingRing(outer, shape, general=self.path == "general")
            for outer in radii[:count].tolist()
        ]
        q = self.solver.linear.arguments
        return RingSequence(omega, q, needed_from, self.path == "auto", queue[::-1])

    def _next_round(
        self, active: list[RingSequence], waiting: Iterator[RingSequence]
    ) -> list[RingSequence]:
        size, count = 0.0, 0
        while size < _ROUND_SIZE and count < _MOST_FREQUENCIES:
            if count == len(active):
                if (sequence := next(waiting, None)) is None:
                    break
                active.append(sequence)
            size += sum(map(self._cost, active[count].ready()))
            count += 1
        return active[:count]

    def _cost(self, pending: PendingRing) -> int:
        """The unknowns of its two solves, with those of the general path counting more."""
        solver = self.solver
        fields = (
            _GENERAL_PATH_COST * solver.dynamics.size
            if pending.general
            else solver.linear.arguments
        )
        return 5 * pending.shape.size * max(fields, solver.linear.signals // 4, 1)

    def _try_all(self, sequences: list[RingSequence]) -> dict[PendingRing | SolvedRing, Successors]:
        jobs: list[tuple[RingSequence, PendingRing]] = []
        for sequence in sequences:
            ready = sequence.ready()
            jobs += [(sequence, pending) for pending in ready]
            cost = sum(map(self._cost, ready))
            sequence.work += cost
            # Refining everything makes the next round four times as large.
            sequence.may_grow = sequence.work + 4 * cost < MAX_WORK
        jobs.sort(key=lambda job: -self._cost(job[1]))
        results = dealt_out(self.comm, jobs, self._try_share)
        return {pending: result for (_, pending), result in zip(jobs, results, strict=True)}

    def _try_share(self, jobs: list[tuple[RingSequence, PendingRing]]) -> list[Successors]:
        alike: dict[tuple[Shape, bool], list[int]] = defaultdict(list)
        for index, (_, pending) in enumerate(jobs):
            alike[pending.shape, pending.general].append(index)
        results: dict[int, Successors] = {}
        for (shape, general), indices in alike.items():
            logger.debug("%d rings of %s, general path: %s", len(indices), shape, general)
            # A large ring's pencil outgrows the cache anyway, and is better read once for several.
            step = max(1, max(4, _BATCH_SIZE // shape.size) // max(self.solver.linear.arguments, 1))
            for part in (indices[i : i + step] for i in range(0, len(indices), step)):
                results.update(zip(part, self._try_batch([jobs[i] for i in part]), strict=True))
        return [results[index] for index in range(len(jobs))]

    def _try_batch(self, jobs: list[tuple[RingSequence, PendingRing]]) -> list[Successors]:
        queue = [pending for _, pending in jobs]
        coarse, outcomes = self._coarse_solutions(jobs)
        judged: Iterator[Successors] = iter(())
        if len(solved := np.flatnonzero(outcomes == Outcome.SOLVED)):
            levels, outcomes[solved] = solve_two_levels(
                self.solver, coarse.take(solved), queue[0].general
            )
            tried = [(queue[i], jobs[i][0].may_grow) for i in solved if not outcomes[i]]
            judged = successors(levels, tried, self.goal, self._may_raise_degree)
        return [
            [pending.failed(Outcome(outcome))] if outcome else next(judged)
            for pending, outcome in zip(queue, outcomes.tolist(), strict=True)
        ]

    def _coarse_solutions(
        self, jobs: list[tuple[RingSequence, PendingRing]]
    ) -> tuple[Batch, Array]:
        linear, queue = self.solver.linear, [pending for _, pending in jobs]
        sector, outcomes = sector_of(queue[0].shape), np.full(len(jobs), Outcome.SOLVED)
        omega, outer = np.array([(sequence.omega, pending.outer) for sequence, pending in jobs]).T
        batch = Batch(sector, omega, outer, linear.response(sector, omega, outer))
        for row, pending in zip(batch.fields, queue, strict=True):
            if (
                known := pending.start if pending.solution is None else pending.solution
            ) is not None:
                row[: len(known)] = known
        if len(unsolved := np.flatnonzero([pending.solution is None for pending in queue])):
            solved, outcomes[unsolved] = self.solver.solve(batch.take(unsolved), queue[0].general)
            batch.fields[unsolved] = solved.fields
        return batch, outcomes


def _keep_freed_memory() -> None:
    """glibc unmaps large arrays when they are freed, until it has once freed a larger one.

    Mapping the same memory anew for every temporary would cost an eighth of a sweep's time.
    """
    np.empty(30_000_000, dtype=np.uint8)
